"""Print each method's median gap, in Markdown: 0 is the best true mean known, and 1 is the centre's."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.problem import Z_95
from benchmarks.accuracy.table import markdown
from benchmarks.optimisation.problem import Problem
from benchmarks.optimisation.problems import PROBLEMS
from benchmarks.optimisation.trials import RESULTS

PRODUCT, REFERENCE = "tmsk", "reference"
# A gap is close to the best rival's if it is at most this factor times theirs, plus this margin.
CLOSE_FACTOR, CLOSE_MARGIN = 1.5, 0.005
# Allows for the rounding of a noiseless value, whose interval has no width.
ROUNDING = 1e-9


def best_known(problem: Problem, rows: pd.DataFrame) -> float:
    """The best of the known optimum, the centre, and every true mean that any method reached."""
    values = [*rows.value[rows.problem == problem.name], problem.centre_value]
    return min(values + ([] if problem.optimum is None else [problem.optimum]), key=lambda value: problem.sign * value)


def verdict(ours: float, theirs: float) -> str:
    return "smaller" if ours < theirs else "close" if ours <= CLOSE_FACTOR * theirs + CLOSE_MARGIN else "worse"


def held(rows: pd.DataFrame) -> pd.Series:
    """Whether each 95% interval holds the true mean, allowing for the error of that. A missing interval does not."""
    reach = Z_95 * np.hypot(rows.reported_error, rows.value_error) + ROUNDING * (1 + rows.value.abs())
    return (rows.reported_mean - rows.value).abs() <= reach


def summarise(problem: Problem, rows: pd.DataFrame) -> dict:
    best = best_known(problem, rows)
    rows = rows[(rows.problem == problem.name) & (rows.method != REFERENCE)]
    gaps = rows.assign(gap=problem.gap(rows.value, best)).groupby("method").gap
    medians, ours = gaps.median(), rows[rows.method == PRODUCT]
    rivals = medians.drop(PRODUCT, errors="ignore")
    return {
        "problem": problem,
        "best_known": best,
        "gaps": medians,
        "seeds": gaps.size(),
        "rival": rivals.idxmin() if len(rivals) else None,
        "verdict": verdict(medians[PRODUCT], rivals.min()) if len(ours) and len(rivals) else "",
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


def totals(summaries: list[dict]) -> str:
    verdicts = [summary["verdict"] for summary in summaries]
    counts = ", ".join(f"{word} on {verdicts.count(word)}" for word in ("smaller", "close", "worse"))
    intervals = np.concatenate([summary["held"] for summary in summaries])
    return f"{PRODUCT}'s gap is {counts}. Of its {len(intervals)} intervals, {intervals.sum()} hold the true mean."


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--held-back", action="store_true", help="add the held-back problems")
    parser.add_argument("--rivals", type=Path, default=RESULTS / "rivals.csv")
    parser.add_argument("--product", type=Path, help="default: results/product.csv, if it is there")
    options = parser.parse_args(arguments)
    named = [options.rivals, *filter(None, [options.product])]
    for path in named:
        if not path.exists():
            parser.error(f"there is no {path}; run_rivals and run_product write the rows")

    usual = [RESULTS / "reference.csv", *([] if options.product else [RESULTS / "product.csv"])]
    rows = pd.concat([pd.read_csv(path) for path in named + usual if path.exists()], ignore_index=True)
    tried = rows[rows.method != REFERENCE]
    summaries = [
        summarise(problem, rows)
        for problem in PROBLEMS.values()
        if problem.name in set(tried.problem) and (options.held_back or not problem.held_back)
    ]
    methods = list(tried.method.unique())
    cells = [[summary["problem"].name, *(gap_cell(summary, method) for method in methods)] for summary in summaries]
    print(f"{markdown(['Median gap (seeds)', *methods], cells)}\n\n{comparison_table(summaries)}")
    if any(summary["verdict"] for summary in summaries):
        print(f"\n{totals(summaries)}")


if __name__ == "__main__":
    main()
