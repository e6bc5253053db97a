"""The likelihood of the measurements, as a function of the emulator's principal components."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from tmsk_dist.analysis.calibration.discrepancy import SeriesCovariance, likely_covariances
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.measurements.errors import ErrorModel

FINEST_ERROR = 1e-7  # of an output's spread: the least that an unknown error is taken to be
PSEUDO_MISFIT = 0.01  # of the best run's: it keeps the posterior proper where the data can be matched exactly
RESIDUAL_ROWS = 8  # particles from which a discrepancy's likely sizes and lengths are read


class Components(NamedTuple):
    """The values are `level + scores @ basis`, with errors of the scores and of what they leave out."""

    level: Floats
    basis: Floats
    error_root: Floats  # the scores' error is a standard normal row times this
    left_out: Floats  # a variance for each value


class Emulated(ABC):
    """A likelihood that allows for one emulator's errors."""

    is_random = False  # whether each row has its own draw of those errors

    @abstractmethod
    def __call__(self, scores: Floats, excess: Floats, is_mean: bool = False) -> Floats:
        """Its logarithm. `excess` is the scores' variance beyond the usual, which counts against a point."""

    @abstractmethod
    def replicated(self, scores: Floats, rng: np.random.Generator) -> Floats:
        """Draws from the posterior predictive distribution."""


class Likelihood(ABC):
    """It is set up from all runs' values."""

    scale: Floats | None  # for each of the `linked` values, the error that would begin to matter, if that is known

    def linked(self, values: Floats) -> Floats:
        """As they are emulated."""
        return values

    @abstractmethod
    def misfit(self, values: Floats) -> Floats:
        """It ranks the runs."""

    @abstractmethod
    def emulated(self, components: Components, scores: Floats) -> Emulated:
        """`scores` are those of a rough posterior."""


class Gaussian(Likelihood):
    scale: Floats

    def __init__(self, observed: Floats, errors: Sequence[ErrorModel], values: Floats) -> None:
        self.observed, self.errors, self.scale = observed, errors, np.empty(len(observed))
        for _, columns, covariance, _ in errors:
            if covariance is None:
                squares = ((values[:, columns] - observed[columns]) ** 2).mean(axis=1)
                variances = max(squares.min(), FINEST_ERROR**2 * np.median(squares)) or 1.0
            else:
                variances = covariance if covariance.ndim == 1 else 1 / np.linalg.inv(covariance).diagonal()
            self.scale[columns] = np.sqrt(variances)

    def misfit(self, values: Floats) -> Floats:
        squares, total = ((values - self.observed) / self.scale) ** 2, np.zeros(len(values))
        for error in self.errors:
            part = squares[:, error.columns].sum(axis=1)
            total += len(error.columns) * np.log(part + 1e-300) if error.covariance is None else part
        return total

    def emulated(self, components: Components, scores: Floats) -> "EmulatedGaussian":
        return EmulatedGaussian(self, components, scores)


class _Form(NamedTuple):
    """A misfit as a quadratic form in the scores and a final 1, so that its cost is free of the number of values."""

    matrix: Floats
    log_weight: float

    def widened(self, root: Floats) -> "_Form":
        """With the scores' error added to the covariance, by Woodbury's identity."""
        cross = root @ self.matrix[:-1]
        values, vectors = linalg.eigh(cross[:, :-1] @ root.T)
        values = 1 + np.maximum(values, 0.0)
        half = vectors.T @ cross / np.sqrt(values)[:, None]
        return _Form(self.matrix - half.T @ half, self.log_weight - np.log(values).sum() / 2)

    def misfit(self, scores: Floats, excess: Floats) -> Floats:
        rows = np.column_stack([scores, np.ones(len(scores))])
        return np.maximum(np.einsum("ij,ij->i", rows @ self.matrix, rows) + excess @ self.matrix.diagonal()[:-1], 0.0)


class _Block(NamedTuple):
    """A mixture of normal likelihoods. With an `unknown` size, that is integrated out under Jeffreys's prior."""

    errors: list[ErrorModel]
    forms: list[_Form]
    series: list[SeriesCovariance]  # one for each form, or none
    unknown: bool

    @property
    def size(self) -> int:
        return sum(len(error.columns) for error in self.errors)

    def misfits_and_logs(self, scores: Floats, excess: Floats) -> tuple[Floats, Floats]:
        misfits = (
            np.array([form.misfit(scores, excess) for form in self.forms]) + self.unknown * PSEUDO_MISFIT * self.size
        )
        deviances = self.size * np.log(misfits) if self.unknown else misfits
        return misfits, np.array([[form.log_weight] for form in self.forms]) - deviances / 2


