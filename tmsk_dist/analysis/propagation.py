"""An output's distribution under the inputs', with errors that include the surface's own."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tmsk_dist.analysis.indices import Estimate, require_finite
from tmsk_dist.analysis.replicates import REPEATS, affordable, replicates
from tmsk_dist.analysis.response import Response
from tmsk_dist.checks import Floats, Ints, require_memory
from tmsk_dist.emulators.draws import joint_draws, normal_scores
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.emulators.fitting.noise_model import NoiseModel
from tmsk_dist.emulators.fitting.validation import NOISE_DOUBT
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.inputs.held import with_held

POINTS, MOST_VALUES = (1 << 11, 1 << 17), 3e7  # of the inputs; and times a curve's values, which are all sorted
ANCHORS, DRAWS = (256, 1024), (16, 128)  # the points at which the posterior is drawn, and how often
BLOCK_VALUES = 1 << 22
EXTRAPOLATION = 0.3  # the standard error of a logarithm: of how far the surface goes beyond the range of the runs


class Question(NamedTuple):
    probabilities: Floats
    thresholds: Floats
    noise: Sequence[NoiseModel] | None  # of each of the response's surfaces, where it is that of one run that is wanted
    draws: Floats | None = None  # of the inputs, in place of their own distribution. Only neighbours may be dependent.
    held: Floats | None = None  # values of some inputs, and NaN for the others


def propagated(
    response: Response, question: Question, success: Success | None, points: int | None, seed: int
) -> Estimate:
    """Rows: the mean, the standard deviation, the quantiles and the exceedances. Columns: the output's values."""
    width, rng = 1 if response.curve is None else len(response.curve.level), np.random.default_rng([seed, 6])
    cost = 4 * response.change_cost / len(response.space) + 100.0 * len(response.space)
    count = points or int(min(affordable(cost, POINTS), max(MOST_VALUES / width / 2, POINTS[0])))
    count = count if question.draws is None else points or len(question.draws)
    needed = 64.0 * count * (len(response.surfaces) + 2)
    require_memory(needed, f"A sample of {count:,} points", "ask for fewer samples")
    sample = _Sample(response, question, success, count, seed)
    anchors, anchor_weights = _anchors(sample, int(np.clip(MOST_VALUES / 100 / width, *ANCHORS)), rng)
    draws = posterior_errors(response, sample.unit(anchors), int(np.clip(MOST_VALUES / 1000 / width, *DRAWS)), rng)
    doubts = np.exp(NOISE_DOUBT * rng.standard_normal(len(draws)))
    if response.curve is None:
        beyond = beyond_runs(response.surfaces[0], sample.values[anchors])
        draws += np.expm1(EXTRAPOLATION * rng.standard_normal((len(draws), 1, 1))) * beyond
    blocks, every = [], np.arange(len(sample.values))
    for columns in np.array_split(np.arange(width), 1 + width * len(every) // BLOCK_VALUES):
        runs, weights = sample.outputs(every, columns), sample.weights
        repeats = [_figures(runs[:, rows], weights[rows], question) for rows in np.split(every, REPEATS)]
        base = _figures(sample.outputs(anchors, columns), anchor_weights, question)
        moved = [
            _figures(sample.outputs(anchors, columns, draw, doubt), anchor_weights, question) - base
            for draw, doubt in zip(draws, doubts, strict=True)
        ]
        variance = Estimate.of(np.array(repeats)).error ** 2 + np.mean(np.square(moved), axis=0)
        blocks.append([_figures(runs, weights, question), variance])
    value, variance = np.concatenate(blocks, axis=-1)
    if response.curve is not None:  # the truncation error may have one sign, so it does not average out of a quantile
        variance[1 : 2 + len(question.probabilities)] += response.curve.truncation
        variance[0] += response.curve.truncation / len(response.surfaces[0].data.y)
    variance[2 + len(question.probabilities) :] += 1 / len(every) ** 2  # an event that no draw showed is not impossible
    variance[2 + len(question.probabilities) :] += _beyond_bounds(response, question.thresholds)[:, None] ** 2
    require_finite(value, variance)
    return Estimate(value, np.sqrt(variance))


def of_runs(runs: Floats, question: Question) -> Estimate:
    """The same from independent runs, with the jackknife's error over groups of them."""
    groups = np.arange(len(runs)) % REPEATS
    others = np.array([_figures(runs[groups != k].T, np.ones((groups != k).sum()), question) for k in range(REPEATS)])
    variance = (REPEATS - 1) * others.var(axis=0)
    variance[2 + len(question.probabilities) :] += 1 / len(runs) ** 2
    return Estimate(_figures(runs.T, np.ones(len(runs)), question), np.sqrt(variance))


def beyond_runs(surface: Surface, values: Floats) -> Floats:
    return values - np.clip(values, np.nanmin(surface.data.y), np.nanmax(surface.data.y))


def _beyond_bounds(response: Response, thresholds: Floats) -> Floats:
    """The model cannot cross its bounds, but only n runs vouch for those. By Laplace's rule, that is 1 / (n + 2)."""
    surface = response.surfaces[0]
    low, high = surface.bounds if response.curve is None else response.curve.bounds
    is_unreached = (thresholds < low) | (thresholds >= high) | ((thresholds == low) & (surface.data.y != low).all())
    return is_unreached / (surface.data.observed.sum() + 2)


class _Sample:
    """The surfaces at draws of the inputs. Where runs fail, each counts by its chance of success."""

    def __init__(self, response: Response, question: Question, success: Success | None, count: int, seed: int) -> None:
        self.response, self._drawn = response, (count, [seed, 7])
        self._draws, self._held = question.draws, question.held
        self.noise = [model.compact() for model in question.noise or ()]
        values, places, weights = [], [], []
        for unit in self._replicates():
            values.append(response.values(unit))
            places.append([unit[:, inputs] for _, inputs in self.noise])
            weights.append(np.ones(len(unit)) if success is None else np.maximum(success(unit), 1e-12))
        self.values, self.weights = np.vstack(values), np.concatenate(weights)
        self._places = list(map(np.vstack, zip(*places, strict=True)))
        self._normal = np.random.default_rng([seed, 8]).standard_normal((len(self.values), len(response.surfaces) + 1))

    def unit(self, rows: Ints) -> Floats:
        """Drawn again, since with many inputs they would not all fit in memory. `rows` rise."""
        size = len(self.values) // REPEATS
        return np.vstack([unit[rows[rows // size == k] % size] for k, unit in enumerate(self._replicates())])

    def _replicates(self) -> Iterator[Floats]:
        if self._draws is None:
            space, rng = self.response.space, np.random.default_rng(self._drawn[1])
            drawn = (unit for (unit,) in replicates(space, *self._drawn, sets=1))
            return drawn if (held := self._held) is None else (with_held(space, unit, held, rng) for unit in drawn)
        places = np.arange(size := max(self._drawn[0] // REPEATS, 2)) / size
        return (part[(places * len(part) + 1e-9).astype(int)] for part in np.array_split(self._draws, REPEATS))

    def outputs(self, rows: Ints, columns: Ints, error: Floats | float = 0.0, doubt: float = 1.0) -> Floats:
        """Of shape (columns, rows), if the surfaces were off by `error`, and the noise by the factor `doubt`."""
        values, normal, curve = self.values[rows] + error, self._normal[rows], self.response.curve
        if curve is None:
            values = np.clip(values[:, 0], *(bounds := self.response.surfaces[0].bounds))
            for model, _ in self.noise:
                values = model.runs(values, normal[:, 0], self._places[0][rows], bounds, doubt)
            return values[None]
        for k, (model, _) in enumerate(self.noise):
            values[:, k] += np.sqrt(doubt * model(self.values[rows, k], self._places[k][rows])) * normal[:, k]
        curves = curve.level[columns, None] + curve.basis[:, columns].T @ values.T
        if self.noise:
            curves += np.sqrt(doubt * curve.noise[columns, None]) * normal[:, -1]
        return np.clip(curves, *curve.bounds, out=curves)


def _anchors(sample: _Sample, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Some rows and their weights. More are taken where the output is extreme, since quantiles and thresholds are."""
    distance = np.square(sample.values - np.median(sample.values, axis=0)).sum(axis=1)
    order, size = np.argsort(-distance, kind="stable"), len(distance)
    edges = np.unique(np.rint(size * np.linspace(0.0, 1.0, count + 1) ** 2).astype(int))
    rows = order[rng.integers(edges[:-1], edges[1:])]
    return np.sort(rows), (np.diff(edges) * sample.weights[rows])[np.argsort(rows)]


def posterior_errors(response: Response, unit: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Errors of the surfaces, as (draws, points, surfaces)."""
    errors = []
    for surface in response.surfaces:
        covariance, data = surface.covariance(unit, unit), surface.data
        # A mean of so many runs has this error at the least, though a surface's local covariance may not show it.
        level = (np.maximum(covariance.diagonal(), 0.0).mean() + data.noise[data.observed].mean()) / data.observed.sum()
        covariance, common = (covariance + covariance.T) / 2, max(level - covariance.mean(), 0.0)
        if surface.is_normal:
            errors.append(joint_draws(covariance + common, count, rng).T)
        else:
            draws = surface.quantiles(unit, normal_scores(joint_draws(covariance, count, rng), covariance))
            errors.append(draws - surface.predict(unit, mse=False) + np.sqrt(common) * rng.standard_normal((count, 1)))
    return np.stack(errors, axis=-1)


def _figures(runs: Floats, weights: Floats, question: Question) -> Floats:
    """Of each row of `runs`."""
    weights, rows = weights / weights.sum(), np.arange(len(runs))[:, None]
    mean = runs @ weights
    if np.ptp(weights):
        order = np.argsort(runs, axis=1)
        ordered, shares = np.take_along_axis(runs, order, axis=1), weights[order]
    else:
        ordered, shares = np.sort(runs, axis=1), np.broadcast_to(weights, runs.shape)
    below = np.cumsum(shares, axis=1) - shares / 2
    wanted = np.clip(question.probabilities, below[:, :1], below[:, -1:])
    quantiles = np.interp(rows + wanted, (rows + below).ravel(), ordered.ravel())  # every row's, in one pass
    above = [(runs > threshold) @ weights for threshold in question.thresholds]
    return np.vstack([mean, np.sqrt(np.square(runs - mean[:, None]) @ weights), *quantiles.T, *above])
