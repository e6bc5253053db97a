"""From a model's surfaces to its outputs. A number has one surface, and a curve is a sum over several."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmsk_dist.analysis.response import Response
from tmsk_dist.checks import Floats, output_place
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.inputs.labels import distinct_names
from tmsk_dist.simulators.returned import Axis

NUMBERS, CURVES = " numbers", " curves"  # dimensions with an entry for each such output; no input has their names


class Part(NamedTuple):
    """Columns that make one variable of each result: all the numbers, or one curve."""

    prefix: str  # of the variables' names
    columns: slice
    axis: Axis | None  # of a curve
    names: list[Any]  # of its outputs


class Readout:
    """Results have the numbers in their first columns, and then each curve's values."""

    def __init__(self, surfaces: Sequence[Surface], findings: Findings | None) -> None:
        self.surfaces, self.curves = surfaces, {} if findings is None else dict(sorted(findings.curves.items()))
        count = len(surfaces) if findings is None else len(findings.validation)
        self.numbers = [k for k in range(count) if k not in self.curves]
        self.width = len(self.numbers) + sum(len(curve.level) for curve in self.curves.values())

    def columns(self, values: Floats, power: int = 1) -> Floats:
        """The columns for a change in the surfaces (the last axis); or with `power` 2, for their variances."""
        if not self.curves:
            return values
        parts = [values[..., curve.places] @ curve.basis**power for curve in self.curves.values()]
        return np.concatenate([values[..., self.numbers], *parts], axis=-1)

    def of_curves(self, name: str) -> Floats:
        """A field of their `Components`, with 0 for the numbers."""
        return np.concatenate([np.zeros(len(self.numbers)), *(getattr(curve, name) for curve in self.curves.values())])

    def mean(self, values: Floats) -> Floats:
        return np.clip(self.columns(values) + self.of_curves("level"), *self.bounds) if self.curves else values

    def variance(self, values: Floats, left_out: str = "truncation") -> Floats:
        return self.columns(values, 2) + self.of_curves(left_out) if self.curves else values

    def masked(self, values: Any) -> Any:
        """With NaN in the columns where a field has no value."""
        if not any(len(curve.masked) for curve in self.curves.values()):
            return values
        parts = [np.isin(np.arange(len(curve.level)), curve.masked) for curve in self.curves.values()]
        return values * np.where(np.concatenate([np.zeros(len(self.numbers), bool), *parts]), np.nan, 1.0)

    @cached_property
    def bounds(self) -> Floats:
        ends = [*(self.surfaces[k].bounds for k in self.numbers), *(curve.bounds for curve in self.curves.values())]
        counts = [1] * len(self.numbers) + [len(curve.level) for curve in self.curves.values()]
        return np.repeat(np.array(ends, float).T, counts, axis=1)

    def responses(self) -> dict[int, Response]:
        """By the outputs' places, in the order of the columns."""
        return {k: Response([self.surfaces[k]]) for k in self.numbers} | {
            k: Response([self.surfaces[place] for place in curve.places], curve) for k, curve in self.curves.items()
        }

    def parts(self, outputs: Sequence[Any] | None) -> list[Part]:
        names, end = outputs or ["y"], len(self.numbers)
        parts = [Part("", slice(0, end), None, [names[k] for k in self.numbers])] if end else []
        for k, curve in self.curves.items():
            first, end = end, end + len(curve.level)
            parts.append(Part(f"{names[k]}_" * (len(names) > 1), slice(first, end), curve.axis, [names[k]]))
        return parts

    def labelled(self, result: xr.Dataset, outputs: Sequence[Any] | None) -> xr.Dataset:
        """`result` has the columns as its dimension `output`. Others may be over `NUMBERS` or `CURVES`."""
        if not self.curves:
            renamed = {k: array.rename({NUMBERS: "output"}) for k, array in result.items() if NUMBERS in array.dims}
            result = result.assign(renamed)
            return result.squeeze("output") if outputs is None else result.assign_coords(output=list(outputs))
        if np.isnan(factors := self.masked(np.ones(self.width))).any():
            real = {key: one.variable for key, one in result.items() if "output" in one.dims and one.dtype.kind == "f"}
            result = result.assign(
                {name: one.copy(data=(one * xr.Variable("output", factors)).data) for name, one in real.items()}
            )
        labelled, dims = result.drop_dims(["output", CURVES, NUMBERS], errors="ignore"), list[tuple[Axis, str]]()
        for k, part in enumerate(self.parts(outputs), -bool(self.numbers)):
            coordinates: dict[str, Any] = {} if part.axis else {"output": np.array(part.names, object)}
            for own in part.axis.dims if part.axis else ():
                taken = [*map(str, (*result.variables, *result.dims)), *(name for _, name in dims)]
                dim = (
                    next((name for axis, name in dims if axis == own), "")
                    or distinct_names([own.name], taken, "axis")[0]
                )
                coordinates[dim] = own.labels
                dims.append((own, dim))
            for name, array in result.data_vars.items():
                if "output" in array.dims:
                    labelled[f"{part.prefix}{name}"] = _unflattened(
                        array.variable.isel(output=part.columns), coordinates
                    )
                elif NUMBERS in array.dims and part.axis is None:
                    labelled[name] = array.rename({NUMBERS: "output"})
                elif CURVES in array.dims and part.axis is not None:
                    labelled[f"{part.prefix}{name}"] = array.isel({CURVES: k})
            labelled = labelled.assign_coords(coordinates)
        return labelled


