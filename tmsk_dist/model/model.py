"""A fitted model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tmsk_dist.checks import Floats, as_floats
from tmsk_dist.grid.design import Design
from tmsk_dist.grid.space import Space
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.model.points import as_points

RESULTS = ("prediction", "mse")
KEPT_BYTES = 31 << 20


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
        points = as_points(self.space, x)
        evaluate = self._lazily if points.is_lazy else self._evaluate
        values = evaluate(points.rows, bool(mse), allow_outside)
        result = xr.Dataset({name: (("point", "output"), values[k]) for k, name in enumerate(RESULTS[: 1 + bool(mse)])})
        if points.labels is not None:
            result = result.assign_coords(point=points.labels)
        return result.squeeze("output") if self.outputs is None else result.assign_coords(output=list(self.outputs))

    def _evaluate(self, x: Any, mse: bool, allow_outside: bool, first_row: int = 0) -> Floats:
        """Of shape (results, points, outputs)."""
        # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise each block of points
        # pays for fresh pages, which doubles the time. The block is never touched, so it costs nothing.
        np.empty(KEPT_BYTES, np.uint8)
        out = np.empty((1 + mse, len(x), len(self._surfaces)))
        size = min(surface.block_size(mse) for surface in self._surfaces)
        for first in range(0, len(x), size):
            unit = self.space.checked_unit(as_floats(x[first : first + size], "x"), allow_outside, first_row + first)
            for k, surface in enumerate(self._surfaces):
                out[:, first : first + size, k] = surface.predict(unit, mse)
        return out

    def _lazily(self, x: Any, mse: bool, allow_outside: bool) -> Any:
        import dask.array as da
        from dask import delayed

        model = delayed(self, traverse=False)  # one key, so it travels to each worker once
        starts = da.from_array(np.cumsum([0, *x.chunks[0][:-1]]), chunks=1)
        sizes = {"result": 1 + mse, "output": len(self._surfaces)}
        return da.blockwise(
            _evaluate_block, ("result", "point", "output"),
            model, None, x, ("point", "input"), starts, ("point",), mse, None, allow_outside, None,
            new_axes=sizes, adjust_chunks={"point": x.chunks[0]}, align_arrays=False, concatenate=True,
            meta=np.empty((0, 0, 0)),
        )  # fmt: skip

    def _each(self, values: list[Any]) -> Any:
        return values[0] if self.outputs is None else dict(zip(self.outputs, values, strict=True))


def _evaluate_block(model: Model, x: Floats, start: Any, mse: bool, allow_outside: bool) -> Floats:
    from tmsk_dist.model.threads import one_thread

    with one_thread():
        return model._evaluate(x, mse, allow_outside, int(start[0]))
