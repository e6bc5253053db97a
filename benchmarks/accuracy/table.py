"""Print a suite's accuracy tables, in Markdown, from the rows that `run_rivals` and `run_product` wrote."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.problem import RESULTS, Problem
from benchmarks.accuracy.problems import HELD_BACK, PROBLEMS, SUITES

KEYS = ["problem", "budget"]
GOOD_COVERAGE = (0.90, 0.98)
# Intervals that cover less than this mislead, unless the study says so.
POOR_COVERAGE = 0.75


def root_mean_square(values: pd.Series) -> float:
    return float(np.sqrt(np.mean(values**2)))


def summarise(rivals: pd.DataFrame, product: pd.DataFrame, problems: list[Problem]) -> pd.DataFrame:
    """A row for each case that both have. An error is a root mean square over seeds, in the surface's deviations."""
    rows, names = [], {problem.name: problem for problem in problems}
    for (name, budget), studies in product.groupby(KEYS):
        others = rivals[(rivals.problem == name) & (rivals.budget == budget)]
        if name not in names or others.empty:
            continue
        by_method = others.groupby("method").rmse.agg(root_mean_square)
        ours, best, deviation = root_mean_square(studies.rmse), by_method.min(), names[name].deviation()
        rows.append(
            {
                "problem": name,
                "inputs": names[name].dimension,
                "budget": budget,
                "seeds": len(studies),
                "error": ours / deviation,
                "rival": by_method.idxmin(),
                "rival_error": best / deviation,
                "ratio": ours / best,
                "worst_seed": studies.rmse.max() / best,
                "coverage": studies.coverage.mean(),
                "unwarned": ((studies.coverage < POOR_COVERAGE) & (studies.warned == 0)).sum(),
            }
        )
    return pd.DataFrame(sorted(rows, key=lambda row: list(names).index(row["problem"])))


def tenfold_gains(table: pd.DataFrame) -> pd.Series:
    """For each problem, the share of its error that goes with ten times the runs, at its largest such pair."""
    pairs = table.assign(budget=10 * table.budget).merge(table, on=KEYS, suffixes=("_before", ""))
    last = pairs.sort_values("budget").groupby("problem").last()
    return 1 - last.error / last.error_before


def markdown(head: list[str], rows: list[list[str]]) -> str:
    lines = [head, ["---", *["--:"] * (len(head) - 1)], *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def case_table(table: pd.DataFrame) -> str:
    head = ["Problem", "Inputs", "Runs", "Seeds", "tmsk", "Best rival", "Its error", "Ratio", "Worst seed", "Coverage"]
    rows = [
        [
            *(row.problem, f"{row.inputs:,}", f"{row.budget:,}", str(row.seeds)),
            *(f"{row.error:.3g}", row.rival, f"{row.rival_error:.3g}"),
            f"**{row.ratio:.2f}**" if row.ratio > 1 else f"{row.ratio:.2f}",
            *(f"{row.worst_seed:.2f}", f"{row.coverage:.0%}"),
        ]
        for row in table.itertuples()
    ]
    return markdown(head, rows)


def figures(table: pd.DataFrame) -> dict[str, str]:
    gains, (low, high) = tenfold_gains(table), GOOD_COVERAGE
    covered = table.coverage.round(6).between(low, high).sum()
    return {
        "RMSE over the best rival's: geometric mean": f"{np.exp(np.log(table.ratio).mean()):.2f}",
        "The same: worst case": f"{table.ratio.max():.2f}",
        "The same: worst single seed": f"{table.worst_seed.max():.2f}",
        "Error removed by ten times the runs: median; least": (
            f"{gains.median():.0%}; {gains.min():.0%} ({gains.idxmin()})" if len(gains) else "not run"
        ),
        f"Cases whose 95% intervals cover {low:.0%} to {high:.0%}": f"{covered} of {len(table)}",
        f"Studies covering under {POOR_COVERAGE:.0%} unwarned": f"{table.unwarned.sum()} of {table.seeds.sum()}",
    }


def rival_table(rivals: pd.DataFrame, problems: list[Problem]) -> str:
    methods, rows = list(rivals.method.unique()), []
    for problem in problems:
        for budget, scores in rivals[rivals.problem == problem.name].groupby("budget"):
            errors = scores.groupby("method").rmse.agg(root_mean_square) / problem.deviation()
            rows.append([problem.name, f"{budget:,}", *(f"{errors[m]:.3g}" if m in errors else "" for m in methods)])
    return markdown(["Problem", "Runs", *methods], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="simulators")
    parser.add_argument("--held-back", action="store_true", help="add the suite's held-back problems")
    parser.add_argument("--each-rival", action="store_true", help="print every rival's error, without the product's")
    parser.add_argument("--rivals", type=Path, default=RESULTS / "rivals.csv")
    parser.add_argument("--product", type=Path, default=RESULTS / "product.csv")
    options = parser.parse_args(arguments)
    for path in [options.rivals] if options.each_rival else [options.rivals, options.product]:
        if not path.exists():
            parser.error(f"there is no {path}; run_rivals and run_product write the rows")

    parts = {"Development": PROBLEMS} | ({"Held back": HELD_BACK} if options.held_back else {})
    groups = {title: [one for one in SUITES[options.suite] if one.name in names] for title, names in parts.items()}
    rivals = pd.read_csv(options.rivals)
    if options.each_rival:
        print("\n\n".join(f"## {title}\n\n{rival_table(rivals, problems)}" for title, problems in groups.items()))
        return
    tables = {title: summarise(rivals, pd.read_csv(options.product), problems) for title, problems in groups.items()}
    tables = {title: table for title, table in tables.items() if not table.empty}
    if not tables:
        parser.error(f"no case of the suite '{options.suite}' is in both {options.rivals} and {options.product}")
    summary = pd.DataFrame({title: figures(table) for title, table in tables.items()})
    print(markdown(["", *tables], summary.reset_index().to_numpy().tolist()))
    for title, table in tables.items():
        print(f"\n## {title}\n\n{case_table(table)}")


if __name__ == "__main__":
    main()
