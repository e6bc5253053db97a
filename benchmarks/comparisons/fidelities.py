"""What a cheap level is worth at equal cost: a study with it, without it and with a useless one, and SMT's MFK."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import qmc

from benchmarks.comparisons.gradients import Simulated, scores
from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import markdown, two_digits
from benchmarks.harness.trials import PRODUCT, Array, Benchmark, Case, Figures, Method
from benchmarks.problems.simulators import frame, power, seabed
from benchmarks.rivals import packages

COSTS = {"coarse": 0.04, "fine": 1.0}  # as of a coarser mesh; these levels' own times are closer
MFK_SHARES = {"mfk_80": 0.8, "mfk_90": 0.9}  # of the budget, at the fine level: MFK leaves that choice to its user
MOST_FOR_MFK = 20  # inputs: with 42, one fit had not ended after eight minutes
BOREHOLE = [
    (0.05, 0.15),
    (100, 5e4),
    (63070, 115600),
    (990, 1110),
    (63.1, 116),
    (700, 820),
    (1120, 1680),
    (9855, 12045),
]


class Borehole:
    """SMT's own example of two fidelities."""

    def __call__(self, x: Array, rng: np.random.Generator, fidelity: str = "fine") -> float:
        from smt.problems import WaterFlow, WaterFlowLFidelity

        return (WaterFlow if fidelity == "fine" else WaterFlowLFidelity)()(x[None]).item()


PROBLEMS = [
    Simulated("borehole", Borehole, BOREHOLE, (50,), requires="smt"),
    Simulated("steel_frame", frame.StoreyDrift, frame.BOUNDS, (50,), requires="Pynite"),
    Simulated("seabed", seabed.FieldLevels, seabed.BOUNDS, (50,), requires="empymod"),
    Simulated("line_losses", power.LossLevels, [(0.5, 1.5)] * 42, (50,), requires="pypower", held_back=True),
]


class Useless:
    """Its coarse level is the fine one at a point that has nothing to do with x."""

    def __init__(self, simulate: type, lower: list[float], upper: list[float]) -> None:
        self.simulator, self.lower, self.width = simulate(), np.array(lower), np.subtract(upper, lower)

    def __call__(self, x: Array, rng: np.random.Generator, fidelity: str) -> float:
        elsewhere = self.lower + self.width * np.sin(9 * np.cumsum((x - self.lower) / self.width)) ** 2
        return self.simulator(x if fidelity == "fine" else elsewhere, rng)


def study(case: Case, kind: str) -> Figures:
    problem, asked = case.problem, {} if kind == "none" else {"fidelities": COSTS}
    if kind == "useless":
        bounds = {"lower": problem.lower.tolist(), "upper": problem.upper.tolist()}
        asked |= {"simulate": Useless, "options": {"simulate": problem.simulate, **bounds}}
    _, targets, truth = problem.tested()
    with studied(case, **asked) as (found, seconds):
        answer, size = found.model.predict(problem.scaled(targets)), truth.std()
        cheap = int(found.data["design/depth"].sum()) if "fidelities" in asked else 0
    mean, mse = answer["prediction"].values.ravel() / size, answer["mse"].values.ravel() / size**2
    return scores(mean, mse, truth / size) | {"cheap_points": cheap, "seconds": round(seconds, 1)}


def mfk(case: Case, share: float) -> Figures:
    """On a nested design."""
    problem, rng = case.problem, case.problem.generator(case.budget, case.seed)
    (simulator, targets, truth), fine = problem.tested(), round(share * case.budget)
    counts = fine, round((case.budget - fine) / COSTS["coarse"]) - fine
    unit = np.vstack(
        [qmc.LatinHypercube(problem.dimension, optimization="random-cd", seed=rng).random(n) for n in counts]
    )
    levels = [
        (points, np.array([simulator(x, rng, level) for x in problem.scaled(points)]) / truth.std())
        for points, level in ((unit[::-1], "coarse"), (unit[:fine][::-1], "fine"))
    ]
    return scores(packages.smt_mfk(*levels, targets), None, truth / truth.std()) | {"cheap_points": len(unit)}


def tables(rows: pd.DataFrame, problems: Sequence[Simulated]) -> dict[str, str]:
    lines = []
    for problem in (problem for problem in problems if problem.name in set(rows.problem)):
        own = rows[rows.problem == problem.name]
        errors, ours = own.groupby("method").error.median(), own[own.method == PRODUCT]
        cheap = own.groupby("method").cheap_points.median().reindex([PRODUCT, "useless"])
        line = [problem.name + " (held back)" * problem.held_back, problem.dimension, len(ours)]
        line += [two_digits(errors.get(method)) for method in (PRODUCT, "single", "useless")]
        line += [two_digits(min(errors.filter(MFK_SHARES), default=None)), f"{ours.coverage.median():.0%}"]
        lines.append([*line, "{:.0f}; {:.0f}".format(*cheap)])
    head = ["Problem", "Inputs", "Seeds", "With the level", "Without", "With a useless one", "SMT's MFK", "Coverage"]
    return {"Errors": markdown([*head, "Cheap points: useful; useless"], lines)}


KINDS = {PRODUCT: "useful", "single": "none", "useless": "useless"}
METHODS = {name: product(partial(study, kind=kind)) for name, kind in KINDS.items()} | {
    name: Method(partial(mfk, share=share), "smt", lambda case: case.problem.dimension <= MOST_FOR_MFK)
    for name, share in MFK_SHARES.items()
}
BENCHMARK = Benchmark(PROBLEMS, METHODS, tables, seeds=(3,))
