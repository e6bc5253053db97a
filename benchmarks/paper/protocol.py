"""One macro-replication of one problem: every method at every size, scored on fresh lattice points."""

import shutil
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

import tmsk_dist as tmsk
from benchmarks.paper import baselines
from benchmarks.paper.baselines import Predictor
from benchmarks.paper.problems import PROJECTED, STOCFOR3, Problem

BASELINES = ("M-LHD", "M-RTSG", "TM-LHD", "FK", "RFF")
OURS = ("as printed", "fitted", "default")
# Other ways to read the paper's TM-RTSG, each with the arguments that it gives `fit`.
READINGS: dict[str, Callable[[int, float], dict[str, Any]]] = {
    "mean estimated": lambda d, spread: {"kernel": tmsk.Laplace(1.0)},
    "theta 1/d": lambda d, spread: {"kernel": tmsk.Laplace(1 / d, spread)},
    "Laplace by likelihood": lambda d, spread: {"kernel": "laplace"},
    "Brownian motion": lambda d, spread: {"kernel": tmsk.BrownianMotion(), "mean": 0.0},
}
CONSTANT = "constant"  # the true mean of the test points
METHODS = (*OURS, *BASELINES, *READINGS, CONSTANT)
LATTICES = {"fifths": np.arange(1, 5) / 5, "odd eighths": np.arange(1, 8, 2) / 8}
SLICE = np.linspace(0.05, 0.95, 10)
RUNS_PER_TASK = 2000


