"""All of a study's runs as one table."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tmsk_dist.checks import Floats, require_memory
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.kinds import label_values
from tmsk_dist.inputs.labels import distinct_names
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.placed import Choices
from tmsk_dist.observations.runs import Runs
from tmsk_dist.simulators.calling import Inputs
from tmsk_dist.simulators.spec import Outcome
from tmsk_dist.specification.curve_columns import column_names
from tmsk_dist.specification.gradient_columns import derivative_columns, derivative_names
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.inputs import load_space
from tmsk_dist.store.placed_runs import SET_ASIDE, load_set_aside
from tmsk_dist.store.record import load_runs
from tmsk_dist.store.status import confirmation_rows, fidelity_levels, run_depths
from tmsk_dist.tables import write_table
from tmsk_dist.tables.exports import FIDELITY, FIRST_OUTPUT, as_export
from tmsk_dist.tables.writer import write_bytes

OUTCOMES = np.array([outcome.name.lower().replace("_", " ") for outcome in Outcome], object)


def run_table(store: Hierarchy) -> pd.DataFrame:
    """By point and replication, so it does not depend on timing. A retry takes its failed run's place."""
    space, runs = load_space(store), load_runs(store)
    width = len(space) + sum(axis.size for axis in runs.axes.values()) + len(space) * len(runs.gradients)
    require_memory(32.0 * len(runs) * width, f"A table of {len(runs):,} by {width:,}", "read `study.data` in parts")
    x = np.vstack([store.read("design/x"), store.read("validation/x")[::-1]])
    is_confirming = np.isin(-1 - runs["point"], confirmation_rows(store))
    roles = np.select(
        [is_confirming, runs["point"] < 0, runs["replication"] < 0], ["confirmation", "validation", "given"], "design"
    )
    levels = fidelity_levels(store)
    fidelity = np.array(levels, object)[run_depths(store, runs)] if levels else None
    tables = [_table(space.as_given(), runs, x, roles, fidelity)]
    if "confirmations/point" in store:
        fresh = load_runs(store, group="confirmations")
        roles = np.full(len(fresh), "confirmation")
        tables.append(
            _table(
                space.as_given(),
                fresh,
                store.read("confirmations/x")[::-1],
                roles,
                np.array(levels[:1] * len(fresh), object) if levels else None,
            )
        )
    if SET_ASIDE in store:
        aside = load_set_aside(store, list(space.names))
        roles = np.full(len(aside.x), "set aside")
        tables.append(_table(_with_choices(space, aside.choices), aside.runs, aside.x[::-1], roles))
    return pd.concat(tables, ignore_index=True)


def _with_choices(space: Space, choices: Choices) -> Inputs:
    labels = {name: dict(zip(label_values(values).tolist(), values, strict=True)) for name, values in choices.items()}
    return space.as_given()._replace(choices=labels)


def _table(inputs: Inputs, runs: Runs, x: Floats, roles: np.ndarray, fidelity: Any = None) -> pd.DataFrame:
    rows = np.flatnonzero(runs.current())
    point = runs["point"][rows]
    rows = rows[np.lexsort((abs(runs["replication"][rows]), roles[rows], abs(point), point < 0))]
    columns = dict(zip(inputs.names, inputs.columns(x[runs["point"][rows]]), strict=True))
    columns |= {} if fidelity is None else {FIDELITY: fidelity[rows]}
    # pandas 3 would take the choice None, beside text, for a missing string.
    with_none = [name for name, labels in inputs.choices.items() if None in labels.values()]
    tables = [pd.DataFrame(columns | {name: pd.Series(columns[name], dtype=object) for name in with_none})]
    names = distinct_names(runs.outputs, inputs.names, "output")
    for k, (output, name) in enumerate(zip(runs.outputs, names, strict=True)):
        axis = runs.axes.get(output)
        values = np.asarray(runs.curve(output)[rows]) if axis else runs["value"][rows, k : k + 1]
        values = np.where(runs["outcome"][rows, None] == Outcome.OK, values, np.nan)
        tables.append(pd.DataFrame(values, columns=column_names(name, axis) if axis else [name]))
    record: dict[str, Any] = {"outcome": OUTCOMES[runs["outcome"][rows]], "seconds": runs["seconds"][rows]}
    record |= {"role": roles[rows]} | {name: runs[name][rows] for name in ("point", "replication", "message")}
    tables.append(
        pd.DataFrame(record).set_axis(distinct_names(list(record), [*inputs.names, *names], "of_run"), axis=1)
    )
    for output, gradients in runs.gradients.items():
        tables.append(
            pd.DataFrame(gradients[rows], columns=derivative_names(names[runs.outputs.index(output)], inputs.names))
        )
    return pd.concat(tables, axis=1)


def _with_first_output(table: pd.DataFrame, input_count: int) -> pd.DataFrame:
    """Names it in a last column, where a reader could take one of several outputs for an input."""
    columns = {
        name: column.to_numpy(float) if column.dtype.kind in "fi" else np.array(list(map(str, column)), object)
        for name, column in table.drop(columns=derivative_columns(list(table.columns))).items()
    }
    export = as_export(columns)
    if export is None or len(export.inputs) == input_count:
        return table
    (name,) = distinct_names([FIRST_OUTPUT], list(columns), "of_run")
    return pd.concat([table, pd.Series(table.columns[input_count], table.index, name=name)], axis=1)


def export_runs(store: Hierarchy, path: Path) -> int:
    """As Parquet, if the name says so, and otherwise as CSV. Returns the number of runs."""
    if path.suffix.lower() not in ("", ".csv", ".txt", ".parquet", ".pq"):
        raise InputError(
            f"The runs are written as CSV or Parquet, but got the name {path.name}; end it in .csv or .parquet."
        )
    table = _with_first_output(run_table(store), len(load_space(store)) + bool(fidelity_levels(store)))
    if path.suffix.lower() not in (".parquet", ".pq"):
        write_table(path, list(table.columns), table.itertuples(index=False, name=None))
        return len(table)
    objects = table.columns[table.dtypes.map(pd.api.types.is_object_dtype)]
    mixed = [name for name in objects if pd.api.types.infer_dtype(table[name], skipna=False) != "string"]
    table = table.assign(**{name: list(map(str, table[name])) for name in mixed})
    try:
        write_bytes(path, [table.to_parquet(index=False)])
    except ImportError:
        raise InputError("Parquet needs pyarrow; install tmsk-dist[parquet], or write a .csv file.") from None
    return len(table)
