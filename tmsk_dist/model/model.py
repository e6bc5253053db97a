"""A fitted model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tmsk_dist.checks import Floats, output_place, whole_number
from tmsk_dist.errors import TmskError
from tmsk_dist.grid.design import Design
from tmsk_dist.grid.space import Space
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.model.best import best_point
from tmsk_dist.model.points import LAZY_VALUES, as_points
from tmsk_dist.model.results import RESULTS, Request, covariances, dimensions, predictions, results
from tmsk_dist.model.slices import Slice


class Model:
    """The posterior of one or several outputs. `fit` and `Study.model` make these."""

    def __init__(self, surfaces: Sequence[Surface], outputs: Sequence[Any] | None = None) -> None:
        self._surfaces = tuple(surfaces)
        self.outputs = None if outputs is None else tuple(outputs)

    @property
    def design(self) -> Design:
        return self._surfaces[0].data.design

    @property
    def space(self) -> Space:
        return self.design.space

    @property
    def kernel(self) -> Any:
        """The kernel, given or estimated; with several outputs, a dict of them."""
        return self._each([surface.kernel for surface in self._surfaces])

    @property
    def mean(self) -> Any:
        """The constant part of the trend; with several outputs, a dict of them."""
        return self._each([surface.level for surface in self._surfaces])

    def __repr__(self) -> str:
        data = self._surfaces[0].data
        fitted = repr(self.kernel) if self.outputs is None else f"outputs {', '.join(map(str, self.outputs))}"
        return (
            f"Model({len(self.space):,} inputs, {data.grid_size:,} grid and {len(data.scattered):,} scattered "
            f"points, {fitted})"
        )

    def predict(self, x: Any, mse: bool = True, *, allow_outside: bool = False) -> xr.Dataset:
        """`prediction` and `mse` at each row of `x`, which is in the user's units.

        A DataFrame or DataArray is matched by input name. A Dask or Zarr array gives a lazy result. With
        `allow_outside`, a point beyond the bounds gets the values of the nearest point within them.
        """
        return self._at(x, Request(bool(mse), allow_outside))

    def interval(self, x: Any, level: float = 0.95, *, allow_outside: bool = False) -> xr.Dataset:
        """As `predict`, with the `lower` and `upper` ends of an interval for the simulator's mean."""
        return self._at(x, Request(allow_outside=allow_outside, interval=level))

    def gradient(self, x: Any, *, allow_outside: bool = False) -> xr.DataArray:
        """The prediction's slope in each input, in the user's units.

        At a kink it is the mean of the two sides, and on a bound the slope from inside.
        """
        found = self._at(x, Request(False, allow_outside, gradient=True))["gradient"]
        return found.assign_coords(input=list(self.space.names))

    def covariance(self, x: Any, other: Any = None, *, allow_outside: bool = False) -> xr.DataArray:
        """The posterior covariance between the rows of `x` and those of `other`, or of `x` itself."""
        left = as_points(self.space, x).computed()
        right = left if other is None else as_points(self.space, other, "other").computed()
        values = covariances(self._surfaces, left.rows, right.rows, allow_outside)
        labels = {"point": left.labels, "other_point": right.labels}
        found = xr.Dataset({"covariance": (dimensions("covariance"), values)})
        return self._labelled(found.assign_coords({k: v for k, v in labels.items() if v is not None}))["covariance"]

    def sample(self, x: Any, count: int = 1, seed: int = 0, *, allow_outside: bool = False) -> xr.DataArray:
        """Joint draws of the surface at the rows of `x`, from the posterior, over ("sample", "point")."""
        request = Request(False, allow_outside, samples=whole_number(count, "count", 1), seed=seed)
        return self._at(x, request)["samples"].transpose("sample", ...)

    def slice(
        self, *inputs: str, at: Mapping[str, float] | None = None, size: int = 41, mse: bool = True
    ) -> xr.Dataset:
        """`prediction` and `mse` over one or two named inputs. The others are at their centres, or as in `at`."""
        grid, step = Slice(self.space, inputs, at or {}, size, "slice"), max(1, LAZY_VALUES // len(self.space))
        blocks = (grid.rows(np.s_[first : min(first + step, grid.count)]) for first in range(0, grid.count, step))
        values = np.concatenate([predictions(self._surfaces, x, bool(mse), False) for x in blocks], axis=1)
        arrays = {
            name: ((*inputs, "output"), own.reshape(*grid.shape, -1))
            for name, own in zip(RESULTS, values, strict=False)
        }
        return self._labelled(xr.Dataset(arrays, dict(zip(inputs, grid.axes, strict=True))))

    def sobol(self, *, samples: int | None = None, seed: int = 0) -> xr.Dataset:
        """Each input's `first_order` and `total` index, the strongest pairs, and the surface's mean and variance.

        Each has an `_error`: 0 where it is exact, and otherwise the standard error from `samples` pairs of points.
        """
        from tmsk_dist.model.sensitivity import sobol_indices  # SciPy's samplers are slow to import

        return self._labelled(sobol_indices(self._surfaces, samples, seed))

    def effects(
        self, inputs: Sequence[str] | None = None, *, size: int = 21, samples: int | None = None, seed: int = 0
    ) -> xr.Dataset:
        """Each input's main effect at `size` values `x`: the mean with it held there, less the overall mean."""
        from tmsk_dist.model.sensitivity import effect_curves

        return self._labelled(effect_curves(self._surfaces, inputs, size, samples, seed))

    def best(
        self,
        goal: str,
        *,
        output: Any = None,
        fixed: Mapping[str, float] | None = None,
        among: str = "box",
        seed: int = 0,
    ) -> xr.Dataset:
        """The point `x` of the surface's "min" or "max", with the `prediction` and `mse` there.

        `fixed` holds inputs at given values. `among="design"` takes the best of the points that were simulated.
        """
        surface = self._surfaces[output_place(output, self.outputs or ("y",), " (--of in the command)")]
        x = best_point(surface, goal, fixed or {}, among, whole_number(seed, "seed", 0))
        found = self.predict(x[None]).squeeze("point")
        return found.assign(x=("input", x)).assign_coords(input=list(self.space.names))

    def regressor(self, *, allow_outside: bool = False) -> Any:
        """This surface as a fitted scikit-learn regressor."""
        try:
            from tmsk_dist.model.regressor import Regressor
        except ModuleNotFoundError:
            raise TmskError("The regressor needs scikit-learn; install tmsk-dist[sklearn].") from None
        return Regressor(self, allow_outside)

    def _at(self, x: Any, request: Request) -> xr.Dataset:
        points = as_points(self.space, x)
        if points.is_lazy and not request.is_joint:
            from tmsk_dist.model.lazy import lazy_results

            arrays = lazy_results(self._surfaces, points.rows, request)
        else:
            arrays = results(self._surfaces, points.computed().rows, request)
        found = xr.Dataset({name: (dimensions(name), values) for name, values in arrays.items()})
        return self._labelled(found if points.labels is None else found.assign_coords(point=points.labels))

    def _labelled(self, found: xr.Dataset) -> xr.Dataset:
        return found.squeeze("output") if self.outputs is None else found.assign_coords(output=list(self.outputs))

    def _each(self, values: list[Any]) -> Any:
        return values[0] if self.outputs is None else dict(zip(self.outputs, values, strict=True))


def evaluate(model: Model, x: Floats, request: Request, first_row: int = 0) -> dict[str, Floats]:
    """A block of results as plain arrays, with the points first and the outputs last."""
    return results(model._surfaces, x, request, first_row)
