"""Sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006), from a mixture about the last posterior to the next."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tmsk_dist.analysis.calibration.moves import Moves, flattened
from tmsk_dist.analysis.mixture import Mixture, covariance_of
from tmsk_dist.checks import Floats, Mask

LogDensity = Callable[[Floats], Floats]

SURVIVING = 0.5  # the effective share of the particles, after each rise in the power
PRIOR_SHARE = 0.1  # of the first particles, which can find a mode that the last posterior lacked
SPARE_DRAWS = 8  # times the particles, of which those that meet the constraints are kept
ACCEPTANCE = 0.3  # that a step's length is tuned to
MEMORY = 0.5  # the correlation with their last places at which particles count as mixed
FEWEST_MOVES = 6
MOVES, THOROUGH_MOVES = 2.5, 20  # the most, over the root of the dimension: in a stage, and between the answer's draws
NARROWED = 0.8  # the ratio of standard deviations, as a geometric mean, that shows a real change
MOST_STAGES = 300


class Target(NamedTuple):
    are_flat: Mask  # the variables that stand for inputs with a uniform prior
    log_prior: LogDensity  # which is cheap
    log_density: LogDensity  # of the posterior
    # Where each row has its own draw of the emulator's error: the density without those, so that no lucky one is bred.
    log_mean_density: LogDensity | None = None


class Sampler:
    """The density at a `power` is the start's to 1 less the power, times the target's to the power."""

    def __init__(self, target: Target, earlier: Floats, count: int, rng: np.random.Generator) -> None:
        self.target, self.rng, self.power, d = target, rng, 0.0, earlier.shape[1]
        self._start = Mixture.fitted(earlier, rng).widened(1 + 0.5 / d**0.5, PRIOR_SHARE)
        drawn = self._start.draw(count, rng)
        if not (is_allowed := np.isfinite(target.log_prior(drawn))).all():
            drawn = self._start.draw(SPARE_DRAWS * count, rng)
            is_allowed = np.isfinite(target.log_prior(drawn))
        self.particles = np.resize(np.vstack([drawn[is_allowed], earlier]), (count, d))
        kinds = [kind for kind in Moves.KINDS if kind != "billiard" or target.are_flat.any()]
        self._steps, self._reach = dict.fromkeys(kinds, 0.5), dict.fromkeys(kinds, 1.0)
        self._earlier = flattened(earlier, target.are_flat)
        self._log_target = target.log_density(self.particles)

    def temper(self, stages: int = MOST_STAGES, is_patient: bool = False) -> None:
        """So many stages at most. If it `is_patient`, it goes on while it only mends the start's misfit."""
        for stage in range(1, MOST_STAGES + 1):
            self._resample()
            self.mix(MOVES)
            if self.power == 1 or (stage >= stages and (not is_patient or self._has_left_earlier())):
                return

    def mix(self, effort: float = THOROUGH_MOVES) -> bool:
        """Whether Metropolis steps have made the particles forget their places. Kinds that go far are taken most."""
        moves, start = Moves(self.particles, self.target.are_flat, self.rng), self.particles
        kinds, sd = list(self._reach), start.std(axis=0) + 1e-300
        for k in range(max(2 * FEWEST_MOVES, round(effort * len(sd) ** 0.5))):
            chances = np.array([*self._reach.values()]) + 1e-12
            kind = kinds[k if k < len(kinds) else self.rng.choice(len(kinds), p=chances / chances.sum())]
            old, accepted = self.particles, self._step(*getattr(moves, kind)(self.particles, self._steps[kind]))
            self._reach[kind] = np.mean(((self.particles - old) / sd) ** 2)
            if kind in Moves.TUNED:
                self._steps[kind] = min(self._steps[kind] * np.exp(2 * (accepted - ACCEPTANCE)), 1.0)
            if k >= FEWEST_MOVES and (((self.particles - start) / sd) ** 2).mean(axis=0).min() > 2 * (1 - MEMORY):
                return True
        return False

    def _has_left_earlier(self) -> bool:
        now, d = flattened(self.particles, self.target.are_flat), self._earlier.shape[1]
        covariance, shift = covariance_of(now), now.mean(axis=0) - self._earlier.mean(axis=0)
        log_ratio = (np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(covariance_of(self._earlier))[1]) / (2 * d)
        return bool(log_ratio < np.log(NARROWED) or shift @ np.linalg.solve(covariance, shift) > d**0.5)

    def _step(self, new: Floats, gain: Floats) -> float:
        """Returns the share that was accepted."""
        log_target = self.target.log_density(new)
        is_possible = np.isfinite(log_target)
        gain += self.power * (np.where(is_possible, log_target, 0.0) - self._log_target)
        if self.power < 1:
            gain += (1 - self.power) * (self._start.log_density(new) - self._start.log_density(self.particles))
        is_taken = is_possible & (gain > -self.rng.standard_exponential(len(new)))
        self.particles = np.where(is_taken[:, None], new, self.particles)
        self._log_target = np.where(is_taken, log_target, self._log_target)
        return float(is_taken.mean())

    def _resample(self) -> None:
        of_mean = self.target.log_mean_density
        gain = (self._log_target if of_mean is None else of_mean(self.particles)) - self._start.log_density(
            self.particles
        )
        if not len(rows := np.flatnonzero(np.isfinite(gain))):
            raise ImpossibleError
        gain = gain[rows] - gain[rows].max()

        def spare(log_rise: float) -> float:
            weights = np.exp(np.exp(log_rise) * gain)
            return float(weights.sum() ** 2 / (weights @ weights) - SURVIVING * len(rows))

        most = np.log(1 - self.power)
        rise = np.exp(most if spare(most) >= 0 else optimize.brentq(spare, -745.0, most, xtol=1e-3))
        self.power = 1.0 if spare(most) >= 0 else min(self.power + rise, 1.0)
        totals, size = np.cumsum(np.exp(rise * gain)), len(self.particles)
        rows = rows[np.searchsorted(totals, totals[-1] * (np.arange(size) + self.rng.random()) / size)]
        self.particles = self.particles[rows := self.rng.permutation(rows)]
        self._log_target = self._log_target[rows] if of_mean is None else self.target.log_density(self.particles)


class ImpossibleError(Exception):
    """The target's density is 0 at every particle."""
