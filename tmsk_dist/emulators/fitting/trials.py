"""The fits that compete for one output. They are independent, so each can be a task on a worker."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Ints
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.likelihood import FEWEST_TYPICAL
from tmsk_dist.emulators.markov.estimate import estimate
from tmsk_dist.emulators.markov.fit import fit_markov
from tmsk_dist.emulators.markov.learnt_trend import CLEAR, learnt_trend
from tmsk_dist.emulators.network.fit import train_network
from tmsk_dist.emulators.registry import SURFACES
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Candidate, Conditions
from tmsk_dist.emulators.trend import FAR, Trend
from tmsk_dist.errors import NumericalError

DEFAULT_MARKOV = "anchored-brownian"
FEWEST_FAR_INPUTS = 8  # with fewer, the grid reaches as far as any point


class Problem(NamedTuple):
    """One output."""

    data: Data
    specification: ModelSpecification
    conditions: Conditions
    guides: Sequence[Candidate] = ()  # of its cheaper fidelities, the cheapest first

    def for_a_worker(self) -> "Problem":
        """The cluster that sums K^-1 is the driver's to use."""
        return self._replace(conditions=self.conditions._replace(assemble=None))


class Trial(NamedTuple):
    problem: int
    family: str
    fold: int = 0  # that a network leaves out
    inputs: Ints | None = None  # of a network


def run_trial(problems: Sequence[Problem], trial: Trial) -> Any:
    """A candidate, or one network. None where the numbers fail, since the other trials stand."""
    data, spec, conditions, _ = problems[trial.problem]
    if trial.inputs is not None:
        return train_network(data, conditions, trial.inputs, trial.fold)
    with suppress(NumericalError):
        fit = fit_default_markov if trial.family == DEFAULT_MARKOV else SURFACES[trial.family].fit
        candidate = fit(data, spec, conditions)
        candidate.errors = candidate.left_out  # here, while it has its points
        candidate.surface.set_points(data.scattered[:0])
        return candidate
    return None


def fit_default_markov(data: Data, spec: ModelSpecification, conditions: Conditions) -> Candidate:
    trend = _full_trend(data, spec, conditions.noise_log_sd) if spec.trend.is_default else spec.trend
    return fit_markov(DEFAULT_MARKOV, data, replace(spec, trend=trend), conditions)


def _full_trend(data: Data, spec: ModelSpecification, noise_log_sd: float) -> Trend:
    grid = data.subset(np.arange(len(data.y)) < data.grid_size)
    if grid.observed.sum() < 2:
        return spec.trend
    if np.isinf(noise_log_sd):
        factor = estimate(grid, DEFAULT_MARKOV, spec, noise_log_sd, quick=True).noise_factor
        grid = replace(grid, noise=grid.noise * factor)
    trend = learnt_trend(grid)
    if len(data.scattered) < FEWEST_TYPICAL or len(data.space) < FEWEST_FAR_INPUTS:
        return trend
    alone = fit_markov(DEFAULT_MARKOV, grid, replace(spec, trend=trend), Conditions(quick=True)).surface
    error = data.y[data.grid_size :] - alone.predict(data.scattered, mse=False)[0]
    is_biased = abs(error.mean()) > CLEAR * error.std() / np.sqrt(len(error))
    return replace(trend, terms=(*trend.terms, FAR)) if is_biased else trend
