"""What gradients are worth: `fit` with them, without them and with wrong ones, and SMT's models that take them."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import qmc

import tmsk_dist as tmsk
from benchmarks.harness.product import product
from benchmarks.harness.tables import markdown, two_digits
from benchmarks.harness.trials import PRODUCT, Array, Benchmark, Case, Figures, Method, Problem
from benchmarks.problems.prediction import Z_95
from benchmarks.problems.published_runs import FOLDER_VARIABLE
from benchmarks.problems.simulators import power, seabed
from benchmarks.rivals import packages

STEP, TEST_POINTS = 1e-4, 300  # of a central difference, which stands in for an adjoint
SMT = {"gekpls": "GEKPLS", "genn": "GENN", "rmtb": "RMTB"}
MOST_FOR_RMTB = 3  # inputs, as its basis is a tensor product


class Runs(NamedTuple):
    """On the unit cube, and over the output's deviation."""

    x: Array
    y: Array
    gradients: Array
    targets: Array
    truth: Array


@dataclass(frozen=True, eq=False)
class Simulated(Problem):
    """`simulate` is a class."""

    @cache  # noqa: B019  # the problems last as long as the process
    def tested(self) -> tuple[object, Array, Array]:
        simulator, unit = self.simulate(), self.generator().random((TEST_POINTS, self.dimension))
        return simulator, unit, np.array([simulator(x, self.generator()) for x in self.scaled(unit)])

    def scaled(self, unit: Array) -> Array:
        return self.lower + unit * (self.upper - self.lower)

    @cache  # noqa: B019
    def runs(self, budget: int, seed: int) -> Runs:
        (simulator, targets, truth), rng = self.tested(), self.generator(budget, seed)
        unit = qmc.LatinHypercube(self.dimension, optimization="random-cd", seed=rng).random(budget)

        def at(point: Array) -> float:
            return simulator(self.scaled(point), rng)

        if hasattr(simulator, "gradient"):
            gradients = [simulator.gradient(x) * (self.upper - self.lower) for x in self.scaled(unit)]
        else:
            steps = STEP * np.eye(self.dimension)
            gradients = [[(at(point + step) - at(point - step)) / (2 * STEP) for step in steps] for point in unit]
        size = truth.std()
        return Runs(unit, np.array(list(map(at, unit))) / size, np.array(gradients) / size, targets, truth / size)


@dataclass(frozen=True, eq=False, kw_only=True)
class Engine(Problem):
    output: str

    def runs(self, budget: int, seed: int) -> Runs:
        table, inputs = pd.read_csv(Path(os.environ[FOLDER_VARIABLE]) / "b777_engine_gradients.csv"), ENGINE_INPUTS
        x, y = table[inputs].to_numpy(), table[self.output].to_numpy()
        gradients = table[[f"d_{self.output}_d_{name}" for name in inputs]].to_numpy() * np.ptp(x, axis=0) / y.std()
        x, y = (x - x.min(axis=0)) / np.ptp(x, axis=0), y / y.std()
        fitted, others = np.split(self.generator(budget, seed).permutation(len(y)), [budget])
        return Runs(x[fitted], y[fitted], gradients[fitted], x[others], y[others])


ENGINE_INPUTS = ["mach", "altitude", "throttle"]
PROBLEMS = [
    *(
        Engine(f"b777_{name}", None, [(0, 1)] * 3, (100,), output=name, requires=f"${FOLDER_VARIABLE}")
        for name in ("thrust", "sfc")
    ),
    Simulated("dispatch", power.DispatchWithDuals, [(0.5, 1.5)] * 99, (40,), requires="pypower"),
    Simulated("seabed", seabed.ElectricField, seabed.BOUNDS, (40,), requires="empymod"),
    Simulated("line_losses", power.LineLosses, [(0.5, 1.5)] * 42, (40,), requires="pypower", held_back=True),
]


def scores(mean: Array, mse: Array | None, truth: Array) -> dict[str, float]:
    squares = (mean - truth) ** 2
    return {"error": np.sqrt(squares.mean()), "coverage": np.nan if mse is None else np.mean(squares <= Z_95**2 * mse)}


def fitted(case: Case, kind: str) -> Figures:
    """Wrong gradients have the wrong sign, unit or order, by turns."""
    x, y, gradients, targets, truth = case.problem.runs(case.budget, case.seed)
    wrong = [-gradients, 10 * gradients, np.roll(gradients, 1, axis=1)][case.seed % 3]
    began, given = time.process_time(), {"right": gradients, "none": None, "wrong": wrong}[kind]
    model = tmsk.fit(x, y, gradient=given, space=tmsk.Space.unit(x.shape[1]))
    said = {
        "seconds": round(time.process_time() - began, 1),
        "named": 1 * ("disagree" in model.validation["warning"].item()),
    }
    answer = model.predict(targets)
    return scores(answer["prediction"].values, answer["mse"].values, truth) | said


def rival(case: Case, kind: str) -> Figures:
    (*runs, truth), began = case.problem.runs(case.budget, case.seed), time.process_time()
    return scores(packages.smt_with_gradients(kind, *runs), None, truth) | {
        "seconds": round(time.process_time() - began, 1)
    }


def tables(rows: pd.DataFrame, problems: Sequence[Problem]) -> dict[str, str]:
    lines = []
    for problem in (problem for problem in problems if problem.name in set(rows.problem)):
        own = rows[rows.problem == problem.name]
        errors, ours, wrong = (
            own.groupby("method").error.median(),
            own[own.method == PRODUCT],
            own[own.method == "wrong"],
        )
        best = errors.reindex(list(SMT)).fillna(np.inf).idxmin()
        line = [problem.name + " (held back)" * problem.held_back, problem.dimension, len(ours)]
        line += [two_digits(errors.get(method)) for method in (PRODUCT, "values", "wrong")]
        named = f"{own[own.method == 'wrong'].get('named', wrong.error).sum():.0f} of {len(wrong)}"
        lines.append([*line, named, f"{two_digits(errors.get(best))} ({SMT[best]})", f"{ours.coverage.median():.0%}"])
    head = [
        "Problem",
        "Inputs",
        "Seeds",
        "With gradients",
        "Without",
        "With wrong ones",
        "Named",
        "SMT's best",
        "Coverage",
    ]
    return {"Errors": markdown(head, lines)}


KINDS = {PRODUCT: "right", "values": "none", "wrong": "wrong"}
METHODS = {name: product(partial(fitted, kind=kind)) for name, kind in KINDS.items()} | {
    kind: Method(
        partial(rival, kind=kind),
        "smt",
        lambda case, kind=kind: kind != "rmtb" or case.problem.dimension <= MOST_FOR_RMTB,
    )
    for kind in SMT
}
BENCHMARK = Benchmark(PROBLEMS, METHODS, tables, seeds=(3,))
