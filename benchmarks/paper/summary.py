"""The results as one xarray tree, and the figures by which the paper's claims are judged."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.paper.problems import STOCFOR3, Problem
from benchmarks.paper.protocol import BASELINES, CONSTANT, OURS, READINGS


def result_path(folder: Path, problem: Problem, number: int) -> Path:
    return folder / "results" / f"{problem.name}-{number}.nc"


def gather(folder: Path, problems: list[Problem]) -> xr.DataTree:
    """A group for each problem, with every macro-replication that has ended, and section 7.1's mean and interval."""
    groups = {}
    for problem in problems:
        paths = [result_path(folder, problem, number) for number in range(problem.macro_replications)]
        if not (parts := [xr.load_dataset(path) for path in paths if path.exists()]):
            continue
        found = xr.concat([part[["rmse", "seconds"]] for part in parts], "macro_replication")
        found["mean_rmse"] = found["rmse"].mean("macro_replication")
        variance = ((found["rmse"] - found["mean_rmse"]) ** 2).sum("macro_replication", skipna=False)
        found["half_width"] = 1.96 * np.sqrt(variance / (len(parts) * (len(parts) - 1) or np.nan))
        found["mean_seconds"] = found["seconds"].mean("macro_replication")
        groups[problem.name] = found.assign(parts[0].drop_vars(["rmse", "seconds"]).data_vars).assign_attrs(d=problem.d)
    return xr.DataTree.from_dict(groups)


def cases(tree: xr.DataTree, variable: str, lattice: int = 0) -> pd.DataFrame:
    """A row for each problem and size, and a column for each method."""
    tables = {
        name: group[variable].isel(lattice=lattice, missing_dims="ignore", drop=True).to_pandas().T
        for name, group in tree.children.items()
        if lattice < group.sizes["lattice"]
    }
    return pd.concat(tables, names=["problem", "n"])


def lines(tree: xr.DataTree, rates: pd.DataFrame, zeros: pd.DataFrame) -> Iterator[str]:
    rmse, seconds, width = (cases(tree, name) for name in ("mean_rmse", "mean_seconds", "half_width"))
    names, rows = rmse.index.get_level_values("problem"), [*OURS, *READINGS]
    ratio = rmse[rows].div(rmse[list(BASELINES)].min(axis=1), axis=0)
    family = names.str.replace(r"-\d+-\w+", "", regex=True)
    dimension = names.map(lambda name: tree[name].attrs["d"])
    yield _block("RMSE over that of a constant", rmse.div(rmse[CONSTANT], axis=0).drop(columns=CONSTANT))
    yield _block(
        "Cases with a lower RMSE than every baseline",
        (ratio < 1).groupby(family).sum().assign(of=ratio.groupby(family).size()),
    )
    for title, groups in (("problem", family), ("problem and dimension", [family, dimension])):
        yield _block(
            f"RMSE over the best baseline's, geometric mean by {title}", np.exp(np.log(ratio).groupby(groups).mean())
        )
    other = cases(tree, "mean_rmse", lattice=1)
    yield _block(
        "The same as wins on the other lattice",
        other[rows].lt(other[list(BASELINES)].min(axis=1), axis=0).sum().to_frame(f"of {len(other)}").T,
    )
    narrowest = width[rows].lt(width[list(BASELINES)].min(axis=1), axis=0)[names != STOCFOR3]
    yield _block(
        "Cases with a narrower interval than every baseline", narrowest.sum().to_frame(f"of {len(narrowest)}").T
    )
    yield _block("Seconds to fit and predict, at each problem's largest size", seconds.groupby("problem").tail(1))
    slower = seconds[list(BASELINES)].div(seconds["as printed"], axis=0)
    yield _block("Time over that of the method as printed", slower.agg(["min", "median", "max"]))
    for name, group in tree.children.items():
        if "slice" in group:
            flat = group["slice"].stack(place=["first", "second"]).to_pandas().T
            errors = np.sqrt((flat.sub(flat["truth"], axis=0) ** 2).mean()) / flat["truth"].std()
            yield _block(
                f"The slice of {name}",
                pd.DataFrame({"correlation": flat.corr()["truth"], "RMSE over its spread": errors}).T,
            )
    yield _block(
        "Rates, over the larger half of the sizes", rates.groupby(["statement", "d"]).apply(_rate, include_groups=False)
    )
    yield _block("Theorem 5's zeros", zeros.drop(columns="d").groupby("condition").sum())


def _rate(rows: pd.DataFrame) -> pd.Series:
    late = rows.iloc[max(0, min(len(rows) // 2, len(rows) - 2)) :]
    slopes = [
        np.polyfit(np.log(late.n), np.log(late[key]), 1)[0] if len(late) > 1 else np.nan for key in ("value", "bound")
    ]
    return pd.Series([*slopes, rows.n.max()], ["slope", "the bound's slope", "largest n"])


def _block(title: str, table: pd.DataFrame) -> str:
    return f"{title}\n{table.to_string(float_format='{:.3g}'.format)}\n"
