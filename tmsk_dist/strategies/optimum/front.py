"""A search for several goals: its steps, and its answer. A front may span the space, so there is no trust region."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tmsk_dist.analysis.optimum.improvement import is_non_dominated
from tmsk_dist.analysis.optimum.limits import confidence, unmet
from tmsk_dist.analysis.optimum.trust_region import TrustRegion
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import farthest_first, first_equal
from tmsk_dist.inputs.held import from_unit_holding
from tmsk_dist.strategies.optimum.answer import placed
from tmsk_dist.strategies.optimum.belief import Seen
from tmsk_dist.strategies.optimum.objective import Quantity
from tmsk_dist.strategies.optimum.outlook import DRAWS, Outlook, Setting, deviation
from tmsk_dist.strategies.optimum.search import Search
from tmsk_dist.strategies.optimum.stepping import Advance
from tmsk_dist.variables import Result

PATHS = 48  # at least: each weighs the goals in its own way, and has a temperature between 0 and 1
MOST_RUNS = 1000  # in the model
MOST_POINTS = 100  # of a front that the model gives
# Of a goal's range. A model never gives two points quite the same count of servers, so a gain of less than this share
# of a loss is no trade-off (Geoffrion's proper efficiency), and points this near are one.
RESOLUTION = 1e-3


def advance_front(setting: Setting, whole: TrustRegion, seen: Seen, starts: Floats, count: int) -> Advance:
    temperature = setting.rng.random(max(PATHS, 2 * count))
    outlook = Outlook(setting, whole, seen.of(leading(setting, seen)), starts[0], temperature)
    pool = np.vstack([outlook.lowest(), outlook.runs[whole.has(outlook.runs)][: 2 * PATHS * (not setting.is_exact)]])
    points = outlook.most_promising(pool, count)[0]
    return Advance(whole, points, np.nan, np.nan, np.array([outlook.parameters, starts[1]]))


def leading(setting: Setting, seen: Seen) -> Ints:
    """The runs for the model, in random order. Of too many, it takes the front, and then the latest."""
    table = np.nan_to_num(seen.table, nan=np.inf)
    table[:, len(setting.objective.goal) :] = np.maximum(table[:, len(setting.objective.goal) :], 0.0)
    return setting.rng.permutation(np.argsort(is_non_dominated(table), kind="stable")[-MOST_RUNS:])


def front_of(search: Search) -> Result | None:
    """Exact runs stand for themselves. Otherwise points are judged by the model's means, and need not have been run."""
    objective, outputs = search.objective, search.observations.outputs
    if not search.could_answer().any():
        return None
    judged = _of_runs(search) if search.is_exact else _of_model(search)
    doubt, is_met = "", (judged.excess <= 0).all(axis=1)
    if not is_met.any():
        nearest = np.maximum(judged.excess / (judged.excess.std(axis=0) + 1e-300), 0.0).sum(axis=1)
        is_met, doubt = np.arange(len(nearest)) == nearest.argmin(), unmet(objective.subject_to)
    if not (doubt or search.steps or search.is_exact):
        doubt = "No run was aimed at these goals, so the front rests on runs made elsewhere. Raise the budget."
    rows = np.flatnonzero(is_met)[is_non_dominated(judged.costs[is_met])]
    rows = rows if search.is_exact else rows[_spread_out(judged.costs[rows])]
    rows = rows[np.argsort(objective.signs[0] * judged.costs[rows, 0], kind="stable")]
    x, prediction, mse = judged.described(rows)
    variables = placed(search.space, x, objective.uncertain, ("point",))
    variables |= {"prediction": (("point", "output"), prediction), "mse": (("point", "output"), mse)}
    coordinates = {"input": list(search.space.names), "output": [outputs[k] for k in outputs.numbers]}
    if objective.limits:
        variables["confidence"] = ("point", "limit"), judged.confidence[rows]
        coordinates["limit"] = [limit.text for limit in objective.limits]
    goal = {"of": [outputs[k] for k in objective.places], "goal": list(objective.goal.values())}
    return Result(variables, coordinates, goal | {"runs": len(search.rows), "doubt": doubt, "warning": ""})


