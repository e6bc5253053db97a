"""A fitted model."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tmsk_dist.checks import Floats, as_list, flag, output_place, whole_number
from tmsk_dist.designs.design import Design
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.fitting.validation import UNVALIDATED, Validation
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.errors import InputError, TmskError
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.points import LAZY_VALUES, as_points
from tmsk_dist.model.readout import Layout, Part, Readout, with_writable_labels
from tmsk_dist.model.results import Request, covariances, dimensions, output_covariances, results
from tmsk_dist.model.slices import Slice
from tmsk_dist.progress import tracking
from tmsk_dist.public import public
from tmsk_dist.questions.best import CURVE_HAS_NO_BEST, Best, held_inputs
from tmsk_dist.questions.question import question_for
from tmsk_dist.store.backend.location import locate
from tmsk_dist.terms import by_caller, spelt

log = logging.getLogger(__name__)
FEW_POINTS = 100  # take too little time for a watch on their progress to be worth its own


@public
class Model:
    """The posterior of one or several outputs.

    `fit` and `Study.model` make these. With several outputs, each result gains the dimension `output`. If the
    validation gave a warning, it is logged at the first answer, and every answer has it as the attribute `warning`.

    The results of a curve are over its own dimension, such as `time`. Beside other outputs, they have its name in
    front, as in `level_prediction`.

    Attributes
    ----------
    outputs : tuple or None
        The outputs' names, or None for a single output without a name.

    Examples
    --------
    >>> model.outputs is None
    True
    """

    _runs: Any = None  # the experiment and each output's checks, where it was made from runs
    _origin: Any = None  # a snapshot of the store that it was opened from
    _has_warned = False

    def __init__(
        self, surfaces: Sequence[Surface], outputs: Sequence[Any] | None = None, findings: Findings | None = None
    ) -> None:
        self._surfaces, self._findings = tuple(surfaces), findings
        self.outputs = None if outputs is None else tuple(outputs)

    def __getstate__(self) -> dict[str, Any]:
        from tmsk_dist.model.pickling import to_plain  # which loads Zarr

        return to_plain({key: value for key, value in vars(self).items() if key != "_layouts"})

    def __setstate__(self, state: dict[str, Any]) -> None:
        from tmsk_dist.model.pickling import from_plain

        vars(self).update(from_plain(state))

    @property
    def design(self) -> Design:
        """The grid that was fitted.

        Returns
        -------
        Design
            It does not hold the scattered points.

        Examples
        --------
        >>> len(model.design)
        49
        """
        return self._surfaces[0].data.design

    @property
    def space(self) -> Space:
        """The inputs.

        Returns
        -------
        Space
            Their names, bounds and kinds.

        Examples
        --------
        >>> model.space.names
        ('a', 'b')
        """
        return self.design.space

    @property
    def kernel(self) -> Any:
        """The kernel, given or estimated.

        Returns
        -------
        kernel or dict
            With several outputs, a dict by output.

        Examples
        --------
        >>> model.kernel
        AnchoredBrownian(gamma=1, variance=1)
        """
        return self._each([surface.kernel for surface in self._surfaces])

    @property
    def mean(self) -> Any:
        """The constant part of the trend, given or estimated.

        Returns
        -------
        float or dict
            With several outputs, a dict by output.

        Examples
        --------
        >>> tmsk.fit(design, y, noise=0.0, kernel=tmsk.Laplace(), mean=3.0).mean
        3.0
        """
        levels, curves = np.array([surface.level for surface in self._surfaces]), self._readout.curves
        along = {
            k: (curve.level + levels[curve.places] @ curve.basis).reshape(curve.axis.shape)
            for k, curve in curves.items()
        }
        return self._each([along.get(k, level) for k, level in enumerate(levels.tolist())])

    @property
    def validation(self) -> xr.Dataset:
        """How good the emulator is, at points that it did not see.

        They are a study's held-out points, or else the scattered points, each predicted without its own runs.

        Returns
        -------
        xarray.Dataset
            `rmse`, with the ends of its 95% interval as `rmse_lower` and `rmse_upper`; `constant_rmse`, `r2`,
            `coverage`, `noise_rmse` and `warning`. The figures are NaN where there were no such points, as on a grid
            alone.

        Examples
        --------
        >>> sorted(model.validation)
        ['constant_rmse', 'coverage', 'noise_rmse', 'r2', 'rmse', 'rmse_lower', 'rmse_upper', 'warning']
        """
        rows = [UNVALIDATED] * len(self._surfaces) if self._findings is None else self._findings.validation
        columns = zip(Validation._fields, zip(*rows, strict=True), strict=True)
        figures = xr.Dataset({name: ("output", list(values)) for name, values in columns})
        return figures.squeeze("output") if self.outputs is None else figures.assign_coords(output=list(self.outputs))

    def __repr__(self) -> str:
        data = self._surfaces[0].data
        fitted = repr(self.kernel) if self.outputs is None else f"outputs {', '.join(map(str, self.outputs))}"
        return (
            f"Model({len(self.space):,} inputs, {data.grid_size:,} grid and {len(data.scattered):,} scattered "
            f"points, {fitted})"
        )

    def __getattr__(self, verb: str) -> Callable[..., xr.Dataset]:
        """A declared question that has no method of its own."""
        if (kind := question_for(verb)) is None:
            raise AttributeError(f"'Model' object has no attribute {verb!r}", name=verb, obj=self)
        return lambda seed=0, **fields: kind.checked(f"model.{verb}", **fields).answer(self, seed)

    def _repr_html_(self) -> str:
        from tmsk_dist.model.summary import model_html

        return model_html(self)

    def predict(self, x: Any, mse: bool = True, *, allow_outside: bool = False, noise: bool = False) -> xr.Dataset:
        """The emulator and its mean squared error at some points.

        Parameters
        ----------
        x : array_like, DataFrame, dict or DataArray
            Points in the user's units. An array has shape (points, inputs), and a Dask or Zarr array gives a lazy
            result. Labelled columns are matched by input name, and an index labels the result.
        mse : bool
            Whether to compute the MSE.
        allow_outside : bool
            Whether to answer beyond the bounds. Past a declared one, a point gets the values of the nearest point
            within it. Past the data's range or a distribution's cut, the model extrapolates with a growing MSE.
        noise : bool
            Whether to add `noise`, the variance of one run at each point.

        Returns
        -------
        xarray.Dataset
            `prediction` and `mse` over `point`. The MSE is about the simulator's mean, without the noise of a run.
            Where runs have failed, `success` is the chance that one succeeds.

        Examples
        --------
        >>> model.predict({"a": [0.5], "b": [1.0]})["prediction"].round(6).item()
        1.5
        """
        return self._at(x, Request(mse, allow_outside, noise=noise))

    def interval(self, x: Any, level: float = 0.95, *, allow_outside: bool = False) -> xr.Dataset:
        """As `predict`, with an interval for the simulator's mean.

        Parameters
        ----------
        x : array_like, DataFrame, dict or DataArray
            Points, as for `predict`.
        level : float
            The interval's probability, between 0 and 1.
        allow_outside : bool
            Whether to answer beyond the bounds. Past a declared one, a point gets the values of the nearest point
            within it. Past the data's range or a distribution's cut, the model extrapolates with a growing MSE.

        Returns
        -------
        xarray.Dataset
            `prediction`, `mse`, `lower` and `upper` over `point`.

        Examples
        --------
        >>> interval = model.interval([[0.6, 1.0]], level=0.9)
        >>> interval["lower"].item() < 1.8 < interval["upper"].item()
        True
        """
        return self._at(x, Request(allow_outside=allow_outside, interval=level))

    def gradient(self, x: Any, *, allow_outside: bool = False) -> Any:
        """The prediction's slope in each input, in the user's units.

        At a kink it is the mean of the two sides, and on a bound the slope from inside.

        Parameters
        ----------
        x : array_like, DataFrame, dict or DataArray
            Points, as for `predict`.
        allow_outside : bool
            Whether to answer beyond the bounds. Past a declared one, a point gets the values of the nearest point
            within it. Past the data's range or a distribution's cut, the model extrapolates with a growing MSE.

        Returns
        -------
        xarray.DataArray
            Over `point` and `input`.

        Examples
        --------
        >>> model.gradient([[0.6, 1.0]]).sel(input="a").round(4).item()
        3.0
        """
        gradient = self._only("gradient", self._at(x, Request(False, allow_outside, gradient=True)))
        return gradient.assign_coords(input=list(self.space.names))

    @tracking("Finding the covariance")
    def covariance(self, x: Any, other: Any = None, *, allow_outside: bool = False) -> Any:
        """The posterior covariance between two sets of points.

        Parameters
        ----------
        x : array_like, DataFrame, dict or DataArray
            Points, as for `predict`.
        other : array_like, DataFrame, dict or DataArray, optional
            By default `x`.
        allow_outside : bool
            Whether to answer beyond the bounds. Past a declared one, a point gets the values of the nearest point
            within it. Past the data's range or a distribution's cut, the model extrapolates with a growing MSE.

        Returns
        -------
        xarray.DataArray
            Over `point` and `other_point`.

        Raises
        ------
        InputError
            If the matrix would not fit in memory.

        Examples
        --------
        >>> model.covariance([[0.1, 0.2], [0.3, 0.4]], [[1.9, 1.9]]).shape
        (2, 1)
        """
        left = as_points(self.space, x).computed()
        right = left if other is None else as_points(self.space, other, "other").computed()
        values = covariances(self._surfaces, left.rows, right.rows, flag(allow_outside, "allow_outside"))
        values = output_covariances(self._readout, values, left.rows, right.rows)
        labels = {"point": left.labels, "other_point": right.labels}
        result = xr.Dataset({"covariance": (dimensions("covariance"), values)})
        result = result.assign_coords({k: v for k, v in labels.items() if v is not None})
        return self._only("covariance", self._labelled(result))

    def sample(self, x: Any, count: int = 1, seed: int = 0, *, allow_outside: bool = False) -> Any:
        """Joint draws of the emulator from the posterior.

        Parameters
        ----------
        x : array_like, DataFrame, dict or DataArray
            Points, as for `predict`.
        count : int
            The number of draws.
        seed : int
            The same seed gives the same draws.
        allow_outside : bool
            Whether to answer beyond the bounds. Past a declared one, a point gets the values of the nearest point
            within it. Past the data's range or a distribution's cut, the model extrapolates with a growing MSE.

        Returns
        -------
        xarray.DataArray
            Over `sample` and `point`.

        Raises
        ------
        InputError
            If the points' covariance would not fit in memory.

        Examples
        --------
        >>> model.sample([[0.1, 0.2], [0.3, 0.4]], count=5).shape
        (5, 2)
        """
        request = Request(False, allow_outside, samples=whole_number(count, "count", 1), seed=seed)
        return self._only("samples", self._at(x, request)).transpose("sample", ...)

    @tracking("Predicting a slice")
    def slice(self, *inputs: str, at: Mapping[str, Any] | None = None, size: int = 41, mse: bool = True) -> xr.Dataset:
        """The emulator over one or two inputs, with the others held.

        Parameters
        ----------
        *inputs : str
            One or two names.
        at : mapping, optional
            Values of other inputs, by name. The rest are at their centres, or a discrete distribution at its median.
        size : int
            The number of values of each input, from bound to bound. An integer input may have fewer.
        mse : bool
            Whether to compute the MSE.

        Returns
        -------
        xarray.Dataset
            `prediction` and `mse`, with a dimension for each of `inputs`. An input with a result's name gets a
            suffix, as in `output_input`.

        Raises
        ------
        InputError
            If a name is unknown, or a value is outside its bounds.

        Examples
        --------
        >>> model.slice("a", at={"b": 1.0}, size=5)["prediction"].sel(a=0.5).round(6).item()
        1.5
        """
        grid, step = Slice(self.space, inputs, at or {}, size, "slice"), max(1, LAZY_VALUES // len(self.space))
        blocks = (grid.rows(np.s_[first : min(first + step, grid.count)]) for first in range(0, grid.count, step))
        parts = [evaluate(self, x, completed(self, Request(mse))) for x in blocks]
        arrays = {
            name: ((*grid.dims, "output"), np.concatenate([part[name] for part in parts]).reshape(*grid.shape, -1))
            for name in parts[0]
        }
        return self._labelled(xr.Dataset(arrays, grid.coordinates()))

    @tracking("Finding the Sobol indices")
    def sobol(self, *, samples: int | None = None, seed: int = 0) -> xr.Dataset:
        """The share of the emulator's variance that comes from each input, and from the strongest pairs.

        Parameters
        ----------
        samples : int, optional
            The pairs of points to sample, where there is no exact formula. By default, as the model's cost allows.
        seed : int
            Seeds that sample.

        Returns
        -------
        xarray.Dataset
            `first_order` and `total` over `input`; `second_order`, `pair_first` and `pair_second` over `pair`; and the
            emulator's `mean` and `variance`. Each figure has a standard error such as `total_error`, which is 0
            where it is exact. All are under the inputs' distributions. Correlated or constrained inputs add `shapley`.
            A curve has indices at each of its values, and `whole_first_order` and `whole_total` for all of it.

        Examples
        --------
        >>> model.sobol()["total"].idxmax().item()
        'a'
        """
        from tmsk_dist.model.sensitivity import sobol_indices  # SciPy's samplers are slow to import

        rows = [UNVALIDATED] * len(self._surfaces) if self._findings is None else self._findings.validation
        errors = np.sqrt(np.clip(1 - np.nan_to_num([row.r2 for row in rows], nan=1.0), 0.0, 1.0))
        indices = sobol_indices(self._readout, errors, samples, seed)
        if "note" in indices.attrs:
            log.warning("%s", indices.attrs["note"])
        return self._labelled(indices)

    @tracking("Finding the main effects")
    def effects(
        self, inputs: Sequence[str] | None = None, *, size: int = 21, samples: int | None = None, seed: int = 0
    ) -> xr.Dataset:
        """Main effects: the mean with one input held at a value, less the overall mean.

        Parameters
        ----------
        inputs : sequence of str, optional
            By default all of them.
        size : int
            The number of values of each input, from bound to bound.
        samples : int, optional
            The pairs of points to sample, where there is no exact formula. By default, as the model's cost allows.
        seed : int
            Seeds that sample.

        Returns
        -------
        xarray.Dataset
            `effect`, `effect_error` and the values `x`, over `input` and `step`.

        Examples
        --------
        >>> model.effects(["a"], size=5)["effect"].isel(step=3).round(6).item()
        1.5
        """
        from tmsk_dist.model.sensitivity import effect_curves

        return self._labelled(effect_curves(self._readout, inputs, size, samples, seed))

    @tracking("Propagating the inputs")
    def propagate(
        self,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        above: float | Sequence[float] | Mapping[str, Any] | None = None,
        *,
        noise: bool = False,
        samples: int | None = None,
        seed: int = 0,
        posterior: Any = None,
        at: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """The output's distribution, when the inputs follow theirs.

        Parameters
        ----------
        quantiles : sequence of float
            Their probabilities.
        above : float, sequence of float or dict by output, optional
            A threshold, or several, for the chance of being above it.
        noise : bool
            Whether it is that of one run, with the simulator's noise. Otherwise it is that of the simulator's mean.
        samples : int, optional
            The draws of the inputs. By default, as the model's cost allows.
        seed : int
            Seeds those draws.
        posterior : bool, Study or xarray.DataTree, optional
            A calibration, whose draws the inputs then follow. True is that of this model's own study.
        at : dict, optional
            Inputs to hold: some, or all. The others follow their distribution given those.

        Returns
        -------
        xarray.Dataset
            `mean`, `std`, `quantile` over `probability`, and `exceedance`. Each has a standard error such as
            `mean_error`, the emulator's own included. The attribute `noise` says whether that is in.

        Examples
        --------
        >>> result = model.propagate([0.5], above=1.0)
        >>> result["mean"].round(1).item(), result["exceedance"].round(1).item()
        (3.3, 0.9)
        """
        from tmsk_dist.model.propagating import Emulation, distributions

        emulation, model = Emulation(self._readout, self._findings), self
        if not (posterior is None or (isinstance(posterior, bool | np.bool_) and not posterior)):
            from tmsk_dist.model.forecasting import at_posterior

            emulation = at_posterior(emulation, posterior, self._origin)
            if emulation.findings is not self._findings:
                model = Model(emulation.readout.surfaces, self.outputs, emulation.findings)
                model._has_warned = self._has_warned
        return model._labelled(
            distributions(emulation, self.outputs or ("y",), quantiles, above, noise, samples, seed, at)
        )

    @tracking("Estimating the probability")
    def probability(
        self,
        event: str,
        *,
        at: Mapping[str, Any] | None = None,
        noise: bool = False,
        samples: int | None = None,
        seed: int = 0,
    ) -> xr.Dataset:
        """The probability of an event, from this model alone. For a rare one, `tmsk.reliability` is more accurate.

        Parameters
        ----------
        event : str
            As for `tmsk.reliability`, such as "wait > 10 or cost > 2000". A lone output is `y`.
        at : dict, optional
            Inputs to hold: some, or all. The others follow their distribution given those.
        noise : bool
            Whether it is the event in one run, and not in the simulator's mean.
        samples : int, optional
            About the most predictions to take; a million by default. It stops at a sampling error of 1%.
        seed : int
            Seeds the sampling.

        Returns
        -------
        xarray.Dataset
            `probability`, with `lower` and `upper` for its 95% interval; over `input`, the likeliest point `x` of the
            event, and each input's `importance`. For an event that is more likely than not, those two are of its
            opposite. The attribute `doubt` says if no run came near the threshold.

        Examples
        --------
        >>> model.probability("y > 2")["probability"].round(1).item()
        0.7
        """
        from tmsk_dist.model.probability import probability_of

        found = probability_of(self._readout, self._findings, self.outputs, event, at, noise, samples, seed)
        if warning := warning_of(self):
            found.attrs["warning"] = warning
            warn(self)
        return found

    @tracking("Sampling the posterior")
    def calibrate(
        self,
        observed: Any = None,
        error: Any = None,
        *,
        discrepancy: bool = False,
        likelihood: Any = None,
        seed: int = 0,
    ) -> xr.DataTree:
        """The posterior of the inputs given observed data, from this model alone. `tmsk.calibrate` is more accurate.

        Parameters
        ----------
        observed, error, discrepancy, likelihood : optional
            As for `tmsk.calibrate`. The model's own error is added, and a warning says if it is too coarse.
        seed : int
            Seeds the sampler.

        Returns
        -------
        xarray.DataTree
            The groups `posterior`, `posterior_predictive` and `observed_data` in ArviZ's layout, and `calibration`.

        Examples
        --------
        >>> found = model.calibrate(observed=1.5, error=0.2)
        >>> found["posterior_predictive/y"].mean().round(1).item()
        1.5
        """
        from tmsk_dist.model.calibrating import Calibration, calibrated

        aim = Calibration.of_keywords("model.calibrate", observed, error, discrepancy, likelihood)
        return calibrated(self._readout, self._findings, self.outputs, aim, whole_number(seed, "seed", 0))

    @tracking("Searching for the best point")
    def best(
        self,
        goal: str,
        *,
        output: Any = None,
        fixed: Mapping[str, Any] | None = None,
        among: str = "box",
        subject_to: Sequence[str] = (),
        uncertain: Sequence[str] = (),
        seed: int = 0,
    ) -> xr.Dataset:
        """The point where the emulator is lowest or highest, as far as the runs support it.

        A search seeks out the emulator's errors, so it leaves the best simulated point only for a gain that stands
        out from them. Where that holds it back, the attribute `doubt` says so.

        Parameters
        ----------
        goal : {"min", "max"}
            What to look for.
        output : str, optional
            The output to optimise, if there are several.
        fixed : mapping, optional
            Inputs to hold at given values, by name.
        among : {"box", "design", "surface"}
            "design" takes the best of the points that were simulated, and "surface" trusts the emulator wholly.
        subject_to : sequence of str
            Limits on the outputs: linear ones on their means, such as "wait <= 3", and chances in one run, such as
            "P(wait > 10) <= 0.05". The point keeps far enough inside each for the model to be 95% sure of it.
        uncertain : sequence of str
            Inputs that are drawn from their distributions, and not chosen. Means and chances are over them.
        seed : int
            Chooses the starts.

        Returns
        -------
        xarray.Dataset
            `x` over `input`, with the `prediction` and `mse` there. Where inputs have choices, `label` names them.
            An uncertain input's `x` is NaN. Each `limit` has its `limit_value`, and the `confidence` that it holds.

        Raises
        ------
        InputError
            If a name is unknown, or a value is outside its bounds.

        Examples
        --------
        >>> model.best("min", fixed={"a": 0.5})["x"].round(3).values.tolist()
        [0.5, 1.0]
        """
        from tmsk_dist.model.best import Decision, averaged, described

        if (k := output_place(output, self.outputs or ("y",))) in self._readout.curves:
            raise InputError(CURVE_HAS_NO_BEST.format((self.outputs or ("y",))[k]))
        held_inputs(self.space, goal, fixed or {}, among, spelt("fixed"))  # whose refusals suggest what was meant
        lists = {"subject_to": as_list(subject_to), "uncertain": as_list(uncertain)}
        asked = Best.checked(by_caller("model.best", "tmsk best"), goal=goal, among=among, **lists).model_copy(
            update={"fixed": fixed or {}}
        )
        seed = whole_number(seed, "seed", 0)
        found = Decision(self._readout, self._findings, self.outputs, k, asked, seed).best()
        if np.isnan(found.x).any():
            best = averaged(self.propagate, self.space, found.x, seed)
        else:
            best = self.predict(found.x[None]).squeeze("point")
        if found.doubt:
            log.warning("%s", best.attrs.setdefault("doubt", found.doubt), extra={"is_in_status": True})
        return described(best, self.space, found)

    def regressor(self, *, allow_outside: bool = False) -> Any:
        """This emulator as a fitted scikit-learn regressor.

        Parameters
        ----------
        allow_outside : bool
            Whether to answer beyond the bounds. Past a declared one, a point gets the values of the nearest point
            within it. Past the data's range or a distribution's cut, the model extrapolates with a growing MSE.

        Returns
        -------
        Regressor
            For tools such as `partial_dependence`.

        Raises
        ------
        TmskError
            If the extra `sklearn` is not installed.

        Examples
        --------
        >>> round(model.regressor().score(design.points(), y), 6)
        1.0
        """
        try:
            from tmsk_dist.model.regressor import FrozenRegressor
        except ModuleNotFoundError:
            raise TmskError("The regressor needs scikit-learn; install tmsk-dist[sklearn].") from None
        return FrozenRegressor(self, allow_outside)

    @tracking("Saving")
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model as a store of plain arrays, which `open_model` and every command can read.

        It has all the runs that were fitted. A model that was opened from a store gives a whole copy of that.

        Parameters
        ----------
        path : str or path-like
            A folder or a URL: new, empty, or that of a model saved before, which is replaced.
        overwrite : bool
            Whether to discard the runs of the model that is replaced. Otherwise, if it has runs that this one lacks,
            it is kept beside, as in `model.replaced-1.zarr`, with a warning. A study's store is never replaced.

        Raises
        ------
        InputError
            If something else is there, the name ends as another format's does, or the model has a kernel or a trend of
            your own, since a store holds no code.

        Examples
        --------
        >>> model.save("saved.zarr")
        """
        from tmsk_dist.model.saving import save_model

        overwrite = flag(overwrite, "overwrite")
        save_model(locate(path), self._surfaces, self.outputs, self._findings, self._runs, self._origin, overwrite)

    @tracking("Exporting")
    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the mean prediction as an ONNX file, which runs without this package, and without Python.

        Its input `x` is of float64, over points and inputs, in the user's units, with a choice of text as its place
        in the list. Its output `prediction` is that of `predict` with `allow_outside`. It has no MSE.

        Parameters
        ----------
        path : str or path-like
            The file to write, whose name ends in `.onnx`.

        Raises
        ------
        InputError
            If the model has a kernel or a trend of your own, since the file holds no code.
        TmskError
            If the extra `onnx` is not installed.

        Examples
        --------
        >>> model.export("emulator.onnx")
        >>> import onnxruntime
        >>> session = onnxruntime.InferenceSession("emulator.onnx")
        >>> session.run(["prediction"], {"x": [[0.5, 1.0]]})[0].round(6).item()
        1.5
        """
        try:
            from tmsk_dist.model.exporting import export_model
        except ModuleNotFoundError:
            raise TmskError("Exporting a model needs the package onnx; install tmsk-dist[onnx].") from None
        export_model(self._readout, self.outputs, warning_of(self), path)
        warn(self)

    def _at(self, x: Any, request: Request) -> xr.Dataset:
        points, request = as_points(self.space, x), completed(self, request)
        if points.is_lazy and not request.is_joint:
            from tmsk_dist.model.lazy import lazy_results

            arrays = lazy_results(self._surfaces, self._findings, points.rows, request)
        else:
            with tracking("Predicting") if len(points.rows) > FEW_POINTS else nullcontext():
                arrays = results(self._surfaces, self._findings, points.computed().rows, request)

        def label(arrays: dict[str, Any]) -> xr.Dataset:
            result = xr.Dataset({name: (dimensions(name), values) for name, values in arrays.items()})
            return self._labelled(result if points.labels is None else result.assign_coords(point=points.labels))

        if len(points.rows) != 1 or points.is_lazy or points.labels is not None or request.is_joint:
            return label(arrays)
        layouts = vars(self).setdefault("_layouts", {})
        if (key := (self.outputs, *arrays)) not in layouts:
            layouts[key] = Layout(label, arrays)
        return layouts[key](arrays)

    def _labelled(self, result: xr.Dataset) -> xr.Dataset:
        if "success" in result.data_vars:
            result["success"] = result["success"].isel(output=0)
        if warning := warning_of(self):
            for labelled in (result, *result.data_vars.values()):
                labelled.attrs["warning"] = warning
            warn(self)
        return with_writable_labels(self._readout.labelled(result, self.outputs))

    def _only(self, name: str, result: xr.Dataset) -> Any:
        """An array; or a Dataset, where a curve beside other outputs has one of its own."""
        names = [part.prefix + name for part in self._readout.parts(self.outputs)]
        return result[name] if names == [name] else result[names]

    @property
    def _readout(self) -> Readout:
        return Readout(self._surfaces, self._findings)

    def _each(self, values: list[Any]) -> Any:
        return values[0] if self.outputs is None else dict(zip(self.outputs, values, strict=False))


def evaluate(model: Model, x: Floats, request: Request, first_row: int = 0) -> dict[str, Floats]:
    """A block of results as plain arrays, with the points first and the outputs last."""
    return results(model._surfaces, model._findings, x, request, first_row)


def solved_parts(model: Model) -> tuple[Any, ...]:
    """The arguments that make the model again. Workers get these, since unpickling a model solves it again."""
    return model._surfaces, model.outputs, model._findings


def parts_of(model: Model) -> list[Part]:
    """What the columns of `evaluate`'s arrays are."""
    return model._readout.parts(model.outputs)


