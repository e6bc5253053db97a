"""Sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006), from a mixture about the last posterior to the next."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tmsk_dist.analysis.calibration.mixture import Mixture
from tmsk_dist.checks import Floats

LogDensity = Callable[[Floats], Floats]

SURVIVING = 0.5  # the effective share of the particles, after each rise in the power
PRIOR_SHARE = 0.1  # of the first particles, which can find a mode that the last posterior lacked
SPARE_DRAWS = 8  # times the particles, of which those that meet the constraints are kept
ACCEPTANCE = 0.3  # that the Crank-Nicolson step is tuned to
MOST_STAGES = 300


class Target(NamedTuple):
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
        self._step, self.moves = 0.5, 3 * int(np.clip(1 + d**0.5, 2, 7))
        self._log_target = target.log_density(self.particles)

    def temper(self, stages: int = MOST_STAGES) -> bool:
        """Whether it has reached the target within so many stages."""
        for _ in range(stages):
            self._resample()
            self.move(self.moves)
            if self.power == 1:
                return True
        return False

    def move(self, count: int) -> None:
        """Metropolis steps: in turn Crank-Nicolson, differential evolution (ter Braak, 2006) and independent."""
        rng, (size, d) = self.rng, self.particles.shape
        reference = Mixture.fitted(self.particles, rng)
        for k in range(count):
            old = self.particles
            # In many dimensions only the first kind of step is accepted often enough.
            kind = k % 3 if d < size / 16 else 0
            if kind == 1:
                jumps = rng.choice([0.15 / d**0.5, 0.5 / d**0.5, 1.5 / d**0.5, 1.0], (size, 1))  # the last changes mode
                new, gain = old + jumps * (rng.permutation(old) - rng.permutation(old)), np.zeros(size)
            else:
                new = reference.draw(size, rng) if kind else reference.stepped(old, self._step, rng)
                gain = reference.log_density(old) - reference.log_density(new)
            log_target = self.target.log_density(new)
            is_possible = np.isfinite(log_target)
            gain += self.power * (np.where(is_possible, log_target, 0.0) - self._log_target)
            if self.power < 1:
                gain += (1 - self.power) * (self._start.log_density(new) - self._start.log_density(old))
            is_taken = is_possible & (gain > -rng.standard_exponential(size))
            self.particles = np.where(is_taken[:, None], new, old)
            self._log_target = np.where(is_taken, log_target, self._log_target)
            if kind == 0:
                self._step = min(self._step * np.exp(2 * (is_taken.mean() - ACCEPTANCE)), 1.0)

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