class Layout:
    """Labels results like some earlier ones, since xarray takes longer to build a dataset than we take to predict."""

    def __init__(self, label: Callable[[dict[str, Floats]], xr.Dataset], arrays: dict[str, Floats]) -> None:
        """It labels each value's number, and so learns where each goes. Where `label` masks one, it is 0, for NaN."""
        ends = np.cumsum([1, *(array.size for array in arrays.values())])
        numbers = zip(arrays.items(), ends, strict=False)
        self._like = label({name: first + np.arange(1.0 * a.size).reshape(a.shape) for (name, a), first in numbers})
        self._places = {name: np.nan_to_num(array.values).astype(int) for name, array in self._like.items()}

    def __call__(self, arrays: dict[str, Floats]) -> xr.Dataset:
        values = np.concatenate([[np.nan], *(array.ravel() for array in arrays.values())])
        return self._like.copy(data={name: values[places] for name, places in self._places.items()})


def _unflattened(flat: xr.Variable, coordinates: dict[str, Any]) -> xr.Variable:
    """With these dimensions in place of `output`."""
    k = flat.dims.index("output")
    shape = (*flat.shape[:k], *map(len, coordinates.values()), *flat.shape[k + 1 :])
    return xr.Variable((*flat.dims[:k], *coordinates, *flat.dims[k + 1 :]), flat.data.reshape(shape), flat.attrs)


def with_writable_labels(result: xr.Dataset) -> xr.Dataset:
    """NetCDF and Zarr hold one plain type in an array, so other labels go to a file as text."""
    for labels in (result.variables[name] for name in result.coords if result[name].dtype == object):
        if (kinds := set(map(type, labels.values.flat))) not in ({str}, {int}, {float}, {bool}) and tuple not in kinds:
            labels.encoding["dtype"] = labels.values.astype(str).dtype
    return result


def of_output(result: Any, output: object) -> Any:
    """One output's share of a result. A curve's variables lose its name."""
    if isinstance(result, xr.Dataset):
        names = {name: str(name).removeprefix(f"{output}_") for name in result if str(name).startswith(f"{output}_")}
        is_number = "output" in result.dims and output in result["output"].values.tolist()
        if not is_number and any(name in ("prediction", "mean", "effect", "value") for name in names.values()):
            shared = [name for name in ("success", "x", "label") if name in result]
            return result[[*names, *shared]].rename(names)
    if "output" not in result.dims:
        return result
    return result.isel(output=output_place(output, result["output"].values.tolist()))
