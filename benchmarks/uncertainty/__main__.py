"""Sobol indices, choices and curves beside other packages. Rows already in the results are not computed again."""

import argparse
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.rows import append_row, read_rows
from benchmarks.uncertainty import curves, indices, mixed

PARTS = {"indices": indices, "mixed": mixed, "curves": curves}
COLUMNS = ["method", "runs", "seed", "figure", "value"]


def summary(path: Path) -> pd.DataFrame:
    """Each figure's root mean square over the seeds."""
    groups = pd.read_csv(path).groupby(["runs", "method", "figure"])["value"]
    table = groups.agg(lambda values: (values**2).mean() ** 0.5).unstack()
    return table.assign(seeds=groups.size().unstack().max(axis=1).astype(int))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--methods", nargs="+", help="by default all of the part's")
    parser.add_argument("--runs", nargs="+", type=int, help="in place of the part's budgets")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--folder", type=Path, default=Path(__file__).with_name("results"))
    options = parser.parse_args(arguments)
    part, path = PARTS[options.part], options.folder / f"{options.part}.csv"
    if unknown := set(options.methods or ()) - part.METHODS.keys():
        parser.error(f"the methods are {', '.join(part.METHODS)}; got {', '.join(sorted(unknown))}")
    done = {(row["method"], int(row["runs"]), int(row["seed"])) for row in read_rows(path, COLUMNS)}
    with threadpool_limits(1):
        for seed, runs, method in product(options.seeds, options.runs or part.BUDGETS, options.methods or part.METHODS):
            if (method, runs, seed) not in done:
                for figure, value in part.METHODS[method](runs, seed).items():
                    append_row(path, [method, runs, seed, figure, f"{value:.4g}"])
    print(summary(path).to_string(float_format="{:.3g}".format, na_rep=""))


if __name__ == "__main__":
    main()
