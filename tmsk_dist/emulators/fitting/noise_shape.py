"""The skew and the tails of one run's noise, as they change over the inputs.

Each run has a normal score under the plain shape that its mean, variance and bounds imply. Where those scores are not
standard normal, a regression of their spread and then of their distribution (Foresi and Peracchi, 1995) corrects it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.regression import Regression, regress

Bounds = tuple[float, float]

FEWEST_RUNS = 100
CUTS = special.ndtri([0.1, 0.3, 0.5, 0.7, 0.9])  # the chance of passing each of these quantiles may vary
FEWEST_BEYOND = 4  # runs past the last quantile that is read off; from there on, the tail keeps its slope
KNOT_STEP, TAIL_SPAN, LARGEST_SCORE = 0.25, 1.0, 30.0  # in normal scores
UNUSUAL = 2.5  # Anderson and Darling's statistic, which normal scores pass one time in twenty


@dataclass(frozen=True)
class NoiseShape:
    scores: Floats  # rising
    quantiles: Floats  # of the runs' scores, at those
    passing: tuple[Regression, ...]  # the logit of passing the quantile at each of the `CUTS`, less the usual
    is_whole: bool  # whether all runs are whole numbers
    spread: Regression  # the logarithm of a factor on the scores' variance

    def __call__(self, normal: Floats, mean: Floats, unit: Floats) -> Floats:
        """From a standard normal number to a run's score under the plain shape."""
        if self.passing:
            logits = special.logit(special.ndtr(-CUTS)) + np.column_stack([one(mean, unit) for one in self.passing])
            own = np.sort(-special.ndtri(special.expit(np.clip(logits, -20, 20))), axis=1) + 0.01 * CUTS
            shares = np.clip((normal[:, None] - own[:, :-1]) / np.diff(own), 0.0, 1.0)
            normal = CUTS[0] + shares @ np.diff(CUTS) + normal - np.clip(normal, own[:, 0], own[:, -1])
        ends = self.scores[[0, -1]]
        slopes = self.quantiles[[0, -1]] - np.interp(ends + np.array([1, -1]) * TAIL_SPAN, self.scores, self.quantiles)
        beyond = normal - np.clip(normal, *ends)
        tail = beyond * abs(slopes[(beyond > 0).astype(int)]) / TAIL_SPAN
        return (np.interp(normal, self.scores, self.quantiles) + tail) * np.exp(self.spread(mean, unit) / 2)

    def to_arrays(self) -> dict[str, Any]:
        arrays = {"shape_scores": self.scores, "shape_quantiles": self.quantiles, "is_whole": self.is_whole}
        for k, one in enumerate(self.passing):
            arrays |= one.to_arrays(f"passing_{k}_")
        return arrays | self.spread.to_arrays("spread_")

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "NoiseShape | None":
        if "shape_scores" not in arrays:
            return None
        prefixes = (f"passing_{k}_" for k in range(len(CUTS)) if f"passing_{k}_knots" in arrays)
        passing = tuple(Regression.from_arrays(arrays, prefix) for prefix in prefixes)
        spread = Regression.from_arrays(arrays, "spread_")
        return cls(arrays["shape_scores"], arrays["shape_quantiles"], passing, bool(arrays["is_whole"]), spread)


def fit_shape(y: Floats, mean: Floats, variance: Floats, unit: Floats, bounds: Bounds) -> NoiseShape | None:
    """From single runs. None where they show nothing beyond the plain shape."""
    if len(y) < FEWEST_RUNS:
        return None
    is_whole, count = not (y % 1).any(), len(y)
    jittered = np.clip(y + is_whole * np.random.default_rng(0).uniform(-0.5, 0.5, count), *bounds)
    scores = np.clip(plain_scores(jittered, mean, variance, bounds), -LARGEST_SCORE, LARGEST_SCORE)
    # By their ranks, since heavy tails keep the runs' own squares from showing what the variance depends on.
    ranked = special.ndtri((np.argsort(np.argsort(scores, kind="stable")) + 0.5) / count)
    spread = regress("log", ranked**2, np.ones(count), np.zeros(count), mean, unit)
    scores = scores / np.exp(spread(mean, unit) / 2)
    passing = tuple(
        regress("logit", 1.0 * (scores > cut), np.ones(count), np.full(count, offset), mean, unit)
        for cut, offset in zip(np.quantile(scores, special.ndtr(CUTS)), special.logit(special.ndtr(-CUTS)), strict=True)
    )
    passing = passing if any(one.varies for one in passing) else ()
    ordered = np.sort(scores)
    statistic = (
        -count - (2 * np.arange(count) + 1) @ (special.log_ndtr(ordered) + special.log_ndtr(-ordered[::-1])) / count
    )
    last = -special.ndtri(FEWEST_BEYOND / count)
    knots = np.linspace(-last, last, 1 + round(2 * last / KNOT_STEP))
    if statistic < UNUSUAL and not passing:
        return NoiseShape(knots, knots, (), is_whole, spread) if is_whole or spread.varies else None
    quantiles = np.quantile(scores, special.ndtr(knots), method="normal_unbiased")
    return NoiseShape(knots, quantiles, passing, is_whole, spread)


def plain_runs(mean: Floats, variance: Floats | float, normal: Floats, bounds: Bounds) -> Floats:
    """With this mean and variance: normal; gamma, beside one bound; or beta (in the limit, Bernoulli) between two."""
    low, high = bounds
    if bounds == (-np.inf, np.inf) or not np.any(variance):
        return mean + np.sqrt(variance) * normal
    if low == -np.inf:
        return -plain_runs(-mean, variance, -normal, (-high, np.inf))
    span, (first, second) = high - low, _parameters(mean, variance, bounds)
    if high == np.inf:
        tail = special.ndtr(-abs(normal))  # which keeps its digits
        return low + second * np.where(normal > 0, special.gammainccinv(first, tail), special.gammaincinv(first, tail))
    is_split, share = first + second < 1e-3, (mean - low) / span
    return low + span * np.where(
        is_split, special.ndtr(-normal) < share, special.betaincinv(first, second, special.ndtr(normal))
    )


def plain_scores(y: Floats, mean: Floats, variance: Floats, bounds: Bounds) -> Floats:
    """The inverse of `plain_runs`."""
    low, high = bounds
    if bounds == (-np.inf, np.inf):
        return (y - mean) / np.sqrt(variance + 1e-300)
    if low == -np.inf:
        return -plain_scores(-y, -mean, variance, (-high, np.inf))
    first, second = _parameters(mean, variance, bounds)
    if high == np.inf:
        below, above = (tail(first, (y - low) / second) for tail in (special.gammainc, special.gammaincc))
    else:
        below, above = (tail(first, second, (y - low) / (high - low)) for tail in (special.betainc, special.betaincc))
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


def _parameters(mean: Floats, variance: Floats | float, bounds: Bounds) -> tuple[Floats, Floats]:
    """A gamma distribution's shape and scale, or a beta's two shapes."""
    low, high = bounds
    span = high - low if high < np.inf else 1.0
    mean = np.clip((mean - low) / span, 1e-150, (high - low) / span - 1e-12)
    variance = np.maximum(variance / span**2, 1e-12 * mean**2 + 1e-300)
    if high == np.inf:
        return np.maximum(mean**2 / variance, 1e-6), variance / mean
    total = mean * (1 - mean) / variance - 1
    return np.maximum(total * mean, 1e-6), np.maximum(total * (1 - mean), 1e-6)
