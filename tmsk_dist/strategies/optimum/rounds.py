"""The rounds of a search: spread some runs, step towards the optimum or the front, and confirm a noisy optimum."""

import numpy as np

from tmsk_dist.analysis.optimum.scenarios import drawn
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.inputs.held import from_unit_holding
from tmsk_dist.observations.batch import Batch, State
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.points import Role
from tmsk_dist.strategies.budget import Budget
from tmsk_dist.strategies.noise_check import FEWEST_REPEATS, FIRST_REPEATS
from tmsk_dist.strategies.optimum.front import advance_front
from tmsk_dist.strategies.optimum.objective import Objective
from tmsk_dist.strategies.optimum.search import Search
from tmsk_dist.strategies.optimum.stepping import advance
from tmsk_dist.strategies.optimum.steps import Step, state_of
from tmsk_dist.strategies.repeats import fresh_points

FIRST_SHARE, FEWEST_FIRST = 0.12, 10  # of the budget, and points, that are spread over the whole space
ROUNDS = 32  # enough steps to shrink a region a millionfold
CONFIRMING_SHARE, CONFIRMING = 0.05, (10, 400)  # runs at the answer, unless one run shows its worth
AVERAGED = 4  # earlier centres that join the last in the answer, since noise scatters them


class Round(Search):
    """Plans one round of a search."""

    def __init__(
        self, objective: Objective, observations: Observations, pending: Ints, state: State, budget: Budget
    ) -> None:
        super().__init__(objective, observations, state, budget, budget.generator())
        self.batch, self.each = Batch(observations, pending), budget.replications or 1

    def planned(self) -> tuple[Batch, State]:
        batch, budget, last, left = self.batch, self.budget, self.last, self.budget.room(self.batch)
        size = max(max(budget.runs // ROUNDS, budget.width) // self.each, 1)
        spare = (left - (confirming := self._confirming_runs())) // self.each
        first = max(max(int(FIRST_SHARE * budget.runs), budget.width) // self.each, FEWEST_FIRST)
        is_first = last is None and len(self.rows) < first // 2 and not budget.rounds
        # Earlier runs may lack an output.
        if not len(self.rows) or is_first or (self.has_results and np.isnan(self.seen.table).all(axis=0).any()):
            self._spread(max(min(first, spare), 1))
        elif last is not None and last.confirmed and spare < 1:
            self._confirm_more(last, left * (not self.is_exact))
        elif self.has_results and (spare > 0 or confirming):
            count = size if spare >= 3 * size // 2 else max(spare, 0)
            step, candidates = self._step(count)
            if count and self._run_at(candidates, count):
                self.steps.append(step)
            elif confirming and (last is None or not last.confirmed):
                self._confirm(step, min(left, confirming) if self.is_exact or count else left)
        return batch, state_of(self.steps)

    def _confirming_runs(self) -> int:
        budget = self.budget
        if len(self.objective.goal) > 1 or (self.is_exact and not budget.validation):
            return 0
        wanted = int(np.clip(CONFIRMING_SHARE * budget.runs, *CONFIRMING))
        return max(1, min(wanted, budget.runs // 4) if budget.validation is None else budget.validation)

    def _spread(self, count: int) -> None:
        points = self.whole.points(max(count - 1 - self._repeats(count), 1), self.rng)
        self._run_at(np.vstack([self.whole.centre, points]), count)

    def _step(self, count: int) -> tuple[Step, Floats]:
        """The next step, and the points that it wants run."""
        starts = self.starts()
        # Released searches stored the parameters of another model.
        self.steps = [
            step if step.parameters.size == starts.size else step._replace(parameters=np.full(starts.size, np.nan))
            for step in self.steps
        ]
        if len(self.objective.goal) > 1:
            moved = advance_front(self.setting, self.whole, self.seen, starts, count)
        else:
            moved = advance(self.setting, self.whole, self.region(), self.seen, starts, count)
        runs, estimate = self.budget.runs - self.budget.room(self.batch), self.objective.signs[0] * moved.cost
        step = Step(
            runs, 0, 0, estimate, moved.error, moved.region.centre, moved.region.radius, moved.parameters.ravel()
        )
        return step, moved.candidates

    def _repeats(self, count: int) -> int:
        """How many points to run twice, while it is not known whether there is noise."""
        wanted = FIRST_REPEATS if count > 2 * FEWEST_FIRST else FEWEST_REPEATS
        return min(wanted, count // 3) if self.noisy is None and self.each == 1 else 0

    def _run_at(self, candidates: Floats, count: int) -> bool:
        """Plans runs at the first `count` candidates, less any repeats. Returns whether it planned any."""
        batch, space, before, held = self.batch, self.space, self.budget.room(self.batch), self.objective.held
        repeats = self._repeats(count)
        if not self.noisy:  # a second run at one place might say nothing
            candidates = np.vstack([candidates, self.whole.points(2 * count, self.rng)])
        x = np.vstack([self._to_run(candidates[: count - repeats]), self._to_run(candidates[count - repeats :])])
        if not self.noisy and space.is_discrete.all() and np.isnan(held).all():
            x = np.vstack([x, space.from_unit(fresh_points(batch, count, self.rng))])
        taken = np.unique(self.observations.point[self.rows])
        place = first_equal(np.vstack([batch.x(taken), x]))[len(taken) :]
        is_new = place == len(taken) + np.arange(len(x))
        chosen = np.flatnonzero(is_new | bool(self.noisy))[: count - repeats]
        chosen[1:] = self.rng.permutation(chosen[1:])  # so that each stream meets points of both kinds
        numbers = np.r_[taken, np.full(len(x), -1)]
        numbers[len(taken) + chosen[is_new[chosen]]] = batch.add(x[chosen[is_new[chosen]]], 0)
        np.add.at(batch.planned, numbers[place[chosen]], self.each)
        batch.top_up(np.r_[numbers[place[chosen]], taken], 2, repeats)
        return self.budget.room(batch) < before

    def _to_run(self, unit: Floats) -> Floats:
        """In the user's units, with the uncertain inputs drawn."""
        objective, unit = self.objective, unit.copy()
        if len(objective.uncertain) and len(unit):
            unit[:, objective.uncertain] = drawn(self.space, objective.uncertain, len(unit), self.rng)
        return from_unit_holding(self.space, unit, objective.held)

    def _confirm(self, step: Step, count: int) -> None:
        """Its runs are the held-out points from `since` on: one point, or one for each draw of the uncertain inputs."""
        best = self.best_run() if self.setting.is_exact else None
        centre = self._averaged(step) if best is None else self.seen.points[best]
        step = step._replace(since=len(self.batch.held_out), centre=centre)
        if len(self.objective.uncertain):
            self.steps.append(step)
            self._confirm_more(step, count)
            return
        x = (
            self._to_run(centre[None])
            if best is None
            else self.observations.x(self.observations.point[self.rows[[best]]])
        )
        self.batch.confirm(x[0], count)
        self.steps.append(step._replace(confirmed=-len(self.batch.held_out)))

    def _confirm_more(self, step: Step, count: int) -> None:
        batch, objective = self.batch, self.objective
        if not len(objective.uncertain):
            batch.planned[batch.held_out_points[-1 - step.confirmed]] += count
            return
        # Independent draws, as their standard error supposes.
        draws = np.tile(step.centre, (count, 1))
        pool = drawn(self.space, objective.uncertain, 20 * count, self.rng)
        draws[:, objective.uncertain] = pool[self.rng.integers(len(pool), size=count)]
        batch.add(from_unit_holding(self.space, draws, objective.held), 1, Role.CONFIRMATION)
        self.steps[-1] = step._replace(confirmed=-len(batch.held_out))

    def _averaged(self, step: Step) -> Floats:
        """The mean of the last centres that lie in the last trust region and share its discrete values."""
        region, centres = self.whole.moved(step.centre, step.radius), []
        for centre in (earlier.centre for earlier in [step, *self.steps[: -AVERAGED - 1 : -1]]):
            if region.distance(centre[None])[0] > 1 or (centre != region.centre)[self.space.is_discrete].any():
                break
            centres.append(centre)
        # A flag's margin narrows as runs come, so the earlier centres keep farther inside its limit than they need.
        has_flag = any(quantity.least_variance for quantity in self.seen.quantities)
        centres = centres[: None if self.noisy and not has_flag else 1]
        return region.settled(np.mean(centres, axis=0)[None], region.centre[None])[0]
