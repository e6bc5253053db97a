"""`fit`: checks what the user gives, and fits each output."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmsk_dist.checks import Floats, as_floats
from tmsk_dist.errors import InputError
from tmsk_dist.fitting.selection import fit_surface
from tmsk_dist.grid.design import Design
from tmsk_dist.kriging.choices import Choices
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.paper.kernels import Kernel, as_kernel
from tmsk_dist.kriging.registry import family_named
from tmsk_dist.kriging.surface import Conditions
from tmsk_dist.kriging.trend import Trend
from tmsk_dist.model.model import Model
from tmsk_dist.model.points import as_points
from tmsk_dist.model.precision import as_design


def fit(
    design: Design,
    y: Any,
    noise: Any = None,
    *,
    kernel: Kernel | str | None = None,
    mean: Any = None,
    trend: str | Callable[[Floats], Any] = "constant",
    extra: tuple[Any, ...] | None = None,
) -> Model:
    """Stochastic kriging of sample means. What is not given is estimated.

    Parameters
    ----------
    design : Design
        The points.
    y : array_like
        Sample means, of shape (n,) or (n, outputs); NaN for no observation. A DataFrame names the outputs.
    noise : float, array_like or dict by output, optional
        The variance of each entry of `y`, zero included. Left out, one shared value is estimated.
    kernel : kernel or str, optional
        A kernel, used as given; or a family's name, whose parameters are estimated. Left out, one is chosen.
    mean : float or array_like, optional
        The known mean, or one for each output.
    trend : {"constant", "linear"} or callable
        A function goes from rows in the user's units to basis columns, beside a constant. The MSE includes the trend's
        uncertainty.
    extra : tuple, optional
        `(x, y, noise)` at up to a few thousand points anywhere in the box; `(x, y)` if `noise` is left out. Repeated
        points are pooled.

    Returns
    -------
    Model
        The posterior.

    Examples
    --------
    >>> fitted = tmsk.fit(design, design.points().sum(axis=1), noise=0.0, kernel=tmsk.Laplace())
    >>> fitted.predict([[0.5, 1.0]])["prediction"].round(6).item()
    1.5
    """
    space = as_design(design).space
    values, outputs = _values(y, len(design), "y")
    variances = _variances(1.0 if noise is None else noise, values, outputs, "noise")
    scattered = np.empty((0, len(space)))
    if extra is not None:
        form = "(x, y)" if noise is None else "(x, y, noise)"
        if not isinstance(extra, tuple | list) or len(extra) != (2 if noise is None else 3):
            raise InputError(f"extra must be {form} here: its noise is given when the grid's is, and only then.")
        scattered = space.checked_unit(np.asarray(as_points(space, extra[0], "extra's x").rows, dtype=float))
        more, _ = _values(_in_order(extra[1], outputs, "extra's y"), len(scattered), "extra's y")
        if more.shape[1] != values.shape[1]:
            raise InputError(f"extra's y must have the {values.shape[1]} outputs of y; got {more.shape[1]}.")
        variances = np.vstack(
            [variances, _variances(1.0 if noise is None else extra[2], more, outputs, "extra's noise")]
        )
        values = np.vstack([values, more])

    given = None if kernel is None or isinstance(kernel, str) else as_kernel(kernel, len(space))
    family = family_named(kernel) if isinstance(kernel, str) else None
    surfaces = []
    for k, known_mean in enumerate(_means(mean, values.shape[1])):
        choices = Choices(given, family, trend=Trend(trend, known_mean))
        data = Data(design, scattered, values[:, k].copy(), variances[:, k].copy())
        surfaces.append(fit_surface(data, choices, Conditions(np.inf if noise is None else 0.0))[0].surface)
    return Model(surfaces, outputs)


def _values(y: Any, n: int, name: str) -> tuple[Floats, list[Any] | None]:
    outputs = list(y.columns) if isinstance(y, pd.DataFrame) else None
    if isinstance(y, xr.DataArray) and "output" in y.dims:
        y, outputs = y.transpose(..., "output"), y["output"].values.tolist()
    values = as_floats(y, name)
    if values.ndim not in (1, 2) or len(values) != n or 0 in values.shape[1:]:
        raise InputError(f"{name} must have shape ({n},) or ({n}, outputs), a row for each point; got {values.shape}.")
    if np.isinf(values).any():
        row = np.argwhere(np.isinf(values))[0, 0]
        raise InputError(f"{name} must be finite, but row {row} is infinite; use NaN for a point with no observation.")
    return (values[:, None], None) if values.ndim == 1 else (values, outputs or list(range(values.shape[1])))


def _in_order(values: Any, outputs: list[Any] | None, name: str) -> Any:
    """Labelled values with their outputs last, and in the order of y."""
    if isinstance(values, pd.DataFrame):
        values = xr.DataArray(values.to_numpy(), dims=("point", "output"), coords={"output": list(values.columns)})
    if not isinstance(values, xr.DataArray) or "output" not in values.dims:
        return values
    if outputs is not None and "output" in values.coords and outputs != list(range(len(outputs))):
        if sorted(map(str, found := values["output"].values.tolist())) != sorted(map(str, outputs)):
            raise InputError(f"{name} must have the outputs of y, {outputs}; got {found}.")
        values = values.sel(output=outputs)
    return values.transpose(..., "output")


def _variances(noise: Any, y: Floats, outputs: list[Any] | None, name: str) -> Floats:
    if isinstance(noise, dict):
        if outputs is None or set(noise) != set(outputs):
            raise InputError(f"{name} by output must name the outputs of y, {outputs}; got {list(noise)}.")
        noise = np.column_stack([_variances(noise[own], y[:, [k]], None, name) for k, own in enumerate(outputs)])
    noise = _in_order(noise, outputs, name)
    given = as_floats(noise, name)
    try:  # a flat array goes with the points where it can, and otherwise with the outputs
        variances = np.broadcast_to(given[:, None] if given.shape == y.shape[:1] else given, y.shape)
    except ValueError:
        raise InputError(f"{name} must be one number, or one for each of {len(y)} points; got {given.shape}.") from None
    bad = ~((variances >= 0) & (variances < np.inf)) & ~np.isnan(y)
    if bad.any():
        raise InputError(
            f"{name} is a variance, so it must be finite and at least 0; got {variances[bad][0]} "
            f"at row {np.argwhere(bad)[0, 0]}."
        )
    return np.where(np.isnan(y), 0.0, variances)


def _means(mean: Any, outputs: int) -> list[float | None]:
    if mean is None:
        return [None] * outputs
    means = as_floats(mean, "mean")
    if means.shape not in ((), (outputs,)) or not np.isfinite(means).all():
        raise InputError(f"mean must be a finite number, or one for each of {outputs} outputs; got {mean!r}.")
    return np.broadcast_to(means, outputs).tolist()
