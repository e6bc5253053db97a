"""A surface for gradients in any number of inputs: main effects, and ridges in the directions that matter."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.loops import SAME_PLACE
from tmsk_dist.emulators.gp.stationary import places
from tmsk_dist.emulators.gradients.main_effects import MainEffects
from tmsk_dist.emulators.gradients.ridges import MOST_INPUTS, PENALTIES, Ridges, fit_ridges
from tmsk_dist.emulators.likelihood import FIRST_NOISE_SHARE
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Arrays, Candidate, Conditions, LeftOut, Surface, under_prefix

FOLDS, ENOUGH_CHECKED = 5, 400
GROWTHS = (0.0, 1.0, 2.0, 3.0)  # of the MSE, as powers of the weighted squared distance from the centre
CORE = 0.1  # of that distance's mean, which is added so that the MSE is nowhere 0
LEAST_MODEL_SHARE = 0.1  # of the squared error, whatever the noise is said to be
VALUE_PENALTIES = np.logspace(-6, 2, 9)


class Effects(NamedTuple):
    """What the surface has in place of a kernel."""

    main: MainEffects
    ridges: Ridges
    level: float
    variance: float  # of its error, where the `reach` is 1
    relevance: Floats  # of the ridges' inputs to that error
    growth: float

    def __repr__(self) -> str:
        return f"Effects({self.main.powers.shape[1]:,} inputs, {len(self.ridges.weights):,} ridges)"

    def __call__(self, unit: Floats) -> Floats:
        return self.main.each(unit).sum(axis=1) + self.ridges(unit) + self.level

    def reach(self, unit: Floats) -> Floats:
        """Interactions of order k have a variance that grows as the k-th power of this."""
        return CORE + 12 * (unit[:, self.ridges.inputs] - 0.5) ** 2 @ self.relevance


class EffectsSurface(Surface):
    """Its errors are taken as unrelated from point to point, but for that of the level."""

    family = "effects"
    kernel: Effects

    def __init__(self, data: Data, kernel: Effects, errors: Floats) -> None:
        """`errors` are cross-validated, at the checked rows."""
        self.data, self.kernel, self.errors = data, kernel, errors

    def mean(self, unit: Floats) -> Floats:
        return self.kernel(unit)

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        return self.kernel(unit), self._own_variance(unit) + self._level_variance

    def covariance(self, a: Floats, b: Floats) -> Floats:
        is_same = abs(places(a)[:, None] - places(b)) <= SAME_PLACE
        return is_same * self._own_variance(a)[:, None] + self._level_variance

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        return self.kernel.main.each(other) - self.kernel.main.each(unit) + self.kernel.ridges.changes(unit, other)

    def left_out(self) -> LeftOut:
        rows = self.data.checked_rows()
        mse = self._own_variance(self.data.scattered[rows]) + self._level_variance
        return LeftOut(self.errors, mse + self.data.noise[self.data.grid_size + rows])

    def rescaled(self, factor: float, data: Data) -> "EffectsSurface":
        return EffectsSurface(data, self.kernel._replace(variance=factor * self.kernel.variance), self.errors)

    @property
    def point_values(self) -> int:
        return 2 * len(self.space) + len(self.kernel.ridges.weights)

    @property
    def change_cost(self) -> float:
        return 30.0 * (len(self.space) + self.kernel.ridges.directions.size)

    def to_arrays(self) -> Arrays:
        main, ridges, level, variance, relevance, growth = self.kernel
        arrays = {"kernel": self.family, "mean": self.level, "variance": variance, "errors": self.errors}
        arrays |= {"powers": main.powers, "constant": level, "relevance": relevance, "growth": growth}
        return arrays | {f"ridge_{name}": array for name, array in ridges._asdict().items()}

    @classmethod
    def from_arrays(cls, data: Data, arrays: Arrays) -> "EffectsSurface":
        rest = (arrays[name] for name in ("constant", "variance", "relevance", "growth"))
        kernel = Effects(MainEffects(arrays["powers"]), Ridges(**under_prefix(arrays, "ridge_")), *rest)
        return cls(data, kernel, arrays["errors"])

    def _own_variance(self, unit: Floats) -> Floats:
        return self.kernel.variance * self.kernel.reach(unit) ** self.kernel.growth

    @property
    def _level_variance(self) -> float:
        return (self.kernel.variance + float(self.data.noise[self.data.observed].mean())) / self.data.observed.sum()


def fit_effects(data: Data, spec: ModelSpecification, conditions: Conditions) -> Candidate:
    """Cross-validation chooses the ridges' penalty, and gives the MSE."""
    folds, count = data.folds(FOLDS, seed=2), len(data.scattered)
    errors = np.full((len(PENALTIES), count), np.nan)
    for fold in range(min(folds.max(initial=-1) + 1, -(-FOLDS * ENOUGH_CHECKED // max(count, 1)))):
        unseen, rest = folds == fold, data.observed & np.r_[np.ones(data.grid_size, bool), folds != fold]
        for k, effects in enumerate(_fitted(data, np.flatnonzero(rest), PENALTIES) if rest.any() else ()):
            errors[k, unseen] = data.y[data.grid_size :][unseen] - effects(data.scattered[unseen])
    is_checked = np.isfinite(errors[0])
    best = int(np.argmin((errors[:, is_checked] ** 2).sum(axis=1)))
    (effects,) = _fitted(data, np.flatnonzero(data.observed), PENALTIES[best : best + 1])
    squares = errors[best, is_checked] ** 2 if is_checked.any() else np.array([data.spread() ** 2])
    squares += (1e-12 * data.spread()) ** 2
    factor = FIRST_NOISE_SHARE * float(squares.mean()) if np.isinf(conditions.noise_log_sd) else 1.0
    data = replace(data, noise=data.noise * factor, slopes=None)
    own = max(1 - data.noise[data.observed].mean() / squares.mean(), LEAST_MODEL_SHARE)
    reach = effects.reach(data.scattered[is_checked]) if is_checked.any() else np.ones(1)
    growth = min(GROWTHS, key=lambda power: np.log(np.mean(squares / reach**power)) + power * np.log(reach).mean())
    effects = effects._replace(variance=own * float(np.mean(squares / reach**growth)), growth=growth)
    return Candidate(EffectsSurface(data, effects, errors[best, data.checked_rows()]), factor)


def _fitted(data: Data, rows: Ints, penalties: tuple[float, ...]) -> list[Effects]:
    assert data.slopes is not None
    unit, slopes, y = data.unit_points(rows), data.slopes[rows], data.y[rows]
    main, unknown = MainEffects.of(unit, slopes), np.flatnonzero(np.isnan(slopes).all(axis=0))
    slopes -= main.slopes(unit)
    squares = np.einsum("ij,ij->j", np.nan_to_num(slopes, copy=False), slopes)
    inputs = np.sort(np.argsort(-squares, kind="stable")[:MOST_INPUTS])
    relevance, fits, y = squares[inputs] / (squares[inputs].sum() or 1.0), [], y - main.each(unit).sum(axis=1)
    for ridges in fit_ridges(unit[:, inputs], slopes[:, inputs], inputs, penalties):
        left, powers = y - ridges(unit), main.powers.copy()
        powers[1:3, unknown] = _from_values(2 * unit[:, unknown] - 1, left)
        left -= MainEffects(powers[:, unknown]).each(unit[:, unknown]).sum(axis=1)
        fits.append(Effects(MainEffects(powers), ridges, float(left.mean()), 1.0, relevance, 0.0))
    return fits


def _from_values(t: Floats, y: Floats) -> Floats:
    """The linear and quadratic terms of inputs that have no derivatives, by the likeliest ridge regression."""
    if not t.size or not np.ptp(y):
        return np.zeros((2, t.shape[1]))
    columns = np.hstack([t, t**2])
    vectors, values, directions = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    along, penalties = vectors.T @ (y - y.mean()), VALUE_PENALTIES[:, None] * (values[0] ** 2 + 1e-300)
    kept = penalties / (values**2 + penalties)
    squares = np.maximum(len(y) * y.var() - along @ along, 0.0) + kept @ along**2
    penalty = penalties[np.argmin((len(y) - 1) * np.log(squares + 1e-300) - np.log(kept).sum(axis=1))]
    return ((along * values / (values**2 + penalty)) @ directions).reshape(2, -1)
