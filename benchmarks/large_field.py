"""Run a study of a field of a million values through `tmsk run`, and report its largest process and its error."""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

import tmsk_dist as tmsk
from benchmarks.commands import run_study
from benchmarks.harness.trials import Array

STUDY = """
store = "field.zarr"
simulator = {{python = "{file}:plume", options = {{side = {side}}}}}
inputs = {{count = 4, lower = 0.0, upper = 1.0}}
budget = {{runs = {runs}}}
cluster = {{workers = 2}}
"""


def plume(x: Array, rng: np.random.Generator | None, side: int) -> xr.DataArray:
    """A Gaussian cloud whose place, width and height are the inputs."""
    places = np.linspace(0.0, 1.0, side)
    east, north = (np.exp(-(((places - 0.3 - 0.4 * centre) / (0.15 + 0.1 * x[2])) ** 2)) for centre in x[:2])
    return xr.DataArray((1 + x[3]) * np.outer(north, east), {"y": places, "x": places})


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--side", type=int, default=1000, help="of the square field")
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch) / "study.toml"
        study.write_text(STUDY.format(file=Path(__file__).resolve(), **vars(options)), encoding="utf-8")
        usage, x = run_study(study), np.random.default_rng(0).random((10, 4))
        answer = tmsk.open_study(Path(scratch) / "field.zarr").model.predict(x)
    truth = np.array([plume(point, None, options.side) for point in x])
    squares = (answer["prediction"].values - truth) ** 2
    print(
        f"{usage.seconds:.0f} s; largest process {usage.largest_bytes / 1e9:.2f} GB, for "
        f"{8 * options.runs * options.side**2 / 1e9:.1f} GB of runs; error over the spread "
        f"{np.sqrt(squares.mean() / truth.var(axis=0).mean()):.3f}; coverage "
        f"{np.mean(squares <= 1.96**2 * answer['mse'].values):.0%}"
    )


if __name__ == "__main__":
    main()
