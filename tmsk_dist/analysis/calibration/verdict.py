"""What a user should know of a posterior. Each warning is something to act on."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from tmsk_dist.analysis.calibration.conclusion import Conclusion, distances
from tmsk_dist.checks import Floats, Mask, listed
from tmsk_dist.inputs.joint import scores_of
from tmsk_dist.inputs.space import Space
from tmsk_dist.measurements.evidence import Evidence
from tmsk_dist.terms import named

BY_CHANCE = 1e-3  # of a false alarm from any one test
MOVING = 0.5  # standard deviations in the last round
TOO_WIDE = 1.5  # times the standard deviation that a perfect emulator would give
TOO_COARSE = 0.5  # a model's error over the estimated error of the observations, of which it is then a large part
UNINFORMED = 0.12  # the posterior's distance from the prior, in the prior's standard deviations
PRESSING = 1.25  # the mean's distance from a bound in standard deviations: a normal that is cut at its peak has 1.32
CORRELATED = 0.5  # between neighbouring residuals: the intervals are then too narrow by a factor of 1.7
UNEXPLAINED, FEWEST_TO_EXPLAIN = 2.0, 8  # the residuals' mean square over a series' own variance; and its values


def is_uninformed(space: Space, unit: Floats, prior_unit: Floats) -> Mask:
    return (distances(unit, prior_unit) < UNINFORMED) & (space.levels > 1)


def pressed_bounds(space: Space, unit: Floats, prior_unit: Floats) -> Floats:
    """For each input: -1 where the data push it to its lower end, 1 to its upper, and otherwise 0."""
    mean, prior_mean, sides = unit.mean(axis=0), prior_unit.mean(axis=0), np.zeros(len(space))
    score = scores_of(space, unit, np.arange(len(space))).mean(axis=0)
    for side, gap, prior_gap in ((-1, mean, prior_mean), (1, 1 - mean, 1 - prior_mean)):
        is_far_out = side * score > -special.ndtri(BY_CHANCE / 2 / len(space))
        sides[((gap < PRESSING * unit.std(axis=0)) & (gap < prior_gap / 2)) | is_far_out] = side
    return sides * ~space.is_discrete


def about_runs(found: Conclusion) -> Iterator[str]:
    """What more runs would mend."""
    if not found.has_arrived or found.moved > MOVING:
        by = f" by {found.moved:.2g} standard deviations" if found.moved > MOVING else ""
        yield f"The posterior was still moving{by} when the runs ended, so it may be in the wrong place. Add runs."
    elif found.widening > TOO_WIDE:
        yield (
            f"The emulator's error makes the posterior up to {found.widening:.2g} times as wide as the data allow. "
            "Add runs to narrow it."
        )


def about_gaps(found: Conclusion, lacking: int) -> Iterator[str]:
    """`lacking` runs have no value for some observation. That matters if the others do not explain the data."""
    if lacking and _unexplained(found):
        yield (
            f"Settings at which the simulator gives NaN for an observed value are ruled out, as in {lacking:,} runs, "
            "and may include the best. Leave out the observations next to where runs stop, or return values there."
        )


def _unexplained(found: Conclusion) -> list[tuple[str, float, int]]:
    return [one for one in found.misfits if one[1] > special.chdtri(one[2], BY_CHANCE)]


def about_model(found: Conclusion, evidence: Evidence) -> Iterator[str]:
    """Where an emulator has stood in for the simulator."""
    unknown = [error for error in evidence.errors if error.covariance is None]
    shares = [found.emulator_error[e.columns].mean() / found.errors[e.name].mean() for e in unknown]
    if found.widening > TOO_WIDE or max(shares, default=0.0) > TOO_COARSE:
        effect = f"makes the posterior up to {found.widening:.2g} times as wide"
        yield (
            "The emulator is too coarse for these data: its error "
            f"{effect if found.widening > TOO_WIDE else 'is much of the misfit'}, and may shift it. Use "
            "tmsk.calibrate, whose runs follow the posterior; on the same store, it starts from those that are there."
        )
    elif not found.has_arrived or found.moved > MOVING:
        yield "The search for the posterior did not settle, so it may be in the wrong place. Narrow the priors."


def about_fit(found: Conclusion, evidence: Evidence) -> Iterator[str]:
    """Whether the simulator and the errors explain the data."""
    has_series = any(one.is_series for one in evidence.measured)
    remedy = "Check the data's units, the priors and `error`" + ", or set `discrepancy`" * has_series
    if unexplained := _unexplained(found):
        names, miss = named([one[0] for one in unexplained]), max(misfit / count for _, misfit, count in unexplained)
        by = "up to " * (len(unexplained) > 1) + f"{miss**0.5:.3g}"
        yield (
            f"No setting of the inputs explains the observed {names}: the best misses by {by} times the error, so "
            f"the posterior is too narrow or misplaced. {remedy}."
        )
    if unexplained or not evidence.is_gaussian:
        return
    residuals, correlated, worse = evidence.observed - found.fitted, [], []
    for error, one in zip(evidence.errors, evidence.measured, strict=False):
        own, count = residuals[error.columns], len(error.columns)
        if not one.is_series or error.times is not None or (error.covariance is not None and error.covariance.ndim > 1):
            continue
        if error.covariance is None and count >= FEWEST_TO_EXPLAIN and np.mean(own**2) > UNEXPLAINED * one.values.var():
            worse.append(one.name)
            continue
        own = own / np.sqrt(
            1.0 if error.covariance is None else error.covariance + found.emulator_error[error.columns] ** 2
        )
        own, is_large = own[np.argsort(one.times, kind="stable")], error.covariance is None or np.mean(own**2) > 0.5
        if is_large and own[1:] @ own[:-1] > max(CORRELATED, -special.ndtri(BY_CHANCE) / count**0.5) * (own @ own):
            correlated.append(one.name)
    if worse:
        yield (
            f"No setting of the inputs explains the observed {named(worse)}: a constant is closer than the best fit. "
            f"{remedy}."
        )
    if correlated:
        yield (
            f"The residuals of {listed(correlated)} are correlated along the series, so the posterior is too narrow. "
            "Set `discrepancy`, or give their covariance as `error`."
        )


def about_bounds(space: Space, sides: Floats) -> Iterator[str]:
    for side, end in ((-1, "lower"), (1, "upper")):
        if names := [space.names[j] for j in np.flatnonzero(sides == side)]:
            yield (
                f"The posterior of {listed(names, 5)} presses on the {end} bound of the prior, which may cut off "
                "values that fit the data. Widen that bound, unless no value beyond it is possible."
            )
