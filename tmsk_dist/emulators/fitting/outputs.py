"""Fits each output that is a number: prepare it, choose its surface, calibrate that, and validate it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.emulators.common_random_numbers import CommonRandomNumbers
from tmsk_dist.emulators.conditional import conditional
from tmsk_dist.emulators.data import MOST_CHECKED
from tmsk_dist.emulators.fitting.classification import can_classify, classified
from tmsk_dist.emulators.fitting.common_random_numbers import shared_variance
from tmsk_dist.emulators.fitting.components import Components
from tmsk_dist.emulators.fitting.fidelities import cheaper_surfaces, error_shares
from tmsk_dist.emulators.fitting.noise_model import NoiseModel, Squares, fit_noise, noise_share, residual_squares
from tmsk_dist.emulators.fitting.noise_shape import NoiseShape, fit_shape
from tmsk_dist.emulators.fitting.preparation import FitSettings, Output, arranged, prepare, spread_rows
from tmsk_dist.emulators.fitting.run_checks import IDENTICAL_REPEATS, with_run_warnings
from tmsk_dist.emulators.fitting.runner import Runner, in_turn
from tmsk_dist.emulators.fitting.selection import Chosen
from tmsk_dist.emulators.fitting.sources import choose_with_sources
from tmsk_dist.emulators.fitting.transforms import corrected
from tmsk_dist.emulators.fitting.trials import Problem
from tmsk_dist.emulators.fitting.validation import (
    CROSS_VALIDATED,
    FEWEST_POINTS,
    UNCHECKED,
    HeldOut,
    Validation,
    calibrated,
    likeliest_factor,
    validate,
)
from tmsk_dist.emulators.likelihood import FEWEST_TYPICAL
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.markov.system import Assemble
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Conditions, Surface
from tmsk_dist.emulators.transformed import Transform, Transformed
from tmsk_dist.errors import InputError
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.points import Role

PROBES = 500  # random points, over which the MSE is averaged
LEAST_SHARE = 0.5  # of the errors at unseen points: where less is noise, they do not show its shape
# Where less of those errors is noise, a correction for it would only add their own chance mean to every prediction.
NEGLIGIBLE_SHARE = 0.01
FEWEST_REPEATS = 30  # at the held-out points, for their own sample variances to count


class Checked(NamedTuple):
    """Points that the surface had not seen, in the user's units."""

    unit: Floats
    y: Floats
    noise: Floats  # of y
    prediction: Floats
    mse: Floats

    @property
    def held_out(self) -> HeldOut:
        return HeldOut(self.unit, self.y, self.noise)

    def subset(self, rows: Mask) -> "Checked":
        return Checked(*(column[rows] for column in self))


class Checks(NamedTuple):
    """What a store shows of a `Fit` beside the model."""

    held_out: Checked
    cross_validated: Checked | None
    note: str


class Fit(NamedTuple):
    surface: Surface  # of the mean in the user's units
    noise: NoiseModel
    validation: Validation
    held_out: Checked  # every held-out point; y is NaN for those without a result
    cross_validated: Checked | None  # where the validation rests on that
    note: str  # worth knowing, though no reason for doubt
    chosen: Chosen  # of the transformed runs, as is the next
    of_one_run: Floats  # the noise at every point
    # Of a curve. Its surface and its noise are then those of the first component.
    components: Components | None = None
    further: tuple[tuple[Surface, NoiseModel], ...] = ()

    @property
    def checks(self) -> Checks:
        return Checks(self.held_out, self.cross_validated, self.note)


def with_further(fits: Sequence[Fit]) -> list[tuple[Surface, NoiseModel]]:
    return [*((fit.surface, fit.noise) for fit in fits), *(component for fit in fits for component in fit.further)]


def surfaces_of(fits: Sequence[Fit]) -> list[Surface]:
    return [surface for surface, _ in with_further(fits)]


