"""As `accuracy`, with 8 and 20 runs for each input, and with how well a study knows its own error."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.comparisons import accuracy
from benchmarks.harness.tables import markdown
from benchmarks.harness.trials import PRODUCT, Benchmark
from benchmarks.problems.prediction import PredictionProblem
from benchmarks.problems.to_predict import SMALL_SIMULATORS
from benchmarks.rivals.gaussian_process import MATERN, SQUARED_EXPONENTIAL, process_with_prior
from benchmarks.rivals.packages import botorch_default, hetgpy_plain
from benchmarks.rivals.polynomials import sparse_chaos
from benchmarks.rivals.robust_process import robust_process

# A stated RMSE within this factor of the true one is honest.
HONEST_FACTOR = 1.6
# A study that explains more of the variance than this should end without a warning.
GOOD_R2 = 0.8

# Each regression, and the module that it needs.
RIVALS = {
    "gp_matern": (partial(process_with_prior, MATERN), None),
    "gp_squared_exponential": (partial(process_with_prior, SQUARED_EXPONENTIAL), None),
    "sparse_chaos": (sparse_chaos, None),
    "botorch": (botorch_default, "botorch"),
    "hetgpy_gaussian": (partial(hetgpy_plain, kernel="Gaussian"), "hetgpy"),
    "hetgpy_matern": (partial(hetgpy_plain, kernel="Matern5_2"), "hetgpy"),
    "robust_gp": (robust_process, None),
}


def judged(ours: pd.DataFrame, problems: Sequence[PredictionProblem]) -> pd.DataFrame:
    """The product's rows, with what they say of its own validation. A study that states no RMSE is not honest."""
    deviations = ours.problem.map({problem.name: problem.deviation() for problem in problems})
    stated_over_true = ours.reported_rmse / ours.rmse
    is_good = 1 - (ours.rmse / deviations) ** 2 > GOOD_R2
    return ours.assign(
        stated_over_true=stated_over_true,
        is_honest=stated_over_true.between(1 / HONEST_FACTOR, HONEST_FACTOR),
        is_good=is_good,
        is_false_alarm=is_good & (ours.warned == 1),
    )


def summary(cases: pd.DataFrame, studies: pd.DataFrame) -> dict[str, str]:
    low, high = accuracy.GOOD_COVERAGE
    counts = {
        f"Studies whose stated RMSE is within a factor of {HONEST_FACTOR}": studies.is_honest,
        f"Cases whose 95% intervals cover {low:.0%} to {high:.0%}": cases.coverage.round(6).between(low, high),
        f"Studies with a true R² above {GOOD_R2} that warn": studies.is_false_alarm[studies.is_good],
    }
    return {
        "RMSE over the best rival's: geometric mean": f"{np.exp(np.log(cases.ratio).mean()):.2f}",
        "The same: worst case": f"{cases.ratio.max():.2f}",
        **{title: f"{holds.sum()} of {len(holds)}" for title, holds in counts.items()},
        "Our processor seconds: median; most": f"{studies.seconds.median():.1f}; {studies.seconds.max():.1f}",
    }


def case_table(cases: pd.DataFrame, studies: pd.DataFrame) -> str:
    head = ["Problem", "Inputs", "Runs", "Seeds", "tmsk", "Best rival", "Its error", "Ratio", "Coverage"]
    lines = []
    for case in cases.itertuples():
        seeds = studies[(studies.problem == case.problem) & (studies.budget == case.budget)]
        stated = seeds.stated_over_true.dropna()
        lines.append(
            [
                *(case.problem, case.inputs, case.budget, case.seeds),
                *(f"{case.error:.3g}", case.rival, f"{case.rival_error:.3g}"),
                f"**{case.ratio:.2f}**" if case.ratio > 1 else f"{case.ratio:.2f}",
                f"{case.coverage:.0%}",
                f"{stated.min():.2f} to {stated.max():.2f}" if len(stated) else "not stated",
                *(int(seeds.warned.sum()), f"{seeds.seconds.mean():.1f}"),
            ]
        )
    return markdown([*head, "Stated over true RMSE", "Warned", "Seconds"], lines)


def tables(rows: pd.DataFrame, problems: Sequence[PredictionProblem]) -> dict[str, str]:
    ours, rivals = rows[rows.method == PRODUCT], rows[rows.method != PRODUCT]
    summaries, made = {}, {}
    for title, held_back in (("Development", False), ("Held back", True)):
        group = [problem for problem in problems if problem.held_back == held_back]
        if not (cases := accuracy.summarise(rivals, ours, group)).empty:
            studies = judged(ours.merge(cases[accuracy.KEYS]), group)
            summaries[title], made[title] = summary(cases, studies), case_table(cases, studies)
    if summaries:
        made = {"Summary": markdown(["", *summaries], pd.DataFrame(summaries).reset_index().to_numpy())} | made
    return made | ({} if rivals.empty else {"Each rival": accuracy.rival_table(rivals, problems)})


METHODS = {PRODUCT: accuracy.METHODS[PRODUCT]} | {name: accuracy.rival(*parts) for name, parts in RIVALS.items()}
BENCHMARK = Benchmark(SMALL_SIMULATORS, METHODS, tables, accuracy.score)
