"""Zarr and Dask arrays of runs that are too large to hold: an even sample is held, and the rest is a stream."""

import logging
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmsk_dist.checks import Floats, Ints, Mask, as_floats
from tmsk_dist.emulators.fitting.runner import Runner
from tmsk_dist.emulators.stream import Block, Stream
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.points import LAZY_VALUES, as_points, is_lazy
from tmsk_dist.observations.earlier import MARGINS

log = logging.getLogger(__name__)

HELD_ROWS, HELD_VALUES = 250_000, 50_000_000  # fixed, so that a fit does not depend on the machine
GOLDEN = (5**0.5 - 1) / 2  # its multiples modulo 1 are evenly spread, and have no period


class Sampled(NamedTuple):
    x: Floats
    y: Any
    noise: Any
    space: Space
    stream: Stream


class _Table(NamedTuple):
    x: Any
    y: Any
    starts: Ints  # of the blocks, and the end of the last
    share: float  # of the rows, that is held
    space: Space | None


class _Survey(NamedTuple):
    """A summary of one block's rows that have no gap."""

    held_rows: Ints
    held_x: Floats
    others: int
    lower: Floats
    upper: Floats


def is_too_large(x: Any) -> bool:
    array = x.data if isinstance(x, xr.DataArray) else x
    return is_lazy(array) and array.ndim == 2 and (max(array.shape) > HELD_ROWS or array.size > HELD_VALUES)


def sampled(x: Any, y: Any, noise: Any, space: Space | None, run: Runner) -> Sampled:
    """Reads and checks every row once."""
    names = None
    if isinstance(x, xr.DataArray):
        x = x.transpose(..., "input") if "input" in x.dims else x
        names = list(map(str, x[x.dims[1]].values)) if x.dims[1] in x.coords else None
    x = as_points(space or Space(np.zeros(x.shape[1]), np.ones(x.shape[1]), names), x).rows
    count, d = x.shape
    if np.shape(y)[:1] != (count,):
        raise InputError(f"y must have a row for each of x's {count:,}; got the shape {np.shape(y)}.")
    _refuse_persisted(x, y)
    step = x.chunksize[0] * max(1, LAZY_VALUES // (d * x.chunksize[0]))
    table = _Table(x, y, np.r_[0:count:step, count], min(HELD_ROWS, HELD_VALUES // d) / count, space)
    rows, points, others, lower, upper = zip(*run(_survey, table, range(len(table.starts) - 1)), strict=True)
    held = np.concatenate(rows)
    if not len(held):
        raise InputError("Nearly every row has a gap among its inputs, or no finite result; fill them in.")
    if gaps := count - len(held) - sum(others):
        log.warning(
            "The data: %s of %s rows have a gap or no finite result, and are left out.", f"{gaps:,}", f"{count:,}"
        )
    space = space or Space(np.min(lower, axis=0), np.max(upper, axis=0), names).with_details({}, MARGINS[0])
    stream = Stream(sum(others), len(rows), partial(_others, table._replace(space=space)))
    return Sampled(np.vstack(points), _taken(y, held), _held_noise(noise, count, held), space, stream)


def _survey(table: _Table, number: int) -> _Survey:
    x, _, is_whole, is_held = _read(table, number)
    if (space := table.space) is not None:
        coded = np.tile(space.lower, (len(x), 1))
        coded[is_whole] = space.rows(x[is_whole])
        space.check_inside(coded, None, int(table.starts[number]))
    lower = x.min(axis=0, where=is_whole[:, None], initial=np.inf)
    upper = x.max(axis=0, where=is_whole[:, None], initial=-np.inf)
    others = int((is_whole & ~is_held).sum())
    return _Survey(table.starts[number] + np.flatnonzero(is_held), x[is_held], others, lower, upper)


def _others(table: _Table, number: int) -> Block:
    assert table.space is not None
    x, y, is_whole, is_held = _read(table, number)
    return table.space.checked_unit(table.space.rows(x[is_whole & ~is_held])), y[is_whole & ~is_held]


def _read(table: _Table, number: int) -> tuple[Floats, Floats, Mask, Mask]:
    first, end = table.starts[number : number + 2].tolist()
    x, y = (as_floats(_taken(array, slice(first, end)), name) for array, name in ((table.x, "x"), (table.y, "y")))
    y = y.reshape(len(x), -1)
    is_whole = np.asarray(np.isfinite(x).all(axis=1) & np.isfinite(y).any(axis=1))
    return x, y, is_whole, is_whole & (np.arange(first, end) * GOLDEN % 1 < table.share)


def _taken(array: Any, rows: Ints | slice) -> Any:
    """These rows in memory, with any column names. The caller may be a task, so it starts no others."""
    array = getattr(array, "iloc", getattr(array, "oindex", np.asarray(array) if isinstance(array, list) else array))
    return part.compute(scheduler="synchronous") if hasattr(part := array[rows], "compute") else part


def _held_noise(noise: Any, count: int, rows: Ints) -> Any:
    if isinstance(noise, Mapping):
        return {name: _held_noise(part, count, rows) for name, part in noise.items()}
    return _taken(noise, rows) if np.shape(noise)[:1] == (count,) else noise


def _refuse_persisted(*arrays: Any) -> None:
    from distributed import futures_of

    if any(hasattr(data, "dask") and futures_of(data) for data in (getattr(array, "data", array) for array in arrays)):
        raise InputError(
            "Each task reads a large x and y for itself, but these are persisted on a cluster; "
            "pass them as they were before persist(), or write them with to_zarr() first."
        )
