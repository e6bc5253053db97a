"""Fits an output that is a curve or a field: a surface for each of its principal components."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import takewhile

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.emulators.fitting.components import MOST_OWN, Components, Decomposition
from tmsk_dist.emulators.fitting.large_fields import at_sample, everywhere, most_components
from tmsk_dist.emulators.fitting.lesser_components import MOST_POINTS, Lesser
from tmsk_dist.emulators.fitting.noise_model import NoiseModel
from tmsk_dist.emulators.fitting.outputs import Checked, Fit, fit_outputs
from tmsk_dist.emulators.fitting.preparation import FitSettings, known_noise, spread_rows
from tmsk_dist.emulators.fitting.run_checks import FILLED_GAPS, IDENTICAL_REPEATS, with_run_warnings
from tmsk_dist.emulators.fitting.runner import Runner
from tmsk_dist.emulators.fitting.transforms import plain_transform
from tmsk_dist.emulators.fitting.validation import HeldOut, validate
from tmsk_dist.emulators.gp.leaders import Leaders
from tmsk_dist.emulators.likelihood import FEWEST_TYPICAL
from tmsk_dist.emulators.markov.system import Assemble
from tmsk_dist.emulators.screening import MOST_LEARNT
from tmsk_dist.errors import InputError
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.points import Role
from tmsk_dist.observations.stored_rows import WIDEST_IN_MEMORY

# Components that get the whole choice of surfaces. The others get one quick kernel, at up to a third of the cost.
LEADING, QUICK_LEADING = 3, 1
TOLERATED = 0.25  # components are added until they leave out no more than this share of the leading ones' error
LEAST_R2 = 0.1  # components that are predicted worse are mostly noise, and count as left out
CHECKED_VALUES = 2e6


class CurveFit:
    def __init__(
        self, observations: Observations, name: str, settings: FitSettings, run: Runner, assemble: Assemble | None
    ) -> None:
        is_transformed = settings.of("transform", name, "auto") not in ("auto", "none")
        if is_transformed or settings.specification.trend.known_mean is not None:
            raise InputError(
                f"{name} is a curve, which takes no transform and no given mean; set the transform by output, or "
                "transform the curve in the simulator."
            )
        self.whole, width = observations.curves[name], observations.outputs.axes[name].size
        self.is_large = width > WIDEST_IN_MEMORY
        observations = at_sample(observations, name, run) if self.is_large else observations
        self.observations, self.name, self.run, self.assemble = observations, name, run, assemble
        # The points of the fidelity that is predicted, and their numbers among all.
        self.predicted = replace(observations, curves={}, gradients={}).at_depth()
        self.numbers = (
            np.arange(len(observations)) if observations.depth is None else np.flatnonzero(observations.depth == 0)
        )
        self.settings = FitSettings(settings.specification, settings.of("noise", name), "none")
        self.place = observations.outputs.index(name)
        noise = known_noise(observations, settings, self.place)
        self.noise = None if noise is None else float(np.mean(noise))
        self.parts = Decomposition(observations, name, most_components(width))

    def fit(self, quick: bool, first_place: int) -> Fit:
        parts, spec = self.parts, self.settings.specification
        fits = self._fits(0, min(QUICK_LEADING if quick else LEADING, len(parts.basis)), self.settings, quick)
        count = self._wanted(len(fits), np.nansum([fit.validation.rmse**2 for fit in fits]))
        cheap = spec if spec.family or spec.fixes_variance else replace(spec, family="smooth")
        fits += self._fits(len(fits), count, replace(self.settings, specification=cheap), quick=True)
        own = {k: fit for k, fit in enumerate(fits) if not (k and _is_noise(fit))}
        leading = [own[k] for k in takewhile(own.__contains__, range(0 if quick else LEADING))]
        has_lesser = count == MOST_OWN or (not quick and len(parts.basis) > 1)
        lesser = self._lesser(own, leading, first_place) if has_lesser else None
        kept = np.setdiff1d(list(own), () if lesser is None else lesser.places).astype(int)
        fits = [own[k] for k in kept.tolist()]
        further, white = [(fit.surface, fit.noise) for fit in fits[1:]], np.zeros(len(kept))
        if lesser is not None:
            noises = parts.noise_along(lesser.places) if self.noise is None else np.full(len(lesser.places), self.noise)
            further += zip(lesser.process.members, map(NoiseModel, noises.tolist()), strict=True)
            unexplained = np.maximum(lesser.nuggets - noises * np.mean(1 / parts.replications), 0.0)
            kept, white = np.r_[kept, lesser.places], np.r_[white, unexplained]
        places = np.arange(first_place - 1, first_place - 1 + len(kept))
        # A value that all curves share, such as their start, is no sign of a bound.
        transform = plain_transform(parts.means[:, np.ptp(parts.means, axis=0) > 0].ravel())
        low, high = transform.low, transform.high
        bounds = [low if low <= parts.means.min() else -np.inf, high if high >= parts.means.max() else np.inf]
        places[0] = self.place
        (truncation, noise), axis = parts.left_out(kept, self.noise), self.observations.outputs.axes[self.name]
        basis = parts.basis[kept]
        components = Components(
            axis, places, parts.level, basis, truncation + white @ basis**2, noise, np.array(bounds), parts.masked
        )
        validated = self._validated(fits, lesser, [model.size for _, model in further[len(fits) - 1 :]], components)
        if self.is_large and not quick:  # a plan needs only the scores
            rows = parts.first_runs()
            components = everywhere(components, self.whole, rows, parts.scores(kept)[rows], white)
        is_deterministic = not any(fit.of_one_run.any() for fit in fits) and self.noise is None
        notes = [IDENTICAL_REPEATS] * is_deterministic + [FILLED_GAPS] * parts.has_gaps
        return validated._replace(
            components=components, further=tuple(further), note=" ".join(note.format(self.name) for note in notes)
        )

    def _fits(self, first: int, end: int, settings: FitSettings, quick: bool) -> list[Fit]:
        names = [f"{self.name} {k}" for k in range(first, end)]
        scores = self.observations.with_numbers(
            names, self.parts.scores(np.arange(first, end)), [self.place] * len(names)
        )
        return fit_outputs(scores, settings, self.run, quick, self.assemble)

    def _wanted(self, least: int, error: float) -> int:
        def is_enough(count: int) -> bool:
            return self.parts.suffice(count, self.noise, TOLERATED * error)

        return least + bisect_left(range(least, min(len(self.parts.basis), MOST_OWN)), True, key=is_enough)

    def _lesser(self, own: Mapping[int, Fit], leading: list[Fit], first_place: int) -> Lesser | None:
        parts, predicted, space = self.parts, self.predicted, self.observations.space
        unit, points = predicted.unit_scattered(), self.numbers[predicted.scattered_points]
        known = np.flatnonzero(parts.has_results(points))
        rows = spread_rows(known[np.unique(first_equal(unit[known].round(12)))], len(space), MOST_POINTS)
        if len(rows) < FEWEST_TYPICAL or len(space) > MOST_LEARNT:
            return None
        errors = np.full(len(parts.basis), np.nan)
        errors[list(own)] = [np.nanmean(fit.chosen.left_out.error**2) for fit in own.values()]
        scores = (parts.means_at(points[rows])[0] - parts.level) @ parts.basis.T
        leaders, places = None, np.r_[self.place, first_place + np.arange(len(leading) - 1)]
        if leading and np.isfinite(unseen := np.column_stack([_unseen(fit, unit[rows]) for fit in leading])).all():
            leaders = Leaders([fit.surface for fit in leading], places, unseen)
        return Lesser.of(space, unit[rows], scores, errors, leaders)

    def _validated(self, fits: list[Fit], lesser: Lesser | None, noises: list[float], components: Components) -> Fit:
        """Over all of the curve's values. What is kept for each point is of its average, as `value` is.

        `noises` are those of one run in the lesser components.
        """
        observations, held_out = self.predicted, [fit.held_out for fit in fits]
        points, checked = observations.held_out_points, held_out
        folded = [fit.cross_validated for fit in fits if fit.cross_validated is not None]
        if is_folded := len(folded) == len(fits):
            scattered = observations.unit_scattered()
            rows = [first_equal(np.vstack([scattered, fold.unit]))[len(scattered) :] for fold in folded]
            shared = reduce(np.intersect1d, rows)
            checked = [fold.subset(np.isin(its_rows, shared)) for fold, its_rows in zip(folded, rows, strict=True)]
            points = observations.scattered_points[shared]
        if lesser is not None:
            checked = checked + self._checked(lesser, noises, points, checked[0].unit)
            held_out = held_out + self._checked(lesser, noises, observations.held_out_points, held_out[0].unit)
        seen = np.flatnonzero(np.isfinite(checked[0].y) & (observations.role[points] != Role.CONFIRMATION))
        seen = seen[: max(100, int(CHECKED_VALUES / len(components.level)))]
        means, replications = self.parts.means_at(self.numbers[points[seen]])
        prediction, mse, noise = (_columns(checked, field)[seen] for field in ("prediction", "mse", "noise"))
        squares, level = components.basis**2, components.level
        noise = noise @ squares + components.noise / replications[:, None]
        prediction = np.clip(level + prediction @ components.basis, *components.bounds) - level
        given = self.parts.is_given(self.numbers[points[seen]])
        validation = validate(
            HeldOut(np.empty(0), (means - level)[given], noise[given]), prediction[given],
            (mse @ squares + components.truncation)[given], False, is_cross_validated=is_folded,
            each=max(int(given.sum()) // max(len(seen), 1), 1),
        )  # fmt: skip
        sample = self.parts.means[:, np.ptp(self.parts.means, axis=0) > 0]
        owners = np.repeat(np.arange(len(sample)), sample.shape[1])
        warning = with_run_warnings(validation.warning, sample.ravel(), owners, fits[0].chosen.surface.data)
        return fits[0]._replace(
            validation=validation._replace(warning=warning),
            held_out=_averaged(held_out, components),
            cross_validated=_averaged(checked, components) if is_folded else None,
        )

    def _checked(self, lesser: Lesser, noises: list[float], points: Ints, unit: Floats) -> list[Checked]:
        parts, points = self.parts, self.numbers[points]
        scores, counts = np.full((len(points), len(noises)), np.nan), np.ones(len(points))
        is_run = parts.has_results(points)
        means, counts[is_run] = parts.means_at(points[is_run])
        scores[is_run] = (means - parts.level) @ parts.basis[lesser.places].T
        prediction, mse = lesser.unseen(unit)
        return [Checked(unit, scores[:, k], one / counts, prediction[:, k], mse[:, k]) for k, one in enumerate(noises)]


def _unseen(fit: Fit, unit: Floats) -> Floats:
    """The cross-validated predictions at these points; NaN at any that was not checked, as where there are many."""
    data = fit.chosen.surface.data
    rows = data.checked_rows()
    predictions = np.r_[data.y[data.grid_size + rows] - fit.chosen.left_out.error, np.full(len(unit), np.nan)]
    return predictions[first_equal(np.vstack([data.scattered[rows], unit]))[len(rows) :]]


def _is_noise(fit: Fit) -> bool:
    """By cross-validation, which has far more points than are held out."""
    error, data = fit.chosen.left_out.error, fit.chosen.surface.data
    if not (is_checked := np.isfinite(error)).any():
        return False
    return bool(np.mean(error[is_checked] ** 2) > (1 - LEAST_R2) * data.y[data.grid_size :].var())


def _columns(checked: list[Checked], field: str) -> Floats:
    return np.column_stack([getattr(component, field) for component in checked])


def _averaged(checked: list[Checked], components: Components) -> Checked:
    weights, level = components.basis.mean(axis=1), components.level.mean()
    y, prediction = (level + _columns(checked, field) @ weights for field in ("y", "prediction"))
    noise, mse = (_columns(checked, field) @ weights**2 for field in ("noise", "mse"))
    return Checked(checked[0].unit, y, noise, prediction, mse + components.truncation.mean())