def fit_outputs(
    observations: Observations,
    settings: FitSettings,
    run: Runner = in_turn,
    quick: bool = False,
    assemble: Assemble | None = None,
) -> list[Fit]:
    """Each as a number, at the fidelity that is predicted."""
    every, observations = observations, observations.at_depth()
    scattered = observations.unit_scattered()
    outputs = [prepare(observations, scattered, settings, k) for k in range(len(observations.outputs))]
    is_small = can_classify(len(observations), len(observations.space), settings.specification)
    classifies = (
        is_small and len(scattered) >= FEWEST_TYPICAL and (settings.classifies or not quick) and not settings.stream
    )
    flags = [k for k, one in enumerate(outputs) if classifies and one.transform.is_binary and not one.is_noise_given]
    numbers = {k: prepared for k, prepared in enumerate(outputs) if k not in flags}
    guides = cheaper_surfaces(every, numbers, settings, run, quick)
    problems = [
        Problem(
            prepared.data(observations, scattered),
            _in_terms_of(prepared.transform, settings.specification),
            Conditions(
                prepared.noise.log_sd, quick, assemble, settings.starts.get(prepared.name), prepared.stream(settings, k)
            ),
            [guide.candidate for guide in guides[k]],
        )
        for k, prepared in numbers.items()
    ]
    chosen = [
        one._replace(inherited=error_shares(one, guides[k]))
        for k, one in zip(numbers, choose_with_sources(problems, run), strict=True)
    ]
    for k in flags:
        replications, mean, _ = outputs[k].statistics
        chosen.insert(
            k,
            classified(arranged(observations, scattered, mean[:, 0], 1 / np.maximum(replications, 1)).pooled(), quick),
        )
        outputs[k] = outputs[k]._replace(transform=replace(outputs[k].transform, is_latent=True))
    return [
        _Finish(observations, scattered, k, *pair).fit(settings, quick, assemble)
        for k, pair in enumerate(zip(outputs, chosen, strict=True))
    ]


def _in_terms_of(transform: Transform, spec: ModelSpecification) -> ModelSpecification:
    """A given mean is in the user's units."""
    if (mean := spec.trend.known_mean) is None or transform.name == "none":
        return spec
    if not transform.low < mean < transform.high:
        rule = f"between {transform.low:g} and {transform.high:g}"
        raise InputError(
            f'With transform = "{transform.name}", mean must be {rule}; got {mean:g}. Change or remove it.'
        )
    return replace(spec, trend=replace(spec.trend, known_mean=float(transform.of_runs(np.array([mean]))[0])))


