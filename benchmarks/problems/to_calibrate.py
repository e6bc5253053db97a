"""Simulators with data to fit, and their posteriors by long runs on the simulator itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from benchmarks.harness.files import RESULTS, ROOT, whole_file
from benchmarks.harness.trials import Array, Problem
from benchmarks.problems.simulators import dynamics, lazily, power, runoff, seabed

CHANCES = (np.arange(50) + 0.5) / 50  # of the quantiles that stand for a marginal posterior
TESTED = 1000  # people, on each day of the epidemic
EVALUATIONS = 40_000  # of the simulator, for a reference
MOST_WEIGHTED = 20  # inputs; among more, importance weights are too uneven


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationProblem(Problem):
    """`simulate(x, rng)` gives an array. The data are those at the `truth`, with normal errors."""

    truth: tuple[float, ...] | Array  # as normal scores
    error: float
    other_modes: tuple[tuple[float, ...], ...] = ()

    def x(self, z: Array) -> Array:
        chances = special.ndtr(np.clip(z, -7, 7))
        return np.stack([prior.ppf(chances[..., j]) for j, prior in enumerate(self.inputs.values())], axis=-1)

    def values(self, z: Array) -> Array:
        rng = self.generator()
        return np.array([self.simulate(x, rng) for x in self.x(np.atleast_2d(z))])

    @cached_property
    def observed(self) -> Array:
        exact = self.values(np.array(self.truth))[0]
        return exact + self.error * self.generator(1).standard_normal(len(exact))

    def log_likelihood(self, values: Array) -> Array:
        return -(((values - self.observed) / self.error) ** 2).sum(axis=-1) / 2

    def residuals(self, values: Array) -> Array:
        """About standard normal, for methods that need least squares."""
        return (values - self.observed) / self.error

    def log_posterior(self, z: Array) -> Array:
        return self.log_likelihood(self.values(z)) - (z**2).sum(axis=-1) / 2

    def arguments(self) -> dict[str, Any]:
        """Of `tmsk.calibrate`."""
        return {"observed": self.observed, "error": self.error}

    @cached_property
    def reference(self) -> Array:
        """Quantiles of each input, and its standard deviation as a last row."""
        path = RESULTS / "posteriors" / f"{self.name}.npy"
        if not path.exists():
            x = self.x(_weighted_draws(self) if self.dimension <= MOST_WEIGHTED else _chain(self))
            with whole_file(path) as file:
                np.save(file, np.vstack([np.quantile(x, CHANCES, axis=0), x.std(axis=0)]).astype(np.float32))
        return np.load(path).astype(float)

    def distance(self, x: Array) -> float:
        """The worst input's Wasserstein distance from the reference, in that one's standard deviations."""
        return float(
            (abs(np.quantile(x, CHANCES, axis=0) - self.reference[:-1]).mean(axis=0) / self.reference[-1]).max()
        )

    def mode_error(self, x: Array) -> float:
        """In the weight of the truth's mode, where the first input's sign tells the modes apart."""
        z = _weighted_draws(self)
        return float(abs(np.mean(x[:, 0] > 0) - np.mean(self.x(z)[:, 0] > 0)))


class Counts(CalibrationProblem):
    """The simulator gives the chance that each of `TESTED` people counts."""

    @cached_property
    def observed(self) -> Array:
        return self.generator(1).binomial(TESTED, self.values(np.array(self.truth))[0])

    def log_likelihood(self, values: Array) -> Array:
        return _binomial(self.observed, values)

    def residuals(self, values: Array) -> Array:
        return 2 * TESTED**0.5 * (np.arcsin(np.sqrt(values)) - np.arcsin(np.sqrt(self.observed / TESTED)))

    def arguments(self) -> dict[str, Any]:
        return {"likelihood": partial(_binomial, self.observed)}


class Pelts(CalibrationProblem):
    """Real counts of two species. Each has an error of unknown size, which is integrated out under Jeffreys's prior."""

    @cached_property
    def observed(self) -> Array:
        return np.log(
            pd.read_csv(ROOT / "workflows" / "lynx_hare" / "pelts.csv", index_col="year").to_numpy().T.ravel()
        )

    def log_likelihood(self, values: Array) -> Array:
        return sum(
            -own.shape[-1] / 2 * np.log(own.sum(axis=-1)) for own in np.split((values - self.observed) ** 2, 2, -1)
        )

    def arguments(self) -> dict[str, Any]:
        return {"observed": _by_species(self.observed), "simulate": lambda x: _by_species(dynamics.lynx_and_hare(x))}


def _binomial(counts: Array, shares: Array) -> Array:
    return (special.xlogy(counts, shares) + special.xlog1py(TESTED - counts, -shares)).sum(axis=-1)


def _by_species(values: Array) -> dict[str, Array]:
    return dict(zip(("hare", "lynx"), np.split(values, 2), strict=True))


def _laplace(problem: CalibrationProblem, start: Any) -> tuple[Array, Array]:
    """The mode, and Gauss and Newton's covariance there."""

    def slopes(z: Array) -> Array:
        moved = problem.residuals(problem.values(z + np.vstack([0 * z, 1e-4 * np.eye(len(z))])))
        return np.vstack([(moved[1:] - moved[0]).T / 1e-4, np.eye(len(z))])

    found = optimize.least_squares(
        lambda z: np.r_[problem.residuals(problem.values(z)[0]), z], start, slopes, max_nfev=30
    )
    return found.x, np.linalg.inv(found.jac.T @ found.jac)


