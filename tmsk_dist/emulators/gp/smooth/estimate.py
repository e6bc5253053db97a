"""Estimates the smooth kernel: the likeliest parameters under weak priors.

Nested models compete, with only the parameters that all inputs share: one surface throughout, or with a
bump under the grid; and under much noise, a sum of single inputs' effects, or a constant. A whole surface that wins
has each input's own parameters fitted too. Held-out points, if there are enough, stop it early, since hundreds of
parameters can overfit.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.smooth.kernel import SmoothKernel, expand
from tmsk_dist.emulators.gp.smooth.likelihood import Parameters, Sample, evaluate, kernel_from
from tmsk_dist.emulators.gp.smooth.priors import ABSENT, ADDITIVE, AMPLITUDES, PER_INPUT, smooth_priors
from tmsk_dist.emulators.likelihood import coarse, standardised, typical_rows
from tmsk_dist.emulators.screening import active_inputs
from tmsk_dist.emulators.trend import Trend

# The falls in deviance that it takes to believe in a bump, in any effects beyond it, and in their interactions.
BUMP_EVIDENCE, EFFECTS_EVIDENCE, INTERACTION_EVIDENCE = 10.0, 8.0, 16.0
CHECK_EVERY = 4
PATIENCE = 4  # checks without a better score


class Effort(NamedTuple):
    shared_points: int
    shared_steps: int
    points: int
    steps: int


class SmoothEstimate(NamedTuple):
    kernel: SmoothKernel
    noise_factors: Floats  # on the grid and off it
    penalty: float  # about how much fitting the parameters has lowered the deviance


class _Optimum(NamedTuple):
    parameters: Parameters
    free: list[str]
    deviance: float


def estimate_smooth(
    data: Data, trend: Trend, noise_log_sd: float, variances: Floats | None, effort: Effort
) -> SmoothEstimate:
    """`variances` are the inputs' rates along the grid's axes, if it has any."""
    search = _Search(data, trend, noise_log_sd, variances)
    priors = search.priors
    start = {name: prior.centre for name, prior in priors.items()}
    noise = ["noise", "noise_gap"] if noise_log_sd > 0 else []
    shared = [name for name in priors if name not in (*PER_INPUT, "bump", "noise", "noise_gap")] + noise
    sample, _ = search.samples(effort.shared_points)
    best = search.descend(sample, start, shared, effort.shared_steps)
    near = sample.y[sample.points.near]
    bump = {"bump": np.log([np.mean(near**2) + 1e-3])} if len(near) > 1 and len(data.scattered) >= 10 else {}
    if bump:
        trial = search.descend(sample, start | bump, [*shared, "bump"], effort.shared_steps)
        if trial.deviance < best.deviance - BUMP_EVIDENCE:
            best = trial

    sample, held_out = search.samples(effort.points)
    if search.may_be_constant:
        # Variation below the sample mean's variance, 1 / n, cannot be seen, so the constant model allows that much.
        flat = start | {name: np.array([ABSENT]) for name in AMPLITUDES} | {"white": np.log([search.mean_error])}
        constant = search.descend(sample, flat | bump, [*bump, *noise], 8)
        best = search.descend(sample, best.parameters, best.free, effort.shared_steps // 3)
        kept = [*ADDITIVE, *(name for name in best.free if name in (*bump, *noise))]
        effects = {name: (start if name in ADDITIVE else best.parameters)[name] for name in kept}
        additive = search.descend(sample, flat | effects, kept, effort.shared_steps // 2)
        simple = constant if constant.deviance < additive.deviance + EFFECTS_EVIDENCE else additive
        if simple.deviance < best.deviance + INTERACTION_EVIDENCE + EFFECTS_EVIDENCE * (simple is constant):
            return search.result(simple)
    return search.result(search.descend(sample, best.parameters, [*best.free, *PER_INPUT], effort.steps, held_out))


class _Search:
    def __init__(self, data: Data, trend: Trend, noise_log_sd: float, variances: Floats | None) -> None:
        self.active, self.trend, self.d = active_inputs(data, variances), trend, len(data.space)
        self.data, self.size, _, self.noise_start = standardised(data, noise_log_sd, trend.known_mean)
        far = typical_rows(data)
        variances = None if variances is None else coarse(variances / variances.max())[self.active]
        y, noise = self.data.y[far], self.data.noise[far]
        shapes = expand(data.unit_points(far), self.active).shapes
        self.priors = smooth_priors(shapes, y, noise, variances, noise_log_sd)
        self.may_be_constant = len(data.scattered) >= 10 and (noise.mean() > 0.4 or np.isinf(noise_log_sd))
        self.mean_error = 1 / len(far)

    def result(self, optimum: _Optimum) -> SmoothEstimate:
        p, priors = optimum.parameters, self.priors
        # A parameter that the data determine moves about one prior deviation.
        z_scores = [(p[name] - priors[name].centre) / priors[name].spread for name in optimum.free]
        moved = sum(np.minimum(z_score**2, 1).sum() for z_score in z_scores)
        factors = self.noise_start * np.exp(p["noise"] + p["noise_gap"] * [-1, 1])
        return SmoothEstimate(kernel_from(p, self.active, self.d, self.size**2), factors, 2.0 * float(moved))

    def samples(self, most: int) -> tuple[Sample, Sample | None]:
        """Points to fit on, and scattered ones to hold out."""
        data, shuffled = self.data, np.random.default_rng(0).permutation
        grid = np.flatnonzero(data.observed[: data.grid_size] & np.isin(data.design.last_input, np.r_[-1, self.active]))
        scattered = data.grid_size + shuffled(len(data.scattered))
        reserved = len(scattered) // 5 if len(scattered) >= 200 and data.noise.any() else 0
        on_grid = min(len(grid), max(most // 3, most - len(scattered) + reserved))
        fitted = min(most - on_grid, len(scattered) - reserved)
        rows = np.r_[np.r_[grid[:1], shuffled(grid[1:])][:on_grid], scattered[:fitted]]
        rest = scattered[fitted:]
        return self._sample(rows), self._sample(rest[:most]) if len(rest) >= 40 else None

    def descend(
        self, sample: Sample, start: Parameters, free: list[str], steps: int, held_out: Sample | None = None
    ) -> _Optimum:
        if not free:
            return _Optimum(start, free, evaluate(start, self.active, self.d, sample).deviance)
        centre, spread, unit = map(np.concatenate, zip(*(self.priors[name] for name in free), strict=True))
        ends = np.cumsum([len(start[name]) for name in free])[:-1]

        def decode(scaled: Floats) -> Parameters:
            return start | dict(zip(free, np.split(np.clip(scaled * unit, ABSENT, 25.0), ends), strict=True))

        def objective(scaled: Floats) -> tuple[float, Floats]:
            z_score = (scaled * unit - centre) / spread
            with suppress(linalg.LinAlgError), np.errstate(all="ignore"):
                deviance, gradient = evaluate(decode(scaled), self.active, self.d, sample)
                total = np.concatenate([gradient[name] for name in free]) + 2 * z_score / spread
                if np.isfinite(deviance) and np.isfinite(total).all():
                    return deviance + z_score @ z_score, total * unit
            return 1e10, np.zeros(len(scaled))

        path, checks = [start], [] if held_out is None else [(self._held_out_error(start, sample, held_out), 0)]

        def check(scaled: Floats) -> None:
            path.append(decode(scaled))
            if held_out is not None and (len(path) - 1) % CHECK_EVERY == 0:
                checks.append((self._held_out_error(path[-1], sample, held_out), len(path) - 1))
                if len(path) - 1 - min(checks)[1] >= PATIENCE * CHECK_EVERY:
                    raise StopIteration

        first = np.concatenate([start[name] for name in free]) / unit
        options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 30, "ftol": 1e-5}
        result = optimize.minimize(objective, first, jac=True, method="L-BFGS-B", callback=check, options=options)
        return _Optimum(path[min(checks)[1]] if checks else decode(result.x), free, float(result.fun))

    def _held_out_error(self, p: Parameters, sample: Sample, held_out: Sample) -> float:
        kernel = kernel_from(p, self.active, self.d)
        fitted = kernel.embed_expanded(sample.points)
        covariance = kernel.between(fitted, fitted) + np.diag(sample.scaled_noise(p))
        columns = np.column_stack([sample.y, np.ones(len(sample.y))])
        try:
            solved = linalg.cho_solve(linalg.cho_factor(covariance), columns)
        except (linalg.LinAlgError, ValueError):
            return np.inf
        level = solved[:, 0].sum() / solved[:, 1].sum() if self.trend.known_mean is None else 0.0
        cross = kernel.between(kernel.embed_expanded(held_out.points), fitted)
        return float(((held_out.y - level - cross @ (solved[:, 0] - level * solved[:, 1])) ** 2).sum())

    def _sample(self, rows: Ints) -> Sample:
        data, unit = self.data, self.data.unit_points(rows)
        columns = self.trend.columns(data.space, unit)
        if columns.shape[1] > len(rows) // 2:  # too many to leave the kernel anything to learn from
            columns = columns[:, :1]
        side = np.where(rows < data.grid_size, -1.0, 1.0)
        trend = linalg.orth(columns) if columns.size else columns
        return Sample(expand(unit, self.active), data.y[rows], data.noise[rows], side, trend)
