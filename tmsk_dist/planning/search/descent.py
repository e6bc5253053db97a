"""The rounds of an optimisation: spread some runs, step towards the optimum, and confirm it."""

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.experiment.experiment import SCATTER_STREAM, Experiment
from tmsk_dist.experiment.steps import Step
from tmsk_dist.grid.sampling import first_equal
from tmsk_dist.kriging.indicators import Indicators
from tmsk_dist.planning.adaptive import FIRST_REPEATS, is_noisy
from tmsk_dist.planning.budget import Plan, room, top_up
from tmsk_dist.planning.repeats import fresh_points
from tmsk_dist.planning.search.local_model import parameter_count
from tmsk_dist.planning.search.region import Region
from tmsk_dist.planning.search.stepping import Seen, advance, first_region
from tmsk_dist.planning.search.stretch import Stretch
from tmsk_dist.queries.optimum import allowed_values

FIRST_SHARE = 0.12  # of the budget, spread over the whole space
ROUNDS, LEAST_ROUND = 32, 4  # enough steps to shrink a region a millionfold; and points in each
CONFIRMING_SHARE, CONFIRMING = 0.05, (10, 400)  # runs at the answer, under noise
CONVERGED = 1e-5  # of all costs' spread: where the local one is below this, what is left goes to a new descent
AVERAGED = 4  # earlier centres that join the last in the answer, since noise scatters them


def plan_search(experiment: Experiment, plan: Plan) -> None:
    _Round(experiment, plan).plan()


