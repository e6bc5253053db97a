"""Rivals in calibration. Each works on normal scores, and yields the runs so far with draws, as those runs grow."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from benchmarks.harness.trials import Array

Course = Iterator[tuple[int, Array]]
ASSIMILATIONS = (4, 8, 16)  # the smoother gets the best of these, with hindsight
FEWEST_MEMBERS, DRAWS = 6, 4000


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
    """emcee with its defaults and four walkers for each input, started from the prior. The first half is burn-in."""
    import emcee

    walkers = 4 * problem.dimension
    sampler = emcee.EnsembleSampler(walkers, problem.dimension, problem.log_posterior, vectorize=True)
    state = emcee.State(rng.standard_normal((walkers, problem.dimension)))
    state.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    for budget in budgets:
        if (steps := budget // walkers - 1 - sampler.iteration) > 0:
            state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
            yield budget, sampler.get_chain(discard=sampler.iteration // 2, flat=True)


def variational_quadrature(problem: Any, budgets: Sequence[int], rng: np.random.Generator) -> Course:
    """PyVBMC with its defaults, from the prior's centre. It gives each iteration's posterior, and then its answer."""
    from pyvbmc import VBMC

    np.random.seed(rng.integers(2**32))
    edge = np.full((1, problem.dimension), special.ndtri(0.84))  # the plausible box that its authors advise
    options = {"max_fun_evals": budgets[-1], "display": "off"}
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        vbmc = VBMC(
            lambda z: problem.log_posterior(z.ravel())[0], 0 * edge, -np.inf * edge, np.inf * edge, -edge, edge, options
        )
        answer, results = vbmc.optimize()
    history = vbmc.iteration_history
    for runs, posterior in [*zip(history["func_count"], history["vp"], strict=True), (results["func_count"], answer)]:
        yield int(runs), posterior.sample(DRAWS)[0]
