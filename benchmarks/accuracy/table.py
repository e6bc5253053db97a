"""Print the accuracy table, in Markdown, from the rows that `run_peers` and `run_product` wrote."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.peers import PEERS
from benchmarks.accuracy.problem import CACHE
from benchmarks.accuracy.problems import HELD_BACK, PROBLEMS, Problem

KEYS = ["problem", "budget"]


def summarise(peers: pd.DataFrame, product: pd.DataFrame) -> pd.DataFrame:
    """Each method's root mean square of RMSE over the seeds that all have, and the product's ratio to the best."""
    peers = peers.merge(product[[*KEYS, "seed"]])
    product = product.merge(peers[[*KEYS, "seed"]].drop_duplicates())
    rows = pd.concat([peers, product.assign(method="tmsk")])
    table = np.sqrt(rows.assign(square=rows.rmse**2).pivot_table("square", KEYS, "method"))
    table["ratio"] = table.tmsk / table.drop(columns="tmsk").min(axis=1)
    groups = product.assign(unwarned=(product.coverage < 0.75) & (product.warned == 0)).groupby(KEYS)
    return table.assign(
        coverage=groups.coverage.mean(),
        unwarned=groups.unwarned.sum(),
        seeds=groups.size(),
        smooth=groups.kernel.agg(lambda names: (names == "SmoothKernel").sum()),
    )


def markdown(table: pd.DataFrame, problems: dict[str, Problem]) -> str:
    table = table.loc[[name for name in problems if name in table.index]]
    methods = [name for name in PEERS if name in table]
    head = ["Problem", "Runs", *methods, "tmsk", "Ratio", "Coverage", "Smooth"]
    lines = ["| " + " | ".join(head) + " |", "|---|" + "--:|" * (len(head) - 1)]
    for (name, budget), row in table.iterrows():
        spread = problems[name].test_set()[1].std()
        cells = [name, f"{budget:,}", *(f"{row[method] / spread:.3g}" for method in [*methods, "tmsk"])]
        cells += [f"**{row.ratio:.2f}**" if row.ratio > 1 else f"{row.ratio:.2f}", f"{row.coverage:.0%}"]
        lines.append("| " + " | ".join([*cells, f"{row.smooth:.0f}"]) + " |")
    by_problem = table.coverage.groupby("problem").mean()
    return "\n".join(
        [
            *lines,
            "",
            f"Ratio: geometric mean {np.exp(np.log(table.ratio).mean()):.2f}, worst {table.ratio.max():.2f}. "
            f"Coverage is within 88% to 99% on {by_problem.between(0.88, 0.99).sum()} of {len(by_problem)} problems. "
            f"It fell under 75% without a warning in {table.unwarned.sum()} of {table.seeds.sum()} studies.",
        ]
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=Path, default=CACHE / "peers.csv")
    parser.add_argument("--product", type=Path, default=CACHE / "product.csv")
    options = parser.parse_args(arguments)
    table = summarise(pd.read_csv(options.peers), pd.read_csv(options.product))
    for problems in (PROBLEMS, HELD_BACK):
        if any(name in table.index for name in problems):
            print(markdown(table, problems), end="\n\n")


if __name__ == "__main__":
    main()
