"""How often a calibration's 90% intervals hold the truth, where each seed draws that from the prior."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import tmsk_dist as tmsk
from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import markdown
from benchmarks.harness.trials import PRODUCT, Array, Benchmark, Case, Figures, Simulator
from benchmarks.problems.to_calibrate import PROBLEMS, CalibrationProblem

NOISE = 0.1  # of each value of a noisy run: as large as the observations' error


def _noisy(simulate: Simulator, x: Array, rng: np.random.Generator) -> Array:
    values = simulate(x, rng)
    return values + NOISE * rng.standard_normal(np.shape(values))


def intervals(case: Case) -> Figures:
    problem, rng = case.problem, case.problem.generator(4, case.seed)
    values = problem.simulate(truth := problem.x(rng.standard_normal(problem.dimension)), rng)
    observed = values + problem.error * rng.standard_normal(len(values))
    with studied(case, tmsk.calibrate, observed=observed, error=problem.error) as (study, _):
        found = study.data["calibration"].load()
    held = (found["lower"].values <= truth) & (truth <= found["upper"].values)
    return {"held": held.mean(), "warning": found.attrs["warning"][:60]}


def tables(rows: pd.DataFrame, problems: Sequence[CalibrationProblem]) -> dict[str, str]:
    rows = rows.reindex(columns=[*dict.fromkeys([*rows, "warning"])])
    lines = [
        [name, budget, len(own), f"{own.held.mean():.0%}", own.warning.count()]
        for (name, budget), own in rows.groupby(["problem", "budget"])
    ]
    return {"Coverage": markdown(["Problem", "Runs", "Truths", "Intervals that hold it", "Warned"], lines)}


EXACT = replace(PROBLEMS[0], budgets=(100,))
NOISY = replace(EXACT, name=f"noisy_{EXACT.name}", simulate=partial(_noisy, EXACT.simulate), budgets=(200,))
BENCHMARK = Benchmark([EXACT, NOISY], {PRODUCT: product(intervals)}, tables, seeds=(100,))
