"""AK-MCS (Echard, Gayton and Lemaire, 2011): one run at a time, where the margin's sign is least sure."""

import warnings
from collections.abc import Callable

import numpy as np

from benchmarks.harness.trials import Array

FIRST, POPULATION = 12, 300_000  # runs, as in the paper; and draws, for a sampling error of 4% at a chance of 0.002


def active_kriging(margin: Callable[[Array], Array], dimension: int, runs: int, rng: np.random.Generator) -> float:
    """`margin` takes rows of standard normal variables. It never stops early, as the paper's rule would."""
    from scipy.stats import qmc
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    population = rng.standard_normal((POPULATION, dimension))
    # The paper starts from draws of the population. A wide hypercube, as in later work, finds the branches sooner.
    z = 8 * qmc.LatinHypercube(dimension, rng=rng).random(FIRST) - 4
    kernel = kernels.ConstantKernel(1.0, (1e-2, 1e3)) * kernels.Matern(np.full(dimension, 2.0), (0.3, 100), nu=2.5)
    while True:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            process = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(z, margin(z))
        mean, deviation = process.predict(population, return_std=True)
        if len(z) >= runs:
            return float(np.mean(mean < 0))
        z = np.vstack([z, population[np.argmin(abs(mean) / (deviation + 1e-12))]])
