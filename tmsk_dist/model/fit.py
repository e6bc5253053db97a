"""`fit`: checks what the user gives, and fits each output."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tmsk_dist.checks import Floats, finite_mean, suggestion
from tmsk_dist.cluster.threads import on_one_thread
from tmsk_dist.cluster.workers import Workers
from tmsk_dist.designs.design import Design
from tmsk_dist.emulators.fitting.fit import fit_observations
from tmsk_dist.emulators.fitting.preparation import FitSettings
from tmsk_dist.emulators.fitting.run_checks import FILLED_GAPS
from tmsk_dist.emulators.fitting.runner import Runner, in_turn
from tmsk_dist.emulators.fitting.transforms import TRANSFORMS
from tmsk_dist.emulators.markov.kernels import Kernel, as_kernel
from tmsk_dist.emulators.registry import family_named
from tmsk_dist.emulators.specification import ModelSpecification, refuse_described
from tmsk_dist.emulators.trend import Trend
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.frames import as_frame, row_labels
from tmsk_dist.model.large_tables import is_too_large, sampled
from tmsk_dist.model.model import Model
from tmsk_dist.model.points import as_points
from tmsk_dist.model.sources import as_depths, as_gradients
from tmsk_dist.model.tabular import as_space, as_table, points_in
from tmsk_dist.model.values import (
    as_curve,
    as_field,
    as_means,
    as_results,
    as_values,
    as_variances,
    by_output,
    matched_noise,
)
from tmsk_dist.observations.earlier import earlier_runs, join
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.outputs import Outputs
from tmsk_dist.observations.statistics import sample_statistics
from tmsk_dist.progress import tracking
from tmsk_dist.simulators.returned import Curve

log = logging.getLogger(__name__)


@tracking("Fitting")
def fit(
    design: Design | Any,
    y: Any,
    noise: Any = None,
    *,
    kernel: Kernel | str | None = None,
    mean: Any = None,
    trend: str | Callable[[Floats], Any] = "constant",
    extra: tuple[Any, ...] | None = None,
    space: Space | Mapping[str, Any] | None = None,
    transform: str | Mapping[str, str] = "auto",
    gradient: Any = None,
    fidelity: Any = None,
    client: Any = None,
) -> Model:
    """Stochastic kriging of runs at any points, or of sample means on a design. What is not given is estimated.

    Parameters
    ----------
    design : array_like, DataFrame or Design
        The points: a row for each run, where equal rows are replications; or a design from `sparse_grid`. A row with
        a gap is left out, with a warning. A text column with a few labels is an input, and one that names its rows is
        left out. A Zarr or Dask array is read in blocks, and may exceed memory.
    y : array_like
        The results, of shape (n,) or (n, outputs), with NaN for none. A DataFrame names the outputs. On a design they
        are sample means. Rows that pandas has labelled are matched by label. Without a design, they are a
        curve if their columns are numbers along a named dimension, or are over 50 with no names. With
        three or four dimensions, they are a field.
    noise : float, array_like or dict by output, optional
        The variance of each entry of `y`, zero included. Left out, it is estimated.
    kernel : kernel or str, optional
        A kernel, used as given; or a family's name, whose parameters are estimated. Left out, the emulators that suit
        the data are blended by cross-validation.
    mean : float or array_like, optional
        The known mean. On a design, it may be one for each output.
    trend : {"constant", "linear"} or callable
        A function goes from rows in the user's units to basis columns, beside a constant. The MSE includes the trend's
        uncertainty.
    extra : tuple, optional
        With a design: `(x, y, noise)` at further points anywhere in the box; `(x, y)` if `noise` is left out. Repeated
        points are pooled.
    space : Space or dict, optional
        Without a design: the inputs, as `Space.of` takes them. Left out, it is the data's own range.
    transform : {"auto", "none", "log", "logit"} or dict by output
        Without a design: of the runs, before they are fitted. The prediction is their mean in the user's units,
        whatever the transform.
    gradient : array_like, DataFrame or dict by output, optional
        Without a design: the derivatives of `y` in the user's units, over the rows and the inputs, with NaN for any
        that is not known. Named columns are matched to the inputs, and may be only some of them.
    fidelity : array_like, optional
        Without a design: a number for each row. The highest is predicted, and the others are cheaper versions of it.
    client : distributed.Client, optional
        The rival fits run on its workers. The result is the same.

    Returns
    -------
    Model
        The posterior.

    Raises
    ------
    InputError
        If the shapes or the labels disagree, a point is outside `space`, or no row has a result.

    Examples
    --------
    >>> x = np.random.default_rng(0).random((40, 2))
    >>> fitted = tmsk.fit(x, x[:, 0] - x[:, 1] ** 2)
    >>> fitted.predict([[0.5, 0.5]])["prediction"].round(2).item()
    0.25
    >>> fitted.validation["r2"].item() > 0.99
    True
    """
    with nullcontext() if client is None else Workers(client) as workers:

        def run(function: Callable[..., Any], shared: Any, items: Iterable[Any]) -> list[Any]:
            return (in_turn if workers is None else workers.map)(partial(on_one_thread, function), shared, items)

        if not isinstance(design, Design):
            if extra is not None:
                raise InputError("extra goes with a design; here, add its rows to x and y.")
            known = Trend(trend, as_means(mean, 1)[0])
            return on_one_thread(_fit_runs, design, y, noise, kernel, known, space, transform, run, gradient, fidelity)
        if gradient is not None or fidelity is not None:
            raise InputError("gradient and fidelity do not go with a design; pass its points as x.")
        if space not in (None, design.space) or transform not in ("auto", "none"):
            raise InputError(
                "A design has its own space, and its means are fitted as they are; leave out space and transform, "
                "or pass the runs as x and y."
            )
        return _fit_design(design, y, noise, kernel, mean, trend, extra, run)


def _fit_runs(
    x: Any,
    y: Any,
    noise: Any,
    kernel: Any,
    trend: Trend,
    space: Any,
    transform: Any,
    run: Runner,
    gradient: Any,
    fidelity: Any,
) -> Model:
    if isinstance(x, str | os.PathLike) or isinstance(y, str):
        raise InputError(
            "x and y must be the values themselves, not the name of a file or a column; got "
            f"{x if isinstance(x, str | os.PathLike) else y!r:.80}. Read the table with pandas.read_csv, and pass "
            'table[["a", "b"]] and table["y"].'
        )
    space, stream = as_space(space), None
    y, field = as_field(y, x)
    if is_too_large(x):
        if gradient is not None or fidelity is not None:
            raise InputError("gradient and fidelity need x to fit in memory; pass fewer rows.")
        x, y, noise, space, stream = sampled(x, y, noise, space, run)
    x = as_table(x, y)
    y = as_results(y, x)
    noise = matched_noise(noise, x if row_labels(y) is None else y, "noise")
    space, points = points_in(x, space)
    values, outputs = as_values(y, len(points), "y", allow_infinite=True)
    if curve := Curve(values, field) if field else as_curve(y, values):
        values, outputs = finite_mean(values)[:, None], None
    names = ["y"] if outputs is None else list(map(str, outputs))
    earlier = earlier_runs(space, points, values, names, "The data", curves={"y": curve} if curve else {})
    if gradient is not None and curve:
        raise InputError("Gradients of curves and fields are not used; leave out gradient.")
    earlier = earlier.with_sources(as_gradients(gradient, x, space, names), as_depths(fidelity, x))
    described = Outputs(names, {name: curve.axis for name, curve in earlier.curves.items()})
    curves = {name: curve.values for name, curve in earlier.curves.items()}
    observations, point = Observations.of_runs(
        earlier.space, earlier.x, earlier.y, described, curves, earlier.gradients, earlier.depth
    )
    if noise is not None:
        variances = as_variances(noise, np.where(np.isfinite(values), values, np.nan), outputs, "noise")[earlier.rows]
        pooled = sample_statistics(point, np.where(np.isnan(earlier.y), np.nan, variances), len(observations)).mean
        observations.variances = np.nan_to_num(pooled)
    settings = FitSettings(_specification(kernel, earlier.space, trend), None, _transforms(transform, names), stream)
    refuse_described(settings.specification, gradient is not None, earlier.depth is not None)
    if stream is not None and (
        curve or (settings.specification.family != "network" and (kernel or not trend.is_default))
    ):
        log.warning(
            "A curve, or a given kernel, mean or trend, is fitted to a sample of %s rows, as the table is too large "
            "for it; the other rows are not used.",
            f"{len(x):,}",
        )
    fitted = fit_observations(observations, settings, run)
    if curve and not np.isfinite(curve.values[earlier.rows]).all():
        log.warning(FILLED_GAPS.format("y"))
    model, ledger = Model(fitted.surfaces, outputs, fitted.findings), Experiment.start(earlier.space, "dyadic")
    join(ledger, earlier)  # for `Model.save`, which writes a study's store
    model._runs = ledger, [output.checks for output in fitted.fits]
    return model


def _specification(kernel: Any, space: Space, trend: Trend) -> ModelSpecification:
    given = None if kernel is None or isinstance(kernel, str) else as_kernel(kernel, len(space))
    return ModelSpecification(given, family_named(kernel) if isinstance(kernel, str) else None, trend=trend)


def _transforms(transform: Any, names: list[str]) -> dict[str, str]:
    given = transform if isinstance(transform, Mapping) else dict.fromkeys(names, transform)
    by_output = {str(name): kind for name, kind in given.items()}
    for name, kind in by_output.items():
        if name not in names:
            raise InputError(f"transform names the output {name!r}, which does not exist; {suggestion(name, names)}")
        if kind not in TRANSFORMS:
            raise InputError(f"Unknown transform {kind!r}; {suggestion(kind, TRANSFORMS)}")
    return by_output


def _fit_design(
    design: Design, y: Any, noise: Any, kernel: Any, mean: Any, trend: Any, extra: Any, run: Runner
) -> Model:
    space = design.space
    y = as_results(y, None)
    if (labels := row_labels(y)) is not None and set(labels) == set(range(len(design))):
        y = as_results(y, pd.Series(index=range(len(design)), dtype=float))  # the design's own row numbers
    values, outputs = as_values(y, len(design), "y")
    noise = matched_noise(noise, y, "noise")
    variances = as_variances(1.0 if noise is None else noise, values, outputs, "noise")
    scattered = np.empty((0, len(space)))
    if extra is not None:
        form = "(x, y)" if noise is None else "(x, y, noise)"
        if not isinstance(extra, tuple | list) or len(extra) != (2 if noise is None else 3):
            raise InputError(f"extra must be {form} here: its noise is given when the grid's is, and only then.")
        scattered = np.asarray(as_points(space, extra[0], "extra's x").rows, dtype=float)
        space.check_inside(scattered)
        scattered = np.clip(scattered, space.lower, space.upper)
        labelled = as_results(extra[1], as_frame(extra[0], "extra's x"), "extra's y", "its x")
        more, _ = as_values(by_output(labelled, outputs, "extra's y"), len(scattered), "extra's y")
        if more.shape[1] != values.shape[1]:
            raise InputError(f"extra's y must have the {values.shape[1]} outputs of y; got {more.shape[1]}.")
        more_noise = 1.0 if noise is None else matched_noise(extra[2], labelled, "extra's noise")
        variances = np.vstack([variances, as_variances(more_noise, more, outputs, "extra's noise")])
        values = np.vstack([values, more])

    observations = Observations.of_means(design, scattered, values, None if noise is None else variances)
    settings = FitSettings(_specification(kernel, space, Trend(trend)), means=as_means(mean, values.shape[1]))
    surfaces, findings, _ = fit_observations(observations, settings, run)
    return Model(surfaces, outputs, findings)
