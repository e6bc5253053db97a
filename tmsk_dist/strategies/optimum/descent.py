"""The rounds of an optimisation: spread some runs, step towards the optimum, and confirm it."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.emulators.gp.local import parameter_count
from tmsk_dist.emulators.one_hot import OneHotEncoding
from tmsk_dist.inputs.held import allowed_values
from tmsk_dist.observations.batch import Batch, State
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.points import Role
from tmsk_dist.strategies.budget import Budget
from tmsk_dist.strategies.noise_check import FIRST_REPEATS, is_noisy
from tmsk_dist.strategies.optimum.objective import Objective
from tmsk_dist.strategies.optimum.stepping import Seen, advance, first_region
from tmsk_dist.strategies.optimum.steps import Step, state_of, steps_in
from tmsk_dist.strategies.optimum.stretch import Stretch
from tmsk_dist.strategies.optimum.trust_region import TrustRegion
from tmsk_dist.strategies.repeats import fresh_points

FIRST_SHARE = 0.12  # of the budget, spread over the whole space
ROUNDS, LEAST_ROUND = 32, 4  # enough steps to shrink a region a millionfold; and points in each
CONFIRMING_SHARE, CONFIRMING = 0.05, (10, 400)  # runs at the answer, under noise
CONVERGED = 1e-5  # a new descent starts once the local costs' standard deviation is this share of all costs'
AVERAGED = 4  # earlier centres that join the last in the answer, since noise scatters them


class Descent:
    """Plans one round of a search."""

    def __init__(
        self, objective: Objective, observations: Observations, pending: Ints, state: State, budget: Budget
    ) -> None:
        self.objective, self.observations, self.budget, self.space = objective, observations, budget, observations.space
        self.batch, self.steps = Batch(observations, pending), steps_in(state, len(self.space))
        self.rng, self.stretch = budget.generator(), Stretch(self.space)
        self.each, self.last = budget.replications or 1, self.steps[-1] if self.steps else None
        self.held = np.full(len(self.space), np.nan) if objective.held is None else objective.held
        self.free = np.isnan(self.held) & (self.space.levels > 1)
        self.rows = np.flatnonzero(observations.role[observations.point] == Role.TRAINING)
        needed = objective.needed(observations.outputs) if observations.outputs else []
        self.point, self.is_good = observations.point[self.rows], ~observations.fails_to_give(needed)[self.rows]
        self.noisy = is_noisy(observations, budget) if self.is_good.any() else None

    def next_round(self) -> tuple[Batch, State]:
        batch, budget, left = self.batch, self.budget, self.budget.room(self.batch)
        size = max(max(budget.runs // ROUNDS, budget.width) // self.each, LEAST_ROUND)
        spare = (left - (confirming := self._confirming_runs())) // self.each
        first = max(max(int(FIRST_SHARE * budget.runs), budget.width) // self.each, 2 * LEAST_ROUND)
        is_first = self.last is None and len(self.rows) < first // 2 and not budget.rounds
        has_gap = self.is_good.any() and np.isnan(self._quantities()).all(axis=0).any()  # earlier runs may lack outputs
        if not len(self.rows) or is_first or has_gap:
            self._spread(max(min(first, spare), 1))
        elif self.last is not None and self.last.confirmed and spare < LEAST_ROUND:
            batch.planned[batch.held_out_points[-1 - self.last.confirmed]] += left * (self.noisy is not False)
        elif self.is_good.any():
            count = size if spare >= 3 * size // 2 else max(spare, 0)
            step, candidates, has_converged = self._step(max(count, 1))
            since = len(batch.training_points)
            if has_converged and spare >= 4 * size and self._spread(min(first, spare // 4)):
                restart = step._replace(since=since, radius=1 + 0 * step.radius, parameters=np.nan * step.parameters)
                self.steps.append(restart)
            elif count and self._run_at(candidates, count):
                self.steps.append(step)
            elif self.last is None or not self.last.confirmed:
                self._confirm(step, min(left, confirming) if self.noisy is False or count else left)
        return batch, state_of(self.steps)

    def _confirming_runs(self) -> int:
        budget = self.budget
        wanted = FIRST_REPEATS if self.noisy is False else int(np.clip(CONFIRMING_SHARE * budget.runs, *CONFIRMING))
        return max(1, min(wanted, budget.runs // 4) if budget.validation is None else budget.validation)

    def _whole(self) -> TrustRegion:
        space = self.space
        x = np.where(np.isnan(self.held), space.from_unit(np.full(len(space), 0.5)), self.held)
        if space.constraints is not None:
            x[space.constraints.inputs] = allowed_values(space, self.held)
        return TrustRegion(space, self.stretch(space.to_unit(x)), np.ones(len(space)), self.free)

    def _spread(self, count: int) -> bool:
        """Evenly on the user's own scale, which the stretch is not."""
        whole = self._whole()
        points = whole.points(max(count - 1 - self._repeats(count), 1), self.rng)
        return self._run_at(np.vstack([whole.centre, self.stretch(points)]), count)

    def _step(self, count: int) -> tuple[Step, Floats, bool]:
        """The next step, the points that it wants run, and whether the descent has converged."""
        observations, space, last = self.observations, self.space, self.last
        since = last.since if last and (self.is_good & (self.point >= last.since)).any() else 0
        is_recent, quantities = self.point >= since, self._quantities()
        points = self.stretch(space.to_unit(observations.x(self.point[is_recent])))
        streams = observations.streams(self.rows[is_recent])
        seen = Seen(points, quantities[is_recent], streams, (~self.is_good[is_recent]).astype(float))
        encoded_inputs = OneHotEncoding(space)(points[:1]).shape[1]
        parameters = np.full((quantities.shape[1] + 1, parameter_count(encoded_inputs)), np.nan)
        # Released searches stored the parameters of another model. Theirs go on from the prior's mode.
        for k, earlier in enumerate(self.steps):
            if earlier.parameters.size != parameters.size:
                self.steps[k] = earlier._replace(parameters=np.full(parameters.size, 0 * earlier.parameters[0]))
        if last is not None:
            parameters = self.steps[-1].parameters.reshape(parameters.shape)
        if last is None or np.isnan(parameters[0]).any():
            region = first_region(self._whole(), seen, bool(self.noisy))
        else:
            region = TrustRegion(space, self.stretch(last.centre), last.radius, self.free)
        moved = advance(region, seen, parameters, count, bool(self.noisy), self.rng)
        step = Step(
            self.budget.runs - self.budget.room(self.batch), since, 0, self.objective.sign * moved.cost, moved.error,
            self.stretch.back(moved.region.centre), moved.region.radius, moved.parameters.ravel(),
        )  # fmt: skip
        return step, moved.candidates, self.noisy is False and moved.spread <= CONVERGED * np.nanstd(quantities[:, 0])

    def _quantities(self) -> Floats:
        values = np.where(self.is_good[:, None], self.observations.values[self.rows], np.nan)
        return self.objective.quantities(values, self.observations.outputs)

    def _repeats(self, count: int) -> int:
        """How many points to run twice, while it is not known whether there is noise."""
        return min(FIRST_REPEATS, count // 3) if self.noisy is None and self.each == 1 else 0

    def _run_at(self, candidates: Floats, count: int) -> bool:
        """Plans runs at the first `count` candidates, less any repeats. Returns whether it planned any."""
        batch, space, before = self.batch, self.space, self.budget.room(self.batch)
        repeats = self._repeats(count)
        if not self.noisy:  # a second run at one place might say nothing
            candidates = np.vstack([candidates, self._whole().points(2 * count, self.rng)])
        x = np.where(np.isnan(self.held), space.from_unit(self.stretch.back(candidates)), self.held)
        if not self.noisy and space.is_discrete.all() and np.isnan(self.held).all():
            x = np.vstack([x, space.from_unit(fresh_points(batch, count, self.rng))])
        taken = np.unique(self.point)
        place = first_equal(np.vstack([batch.x(taken), x]))[len(taken) :]
        is_new = place == len(taken) + np.arange(len(x))
        chosen = np.flatnonzero(is_new | bool(self.noisy))[: count - repeats]
        chosen[1:] = self.rng.permutation(chosen[1:])  # so that each stream meets points of both kinds
        numbers = np.r_[taken, np.full(len(x), -1)]
        numbers[len(taken) + chosen[is_new[chosen]]] = batch.add(x[chosen[is_new[chosen]]], 0)
        np.add.at(batch.planned, numbers[place[chosen]], self.each)
        batch.top_up(np.r_[numbers[place[chosen]], taken], 2, repeats)
        return self.budget.room(batch) < before

    def _confirm(self, step: Step, count: int) -> None:
        batch, space = self.batch, self.space
        x = self._averaged(step) if self.noisy else self._best_run(space.from_unit(step.centre))
        batch.confirm(np.where(np.isnan(self.held), x, self.held), count)
        self.steps.append(step._replace(confirmed=-len(batch.held_out), centre=np.clip(space.to_unit(x), 0.0, 1.0)))

    def _averaged(self, step: Step) -> Floats:
        """The mean of the last centres that lie in the last trust region and share its discrete values."""
        region, centres = TrustRegion(self.space, self.stretch(step.centre), step.radius, self.free), []
        for centre in (self.stretch(earlier.centre) for earlier in [step, *self.steps[: -AVERAGED - 1 : -1]]):
            if region.distance(centre[None])[0] > 1 or (centre != region.centre)[self.space.is_discrete].any():
                break
            centres.append(centre)
        average = region.settled(np.mean(centres, axis=0)[None], region.centre[None])[0]
        return self.space.from_unit(self.stretch.back(average))

    def _best_run(self, otherwise: Floats) -> Floats:
        """The best point that was run. Without noise it cannot suffer from the winner's curse."""
        quantities, x = self._quantities(), self.observations.x(self.point)
        is_usable = ~np.isnan(quantities).any(axis=1) & self.space.allows(self.space.to_unit(x))
        is_usable &= ((x == self.held) | np.isnan(self.held)).all(axis=1)
        order = np.lexsort((quantities[:, 0], np.maximum(quantities[:, 1:], 0.0).sum(axis=1), ~is_usable))
        return x[order[0]] if is_usable.any() else otherwise
