"""The answer of a search for one goal: its best run if runs are exact, and otherwise its last confirmed point."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from tmsk_dist.analysis.optimum.limits import SURE, ChanceLimit, Limit, confidence, unmet
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.observations import Observations
from tmsk_dist.strategies.optimum.outlook import DRAWS, Outlook
from tmsk_dist.strategies.optimum.search import Search
from tmsk_dist.strategies.optimum.stepping import window
from tmsk_dist.strategies.strategy import FailedConfirmationError
from tmsk_dist.variables import Result

TAIL = 0.025  # on each side of an interval
LIKELY = 0.8  # if the model is as sure of a limit, fresh runs that pass it within their noise are bad luck


class Shown(NamedTuple):
    """What some runs alone show of a limit: of its chance, or of its left side's mean."""

    value: float
    lower: float
    upper: float
    confidence: float  # one less the p-value of its not holding
    is_past: bool
    is_refuted: bool


def optimum_of(search: Search) -> Result | None:
    """Its prediction is the mean of its own runs, since the search's estimate has the winner's curse."""
    observations, objective = search.observations, search.objective
    if (found := _answering_points(search)) is None:
        return None
    points, number = found
    is_fresh, rows = number < 0, np.flatnonzero(np.isin(observations.point, points))
    count, mean, error = _pooled(observations, points).confirmation(int(points[0]))
    if not count:
        raise FailedConfirmationError(int(points[0]))
    if count == 1 and not search.is_exact:
        error = np.full(len(mean), np.nan) if search.noisy is None or len(objective.uncertain) else error
    figures = {"prediction": mean, "mse": error**2, "confirmed_mean": mean, "confirmed_error": error}
    if len(rows) > count:
        figures["success"] = np.full(len(mean), count / len(rows))
    outputs, x = observations.outputs, observations.x(points[:1])[0]
    variables: dict[str, Any] = {name: ("output", figure[outputs.numbers]) for name, figure in figures.items()}
    coordinates = {"input": list(search.space.names), "output": [outputs[k] for k in outputs.numbers]}
    attributes = {
        "confirmed_runs": count * is_fresh,
        "point": number,
        "of": outputs[objective.places[0]],
        "warning": "",
    }
    attributes |= {"goal": next(iter(objective.goal.values())), "doubt": ""}
    if objective.limits:
        excesses = objective.excesses(observations, rows).T
        shown = [_shown(*pair, search.is_exact) for pair in zip(objective.limits, excesses, strict=True)]
        sure = np.array([one.confidence for one in shown]) if search.is_exact else _confidence(search, x)
        coordinates["limit"], attributes["doubt"] = (
            [limit.text for limit in objective.limits],
            _doubt(search, shown, sure),
        )
        variables |= {f"limit_{name}": ("limit", [getattr(one, name) for one in shown]) for name in Shown._fields[:3]}
        variables |= {
            "confidence": ("limit", sure),
            "confirmed_confidence": ("limit", [one.confidence for one in shown]),
        }
    return Result(variables | placed(search.space, x, objective.uncertain, ()), coordinates, attributes)


def placed(space: Space, x: Floats, uncertain: Ints, dims: tuple[str, ...]) -> dict[str, Any]:
    """The variables `x` and `label`. An uncertain input has no value."""
    is_chosen = ~np.isin(np.arange(len(space)), uncertain)
    variables: dict[str, Any] = {"x": ((*dims, "input"), np.where(is_chosen, x, np.nan))}
    if space.choices:
        labels = np.reshape([space.labels(row, np.arange(len(space))) for row in np.atleast_2d(x)], x.shape)
        variables["label"] = (*dims, "input"), np.where(is_chosen, labels, "")
    return variables


def _answering_points(search: Search) -> tuple[Ints, int] | None:
    """Of the observations; and the number that the store has for the last of them."""
    observations, held_out = search.observations, search.observations.held_out_points
    # A budget that was lowered may have cut the search short, or its confirming runs.
    for step in reversed(search.steps[-1:] if search.is_exact else search.steps):
        first = step.since if len(search.objective.uncertain) else -1 - step.confirmed
        if step.confirmed and len(points := np.intersect1d(held_out[first : -step.confirmed], observations.point)):
            return points, step.confirmed
    if not search.is_exact or (best := search.best_run()) is None:
        return None
    return (points := observations.point[search.rows[[best]]]), int(points[0])


def _pooled(observations: Observations, points: Ints) -> Observations:
    """With the runs of these points as replications of the first."""
    return replace(observations, point=np.where(np.isin(observations.point, points), points[0], observations.point))


def _shown(limit: Limit, excess: Floats, is_exact: bool) -> Shown:
    excess = excess[~np.isnan(excess)]
    if not (count := len(excess)):
        return Shown(np.nan, np.nan, np.nan, np.nan, False, False)
    if isinstance(limit, ChanceLimit):  # by Clopper and Pearson's exact interval
        broken = int((excess > 0).sum())
        share, ends = broken / count, stats.binomtest(broken, count).proportion_ci(1 - 2 * TAIL)
        values = [share] * 3 if is_exact else [share, ends.low, ends.high]
        sure = float(not broken) if is_exact else stats.binom.sf(broken, count, limit.most)
        value, *ends = 1 - np.array(values) if limit.is_wanted else values
        return Shown(value, min(ends), max(ends), sure, share > limit.most, values[1] > limit.most)
    mean, error = excess.mean(), 0.0 if is_exact else excess.std(ddof=1) / count**0.5 if count > 1 else np.nan
    margin = special.stdtrit(max(count - 1, 1), 1 - TAIL) * error
    sure = special.stdtr(max(count - 1, 1), -mean / error) if error else float(mean <= 0)
    value = limit.sign * (mean + limit.most)
    return Shown(value, value - margin, value + margin, sure, mean > 0, mean > margin)


def _confidence(search: Search, x: Floats) -> Floats:
    """That each limit holds at x, by the model of the search's own runs."""
    setting, region = search.setting, search.region()
    centre = np.where(region.free, np.clip(search.space.to_unit(x), 0.0, 1.0), region.centre)
    region = region.moved(centre, region.radius)
    outlook = Outlook(setting, region, search.seen.of(window(setting, region, search.seen)), search.starts()[0], x[:0])
    return np.array([confidence(one.statistics(centre[None])[:, -DRAWS:])[0] for one in outlook.beliefs[1:]])


def _doubt(search: Search, shown: list[Shown], sure: Floats) -> str:
    found = list(zip(search.objective.limits, shown, sure, strict=True))
    if broken := [
        limit.text for limit, one, chance in found if one.is_refuted or (chance < 1 - SURE and one.confidence < SURE)
    ]:
        return unmet(broken)
    if past := " and ".join(limit.text for limit, one, chance in found if one.is_past and chance < LIKELY):
        return (
            f"The fresh runs are past the limit {past}, though within their noise, so it may not hold; tighten it for "
            "a safe answer."
        )
    return ""
