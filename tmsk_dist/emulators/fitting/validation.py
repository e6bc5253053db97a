"""Validates and calibrates a surface, on held-out points that its fit and its selection never saw."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.surface import Surface

Z_95 = 1.959964
LOW_COVERAGE = 0.85
FEWEST_POINTS = 5
FEW_POINTS = 10  # below this, one point more or less inside an interval moves the coverage by over 10%
BY_CHANCE = 0.005  # of so low a coverage, were the intervals right
# Left-out errors share their fits, so their mean varies about this many times more than that of independent ones
# (Bates, Hastie and Tibshirani, 2024).
SHARED_FITS = 2.0
USELESS = 0.9  # of a constant's squared error
EXPECTED_SPREAD = 1.5  # of the logarithm of the true MSE about the model's own
CALIBRATION_STEPS = 4
# Prior deviations of the logarithm of the factor on an MSE, downwards and upwards. A fitted model is far more often too
# sure of itself than too modest; cross-validation mends most of that, but not where points are few.
UNCHECKED, CROSS_VALIDATED = (0.5, 2.0), (0.3, 1.0)
# An estimated noise may be this share too large, which would hide as much error. So no MSE is narrowed below it.
NOISE_DOUBT = 0.15
NOT_VALIDATED = (
    "The emulator's accuracy is unknown. It was not validated: that takes two held-out points with a result, or ten "
    "different points for cross-validation, at the last fidelity if there are several. Make more runs."
)
_SCORES = np.linspace(-5.0, 5.0, 2001)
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
    rmse_lower: float = np.nan  # the ends of its 95% interval
    rmse_upper: float = np.nan


UNVALIDATED = Validation(np.nan, np.nan, np.nan, np.nan, np.nan, NOT_VALIDATED)


def few_points_warning(count: int) -> str:
    few = (
        f"The emulator rests on only {count} point{'s' * (count > 1)}, so its predictions and intervals may be far "
        "off; add runs."
    )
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
    is_cross_validated: bool = False,
    each: int = 1,
    typical: float = 1.0,
) -> Validation:
    """A point has `each` values, which may err alike. `typical` is the MSE at a random point over that at these."""
    y, noise = held_out.y, held_out.noise
    if len(y) < 2 * each:
        return UNVALIDATED
    squares, deviations, noise_level = (
        (y - prediction) ** 2,
        (y - y.mean()) ** 2 * len(y) / (len(y) - 1),
        float(noise.mean()),
    )
    # A sentence for each finding, so that outputs which share one can share its words.
    kind = "cross-validated" if is_cross_validated else "held-out"
    remedy = "add more runs" if is_cross_validated else "hold out more runs, with the setting `validation`"
    effective = len(y) / each / (SHARED_FITS if is_cross_validated else 1.0)  # independent errors
    lowest, error, highest = typical * _excess_square(squares, noise_level, float(mse.mean()), effective)
    _, constant, _ = _excess_square(deviations, noise_level, float(prediction.var()) + error, len(y) / each)
    if was_calibrated and len(y) >= FEWEST_POINTS:  # each point is judged by the others' calibration
        losses = _losses(held_out, prediction, mse)
        total = losses.sum(axis=1) + _prior(0.0, prior)
        mse = mse * np.exp(_LOG_FACTORS[np.argmin(total[:, None] - losses, axis=0)] - _LOG_FACTORS[np.argmin(total)])
    coverage = float(np.mean(squares <= Z_95**2 * (mse + noise) + _rounding(y)))
    count, warnings = len(y) // each, []
    gains = (deviations - squares) / (max(deviations.max(), squares.max()) or 1.0)  # whose squares might overflow
    is_shown_better = gains.mean() > Z_95 * gains.std() / effective**0.5  # paired, as both errors hold the same noise
    if error >= USELESS * constant > 0 and lowest >= USELESS / 2 * constant:
        warnings.append(
            "The emulator is no better than a constant baseline (the mean of the runs), so its predictions say "
            "little; add runs, or narrow the inputs' ranges."
        )
    elif constant > 0 and not is_shown_better and (error >= USELESS / 2 * constant or noise_level > constant):
        cause = "noisy" if noise_level > constant else "few"
        warnings.append(
            f"The {kind} points are too {cause} to show that the emulator is better than a constant baseline, so its "
            f"accuracy is unproven; {remedy}."
        )
    if coverage < LOW_COVERAGE and special.bdtr(round(coverage * count), count, 0.95) < BY_CHANCE:
        warnings.append(
            f"The emulator's 95% intervals cover only {coverage:.0%} of the {kind} points, so its errors are larger "
            "than its intervals and `mse` say; judge it by its validation RMSE, and add runs."
        )
    elif count < FEW_POINTS:
        warnings.append(
            f"{count} {kind} points are too few to check the emulator's 95% intervals, which may be too narrow; "
            f"{remedy}."
        )
    r2 = 1 - error / constant if constant > 0 else np.nan
    lower, rmse, upper, constant_rmse = np.sqrt([lowest, error, highest, constant]).tolist()
    return Validation(rmse, constant_rmse, float(r2), coverage, noise_level**0.5, " ".join(warnings), lower, upper)


def _excess_square(squares: Floats, noise: float, expected: float, count: float) -> Floats:
    """The mean square less the noise's part, between the ends of its 95% interval.

    The mean square is taken as a gamma variable with the sample's own variance (Satterthwaite), and the excess as
    lognormal about what the model `expected`. Where the excess stands out from the noise, it is given as measured.
    """
    if not (total := float(squares.mean())) > 0:
        return np.zeros(3)
    shape = count / max(float(np.var(squares / total)), 2.0)  # 2 is that of normal errors
    is_measured = not noise or 1 - noise / total > 2 / shape**0.5
    centre = 1 - noise / total if is_measured else np.clip(expected / total, 1e-6, 1e6)
    excess = centre * np.exp(EXPECTED_SPREAD * _SCORES)
    ratio = excess + noise / total
    weights = np.cumsum(special.softmax(-shape * (np.log(ratio) + 1 / ratio) - _SCORES**2 / 2))
    low, middle, high = np.interp([0.025, 0.5, 0.975], weights, excess)
    return total * np.array([min(low, centre), centre, max(high, centre)] if is_measured else [low, middle, high])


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
