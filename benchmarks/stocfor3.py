"""Run workflows/stocfor3.toml through `tmsk run`, and report its time, its memory and its error on the lattice."""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import tmsk_dist as tmsk
from benchmarks.commands import run_study
from benchmarks.harness.files import CACHE, ROOT, whole_file
from benchmarks.harness.trials import Array
from tmsk_dist.simulators.linear_program import LinearProgram
from tmsk_dist.simulators.mps import read_model

STUDY = ROOT / "workflows" / "stocfor3.toml"
WORKERS = 2
LATTICE_VALUES = (0.2, 0.4, 0.6, 0.8)


def lattice_test_set(path: Path, count: int) -> tuple[Array, Array]:
    """Random lattice points for the MPS file at `path`, and the optimal value at each, without noise."""
    rng, cached = np.random.default_rng(0), CACHE / f"{path.name}-{path.stat().st_size}-{count}.npz"
    x = rng.choice(LATTICE_VALUES, size=(count, read_model(path).getNumRow()))
    if not cached.exists():
        program = LinearProgram(path, noise_variance=0.0)
        y = np.array([program(point, rng) for point in x])
        with whole_file(cached) as file:
            np.savez(file, y=y)
    with np.load(cached) as stored:
        return x, stored["y"]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="the MPS file")
    parser.add_argument("--auto", action="store_true", help="30,000 runs in all, with nothing else set")
    parser.add_argument("--duals", type=int, metavar="RUNS", help="so many runs with their duals, and nothing else set")
    parser.add_argument("--test-points", type=int, default=200)
    parser.add_argument("--folder", type=Path, help="for the store; default: a temporary one")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args(arguments)
    x, truth = lattice_test_set(options.program, options.test_points)
    with tempfile.TemporaryDirectory() as scratch:
        store = (options.folder or Path(scratch)).resolve() / "stocfor3.zarr"
        settings = [
            f"store={store}",
            f"cluster.workers={WORKERS}",
            f"simulator.options.path={options.program.resolve()}",
        ]
        if options.auto:
            settings += ["budget={runs=30000}", "design={}", "model={}"]
        if options.duals:
            settings += [f"budget={{runs={options.duals}}}", "design={}", "model={}", "simulator.gradient=true"]
        usage = run_study(STUDY, [*settings, *options.set])
        study = tmsk.open_study(store)
        result, inside = study.model.predict(x), float(study.data["runs/seconds"].sum()) / WORKERS
    error = result["prediction"].values - truth
    print(
        f"{usage.seconds:.0f} s, of which each worker spent {inside:.0f} s in the simulator; "
        f"largest process {usage.largest_bytes / 1e9:.2f} GB; on {len(x)} lattice points, "
        f"RMSE {np.sqrt(np.mean(error**2)):.1f} (a constant: {truth.std():.0f}), "
        f"coverage {np.mean(error**2 <= 1.96**2 * result['mse'].values):.0%}"
    )


if __name__ == "__main__":
    main()