class _Finish:
    def __init__(self, observations: Observations, scattered: Floats, k: int, output: Output, chosen: Chosen) -> None:
        self.observations, self.k, self.output, self.chosen = observations, k, output, chosen
        self.replications, mean, variance = observations.statistics_of(observations.values[:, [k]])
        self.mean, self.variance = mean[:, 0], variance[:, 0]
        self.of_one_run = output.noise.of_one_run * chosen.noise_factor
        # The surface's own points, with sample means in the user's units, and 1 / replications for their noise.
        self.counted = arranged(observations, scattered, self.mean, 1 / np.maximum(self.replications, 1)).pooled()
        is_checked = np.isfinite(chosen.left_out.error)
        self.rows = self.counted.grid_size + self.counted.checked_rows()[is_checked]
        self.error, self.error_variance = (column[is_checked] for column in chosen.left_out)
        self.unit = self.counted.unit_points(self.rows)

    def fit(self, settings: FitSettings, quick: bool, assemble: Assemble | None) -> Fit:
        inner, output = self.chosen.surface, self.output
        fitted, point_noise = inner.data.y[self.rows] - self.error, inner.data.noise[self.rows]
        transform = self._corrected(fitted)
        is_markov = isinstance(inner, MarkovSurface) and transform.name == "none"
        is_checked = len(self.rows) >= FEWEST_TYPICAL and not is_markov
        variance, factor = np.maximum(self.error_variance - point_noise, 0.0), 1.0
        if is_checked and not transform.is_latent:
            factor = likeliest_factor(HeldOut(self.unit, self.error, point_noise), 0 * fitted, variance, UNCHECKED)
        prediction, mse = transform.mean_and_mse(fitted, variance, self.unit)
        surface: Surface = Transformed(inner, self.counted, transform, factor)
        share = noise_share(self.error, point_noise) if len(fitted) else 0
        noise = self._noise_model(surface, transform, prediction, share)
        if noise.size and not (quick or noise.is_binary) and share > LEAST_SHARE:
            noise = replace(noise, learnt=self._noise_shape(surface, noise, prediction, share))
        cross_validated = Checked(self.unit, self.counted.y[self.rows], point_noise, prediction, factor * mse)
        data = replace(self.counted, noise=inner.data.noise)
        if transform.name != "none":
            data = replace(data, noise=self._noise_of_means(noise, surface))
            cross_validated = cross_validated._replace(noise=data.noise[self.rows])
        surface = Transformed(inner, data, transform, factor)

        held_out, as_measured = self._held_out(surface, noise, is_markov and not len(self.rows))
        is_drawn = self.observations.role[self.observations.held_out_points] == Role.VALIDATION
        seen, prior = np.isfinite(held_out.y) & is_drawn, CROSS_VALIDATED if is_checked else UNCHECKED
        shared = shared_variance(
            self.observations,
            data.noise[data.observed] / self.counted.noise[data.observed],
            (held_out.y - held_out.prediction)[seen],
            self.replications[self.observations.held_out_points[seen]],
        )
        results = held_out._replace(noise=held_out.noise + shared).subset(seen)
        calibrates = not (quick or settings.specification.fixes_variance)
        if is_markov:
            surface = self._calibrated_markov(results.held_out, calibrates, assemble, transform)
            held_out = Checked(*held_out[:3], *surface.predict(held_out.unit))
        elif calibrates:
            further = likeliest_factor(results.held_out, results.prediction, results.mse, prior)
            surface, held_out = surface.rescaled(further, data), held_out._replace(mse=further * held_out.mse)
        if shared:
            surface, held_out = CommonRandomNumbers(surface, shared), held_out._replace(mse=held_out.mse + shared)
        held_out = held_out._replace(noise=as_measured * held_out.noise)  # overstated noise would hide error

        results, typical = held_out.subset(seen), 1.0
        uses_folds = seen.sum() < FEWEST_POINTS and len(self.rows) >= FEWEST_TYPICAL
        if uses_folds:
            results, prior = cross_validated, UNCHECKED
            typical = self._typical(surface, cross_validated.mse)
            if np.isinf(output.noise.log_sd) and not transform.is_binary:  # the noise may be the surface's own error
                results = results._replace(noise=0 * results.noise, mse=results.mse + results.noise)
        validation = validate(
            results.held_out,
            results.prediction,
            results.mse,
            calibrates and not uses_folds,
            prior,
            uses_folds,
            typical=typical,
        )
        runs = self.observations.results(self.k)
        warnings = self.chosen.doubt, with_run_warnings(validation.warning, *runs, inner.data)
        validation = validation._replace(warning=" ".join(filter(None, warnings)))
        note = IDENTICAL_REPEATS.format(output.name) if output.noise.is_zero and not output.is_noise_given else ""
        folds = results if uses_folds else None
        return Fit(conditional(surface), noise, validation, held_out, folds, note, self.chosen, self.of_one_run)

    def _typical(self, surface: Surface, left_out_mse: Floats) -> float:
        """The MSE at random points over that at left-out ones, where a strategy picked those for being hard to predict.

        A table's own rows are taken as a fair sample.
        """
        was_asked = self.observations.was_asked
        if was_asked is None or not was_asked.any() or not left_out_mse.any():
            return 1.0
        unit = spread_points(surface.space, PROBES, np.random.default_rng(0))
        return min(float(surface.predict(unit)[1].mean() / left_out_mse.mean()), 1.0)

    def _corrected(self, fitted: Floats) -> Transform:
        transform, data, rows, unit = self.output.transform, self.counted, self.rows, self.unit
        noise = (self.chosen.surface.data.noise[rows] / data.noise[rows]).sum()  # of single runs
        is_exact = self.output.noise.is_zero or noise < NEGLIGIBLE_SHARE * (self.error @ self.error)
        if transform.is_latent or (is_exact and not transform.is_binary):  # it is the mean already
            return transform
        if transform.name != "none" and len(rows) < FEWEST_TYPICAL:  # a grid has no errors at unseen points
            rows = spread_rows(np.flatnonzero(data.observed), len(data.space), MOST_CHECKED)
            fitted, unit = self.chosen.surface.at_data()[rows], data.unit_points(rows)
        return corrected(transform, data.y[rows], 1 / data.noise[rows], fitted, unit)

    def _noise_model(self, surface: Surface, transform: Transform, prediction: Floats, share: float) -> NoiseModel:
        observations, output = self.observations, self.output
        if output.noise.is_zero:
            return NoiseModel(0.0)
        if output.is_noise_given and transform.name == "none" and not np.ptp(self.of_one_run):
            return NoiseModel(float(self.of_one_run[0]))
        parts, most = [], MOST_CHECKED // 2
        if output.is_noise_given:
            points = spread_rows(np.flatnonzero(self.replications), len(observations.space), most)
            value, freedom = output.given_noise[points], np.full(len(points), 100.0)
        else:
            # The grid's noise may be nothing like that far from it, and counts only where nothing else is known.
            is_far = len(self.rows) >= FEWEST_TYPICAL
            repeated = np.flatnonzero((self.replications > 1) & ~(is_far & observations.on_grid))
            points = spread_rows(repeated, len(observations.space), most)
            value, freedom = self.variance[points], self.replications[points] - 1.0
            error, replications = self.counted.y[self.rows] - prediction, 1 / self.counted.noise[self.rows]
            parts.append(residual_squares(error, replications, share, prediction, self.unit))
        unit = observations.space.to_unit(observations.x(points))
        parts.append(Squares(value, freedom, surface.predict(np.clip(unit, 0.0, 1.0), mse=False)[0], unit))
        if not sum(part.freedom.sum() for part in parts) and not transform.is_binary:
            level, variance = np.array([self.chosen.surface.level]), np.array([self.of_one_run.mean()])
            if transform.name != "none":
                variance = transform.mean_and_mse(level, variance, np.full((1, unit.shape[1]), 0.5))[1]
            return NoiseModel(float(variance[0]))
        return fit_noise(parts, transform)

    def _noise_shape(self, surface: Surface, noise: NoiseModel, left_out: Floats, share: float) -> NoiseShape | None:
        """A lone run is compared with the other points' prediction, since the surface has followed it a little."""
        observations, is_lone = self.observations, self.counted.noise[self.rows] == 1
        values, points = observations.results(self.k)
        is_repeated = (self.replications[points] > 1) & ~observations.on_grid[points]
        rows = spread_rows(np.flatnonzero(is_repeated), len(observations.space), MOST_CHECKED)
        unit = np.clip(observations.space.to_unit(observations.x(points[rows])), 0.0, 1.0)
        mean, y = np.r_[left_out[is_lone], surface.predict(unit, mse=False)[0]], self.counted.y[self.rows[is_lone]]
        unit = np.vstack([self.unit[is_lone], unit])
        variance = noise(mean, unit) / np.r_[np.full(len(y), share), np.ones(len(rows))]
        return fit_shape(np.r_[y, values[rows]], mean, variance, unit, surface.bounds)

    def _noise_of_means(self, noise: NoiseModel, surface: Surface) -> Floats:
        """At the surface's points. Where it is not cross-validated, the sample mean stands in for the prediction,
        except for a 0/1 output, whose sample mean p would often give a variance p (1 - p) of 0."""
        data = self.counted
        level = np.where(data.observed & (not self.output.transform.is_binary), data.y, surface.level)
        level[self.rows] = surface.predict(self.unit, mse=False)[0]
        compact, inputs = noise.compact()
        unit = data.coordinates(np.arange(len(level)), inputs) if len(inputs) else np.empty((len(level), 0))
        return compact(level, unit) * data.noise

    def _held_out(self, surface: Surface, noise: NoiseModel, by_radius: bool) -> tuple[Checked, float]:
        """The held-out points, and the ratio of their sample variances to their modelled noise."""
        points, unit = self.observations.held_out_points, self.observations.space.to_unit(self.observations.held_out)
        (prediction, mse), runs = surface.predict(unit), np.maximum(self.replications[points], 1)
        of_means = (self.of_one_run[points] if by_radius else noise(prediction, unit)) / runs
        modelled, measured = (values[runs > 1].sum() for values in (of_means, self.variance[points] / runs))
        is_measured = modelled > 0 and (runs - 1).sum() >= FEWEST_REPEATS
        return Checked(unit, self.mean[points], of_means, prediction, mse), measured / modelled if is_measured else 1.0

    def _calibrated_markov(
        self, held_out: HeldOut, calibrates: bool, assemble: Assemble | None, transform: Transform
    ) -> Surface:
        """Calibration scales the kernel, so the result is still the paper's model. The cluster sums its K^-1."""
        markov = self.chosen.surface
        assert isinstance(markov, MarkovSurface)
        surface: Surface = markov.summed_by(assemble)
        if calibrates:
            surface = calibrated(surface, held_out, self.output.is_noise_given)
        if assemble is not None and isinstance(surface, MarkovSurface) and surface.system.lacks_precision:
            surface = surface.rescaled(1.0, surface.data)
        is_bounded = np.isfinite([transform.low, transform.high]).any()
        return Transformed(surface, surface.data, transform) if is_bounded else surface