class MacroReplication:
    def __init__(self, problem: Problem, number: int, folder: Path, client: Any) -> None:
        self.problem, self.number, self.client = problem, number, client
        self.folder, self.space = folder / f"{problem.name}-{number}", problem.space
        self.folder.mkdir(parents=True, exist_ok=True)
        self.study = self.folder / "study.toml"
        self.study.write_text(problem.study_file(number + 1))

    def run(self) -> xr.Dataset:
        """Its studies resume; the rest of an interrupted one is made again."""
        problem, rng = self.problem, self._generator("test")
        lattices = list(LATTICES)[: 1 if problem.truth_runs or problem.known_noise else 2]  # where the truth is cheap
        tests = [rng.choice(LATTICES[name], (problem.test_points, problem.d)) for name in lattices]
        truths = [self._truth(unit, "truth") for unit in tests]
        found = xr.Dataset(coords={"approach": list(METHODS), "n": list(problem.sizes), "lattice": lattices})
        found["rmse"], found["seconds"] = (
            (dims, np.full([found.sizes[dim] for dim in dims], np.nan))
            for dims in (("approach", "n", "lattice"), ("approach", "n"))
        )
        cut = self._slice_points() if problem.name in (PROJECTED, STOCFOR3) and not self.number else None
        slices = {} if cut is None else {"truth": self._truth(cut, "slice")}
        for n in problem.sizes:
            found["rmse"].loc[CONSTANT, n] = [truth.std() for truth in truths]
            for method, fit in self._fits(n):
                start = time.process_time()
                try:
                    predict = fit()
                except tmsk.TmskError:  # Brownian motion's variance leaves floating point
                    if method not in READINGS:
                        raise
                    continue
                errors = [predict(tests[0]) - truths[0]]
                found["seconds"].loc[method, n] = time.process_time() - start
                errors += [predict(unit) - truth for unit, truth in zip(tests[1:], truths[1:], strict=True)]
                found["rmse"].loc[method, n] = np.sqrt(np.mean(np.square(errors), axis=1))
                if cut is not None and method not in READINGS:
                    slices[method] = predict(cut)  # that of the method's largest size stays
        if slices:
            values = np.reshape(list(slices.values()), (-1, len(SLICE), len(SLICE)))
            found["slice"] = xr.DataArray(values, {"surface": list(slices), "first": SLICE, "second": SLICE})
        return found

    def discard_stores(self) -> None:
        shutil.rmtree(self.folder)

    def _fits(self, n: int) -> Iterator[tuple[str, Callable[[], Predictor]]]:
        """Each function is timed, so whatever simulates does so on the workers, or before it."""
        problem, d = self.problem, self.problem.d

        def allowed(method: str) -> bool:
            return n <= problem.most_points.get(method, n)

        study = self._papers_design(n)
        design, seen = study.model.design, study.data["observations"].isel(output=0)
        y = seen["sample_mean"].values
        noise = (
            np.full(n, problem.known_noise)
            if problem.known_noise
            else seen["sample_variance"].values / problem.replications
        )

        def ours(**arguments: Any) -> Callable[[], Predictor]:
            return lambda: self._predictor(tmsk.fit(design, y, **{"noise": noise} | arguments))

        yield "as printed", ours(kernel=tmsk.Laplace(1.0), mean=0.0)
        yield "fitted", ours(noise=study.data["model/noise"].values[:, 0])
        yield from ((name, ours(**arguments(d, y.var() or 1.0))) for name, arguments in READINGS.items())
        yield (
            "default",
            lambda: self._predictor(self._run(f"default-{n}", f"budget.runs={n * problem.replications}").model),
        )

        pairs, rng = design.pairs(np.arange(n)), self._generator(f"baselines {n}")
        offsets = sparse.csr_array(
            (self.space.to_unit(design.values(pairs), pairs.input) - 0.5, pairs.input, pairs.start), (n, d)
        )
        offsets.indptr, offsets.indices = offsets.indptr.astype(np.int32), offsets.indices.astype(np.int32)
        yield "RFF", lambda: baselines.fourier_features(offsets, y, rng)
        if allowed("M-RTSG"):
            yield "M-RTSG", lambda: baselines.stochastic_kriging("matern", offsets.toarray() + 0.5, y, noise, rng)
        if allowed("FK"):
            uniform = rng.random((n, d))
            means = self._simulate(uniform, problem.replications, f"uniform {n}").mean(axis=1)
            yield "FK", lambda: baselines.fast_kriging(uniform, means, rng)
        if allowed("M-LHD"):
            hypercube = baselines.maximin_hypercube(n, d, rng)
            runs = self._simulate(hypercube, problem.replications, f"hypercube {n}")
            data = hypercube, runs.mean(axis=1), runs.var(axis=1, ddof=1) / problem.replications
            yield "M-LHD", lambda: baselines.stochastic_kriging("matern", *data, rng)
            yield "TM-LHD", lambda: baselines.stochastic_kriging("laplace", *data, rng)

    def _papers_design(self, n: int) -> tmsk.Study:
        """Each size starts from a copy of the one before, whose runs it reuses."""
        smaller = [size for size in self.problem.sizes if size < n]
        if smaller and not (self.folder / f"grid-{n}.zarr").exists():
            copy = shutil.copytree(self.folder / f"grid-{smaller[-1]}.zarr", self.folder / "copy", dirs_exist_ok=True)
            copy.rename(self.folder / f"grid-{n}.zarr")
        each = self.problem.replications
        budget = f"budget={{runs={n * each}, replications={each}, validation=0}}"
        return self._run(f"grid-{n}", budget, "design.strategy=random", "model.gamma=1e-4", "model.variance=1.0")

    def _slice_points(self) -> np.ndarray:
        """Over the line's first two inputs; or over the two that move the program most, as nearly all do nothing."""
        base, inputs = np.full(self.problem.d, 0.5), [0, 1]
        if self.problem.name == STOCFOR3:
            for n in self.problem.sizes:
                data = self._papers_design(n).data
            y = data["observations/sample_mean"].values[:, 0]
            inputs = [j for j in dict.fromkeys(data["design/last_input"].values[np.argsort(-abs(y - y[0]))]) if j >= 0][
                :2
            ]
            base = self._generator("base").choice([0.25, 0.5, 0.75], self.problem.d)
        points = np.tile(base, (len(SLICE) ** 2, 1))
        points[:, inputs] = np.stack(np.meshgrid(SLICE, SLICE, indexing="ij"), axis=-1).reshape(-1, 2)
        return points

    def _run(self, store: str, *settings: str) -> tmsk.Study:
        return tmsk.run(self.study, self.client, overrides=[f"store={store}.zarr", *settings], progress=False)

    def _predictor(self, model: tmsk.Model) -> Predictor:
        return lambda unit: model.predict(self.space.from_unit(unit), mse=False)["prediction"].values

    def _truth(self, unit: np.ndarray, purpose: str) -> np.ndarray:
        return self._simulate(unit, max(self.problem.truth_runs, 1), purpose, noisy=False).mean(axis=1)

    def _simulate(self, unit: np.ndarray, each: int, purpose: str, noisy: bool = True) -> np.ndarray:
        """Of shape (points, each)."""
        count = -(-len(unit) // max(1, min(RUNS_PER_TASK // each, 2_000_000 // self.problem.d)))
        blocks = zip(
            np.array_split(self.space.from_unit(unit), count), self._generator(purpose).spawn(count), strict=True
        )
        simulator = self.problem.simulator

        def runs(x: np.ndarray, rng: np.random.Generator) -> list[list[float]]:
            simulate = simulator(noisy)
            return [[simulate(point, rng) for _ in range(each)] for point in x]

        futures = [self.client.submit(runs, self.client.scatter(x, hash=False), rng, pure=False) for x, rng in blocks]
        return np.vstack(self.client.gather(futures))

    def _generator(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.number, zlib.crc32(f"{self.problem.name} {purpose}".encode())])
