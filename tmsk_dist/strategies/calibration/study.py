"""A calibration's rounds and its answer, from a study's observations."""

from collections.abc import Callable

import numpy as np

from tmsk_dist.analysis.calibration import verdict
from tmsk_dist.analysis.calibration.conclusion import Earlier, conclude
from tmsk_dist.analysis.calibration.groups import groups_of
from tmsk_dist.analysis.calibration.inference import Inference
from tmsk_dist.analysis.calibration.rounds import FEWEST_RUNS, first_runs, inference_from, next_round, round_size
from tmsk_dist.analysis.prior import Prior
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.fitting.failures import fit_success
from tmsk_dist.measurements.evidence import Evidence, Results
from tmsk_dist.observations.batch import Batch, State
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.outputs import Outputs
from tmsk_dist.strategies.budget import Budget, scattered_capacity
from tmsk_dist.strategies.noise_check import FEWEST_REPEATS, is_noisy
from tmsk_dist.strategies.repeats import add_new, fresh_points
from tmsk_dist.variables import Result

ANSWER_STREAM = 3
NO_POINT = -1


class Calibrating:
    def __init__(
        self,
        evidence_for: Callable[[Outputs, Results], Evidence],
        observations: Observations,
        state: State,
        budget: Budget,
    ) -> None:
        self.observations, self.state, self.budget = observations, state, budget
        self.prior, self.each = Prior(observations.space), budget.replications or 1
        self.rows = np.flatnonzero(~observations.has_failed)
        if not len(self.rows):
            return
        results = observations.by_output(self.rows)
        self.evidence = evidence_for(observations.outputs, results)
        self.compared = self.evidence.compared(results)
        if observations.was_asked is not None and observations.was_asked[self.rows].sum() >= FEWEST_RUNS:
            self.evidence.refuse_gaps(self.compared)
        is_whole = ~np.isnan(self.compared).any(axis=1)
        self.rows, self.compared, self.lacking = self.rows[is_whole], self.compared[is_whole], int((~is_whole).sum())

    def next_round(self, pending: Ints) -> tuple[Batch, State]:
        batch, budget, rng = Batch(self.observations, pending), self.budget, self.budget.generator()
        left = min(budget.room(batch) // self.each, scattered_capacity(batch))
        first = first_runs((len(self.observations.point) + budget.room(batch)) // self.each)
        first = max(first, min(budget.width // self.each, left // 2))
        tried = len(np.unique(self.observations.point))
        if not left:
            return batch, self.state
        if not self._has_enough or (not self.state and tried < first // 2):
            self._spread(batch, min(max(first - tried, first // 2, 1), left), rng)
            return batch, self.state
        planned_for, size, _ = self.state.get("schedule", (0, 0, NO_POINT))
        fresh = min((budget.validation or 0) // self.each, left)
        if planned_for != budget.runs:
            size = max(round_size(self.prior, left - fresh), budget.width // self.each)
        is_last = left == fresh or (not fresh and left <= max(3 * size // 2, FEWEST_RUNS))
        count = left if is_last else min(size, left - fresh)
        particles, x = next_round(self._inference(rng), self.state.get("latent"), count, is_last)
        first_fresh = len(batch.training_points) if is_last else NO_POINT
        self._run_at(batch, x, rng)
        return batch, {"latent": particles, "schedule": np.array([budget.runs, size, first_fresh])}

    def answer(self) -> dict[str, Result]:
        if not self._has_enough:
            return {}
        earlier, observations = None, self.observations
        if self.state:
            point, first_fresh = observations.point[self.rows], self.state["schedule"][-1]
            is_fresh = (first_fresh != NO_POINT) & (point >= first_fresh) & (point < len(observations.training_points))
            is_fresh &= True if observations.was_asked is None else observations.was_asked[self.rows]
            order = np.argsort(is_fresh, kind="stable")
            self.rows, self.compared = self.rows[order], self.compared[order]
            earlier = Earlier(self.state["latent"], int((~is_fresh).sum()))
        inference = self._inference(np.random.default_rng([self.budget.seed, ANSWER_STREAM]))
        found = conclude(inference, earlier, noisy := bool(is_noisy(observations, self.budget)))
        # With no round's particles, as after a change of the data, the emulator spans the prior. It can then be so
        # coarse that its posterior never narrows to where the runs have gathered.
        if not earlier and found.widening > verdict.TOO_WIDE and (particles := inference.from_best_runs()) is not None:
            again = conclude(inference, Earlier(particles, len(self.rows)), noisy)
            found = again if again.has_arrived and again.widening < found.widening else found
        warnings = [*verdict.about_runs(found), *verdict.about_gaps(found, self.lacking)]
        return groups_of(found, self.prior, self.evidence, warnings)

    @property
    def _has_enough(self) -> bool:
        space, points = self.observations.space, len(np.unique(self.observations.point[self.rows]))
        return points >= FEWEST_RUNS or (points > 1 and np.log(space.levels).sum() < np.log(2 * FEWEST_RUNS))

    def _inference(self, rng: np.random.Generator) -> Inference:
        observations, space = self.observations, self.observations.space
        unit = np.clip(space.to_unit(observations.x(observations.point[self.rows])), 0.0, 1.0)
        lacks = np.ones(len(observations.point), bool)
        lacks[self.rows] = False
        return inference_from(
            self.prior, self.evidence, unit, self.compared, fit_success(observations.failing(lacks), quick=True), rng
        )

    def _spread(self, batch: Batch, count: int, rng: np.random.Generator) -> None:
        """Over the prior. A few points are run twice, to show whether the simulator is noisy."""
        repeats = FEWEST_REPEATS * (self.each == 1 and count >= 2 * FEWEST_RUNS and not self.budget.rounds)
        unit = fresh_points(batch, count - repeats, rng, is_even=True)
        batch.top_up(batch.add(batch.space.from_unit(unit), self.each), 2, repeats)

    def _run_at(self, batch: Batch, x: Floats, rng: np.random.Generator) -> None:
        """Where discrete inputs bring it back to a point, only a noisy simulator has more to say there."""
        if batch.space.is_discrete.all() and is_noisy(self.observations, self.budget) is False:
            add_new(batch, x, self.each, rng)
        else:
            batch.add(x, self.each)