def coarsened(model: Model, most: int) -> Model:
    """With about so many of each field's values, evenly spread."""
    findings = model._findings
    if findings is None or not any(curve.axis.inner for curve in findings.curves.values()):
        return model
    curves = {k: curve.coarsened(most) if curve.axis.inner else curve for k, curve in findings.curves.items()}
    return silenced(Model(model._surfaces, model.outputs, findings._replace(curves=curves)))


def number_alone(model: Model, k: int) -> Model:
    """Of one output that is a number, for answers that would otherwise be computed for all."""
    return Model([model._surfaces[k]])


def with_named_outputs(model: Model, store: Any = None) -> Model:
    """As its `store` has its answers: with the dimension `output` even for a single one."""
    named = Model(model._surfaces, model.outputs or ["y"], model._findings)
    named._origin = store
    return silenced(named)


def completed(model: Model, request: Request) -> Request:
    """The request, with the chance of success if any run has failed."""
    return replace(request, success=model._findings is not None and model._findings.success is not None)


def warning_of(model: Model) -> str:
    return "" if model._findings is None else model._findings.warning(model.outputs)


def warn(model: Model) -> None:
    """Once for each model, since a search may ask thousands of questions."""
    if warning_of(model) and not model._has_warned:
        log.warning("Warning: %s", warning_of(silenced(model)))


def silenced(model: Model) -> Model:
    model._has_warned = True
    return model
