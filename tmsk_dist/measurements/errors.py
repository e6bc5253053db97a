"""The observations' errors: standard deviations or a covariance, for all values or by output, or unknown."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tmsk_dist.checks import Floats, Ints, Mask, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.measurements.matching import Measured
from tmsk_dist.measurements.reading import VALUE, as_series, by_name, flattened, is_plain, may_be_field

FEWEST_TO_ESTIMATE = 3  # values of an output, for the size of its errors or its discrepancy


class ErrorModel(NamedTuple):
    """Of some observed values, whose errors are independent of all others'."""

    name: str
    columns: Ints
    covariance: Floats | None  # a variance for each, or a matrix; None where one variance is to be estimated
    times: Floats | None = None  # rising, where there is a discrepancy


def columns_named(error: Any) -> list[str]:
    """Those of the observations' table that hold errors."""
    given = error.values() if isinstance(error, Mapping) else [error]
    return list(dict.fromkeys(one for one in given if isinstance(one, str)))


def check_error(error: Any) -> None:
    """Refuses what no observations could match."""
    for name, one in (_by_output(error) or {"": error}).items():
        if may_be_field(one) and not _must_be_covariance(one):
            continue  # only the simulator's outputs can tell which it is
        if _is_matrix(one):
            _covariance(one, np.ones(len(one), bool), f"error {name}".strip(), may_have_gaps=True)
        elif one is not None and not isinstance(one, str):
            _variances(as_series(one, f"error {name}".strip()).dropna().to_numpy(), f"error {name}".strip())


def _must_be_covariance(given: Any) -> bool:
    """It is symmetric, and has an entry that no field of standard deviations could."""
    is_symmetric = _is_matrix(given) and len(set(given.shape)) == 1 and np.array_equal(given, given.T)
    return bool(is_symmetric and (np.asarray(given) <= 0).any())


def error_models(
    error: Any, discrepancy: bool, tables: Mapping[str, pd.DataFrame], measured: Sequence[Measured]
) -> list[ErrorModel]:
    is_present = np.concatenate([table[VALUE].notna() for table in tables.values()])
    ends = np.cumsum([len(one.values) for one in measured])
    if _is_matrix(error) and len(tables) > 1:
        if isinstance(error, pd.DataFrame) and set(error.columns) == set(tables):
            error = error.loc[list(tables), list(tables)]
        models = [ErrorModel(" and ".join(tables), np.arange(ends[-1]), _covariance(error, is_present, "error"))]
    else:
        by_output = _for_each_output(error, tables)
        for one in (one for one in measured if one.is_field and may_be_field(by_output.get(one.name))):
            if np.shape(by_output[one.name]) != (len(one.values),) * 2:  # which is a covariance
                by_output[one.name] = flattened(by_output[one.name], one.axis, f"The error of {one.name}")
        columns = np.split(np.arange(ends[-1]), ends[:-1])
        models = [
            ErrorModel(name, own, _of_output(by_output.get(name), table, f"The error of {name}"))
            for (name, table), own in zip(tables.items(), columns, strict=True)
        ]
    for model in models:
        if model.covariance is None and len(model.columns) < FEWEST_TO_ESTIMATE:
            raise InputError(
                f"An error is estimated from {FEWEST_TO_ESTIMATE} or more values, but {model.name} has "
                f"{len(model.columns)}; give its standard deviation as `error`."
            )
    return _with_discrepancy(models, measured) if discrepancy else models


def _is_matrix(error: Any) -> bool:
    shape = np.shape(np.asarray(error, object)) if isinstance(error, list | tuple) else getattr(error, "shape", ())
    is_table = isinstance(error, pd.DataFrame) and not error.columns.equals(error.index)
    return len(shape) == 2 and min(shape) > 1 and (not is_table or set(error.columns) == set(error.index))


def _by_output(error: Any) -> dict[str, Any] | None:
    return None if _is_matrix(error) else by_name(error)