class EmulatedGaussian(Emulated):
    def __init__(self, given: Gaussian, components: Components, scores: Floats) -> None:
        self.given, self.components, self.blocks = given, components, list[_Block]()
        rows, plain = np.vstack([components.basis, components.level - given.observed]), []
        some = np.column_stack([scores, np.ones(len(scores))])[:RESIDUAL_ROWS]
        for error in given.errors:
            own, unknown = rows[:, error.columns], error.covariance is None
            if error.times is not None:
                series, weights = likely_covariances(error.times, self._covariance(error), some @ own, unknown)
                solves = zip((one.solved(own) for one in series), weights, strict=True)
                forms = [_Form(solved @ own.T, weight - log_size / 2) for (solved, log_size), weight in solves]
                self.blocks.append(_Block([error], forms, series, unknown))
                continue
            covariance = self._covariance(error)
            matrix = own @ (
                linalg.solve(covariance, own.T, assume_a="pos") if covariance.ndim > 1 else (own / covariance).T
            )
            if unknown:
                self.blocks.append(_Block([error], [_Form(matrix, 0.0)], [], True))
            else:
                plain.append((error, matrix))
        if plain:  # as one block, since a simulator's noise may be correlated between outputs
            form = _Form(np.sum([matrix for _, matrix in plain], axis=0), 0.0)
            self.blocks.append(_Block([error for error, _ in plain], [form], [], False))
        for block in self.blocks:
            block.forms[:] = [form.widened(components.error_root) for form in block.forms]

    def __call__(self, scores: Floats, excess: Floats, is_mean: bool = False) -> Floats:
        logs = (block.misfits_and_logs(scores, excess)[1] for block in self.blocks)
        return np.sum([one[0] if len(one) == 1 else special.logsumexp(one, axis=0) for one in logs], axis=0)

    def least_misfits(self, scores: Floats) -> list[tuple[str, float, int]]:
        """For the errors of known size: their outputs, the least chi-square of any row, and its count of values."""
        return [
            (" and ".join(e.name for e in one.errors), one.misfits_and_logs(scores, 0 * scores)[0].min(), one.size)
            for one in self.blocks
            if not one.unknown
        ]

    def error_sizes(self, scores: Floats, rng: np.random.Generator) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """By output, draws of the standard deviations that were not given: the errors', and the discrepancy's."""
        errors, discrepancies = {}, {}
        for block in self.blocks:
            (which, factor), error = self._drawn_covariances(block, scores, rng), block.errors[0]
            if block.series:
                discrepancies[error.name] = factor * np.array([one.size for one in block.series])[which]
            if block.unknown:
                variances = [one.variances for one in block.series] or [self._covariance(error)]
                errors[error.name] = factor * np.sqrt(np.mean(variances, axis=1))[which]
        return errors, discrepancies

    def replicated(self, scores: Floats, rng: np.random.Generator) -> Floats:
        level, basis, root, _ = self.components
        values, strays = level + scores @ basis, rng.standard_normal((len(scores), len(root))) @ root @ basis
        for block in self.blocks:
            which, factor = self._drawn_covariances(block, scores, rng)
            for error in block.errors:
                noise, covariance = rng.standard_normal((len(scores), len(error.columns))), self._covariance(error)
                noise = noise @ np.linalg.cholesky(covariance).T if covariance.ndim > 1 else noise * np.sqrt(covariance)
                for k, series in enumerate(block.series):
                    noise[which == k] = series.draw(int((which == k).sum()), rng)
                values[:, error.columns] += factor[:, None] * (noise + strays[:, error.columns])
        return values

    def _drawn_covariances(self, block: _Block, scores: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """For each row, one of the block's forms, and a factor on its standard deviations."""
        misfits, logs = block.misfits_and_logs(scores, 0 * scores)
        which = np.argmax(logs + rng.gumbel(size=logs.shape), axis=0)
        squares = misfits[which, np.arange(len(which))] / rng.chisquare(block.size, len(which))
        return which, np.sqrt(squares) if block.unknown else np.ones(len(which))

    def _covariance(self, error: ErrorModel) -> Floats:
        left_out = self.components.left_out[error.columns]
        if error.covariance is None:
            return self.given.scale[error.columns] ** 2
        return error.covariance + (np.diag(left_out) if error.covariance.ndim > 1 else left_out)


class UsersLikelihood(Likelihood):
    """Values that were positive in every run are emulated in logarithms, and none leaves 0 to 1 unless a run did."""

    scale = None

    def __init__(self, log_density: Callable[[Floats], Floats], values: Floats) -> None:
        self.log_density, self._is_positive = log_density, (values > 0).all(axis=0)
        self._lowest = np.where((values >= 0).all(axis=0), 0.0, -np.inf)
        self._highest = np.where((abs(values - 0.5) <= 0.5).all(axis=0), 1.0, np.inf)

    def linked(self, values: Floats) -> Floats:
        return np.where(self._is_positive, np.log(np.maximum(values, 1e-300)), values)

    def unlinked(self, linked: Floats) -> Floats:
        return np.clip(
            np.where(self._is_positive, np.exp(np.minimum(linked, 700.0)), linked), self._lowest, self._highest
        )

    def misfit(self, values: Floats) -> Floats:
        return -self.log_density(values)

    def emulated(self, components: Components, scores: Floats) -> Emulated:
        return _EmulatedUsers(self, components)


class _EmulatedUsers(Emulated):
    """It cannot be widened, so each particle follows its own draw of the emulator: a cut posterior (Plummer, 2015)."""

    is_random = True
    MOST_PARTICLES = 4096

    def __init__(self, given: UsersLikelihood, components: Components) -> None:
        self.given, self.components = given, components

    @cached_property
    def _normal(self) -> Floats:
        return np.random.default_rng(0).standard_normal((self.MOST_PARTICLES, sum(self.components.error_root.shape)))

    def __call__(self, scores: Floats, excess: Floats, is_mean: bool = False) -> Floats:
        level, basis, root, _ = self.components
        usual, further = np.hsplit(self._normal[: len(scores)], [len(root)])
        scores = scores + further * np.sqrt(excess) + (0.0 if is_mean else usual @ root)
        return self.given.log_density(self.given.unlinked(level + scores @ basis))

    def replicated(self, scores: Floats, rng: np.random.Generator) -> Floats:
        """Without the measurements' errors, of which only the density is known."""
        level, basis, root, _ = self.components
        return self.given.unlinked(level + (scores + rng.standard_normal((len(scores), len(root))) @ root) @ basis)
