"""A small generalised additive model, of a surface's level and of the few inputs that clearly add to it.

It says how the noise varies, and turns a transformed surface into the mean in the user's units.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.legendre import legendre

DEGREE = 3  # of each term, in Legendre polynomials
QUANTILES = np.linspace(0.0, 1.0, 17)  # the level enters by its rank, which tames a skewed one
MOST_INPUTS = 6
EVIDENCE = 11.3  # the 1% point of chi-squared with three degrees of freedom; each input tried adds to it
ITERATIONS = 25
LARGEST_LOG = 600.0


@dataclass(frozen=True)
class Regression:
    """The terms that are added to an offset, on the scale of the link."""

    constant: float
    knots: Floats  # the level's quantiles
    by_level: Floats  # (DEGREE,)
    inputs: Ints
    by_input: Floats  # (inputs, DEGREE)

    @classmethod
    def flat(cls, constant: float = 0.0) -> "Regression":
        return cls(constant, QUANTILES, np.zeros(DEGREE), np.empty(0, np.int64), np.empty((0, DEGREE)))

    def __call__(self, level: Floats, unit: Floats) -> Floats:
        return self.constant + self.of_level(level) + self.of_inputs(unit).sum(axis=1)

    @property
    def varies(self) -> bool:
        return bool(self.by_level.any() or len(self.inputs))

    def of_level(self, level: Floats) -> Floats:
        return legendre(np.interp(level, self.knots, QUANTILES), DEGREE) @ self.by_level

    def of_inputs(self, unit: Floats) -> Floats:
        """A column for each of its inputs."""
        return np.einsum("pjk,jk->pj", legendre(unit[:, self.inputs], DEGREE), self.by_input)

    def to_arrays(self, prefix: str) -> dict[str, Any]:
        return {prefix + name: value for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any], prefix: str) -> "Regression":
        return cls(*(arrays[prefix + name] for name in cls.__dataclass_fields__))


def inverse_link(link: str, value: Floats) -> Floats:
    return special.expit(value) if link == "logit" else np.exp(np.minimum(value, LARGEST_LOG))


def regress(link: str, y: Floats, weight: Floats, offset: Floats, level: Floats, unit: Floats) -> Regression:
    """By quasi-likelihood, so that it gives the mean of y: gamma under the link "log", and binomial under "logit".

    A term enters on a score test with the sandwich variance, which a few large values cannot pass by chance.
    """
    knots = np.quantile(level, QUANTILES)
    knots = knots + np.arange(len(knots)) * np.spacing(abs(knots).max())  # ties would make the rank jump
    terms = np.column_stack([np.interp(level, knots, QUANTILES), unit])
    threshold = EVIDENCE + np.r_[0.0, np.full(unit.shape[1], 2 * np.log(max(unit.shape[1], 1)))]
    shapes = legendre(terms.astype(np.float32), DEGREE)
    chosen: list[int] = []
    while True:
        columns = np.column_stack([np.ones(len(y)), legendre(terms[:, chosen], DEGREE).reshape(len(y), -1)])
        coefficients, score = _solve(link, y, weight, offset, columns)
        score = (score / (abs(score).max() + 1e-300)).astype(np.float32)
        total, spread = np.tensordot(score, shapes, 1), np.tensordot(score**2, shapes**2, 1)
        margin = (total**2 / (spread + 1e-30)).sum(axis=1) - threshold
        margin[chosen] = 0.0
        if margin.max() <= 0 or len(chosen) > MOST_INPUTS:
            break
        chosen.append(int(margin.argmax()))
    parts, inputs = coefficients[1:].reshape(-1, DEGREE), np.array(chosen, np.int64) - 1
    is_input = inputs >= 0
    return Regression(float(coefficients[0]), knots, parts[~is_input].sum(axis=0), inputs[is_input], parts[is_input])


def _solve(link: str, y: Floats, weight: Floats, offset: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """Fisher scoring, with a unit normal prior on all but the constant. Returns each point's score too."""
    coefficients, prior = np.zeros(columns.shape[1]), np.r_[1e-9, np.ones(columns.shape[1] - 1)]
    if link == "log":
        coefficients[0] = np.log(np.average(y / inverse_link(link, offset), weights=weight) + 1e-300)
    for _ in range(ITERATIONS):
        mean = inverse_link(link, offset + columns @ coefficients)
        score = weight * (y / (mean + 1e-300) - 1 if link == "log" else y - mean)
        information = weight if link == "log" else weight * mean * (1 - mean)
        dispersion = (score @ score + 1e-300) / (information.sum() + 1e-300)
        penalty = prior * dispersion + 1e-12
        hessian = (columns.T * information) @ columns + np.diag(penalty)
        step = np.linalg.solve(hessian, score @ columns - penalty * coefficients)
        coefficients += np.clip(step, -1.0, 1.0)
        if abs(step).max() < 1e-6:
            break
    return coefficients, score
