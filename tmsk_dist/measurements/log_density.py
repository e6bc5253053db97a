"""A user's own likelihood, which gets the outputs as the simulator returns them."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tmsk_dist.checks import Floats
from tmsk_dist.errors import InputError
from tmsk_dist.observations.outputs import Outputs
from tmsk_dist.simulators.returned import UNNAMED, Axis

Container = Callable[[Floats], Any]


class LogDensity:
    """A store does not say which containers the simulator used, so each kind is tried on the first results."""

    def __init__(self, function: Callable[[Any], Any], outputs: Outputs, first: Mapping[str, Floats]) -> None:
        self.function, problems = function, []
        for self._containers, self._is_bare in _forms(outputs):
            try:
                self._values(first)
                return
            except Exception as error:  # the user's code can raise anything
                problems.append(error)
        raise _failure(problems[0]) from problems[0]

    def __call__(self, results: Mapping[str, Floats]) -> Floats:
        """For each run. NaN counts as impossible."""
        try:
            return self._values(results)
        except Exception as error:
            raise _failure(error) from error

    def _values(self, results: Mapping[str, Floats]) -> Floats:
        columns = [map(container, results[name].copy()) for name, container in self._containers.items()]
        named = (dict(zip(self._containers, row, strict=True)) for row in zip(*columns, strict=True))
        with np.errstate(all="ignore"):
            values = np.array([_number(self.function(one)) for one in (columns[0] if self._is_bare else named)])
        return np.where(np.isnan(values), -np.inf, values)


def _number(value: Any) -> float:
    if not isinstance(value, float):
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "fiu":
            raise TypeError(f"it returned {value!r:.80}, and not one number, such as a sum of log densities")
        value = float(np.asarray(value).item())
    if value == math.inf:
        raise ValueError("it returned +inf")
    return value


def _failure(error: Exception) -> InputError:
    return InputError(
        "The likelihood must take what the simulator returns and give a log density, but it failed: "
        f"{type(error).__name__}: {error}. Fix it and call again; every run is kept."
    )


def _forms(outputs: Outputs) -> Iterator[tuple[dict[str, Container], bool]]:
    for kind in (_as_returned, _series, _data_array)[: 3 if outputs.axes else 1]:
        kinds = {
            name: _field(axis, kind is _as_returned) if axis.inner else kind(axis)
            for name, axis in outputs.axes.items()
        }
        containers = {name: kinds.get(name, float) for name in outputs}
        for is_bare in (True, False)[list(outputs) != ["y"] :]:
            yield containers, is_bare


def _as_returned(axis: Axis) -> Container:
    is_bare = axis.name == UNNAMED and axis.coordinates.tolist() == list(range(len(axis.coordinates)))
    return np.asarray if is_bare else _series(axis)


def _field(axis: Axis, may_be_bare: bool) -> Container:
    is_bare = may_be_bare and axis.is_unnamed_field
    return (lambda values: values.reshape(axis.shape)) if is_bare else _data_array(axis)


def _series(axis: Axis) -> Container:
    return partial(pd.Series, index=pd.Index(axis.labels, name=None if axis.name == UNNAMED else axis.name), copy=False)


def _data_array(axis: Axis) -> Container:
    import xarray as xr

    like = xr.DataArray(np.zeros(axis.shape), [(dim.name, dim.labels) for dim in axis.dims])
    return lambda values: like.copy(deep=False, data=values.reshape(axis.shape))
