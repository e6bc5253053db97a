"""Gradients and fidelities as users hold them, matched by label."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmsk_dist.checks import MOST_FIDELITIES, Floats, Ints, as_floats, listed, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.frames import aligned, as_frame, refuse_repeats, rows_first
from tmsk_dist.model.tabular import column_names
from tmsk_dist.tables.exports import derivative_name


def as_gradients(given: Any, x: Any, space: Space, outputs: list[str]) -> dict[str, Floats]:
    """By output, over the rows of x and the inputs."""
    if given is None:
        return {}
    return {name: _of_one(one, x, space, name) for name, one in _by_output(given, space, outputs).items()}


def _by_output(given: Any, space: Space, outputs: list[str]) -> dict[str, Any]:
    if isinstance(given, xr.DataArray) and "output" in given.dims:
        labels = given["output"].values.tolist() if "output" in given.coords else outputs
        given = {label: given.isel(output=k) for k, label in enumerate(labels[: given.sizes["output"]])}
    elif not isinstance(given, Mapping) and np.ndim(given) == 3:
        if np.shape(given)[2] != len(outputs):
            raise InputError(f"gradient must be over point, input and {len(outputs)} outputs; got {np.shape(given)}.")
        given = dict(zip(outputs, np.moveaxis(np.asarray(given), 2, 0), strict=True))
    elif isinstance(given, pd.DataFrame) and all(str(name).startswith("d_") for name in given.columns):
        names = {derivative_name(output, name): (output, name) for output in outputs for name in space.names}
        if len(outputs) == 1:  # whose name in the table may have been lost with its column
            stems = {str(column).rpartition("_d_")[0].removeprefix("d_") for column in given.columns}
            names |= {derivative_name(min(stems, default=""), name): (outputs[0], name) for name in space.names}
        if set(given.columns) <= names.keys():
            columns = given.set_axis(pd.MultiIndex.from_tuples([names[name] for name in given.columns]), axis=1)
            given = {output: columns[output] for output in columns.columns.unique(0)}
    is_by_output = isinstance(given, Mapping) and (len(outputs) > 1 or set(map(str, given)) == set(outputs))
    if not is_by_output and len(outputs) > 1:
        raise InputError(f"y has several outputs, so gradient must be a dict by output, for any of {outputs}.")
    for name in (name for name in (given if is_by_output else ()) if str(name) not in outputs):
        raise InputError(f"gradient names the output {name!r}, which does not exist; {suggestion(name, outputs)}")
    return {str(name): one for name, one in given.items()} if is_by_output else {outputs[0]: given}


def _of_one(given: Any, x: Any, space: Space, output: str) -> Floats:
    given = aligned(rows_first(as_frame(given, "gradient"), x), x, "gradient", "x")
    if isinstance(given, xr.DataArray) and given.ndim == 2 and given.dims[1] in given.coords:
        given = given.to_pandas()
    if isinstance(given, pd.DataFrame) and not given.columns.equals(pd.RangeIndex(len(space))):
        refuse_repeats(list(given.columns), "gradient")
        given = given.set_axis(column_names(given.columns), axis=1)
        for name in (name for name in given.columns if name not in space.names):
            raise InputError(f"gradient has the column {name!r}, which is no input; {suggestion(name, space.names)}")
        given = given.reindex(columns=list(space.names))
    values, shape = as_floats(given, "gradient"), (len(x), len(space))
    if values.shape != shape and not (len(space) == 1 and values.shape == shape[:1]):
        raise InputError(
            f"The gradient of {output} must have shape {shape}, over the rows and the inputs, with NaN where it is not "
            f"known; got {values.shape}."
        )
    return np.where(np.isfinite(values), values, np.nan).reshape(shape)


def as_depths(fidelity: Any, x: Any) -> Ints | None:
    """How many levels each row lies below the highest. None where there is only one."""
    if fidelity is None:
        return None
    given = aligned(fidelity, x, "fidelity", "x")
    if np.asarray(given).dtype.kind not in "fiub":
        raise InputError(
            "fidelity needs a number for each row, with the highest for the best; got "
            f"{listed(list(dict.fromkeys(map(str, np.ravel(given)))))}. Map each to a number."
        )
    values = as_floats(given, "fidelity")
    if values.shape != (len(x),) or not np.isfinite(values).all():
        raise InputError(f"fidelity needs a finite number for each of the {len(x):,} rows; got {fidelity!r:.80}.")
    levels, which = np.unique(-values, return_inverse=True)
    if len(levels) > MOST_FIDELITIES:
        raise InputError(
            f"fidelity takes up to {MOST_FIDELITIES} levels; got {len(levels):,}. Make it an input, or merge some."
        )
    return which if len(levels) > 1 else None
