"""The point that each optimiser reaches at equal runs. A gap is 0 at the best true mean known, and 1 at the centre."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import tmsk_dist as tmsk
from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import markdown, two_digits
from benchmarks.harness.trials import PRODUCT, Benchmark, Case, Figures, Method
from benchmarks.problems.prediction import Z_95
from benchmarks.problems.search import Answer, SearchProblem
from benchmarks.problems.to_optimise import FORMULAS, SIMULATORS
from benchmarks.rivals.optimisers import optuna_samplers
from benchmarks.rivals.optimisers.evolution import cma_es
from benchmarks.rivals.optimisers.simopt_solvers import solve

REFERENCE = "reference"
# The problems with more inputs are smooth and convex, with positive inputs and no constraints.
MOST_INPUTS_FOR_EVOLUTION = 10
EVALUATIONS_PER_INPUT = 120
# A gap is close to the best rival's if it is at most this factor times theirs, plus this margin.
CLOSE_FACTOR, CLOSE_MARGIN = 1.5, 0.005
# Allows for the rounding of a noiseless value, whose interval has no width.
ROUNDING = 1e-9


def default_search(case: Case) -> Answer:
    problem = case.problem
    space = tmsk.Space(problem.lower, problem.upper, integer=problem.integer)
    with studied(case, tmsk.optimize, inputs=space, goal=problem.goal, constraints=problem.constraints) as (
        study,
        seconds,
    ):
        best = study.data["best/optimum"]
        return Answer(
            best["x"].values, best["confirmed_mean"].values.item(), best["confirmed_error"].values.item(), seconds
        )


def reference(case: Case) -> Answer:
    """Searches the true mean itself, without noise or budget."""
    problem, _, seed = case
    if problem.dimension <= MOST_INPUTS_FOR_EVOLUTION:
        budget = EVALUATIONS_PER_INPUT * problem.dimension
        return cma_es(
            replace(problem, simulate=lambda x, _: problem.true_mean(x), noisy=False, budgets=(budget,)), seed
        )
    start = time.process_time()
    found = minimize(
        lambda logs: problem.sign * problem.true_mean(np.exp(logs)),
        np.log(problem.lower * problem.upper) / 2,
        method="L-BFGS-B",
        bounds=np.log([problem.lower, problem.upper]).T,
        options={"ftol": 1e-5},
    )
    return Answer(problem.repaired(np.exp(found.x)), own_seconds=time.process_time() - start)


def rival(
    optimise: Callable[[SearchProblem, int], Answer],
    requires: str,
    most_runs: float = math.inf,  # it takes too long beyond this budget
    least_runs_per_input: int = 0,  # it refuses a noisy problem with fewer
    needs_noise: bool = False,
    deterministic: bool = False,  # so without noise, one seed stands for all
    revision: int = 1,
) -> Method:
    def takes(case: Case) -> bool:
        if case.problem.noisy:
            return least_runs_per_input * (case.problem.dimension + 1) <= case.budget <= most_runs
        return case.budget <= most_runs and not needs_noise and not (deterministic and case.seed > 0)

    return Method(
        lambda case: optimise(replace(case.problem, budgets=(case.budget,)), case.seed), requires, takes, revision
    )


def score(case: Case, answer: Answer) -> Figures:
    problem, x = case.problem, np.asarray(answer.x, dtype=float)
    if not problem.allows(x):
        raise ValueError(f"The answer must keep to {problem.name}'s box, integers and constraints, but is {x}.")
    return {
        "value": problem.true_mean(x),
        "value_error": problem.true_error(x),
        "reported_mean": answer.reported_mean,
        "reported_error": answer.reported_error,
        "seconds": round(answer.own_seconds, 2),
    }


METHODS = {
    PRODUCT: product(default_search),
    REFERENCE: Method(reference, "cma", lambda case: case.problem.optimum is None and case.seed == 0),
    "astro_df": rival(partial(solve, "ASTRODF"), "simopt", deterministic=True),
    "nelder_mead": rival(partial(solve, "NELDMD"), "simopt", least_runs_per_input=30, deterministic=True),
    "strong": rival(partial(solve, "STRONG"), "simopt", deterministic=True),
    "spsa": rival(partial(solve, "SPSA"), "simopt"),
    "random_search": rival(partial(solve, "RNDSRCH"), "simopt"),
    "cma_es": rival(cma_es, "cma"),
    "cma_es_common": rival(partial(cma_es, common_scenarios=True), "cma", needs_noise=True),
    "cma_es_short": rival(partial(cma_es, common_scenarios=True, first_step=0.1), "cma"),
    "optuna_tpe": rival(optuna_samplers.tpe, "optuna", most_runs=1000),
    "optuna_gp": rival(optuna_samplers.gaussian_process, "optuna", most_runs=200),
}


def best_known(problem: SearchProblem, rows: pd.DataFrame) -> float:
    """The best of the known optimum, the centre, and every true mean that any method reached."""
    values = [*rows.value[rows.problem == problem.name], problem.centre_value]
    return min(values + ([] if problem.optimum is None else [problem.optimum]), key=lambda value: problem.sign * value)


def verdict(ours: float, theirs: float, factor: float = CLOSE_FACTOR) -> str:
    return "smaller" if ours < theirs else "close" if ours <= factor * theirs + CLOSE_MARGIN else "worse"


def held(rows: pd.DataFrame) -> pd.Series:
    """Whether each 95% interval holds the true mean, allowing for the error of that. A missing interval does not."""
    reach = Z_95 * np.hypot(rows.reported_error, rows.value_error) + ROUNDING * (1 + rows.value.abs())
    return (rows.reported_mean - rows.value).abs() <= reach


def summarise(problem: SearchProblem, rows: pd.DataFrame, factor: float) -> dict:
    best = best_known(problem, rows)
    rows = rows[(rows.problem == problem.name) & (rows.budget == problem.budget) & (rows.method != REFERENCE)]
    gaps = rows.assign(gap=problem.gap(rows.value, best)).groupby("method").gap
    medians, ours = gaps.median(), rows[rows.method == PRODUCT]
    rivals = medians.drop(PRODUCT, errors="ignore")
    return {
        "problem": problem,
        "best_known": best,
        "gaps": medians,
        "seeds": gaps.size(),
        "rival": rivals.idxmin() if len(rivals) else None,
        "verdict": verdict(medians[PRODUCT], rivals.min(), factor) if len(ours) and len(rivals) else "",
        "held": held(ours),
        "seconds": ours.seconds.median(),
    }


def gap_cell(summary: dict, method: str | None) -> str:
    return f"{summary['gaps'][method]:.2g} ({summary['seeds'][method]})" if method in summary["gaps"] else ""


def comparison_table(summaries: list[dict]) -> str:
    head = ["Problem", "Inputs", "Runs", "Centre", "Best known", "Best rival", "Its gap (seeds)"]
    head += [PRODUCT, "Verdict", "Intervals that hold", "Own seconds"]
    rows = []
    for summary in summaries:
        problem, intervals = summary["problem"], summary["held"]
        row = [problem.name, str(problem.dimension), f"{problem.budget:,}", f"{problem.centre_value:.6g}"]
        row += [f"{summary['best_known']:.6g}", summary["rival"] or "", gap_cell(summary, summary["rival"])]
        row += [gap_cell(summary, PRODUCT), summary["verdict"]]
        rows.append(row + ([f"{intervals.mean():.0%}", f"{summary['seconds']:.1f}"] if len(intervals) else ["", ""]))
    return markdown(head, rows)


def short_table(summaries: list[dict]) -> str:
    rows = []
    for summary in (summary for summary in summaries if summary["verdict"]):
        problem, best = summary["problem"], summary["rival"]
        ours, theirs = (two_digits(summary["gaps"][method]) for method in (PRODUCT, best))
        row = [problem.name + " (held back)" * problem.held_back, problem.dimension, f"{problem.budget:,}"]
        is_loss = summary["gaps"][PRODUCT] > summary["gaps"][best]
        rows.append([*row, f"**{ours}**" if is_loss else ours, best, theirs, summary["seeds"][best]])
    return markdown(["Problem", "Inputs", "Runs", PRODUCT, "Best rival", "Its gap", "Its seeds"], rows)


def totals(summaries: list[dict]) -> str:
    verdicts = [summary["verdict"] for summary in summaries]
    counts = ", ".join(f"{word} on {verdicts.count(word)}" for word in ("smaller", "close", "worse"))
    intervals = np.concatenate([summary["held"] for summary in summaries])
    return f"{PRODUCT}'s gap is {counts}. Of its {len(intervals)} intervals, {intervals.sum()} hold the true mean."


def tables(rows: pd.DataFrame, problems: Sequence[SearchProblem], factor: float = CLOSE_FACTOR) -> dict[str, str]:
    tried = rows[rows.method != REFERENCE]
    summaries = [summarise(problem, rows, factor) for problem in problems if problem.name in set(tried.problem)]
    methods = list(tried.method.unique())
    cells = [[summary["problem"].name, *(gap_cell(summary, method) for method in methods)] for summary in summaries]
    return {
        "Gaps": short_table(summaries),
        "Each rival": markdown(["Median gap (seeds)", *methods], cells),
        "Details": comparison_table(summaries),
    } | ({"Totals": totals(summaries)} if any(summary["verdict"] for summary in summaries) else {})


BENCHMARK = Benchmark(SIMULATORS + FORMULAS, METHODS, tables, score, seeds=(10,))
