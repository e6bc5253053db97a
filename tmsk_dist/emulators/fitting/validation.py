"""Validates and calibrates a surface, on held-out points that its fit and its selection never saw."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.surface import Surface

Z_95 = 1.959964
LOW_COVERAGE = 0.85
FEWEST_POINTS = 5
FEW_POINTS = 15  # below this, one point more or less inside an interval moves the coverage by over 6%
CALIBRATION_STEPS = 4
# Prior deviations of the logarithm of the factor on an MSE, downwards and upwards. A fitted model is far more often too
# sure of itself than too modest; cross-validation mends most of that, but not where points are few.
UNCHECKED, CROSS_VALIDATED = (0.5, 2.0), (0.3, 1.0)
# An estimated noise may be this share too large, which would hide as much error. So no MSE is narrowed below it.
NOISE_DOUBT = 0.15
NOT_VALIDATED = "It was not validated: that takes at least two held-out points with a result."
_LOG_FACTORS = np.linspace(-7.0, 14.0, 211)


class HeldOut(NamedTuple):
    """Points with at least one run."""

    unit: Floats
    y: Floats
    noise: Floats  # of y


class Validation(NamedTuple):
    rmse: float
    constant_rmse: float
    r2: float
    coverage: float
    noise_rmse: float
    warning: str


UNVALIDATED = Validation(np.nan, np.nan, np.nan, np.nan, np.nan, NOT_VALIDATED)


def few_points_warning(count: int) -> str:
    few = f"It rests on only {count} point{'s' * (count > 1)}; trust neither it nor its mse."
    return few if count < FEWEST_POINTS else ""


def calibrated(surface: Surface, held_out: HeldOut, noise_is_known: bool) -> Surface:
    """The surface with the multiple of its variance under which the held-out errors are likeliest.

    Estimated noise is scaled along with the kernel, which leaves the prediction as it is. Known noise stays, so
    the MSE is not proportional to the variance, and it takes a few steps.
    """
    if len(held_out.y) < FEWEST_POINTS:
        return surface
    in_proportion = not (noise_is_known and surface.data.noise.any())
    total, best, trial, original = 0.0, np.inf, surface, surface
    for _ in range(CALIBRATION_STEPS):
        losses = _losses(held_out, *trial.predict(held_out.unit)).sum(axis=1) + _prior(total)
        if (loss := losses[np.argmin(abs(_LOG_FACTORS))]) >= best:
            break
        surface, best, step = trial, loss, _LOG_FACTORS[np.argmin(losses)]
        if abs(step) < 0.15:
            break
        total += step
        factor, data = float(np.exp(total)), original.data
        if in_proportion:
            return original.rescaled(factor, replace(data, noise=data.noise * factor))
        trial = original.rescaled(factor, data)
    return surface


def likeliest_factor(held_out: HeldOut, prediction: Floats, mse: Floats, prior: tuple[float, float]) -> float:
    """The factor on the MSE with the highest posterior density."""
    if len(held_out.y) < FEWEST_POINTS:
        return 1.0
    factor = np.exp(_LOG_FACTORS[np.argmin(_losses(held_out, prediction, mse).sum(axis=1) + _prior(0.0, prior))])
    return float(max(factor, min(NOISE_DOUBT * held_out.noise.mean() / (mse.mean() + 1e-300), 1.0)))


def validate(
    held_out: HeldOut,
    prediction: Floats,
    mse: Floats,
    was_calibrated: bool,
    prior: tuple[float, float] = UNCHECKED,
    remedy: str = "raise budget.validation",
    each: int = 1,
) -> Validation:
    """A point has `each` values, which may err alike."""
    y, noise = held_out.y, held_out.noise
    if len(y) < 2 * each:
        return UNVALIDATED
    squares, spread, noise_level = (y - prediction) ** 2, float(np.var(y, ddof=1)), float(noise.mean())
    # What is left after taking out the noise cannot be told from zero below its own standard error.
    resolution = float(np.sqrt(2 * each) * linalg.norm(noise, check_finite=False) / len(y))
    error, constant = (max(value - noise_level, resolution) for value in (float(squares.mean()), spread))
    if was_calibrated and len(y) >= FEWEST_POINTS:  # each point is judged by the others' calibration
        losses = _losses(held_out, prediction, mse)
        total = losses.sum(axis=1) + _prior(0.0, prior)
        mse = mse * np.exp(_LOG_FACTORS[np.argmin(total[:, None] - losses, axis=0)] - _LOG_FACTORS[np.argmin(total)])
    coverage = float(np.mean(squares <= Z_95**2 * (mse + noise) + _rounding(y)))
    warnings = []
    if spread - noise_level <= 2 * resolution and noise_level > 0:
        warnings.append(
            "The held-out points are too noisy to show that the surface is better than a constant, "
            "or that its intervals hold."
        )
    elif error >= 0.9 * constant > 0:
        warnings.append("The surface is no better than a constant.")
    elif error < noise_level and mse.mean() < 2 * resolution:  # twice that MSE would go unseen
        warnings.append(
            "Its error is below the held-out points' noise, so they cannot confirm its intervals; "
            f"if you rely on those, {remedy}."
        )
    if coverage < LOW_COVERAGE:
        warnings.append(f"Its 95% intervals cover only {coverage:.0%} of the held-out points; do not rely on mse.")
    elif len(y) < FEW_POINTS * each:
        warnings.append(f"{len(y) // each} held-out points are too few to confirm its intervals; {remedy}.")
    r2 = 1 - error / constant if constant > 0 else np.nan
    return Validation(error**0.5, constant**0.5, r2, coverage, noise_level**0.5, " ".join(warnings))


def _losses(held_out: HeldOut, prediction: Floats, mse: Floats) -> Floats:
    """-2 log likelihood, for each factor on the MSE (rows) and each point."""
    # A variance read from few errors is itself unsure, so the intervals must come out as wide as Student's.
    margin = (special.stdtrit(len(mse), 0.975) / Z_95) ** 2
    variance = np.exp(_LOG_FACTORS)[:, None] * mse / margin + held_out.noise + _rounding(held_out.y)
    return np.log(variance) + (held_out.y - prediction) ** 2 / variance


def _prior(so_far: float, spreads: tuple[float, float] = UNCHECKED) -> Floats:
    logs = _LOG_FACTORS + so_far
    return (logs / np.where(logs < 0, *spreads)) ** 2


def _rounding(y: Floats) -> float:
    return float(4 * np.spacing(abs(y).max())) ** 2 + 1e-300