@cache
def _weighted_draws(problem: CalibrationProblem) -> Array:
    """Adaptive importance sampling, from a Student distribution about each mode."""
    rng, modes = problem.generator(2), [_laplace(problem, start) for start in (problem.truth, *problem.other_modes)]
    for count in (EVALUATIONS // 10, EVALUATIONS // 10, EVALUATIONS):
        proposals = [stats.multivariate_t(*mode, df=4, seed=rng) for mode in modes]
        z = np.vstack([proposal.rvs(count // len(modes)) for proposal in proposals])
        weights = special.softmax(problem.log_posterior(z) - special.logsumexp([one.logpdf(z) for one in proposals], 0))
        parts = zip(np.split(z, len(modes)), np.split(weights, len(modes)), strict=True)
        modes = [(np.average(own, 0, shares), np.cov(own.T, aweights=shares)) for own, shares in parts]
    print(f"{problem.name}: the reference is worth {1 / (weights @ weights):,.0f} draws.")
    return z[np.searchsorted(np.cumsum(weights), (np.arange(EVALUATIONS) + 0.5) / EVALUATIONS)]


def _chain(problem: CalibrationProblem, chains: int = 100, step: float = 0.7) -> Array:
    """Metropolis-Hastings with Crank-Nicolson steps about Laplace's approximation (Pinski and others, 2015)."""
    rng, (mode, covariance) = problem.generator(2), _laplace(problem, problem.truth)
    root, white, states, taken = np.linalg.cholesky(covariance), rng.standard_normal((chains, len(mode))), [], []

    def excess(white: Array) -> Array:
        return problem.log_posterior(mode + white @ root.T) + (white**2).sum(axis=1) / 2

    level = excess(white)
    for _ in range(2 * EVALUATIONS // chains):
        size = step * rng.choice([0.2, 0.5, 1.0], (chains, 1))
        new = (1 - size**2) ** 0.5 * white + size * rng.standard_normal(white.shape)
        is_taken = (new_level := excess(new)) - level > -rng.standard_exponential(chains)
        white, level = np.where(is_taken[:, None], new, white), np.where(is_taken, new_level, level)
        states.append(mode + white @ root.T)
        taken.append(is_taken.mean())
    print(f"{problem.name}: the reference's chains took {np.mean(taken):.0%} of their steps.")
    return np.vstack(states[len(states) // 5 :: 4])


def _plain(function: Callable[[Array], Array], x: Array, rng: np.random.Generator) -> Array:
    return function(x)


def _priors(*distributions: Any) -> dict[str, Any]:
    return {f"x{k + 1}": distribution for k, distribution in enumerate(distributions)}


def _log_normal(centre: float, spread: float) -> Any:
    return stats.lognorm(spread, scale=np.exp(centre))


def _positive_normal(mean: float, spread: float) -> Any:
    return stats.truncnorm(-mean / spread, np.inf, mean, spread)


def _within(bounds: list[tuple[float, float]]) -> dict[str, Any]:
    return _priors(*(stats.uniform(lower, upper - lower) for lower, upper in bounds))


def _scores(count: int) -> Array:
    return np.random.default_rng(count).standard_normal(count)


PROBLEMS = [
    CalibrationProblem(
        "lotka_volterra", partial(_plain, dynamics.lotka_volterra),
        _priors(*[_log_normal(-0.125, 0.5), _log_normal(-3, 0.5)] * 2), (100, 200),
        truth=(-0.5, 1.5, 0.1, 1.6), error=0.1,
    ),
    Counts(
        "sir", partial(_plain, dynamics.infected_share),
        _priors(_log_normal(np.log(0.4), 0.5), _log_normal(np.log(0.125), 0.2)), (100, 200),
        truth=(0.9, 1.4), error=np.nan,
    ),
    Pelts(
        "lynx_hare", partial(_plain, dynamics.lynx_and_hare),
        _priors(*[_positive_normal(1, 0.5), _positive_normal(0.05, 0.05)] * 2, *[_log_normal(np.log(10), 1)] * 2),
        (200, 400), truth=(-1.0, -0.9, -0.45, -0.95, 1.2, -0.5), error=0.25,
    ),
    CalibrationProblem(
        "hymod", lazily(runoff.Discharge), _within(runoff.BOUNDS), (75, 150), truth=(-0.3, -0.8, -0.1, -0.2, 0.0),
        error=7.5, requires="spotpy",
    ),
    CalibrationProblem(
        "two_modes", partial(_plain, dynamics.mirrored), _priors(stats.norm(0.3), stats.norm(), stats.norm(0, 0.5)),
        (100, 200), truth=(1.0, 0.3, 0.4), other_modes=((-1.6, 0.3, 0.4),), error=0.05,
    ),
    CalibrationProblem(
        "aquifer", partial(_plain, dynamics.heads), _priors(*[stats.norm()] * dynamics.CELLS), (3000,),
        truth=_scores(dynamics.CELLS), error=0.002,
    ),
    CalibrationProblem(
        "seabed", lazily(seabed.Survey), _within(seabed.BOUNDS[:7] + seabed.BOUNDS[8:9]), (150, 300),
        truth=_scores(8) / 2, error=0.02, requires="empymod", held_back=True,
    ),
    CalibrationProblem(
        "power_loads", lazily(power.PhaseAngles), _priors(*[stats.norm(1, 0.08)] * 42), (150, 300), truth=_scores(42),
        error=0.02, requires="pypower", held_back=True,
    ),
]  # fmt: skip
