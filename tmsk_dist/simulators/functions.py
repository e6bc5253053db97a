"""Two closed-form test surfaces, with noise in proportion to their value."""

import math
from abc import ABC, abstractmethod

import numpy as np

from tmsk_dist.simulators.options import non_negative


class NoisyFunction(ABC):
    """A run is normal, with mean y(x) and variance zeta y(x)^2."""

    def __init__(self, zeta: float = 0.1) -> None:
        self.relative_deviation = math.sqrt(non_negative("zeta", zeta, 0.1))

    @abstractmethod
    def mean(self, x: np.ndarray) -> float:
        """The surface without its noise."""

    def __call__(self, x: np.ndarray, rng: np.random.Generator) -> float:
        return self.mean(x) * (1.0 + self.relative_deviation * rng.standard_normal())


class Schwefel(NoisyFunction):
    """Schwefel's problem 2.22: the sum of the |x_j| plus their product."""

    def mean(self, x: np.ndarray) -> float:
        sizes = np.abs(x)
        # In logarithms, as a running product can leave the range of floats and never come back.
        with np.errstate(divide="ignore", under="ignore", over="ignore"):
            return float(sizes.sum() + np.exp(np.log(sizes).sum()))


class Griewank(NoisyFunction):
    """1 + sum(x_j^2) / 4000 - prod(cos(x_j / sqrt(j))), with j counted from 1."""

    def mean(self, x: np.ndarray) -> float:
        divisors = np.sqrt(np.arange(1.0, len(x) + 1))
        with np.errstate(under="ignore"):
            return float(np.square(x).sum() / 4000 + (1.0 - np.cos(x / divisors).prod()))