def _for_each_output(error: Any, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    if (named := _by_output(error)) is not None:
        if list(tables) == ["y"] and len(named) == 1:
            return {"y": next(iter(named.values()))}
        for name in named.keys() - tables.keys():
            raise InputError(f"error names the output {name!r}, which was not observed; {suggestion(name, tables)}")
        return named
    lengths = [len(table) for table in tables.values()]
    if len(tables) > 1 and np.ndim(error) == 1 and len(error) > 1 and set(lengths) != {len(error)}:
        raise InputError(
            f"With several outputs, give error as one number or as a dict by output; got {len(error):,} numbers."
        )
    return dict.fromkeys(tables, error)


def _of_output(error: Any, table: pd.DataFrame, what: str) -> Floats | None:
    is_present = table[VALUE].notna().to_numpy()
    if error is None:
        return None
    if _is_matrix(error):
        return _covariance(error, is_present, what)
    given = table[error] if isinstance(error, str) else as_series(error, what)
    if not (is_plain(given.index) or is_plain(table.index) or given.index.equals(table.index)):
        if given.index.has_duplicates or not table.index[is_present].isin(given.index).all():
            raise InputError(f"{what} needs one value at each of the observations' coordinates; give it their index.")
        given = given.reindex(table.index)
    if len(given) not in (1, len(table), is_present.sum()):
        raise InputError(f"{what} needs one number, or one for each of its {len(table):,} values; got {len(given):,}.")
    values = given.to_numpy()[is_present] if len(given) == len(table) else given.to_numpy()
    return _variances(np.broadcast_to(values, is_present.sum()), what)


def _variances(deviations: Floats, what: str) -> Floats:
    for value in deviations[~((deviations > 1e-150) & (deviations < 1e150))][:1]:
        raise InputError(
            f"{what} is a standard deviation, so it must be above 0 and finite; got {value}. For an exact value, give "
            "the closeness that is good enough."
        )
    return deviations**2


def _covariance(given: Any, is_present: Mask, what: str, may_have_gaps: bool = False) -> Floats:
    if isinstance(given, pd.DataFrame) and set(given.columns) == set(given.index):
        given = given.loc[given.columns]
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold numbers; got {given!r:.80}.") from None
    if matrix.shape not in [(size, size) for size in (len(is_present), is_present.sum())]:
        raise InputError(
            f"{what}, as a covariance, needs a row and a column for each of the {len(is_present):,} observed values; "
            f"got the shape {matrix.shape}."
        )
    is_present = is_present & ~(may_have_gaps & np.isnan(matrix.diagonal())) if may_have_gaps else is_present
    matrix = matrix[np.ix_(is_present, is_present)] if len(matrix) == len(is_present) else matrix
    with np.errstate(all="ignore"):
        scaled = matrix / np.outer(*[np.sqrt(matrix.diagonal())] * 2)
    if not np.isfinite(scaled).all() or abs(scaled - scaled.T).max() > 1e-6 or np.linalg.eigvalsh(scaled)[0] < 1e-12:
        raise InputError(
            f"{what}, as a covariance, must be finite, symmetric and positive definite; if it is singular, add the "
            "variance of each value's own error to its diagonal."
        )
    return (matrix + matrix.T) / 2


def _with_discrepancy(models: list[ErrorModel], measured: Sequence[Measured]) -> list[ErrorModel]:
    is_series = [one.is_series and len(one.values) >= FEWEST_TO_ESTIMATE for one in measured]
    if not any(is_series):
        raise InputError(
            f"A discrepancy runs along a series of {FEWEST_TO_ESTIMATE} or more values, and none was observed; remove "
            "it, and add the simulator's own uncertainty to `error`."
        )
    if any(model.covariance is not None and model.covariance.ndim > 1 for model in models):
        raise InputError("A discrepancy does not go with a covariance; add it to the covariance, or give deviations.")
    for k in np.flatnonzero(is_series).tolist():
        (name, columns, variances, _), order = models[k], np.argsort(times := measured[k].times, kind="stable")
        models[k] = ErrorModel(name, columns[order], None if variances is None else variances[order], times[order])
    return models
