"""Priors of the smooth kernel's parameters, for outputs scaled to variance 1. Their centres start the search."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.gp.smooth.kernel import DEGREE, SHAPES

PER_INPUT = ("relevance", "input_rate", "loading")
AMPLITUDES = ("main", "main_warp", "shared", "gaussian", "matern")
ADDITIVE = ("main", "main_shapes", "shared", "shared_shapes", "white")
ABSENT = -40.0  # the logarithm of a term that is left out
CLEAR_SLOPES = 3.0  # the slopes' squares over those of their errors
_STRAIGHT = np.eye(SHAPES)[0]
_SHAPE_SIZES = np.r_[-1.5 * np.arange(DEGREE), -3.0, -4.0, -4.0]  # log variances: finer shapes are rarer


class Prior(NamedTuple):
    centre: Floats
    spread: Floats
    step: Floats  # of like effect in every parameter, which a quasi-Newton search needs in order to start well


def smooth_priors(
    shapes: Floats, y: Floats, noise: Floats, variances: Floats | None, noise_log_sd: float
) -> dict[str, Prior]:
    """From the points far from the centre: their `shapes` (points, inputs, SHAPES), values and noise."""
    signal, weight = np.log(max(1 - noise.mean(), 0.02)), 1 / np.sqrt(noise + 0.2)
    sum_warp = _shared_warp(shapes, y, weight)
    common, departures, covariance = _slopes(shapes @ sum_warp, y, weight)
    slopes, errors = common + departures, np.sqrt(covariance.diagonal())
    typical = np.sqrt(np.mean(slopes**2 + errors**2))
    relevance = (slopes**2 + errors**2) / typical**2
    if variances is not None:
        relevance = (relevance + variances / variances.mean()) / 2
    warp_spread = np.maximum(np.exp(_SHAPE_SIZES / 3) / 2, np.r_[np.zeros(DEGREE), 0.5, 0.3, 0.3])
    logs: dict[str, tuple[Floats | float, float]] = {
        "relevance": (np.log(relevance + 0.02), 1.5),
        "input_rate": (np.zeros(len(slopes)), 1.0),
        "main": (signal - 2, 4.0),
        "main_shapes": (_SHAPE_SIZES, 3.0),
        "main_warp": (signal - 2, 4.0),
        "shared": (signal - 2, 4.0),
        "shared_shapes": (_SHAPE_SIZES, 3.0),
        "straight": (-2.0, 3.0),
        "rate": (-2.0, 3.0),
        "sum_rate": (-2.0, 3.0),
        "gaussian": (signal, 3.0),
        "matern": (signal - 1, 6.0),
        "white": (signal - (5 if noise.any() else 10), 8.0),
        "bump": (ABSENT, 1e3),
        "noise": (0.0, min(noise_log_sd * 0.7, 5.0) or 1.0),
        "noise_gap": (0.0, min(noise_log_sd * 0.7, 0.5) or 1.0),
    }
    priors = {name: _prior(centre, spread, min(spread, 1.5)) for name, (centre, spread) in logs.items()}
    # A sum weighted by slopes that are mostly noise follows that very noise, and the likelihood takes it for signal.
    # Only their differences count: no data can tell their mean from the common slope.
    if departures @ departures < CLEAR_SLOPES * (covariance.trace() - covariance.sum() / len(departures)):
        slopes, errors = np.full(len(departures), common), np.hypot(departures, errors)
    loading_spread = np.clip(2 * errors / typical, 0.1, 1.0)
    return priors | {
        "loading": _prior(slopes / typical, loading_spread, loading_spread / 2),
        "warp": _prior(_STRAIGHT, warp_spread, warp_spread / 4),
        "sum_warp": _prior(sum_warp, warp_spread, warp_spread / 4),
    }


def _prior(*parts: Floats | float) -> Prior:
    return Prior(*np.broadcast_arrays(*map(np.atleast_1d, parts)))


def _shared_warp(shapes: Floats, y: Floats, weight: Floats) -> Floats:
    """The warp of an effect that all inputs share, if that explains more than a straight line in each does."""
    m, d, _ = shapes.shape
    explained = {}
    for name, features in (
        ("lines", shapes[:, :, 0]),
        ("warp", shapes.sum(axis=1) / np.sqrt(d) * np.exp(_SHAPE_SIZES / 4)),
    ):
        columns = np.column_stack([features, np.ones(m)]) * weight[:, None]
        gram = columns.T @ columns
        solution = linalg.solve(gram + np.eye(len(gram)), columns.T @ (y * weight), assume_a="pos")
        explained[name] = ((y * weight - columns @ solution) ** 2).sum() / max(m - len(gram), 1) ** 2
    warp = solution[:-1] * np.exp(_SHAPE_SIZES / 4)
    size = (shapes @ warp).std()
    return warp / size if explained["warp"] < 0.8 * explained["lines"] and size > 0 else _STRAIGHT


def _slopes(terms: Floats, y: Floats, weight: Floats) -> tuple[float, Floats, Floats]:
    """The slope that all share, and each input's departure from it with their covariance, by a ridge regression."""
    d = terms.shape[1]
    columns = np.column_stack([terms, terms.sum(axis=1), np.ones(len(y))]) * weight[:, None]
    gram, target = columns.T @ columns, columns.T @ (y * weight)
    spread, misfit = 1 / d, 1.0
    for _ in range(12):  # MacKay's evidence fixed point for the slopes' spread
        inverse = np.linalg.inv(gram / misfit + np.diag(np.r_[np.full(d, 1 / spread), 1e-2, 1e-2]))
        slopes = inverse @ target / misfit
        determined = max(d - inverse.diagonal()[:d].sum() / spread, 1e-6)
        spread = max(slopes[:d] @ slopes[:d] / determined, 1e-6 / d)
        misfit = max(((y * weight - columns @ slopes) ** 2).sum() / max(len(y) - determined - 2, 1), 1e-6)
    return float(slopes[d]), slopes[:d], inverse[:d, :d]