class _Round:
    def __init__(self, experiment: Experiment, plan: Plan) -> None:
        assert plan.objective is not None
        self.experiment, self.settings, self.objective, self.space = experiment, plan, plan.objective, experiment.space
        self.rng, self.stretch = (
            np.random.default_rng([plan.seed, SCATTER_STREAM, experiment.rounds]),
            Stretch(self.space),
        )
        self.each, self.last = plan.replications or 1, experiment.steps[-1] if experiment.steps else None
        self.held = np.array([self.objective.fixed.get(j, np.nan) for j in range(len(self.space))])
        self.free, runs = np.isnan(self.held) & (self.space.levels > 1), experiment.runs
        rows = np.flatnonzero(runs.current() & (runs["point"] >= 0))
        self.rows = rows[np.argsort(runs.identities()[rows])]  # whatever their order of arrival
        needed = self.objective.needed(runs.outputs) if runs.outputs else []
        self.is_good = ((runs["outcome"] == 0) & ~runs.lacks(needed))[self.rows]
        self.noisy = is_noisy(experiment, plan, experiment.statistics()) if self.is_good.any() else None

    def plan(self) -> None:
        experiment, plan, left = self.experiment, self.settings, room(self.experiment, self.settings)
        confirming, size = self._confirming_runs(), max(max(plan.runs // ROUNDS, plan.width) // self.each, LEAST_ROUND)
        spare = (left - confirming) // self.each
        first = max(max(int(FIRST_SHARE * plan.runs), plan.width) // self.each, 2 * LEAST_ROUND)
        is_first = self.last is None and len(self.rows) < first // 2 and not experiment.rounds
        has_gap = self.is_good.any() and np.isnan(self._quantities()).all(axis=0).any()  # earlier runs may lack outputs
        if not len(self.rows) or is_first or has_gap:
            self._spread(max(min(first, spare), 1))
        elif self.last is not None and self.last.confirmed and spare < LEAST_ROUND:
            experiment.planned[self.last.confirmed] += left * (self.noisy is not False)
        elif self.is_good.any():
            count = size if spare >= 3 * size // 2 else max(spare, 0)
            step, candidates, has_converged = self._step(max(count, 1))
            since = len(experiment.on_grid)
            if has_converged and spare >= 4 * size and self._spread(min(first, spare // 4)):
                experiment.steps.append(
                    step._replace(since=since, radius=1 + 0 * step.radius, parameters=np.nan * step.parameters)
                )
            elif count and self._run_at(candidates, count):
                experiment.steps.append(step)
            elif self.last is None or not self.last.confirmed:
                self._confirm(step, min(left, confirming) if self.noisy is False or count else left)

    def _confirming_runs(self) -> int:
        plan = self.settings
        wanted = FIRST_REPEATS if self.noisy is False else int(np.clip(CONFIRMING_SHARE * plan.runs, *CONFIRMING))
        return max(1, min(wanted, plan.runs // 4) if plan.validation is None else plan.validation)

    def _whole(self) -> Region:
        space = self.space
        x = np.where(np.isnan(self.held), space.from_unit(np.full(len(space), 0.5)), self.held)
        if space.constraints is not None:
            x[space.constraints.inputs] = allowed_values(space, self.held)
        return Region(space, self.stretch(space.to_unit(x)), np.ones(len(space)), self.free)

    def _spread(self, count: int) -> bool:
        """Evenly on the user's own scale, which the stretch is not."""
        whole = self._whole()
        return self._run_at(
            np.vstack([whole.centre, self.stretch(whole.points(max(count - 1 - self._repeats(count), 1), self.rng))]),
            count,
        )

    def _step(self, count: int) -> tuple[Step, Floats, bool]:
        """With the points that it wants, and whether the descent has converged."""
        experiment, space, last, runs = self.experiment, self.space, self.last, self.experiment.runs
        since = last.since if last and (self.is_good & (runs["point"][self.rows] >= last.since)).any() else 0
        is_own = runs["point"][self.rows] >= since
        rows, quantities = self.rows[is_own], self._quantities()
        points = self.stretch(space.to_unit(experiment.x(runs["point"][rows])))
        seen = Seen(points, quantities[is_own], experiment.streams(rows), 1.0 - self.is_good[is_own])
        parameters = np.full((quantities.shape[1] + 1, parameter_count(Indicators(space)(points[:1]).shape[1])), np.nan)
        if last is not None:
            parameters = last.parameters.reshape(parameters.shape)
        if last is None or np.isnan(parameters[0]).any():
            region = first_region(self._whole(), seen, bool(self.noisy))
        else:
            region = Region(space, self.stretch(last.centre), last.radius, self.free)
        found = advance(region, seen, parameters, count, bool(self.noisy), self.rng)
        step = Step(
            runs.spent(), since, 0, self.objective.sign * found.cost, found.error,
            self.stretch.back(found.region.centre), found.region.radius, found.parameters.ravel(),
        )  # fmt: skip
        return step, found.candidates, self.noisy is False and found.spread <= CONVERGED * np.nanstd(quantities[:, 0])

    def _quantities(self) -> Floats:
        runs = self.experiment.runs
        return self.objective.quantities(
            np.where(self.is_good[:, None], runs["value"][self.rows], np.nan), runs.outputs
        )

    def _repeats(self, count: int) -> int:
        """While it is open whether there is noise."""
        return min(FIRST_REPEATS, count // 3) if self.noisy is None and self.each == 1 else 0

    def _run_at(self, candidates: Floats, count: int) -> bool:
        """The first so many, less any repeats. Returns whether there are any."""
        experiment, space, before = self.experiment, self.space, room(self.experiment, self.settings)
        repeats = self._repeats(count)
        if not self.noisy:  # a second run at one place might say nothing
            candidates = np.vstack([candidates, self._whole().points(2 * count, self.rng)])
        x = np.where(np.isnan(self.held), space.from_unit(self.stretch.back(candidates)), self.held)
        if not self.noisy and space.is_discrete.all() and np.isnan(self.held).all():
            x = np.vstack([x, space.from_unit(fresh_points(experiment, count, self.rng))])
        taken = np.unique(experiment.runs["point"][self.rows])
        place = first_equal(np.vstack([experiment.x(taken), x]))[len(taken) :]
        is_new = place == len(taken) + np.arange(len(x))
        chosen = np.flatnonzero(is_new | bool(self.noisy))[: count - repeats]
        chosen[1:] = self.rng.permutation(chosen[1:])  # so that each stream meets points of both kinds
        numbers = np.r_[taken, np.full(len(x), -1)]
        numbers[len(taken) + chosen[is_new[chosen]]] = experiment.add_scattered(x[chosen[is_new[chosen]]])
        np.add.at(experiment.planned, numbers[place[chosen]], self.each)
        top_up(experiment, np.r_[numbers[place[chosen]], taken], 2, repeats)
        return room(experiment, self.settings) < before

    def _confirm(self, step: Step, count: int) -> None:
        experiment, space = self.experiment, self.space
        x = self._averaged(step) if self.noisy else self._best_run(space.from_unit(step.centre))
        point = experiment.aim_at(np.where(np.isnan(self.held), x, self.held), count)
        experiment.steps.append(step._replace(confirmed=point, centre=np.clip(space.to_unit(x), 0.0, 1.0)))

    def _averaged(self, step: Step) -> Floats:
        """Of the last centres, while they kept to the last region, and to its whole values and choices."""
        region, centres = Region(self.space, self.stretch(step.centre), step.radius, self.free), []
        for own in (self.stretch(one.centre) for one in [step, *self.experiment.steps[: -AVERAGED - 1 : -1]]):
            if region.distance(own[None])[0] > 1 or (own != region.centre)[self.space.is_discrete].any():
                break
            centres.append(own)
        return self.space.from_unit(
            self.stretch.back(region.settled(np.mean(centres, axis=0)[None], region.centre[None])[0])
        )

    def _best_run(self, otherwise: Floats) -> Floats:
        """Without noise it is known to be as good as it was."""
        found, x = self._quantities(), self.experiment.x(self.experiment.runs["point"][self.rows])
        is_usable = ~np.isnan(found).any(axis=1) & self.space.allows(self.space.to_unit(x))
        is_usable &= ((x == self.held) | np.isnan(self.held)).all(axis=1)
        order = np.lexsort((found[:, 0], np.maximum(found[:, 1:], 0.0).sum(axis=1), ~is_usable))
        return x[order[0]] if is_usable.any() else otherwise
