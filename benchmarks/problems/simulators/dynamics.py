"""Textbook models for calibration: predators and prey, an epidemic, and steady flow through an aquifer."""

from functools import cache

import numpy as np
from scipy.integrate import odeint

from benchmarks.harness.trials import Array

POPULATION, CELLS, WELLS = 1e6, 1000, 49


def log_populations(rates: Array, start: Array, times: Array) -> Array:
    """Lotka and Volterra's equations, in logarithms. The rows are the prey and the predators."""
    growth, predation, death, gain = rates

    def change(state: Array, _: float) -> list[float]:
        return [growth - predation * np.exp(state[1]), gain * np.exp(state[0]) - death]

    return odeint(change, np.log(start), times, rtol=1e-8, atol=1e-8, mxstep=20_000).T


def lotka_volterra(x: Array) -> Array:
    """As in sbibm, which clips the populations."""
    return np.clip(log_populations(x, np.array([30.0, 1.0]), 2.1 * np.arange(10)), np.log(1e-10), np.log(1e4)).ravel()


def lynx_and_hare(x: Array) -> Array:
    return log_populations(x[:4], x[4:], np.arange(21.0)).ravel()


def infected_share(x: Array) -> Array:
    """Kermack and McKendrick's SIR model, every 17 days from the first case."""

    def change(state: Array, _: float) -> list[float]:
        return [-x[0] * np.exp(state[1]), x[0] * np.exp(state[0]) - x[1]]

    return np.exp(odeint(change, np.log([1 - 1 / POPULATION, 1 / POPULATION]), 17.0 * np.arange(10), rtol=1e-8)[:, 1])


@cache
def _waves() -> Array:
    order = np.arange(1, CELLS + 1)
    return 0.5 * np.cos(np.pi * np.outer((order - 0.5) / CELLS, order)) / order**0.8


def heads(x: Array) -> Array:
    """At wells between heads of 1 and 0. x has the log conductivity's cosine coefficients, over their prior sizes."""
    resistance = np.cumsum(np.exp(-_waves() @ x))
    return 1 - resistance[CELLS // (WELLS + 1) - 1 : -1 : CELLS // (WELLS + 1)] / resistance[-1]


def mirrored(x: Array) -> Array:
    """The data cannot tell the first input's sign, and its prior favours one."""
    return np.array([x[0] ** 2, x[1] + x[0] ** 2 / 2, np.sin(x[2]) + x[0] * x[1] / 50])
