"""Rivals in calibration. Each works on normal scores, and yields the runs so far with draws, as those runs grow."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout, suppress
from itertools import count
from typing import Any

import numpy as np

from benchmarks.harness.trials import Array

Course = Iterator[tuple[int, Array]]
ASSIMILATIONS = (4, 8, 16)  # the smoother gets the best of these, with hindsight
FEWEST_MEMBERS, DRAWS = 6, 4000
STUCK = 4.0  # a walker's mean log density below the best one's, over the root of the dimension


def ensemble_smoother(problem: Any, budgets: Sequence[int], rng: np.random.Generator) -> Course:
    """ES-MDA (Emerick and Reynolds, 2013), with inflation factors that halve at each step, or equal ones."""
    for budget in budgets:
        for steps in (steps for steps in ASSIMILATIONS if budget // steps >= FEWEST_MEMBERS):
            for shares in (np.ones(steps), 2.0 ** np.arange(steps)):
                yield budget, _assimilated(problem, budget // steps, shares.sum() / shares, rng)


def _assimilated(problem: Any, members: int, inflations: Array, rng: np.random.Generator) -> Array:
    z = rng.standard_normal((members, problem.dimension))
    for inflation in inflations:
        residuals = problem.residuals(problem.values(z))
        noise = rng.standard_normal(residuals.shape)
        perturbed = residuals + inflation**0.5 * (noise - noise.mean(axis=0))
        left, sizes, right = np.linalg.svd((residuals - residuals.mean(axis=0)) / (members - 1) ** 0.5, False)
        gain = sizes / (sizes**2 + inflation)
        z = z - (perturbed @ right.T * gain) @ (left.T @ (z - z.mean(axis=0))) / (members - 1) ** 0.5
    return z


def affine_ensemble(problem: Any, budgets: Sequence[int], rng: np.random.Generator) -> Course:
    """emcee with four walkers for each input, from the prior. The first half is dropped, and so are stuck walkers."""
    import emcee

    walkers = 4 * problem.dimension
    sampler = emcee.EnsembleSampler(walkers, problem.dimension, problem.log_posterior, vectorize=True)
    state = emcee.State(rng.standard_normal((walkers, problem.dimension)))
    state.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    for budget in budgets:
        if (steps := budget // walkers - 1 - sampler.iteration) > 0:
            state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
            levels = sampler.get_log_prob(discard=sampler.iteration // 2).mean(axis=0)
            is_free = levels > levels.max() - STUCK * problem.dimension**0.5
            yield budget, np.vstack(sampler.get_chain(discard=sampler.iteration // 2)[:, is_free])


class _CloseEnoughError(Exception):
    pass


def variational_quadrature(problem: Any, budgets: Sequence[int], rng: np.random.Generator, close: float) -> Course:
    """PyVBMC with its defaults, from the prior's centre: each iteration's posterior, until one is `close`."""
    from pyvbmc import VBMC

    course, runs = list[tuple[int, Array]](), count()

    def log_posterior(z: Array) -> float:
        next(runs)
        posteriors = None if vbmc is None else vbmc.iteration_history["vp"]
        if posteriors is not None and len(posteriors) > len(course):
            course.append((int(vbmc.iteration_history["func_count"][-1]), posteriors[-1].sample(DRAWS)[0]))
            if problem.distance(problem.x(course[-1][1])) <= close:
                raise _CloseEnoughError
        return problem.log_posterior(z.ravel())[0]

    np.random.seed(rng.integers(2**32))
    edge = np.ones((1, problem.dimension))  # the plausible box that its authors advise: a standard deviation
    options, vbmc = {"max_fun_evals": budgets[-1], "display": "off"}, None
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()), suppress(_CloseEnoughError):
        warnings.simplefilter("ignore")
        vbmc = VBMC(log_posterior, 0 * edge, -np.inf * edge, np.inf * edge, -edge, edge, options)
        answer = vbmc.optimize()[0]
        course.append((next(runs), answer.sample(DRAWS)[0]))
    yield from course
