"""Maps of a field: its mean, its spread, and where each leading input matters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from tmsk_dist.report.style import label
from tmsk_dist.report.ticks import mark, title_of, with_plain_times

MOST_DRAWN = 300  # values along each side
RESIDUALS: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -4.0, "vmax": 4.0}
NO_VARIANCE = 1e-9  # of the largest: below it, indices are shares of rounding error


def plot_map(field: xr.DataArray, title: str, ax: Axes, **colours: Any) -> Axes:
    """A field of three dimensions is cut through the middle of its shortest."""
    cut = ""
    if field.ndim == 3:
        dim = min(field.dims, key=field.sizes.__getitem__)
        field = field.isel({dim: field.sizes[dim] // 2})
        place = field[dim].values
        cut = f"\nat {label(dim)} = " + label(f"{place:.4g}" if place.dtype.kind == "f" else place)
    steps = {dim: slice(None, None, 1 + size // MOST_DRAWN) for dim, size in field.sizes.items()}
    dims = sorted(field.dims, key=lambda dim: str(dim).lower() in ("x", "lon", "longitude"))  # that one runs across
    drawn = with_plain_times(field.isel(steps).rename(" ").to_dataset()).sortby(dims)[" "].transpose(*dims)
    if not np.isfinite(drawn.values).any():
        return ax
    mesh = ax.pcolormesh(drawn[dims[1]], drawn[dims[0]], drawn.values, shading="nearest", rasterized=True, **colours)
    ax.figure.colorbar(mesh, ax=ax)
    ax.set(xlabel=title_of(drawn[dims[1]]), ylabel=title_of(drawn[dims[0]]))
    mark(ax.xaxis, drawn[dims[1]])
    mark(ax.yaxis, drawn[dims[0]])
    ax.set_title(label(title) + cut, loc="left")
    return ax


def maps_of(indices: xr.Dataset, leading: Sequence[str]) -> list[tuple[xr.DataArray, str, dict[str, Any]]]:
    """Each with its title and its colours."""
    key, is_varied = (
        "shapley" if "shapley" in indices else "total",
        indices["variance"] > NO_VARIANCE * indices["variance"].max(),
    )
    shares = {"cmap": "Blues", "vmin": 0.0, "vmax": 1.0}
    return [
        (indices["mean"], "Mean", {}),
        (indices["variance"].copy(data=np.sqrt(indices["variance"].values)), "Standard deviation", {"cmap": "magma"}),
        *(
            (indices[key].sel(input=name).where(is_varied), f"{key.title()} index of {name}", shares)
            for name in leading
        ),
    ]