class Judged(NamedTuple):
    """A row for each point that might be on the front."""

    costs: Floats
    excess: Floats  # over each limit, with its margin
    confidence: Floats
    described: Callable[[Ints], tuple[Floats, Floats, Floats]]  # some rows' x, and each output's prediction and MSE


def _of_runs(search: Search) -> Judged:
    observations, goals, rows = search.observations, len(search.objective.goal), search.rows[search.could_answer()]
    excess = search.objective.excesses(observations, rows)

    def described(kept: Ints) -> tuple[Floats, Floats, Floats]:
        points, numbers = observations.point[rows[kept]], observations.outputs.numbers
        _, mean, error = map(np.array, zip(*map(observations.confirmation, points), strict=True))
        return observations.x(points), mean[:, numbers], error[:, numbers] ** 2

    return Judged(search.seen.table[search.could_answer(), :goals], excess, (excess <= 0).astype(float), described)


def _of_model(search: Search) -> Judged:
    setting, objective, whole, goals = search.setting, search.objective, search.whole, len(search.objective.goal)
    seen = search.seen.of(used := leading(setting, search.seen))
    outlook = Outlook(setting, whole, seen, search.starts()[0], np.zeros(MOST_POINTS))
    tried, others = outlook.runs[whole.has(outlook.runs) & ~np.isnan(seen.table).any(axis=1)], outlook.lowest()
    if setting.success is not None and len(tried):
        # A few failures show no region, yet nothing says that a run beyond all the successes would succeed.
        others = others[((tried.min(axis=0) <= others) & (others <= tried.max(axis=0))).all(axis=1)]
    pool = np.vstack([tried, others])
    if setting.success is not None and (is_safe := setting.success(pool) >= setting.success.surely_safe).any():
        pool = pool[is_safe]
    # The quick criteria leave out what is far behind, and the full statistics judge the rest.
    values = outlook.values(pool)
    excess = np.maximum(values[goals:, :, 0] + outlook.margins(values)[goals:], 0.0)
    rows = np.flatnonzero(is_non_dominated(np.vstack([values[:goals, :, 0], excess]).T))
    pool = pool[rows[np.argsort(excess[:, rows].sum(axis=0), kind="stable")[: 4 * MOST_POINTS]]]
    values = np.array([belief.statistics(pool) for belief in outlook.beliefs])
    # A threshold only says what is of interest, so no margin is kept from it.
    limits, margins = np.zeros((len(objective.limits), *values.shape[1:])), np.zeros((len(objective.limits), len(pool)))
    limits[objective.is_modelled], margins[objective.is_modelled] = values[goals:], outlook.margins(values)[goals:]
    for k, goal in zip(*np.nonzero(np.isfinite(objective.thresholds)), strict=True):
        limits[k] = values[goal] - objective.thresholds[k, goal]

    def described(kept: Ints) -> tuple[Floats, Floats, Floats]:
        figures = []
        for k in search.observations.outputs.numbers:
            if k in objective.places:
                figures.append(objective.signs[goal := objective.places.index(k)] * values[goal, kept])
            else:
                y, name = search.observations.values[search.rows[used], k], search.observations.outputs[k]
                figures.append(outlook.of_other(Quantity(y, is_exact=name in search.exact), pool[kept]))
        x = from_unit_holding(search.space, pool[kept], objective.held)
        return x, np.array(figures)[..., 0].T, deviation(np.array(figures)).T ** 2

    return Judged(values[:goals, :, 0].T, (limits[..., 0] + margins).T, confidence(limits[..., -DRAWS:]).T, described)


def _spread_out(costs: Floats) -> Ints:
    """At most `MOST_POINTS` distinct rows: each goal's best, and then each the farthest from those before."""
    unit = (costs - costs.min(axis=0)) / (np.ptp(costs, axis=0) + 1e-300)
    rows = np.flatnonzero(is_non_dominated(unit + RESOLUTION * unit.sum(axis=1, keepdims=True)))
    rows = rows[np.unique(first_equal(np.rint(unit[rows] / RESOLUTION)))]
    return rows[farthest_first(unit[rows], np.unique(unit[rows].argmin(axis=0)), MOST_POINTS)]
