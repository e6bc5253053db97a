"""The rounds of a study of reliability, and its answer."""

from dataclasses import replace

import numpy as np

from tmsk_dist.analysis.prior import Prior
from tmsk_dist.analysis.reliability.estimate import TOO_WIDE, UNREACHED, estimated
from tmsk_dist.analysis.reliability.event import Event, name_in
from tmsk_dist.analysis.reliability.limit_state import LimitState
from tmsk_dist.analysis.reliability.picking import first_points, next_points
from tmsk_dist.analysis.reliability.quantities import Chance, Input, Number, Quantity
from tmsk_dist.analysis.reliability.sampling import chance_of
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.fitting.failures import fit_success
from tmsk_dist.emulators.fitting.outputs import Fit, fit_outputs
from tmsk_dist.emulators.fitting.preparation import FitSettings
from tmsk_dist.observations.batch import Batch, State
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.outputs import Outputs
from tmsk_dist.strategies.budget import Budget, scattered_capacity
from tmsk_dist.strategies.noise_check import FEWEST_REPEATS, is_noisy
from tmsk_dist.strategies.reliability.targets import targets_of
from tmsk_dist.strategies.repeats import add_new
from tmsk_dist.variables import Result

FIRST_SHARE, ROUNDS, SMALLEST_ROUND = 0.25, 12, 2
FEWEST_POINTS = 6  # for an emulator
COURSE_PRECISION, COURSE_MARGINS = 0.1, 20_000  # of the estimate before each round
ANSWER_STREAM = 3
FLAG_REPEATS, MISPLACED = 7, 0.25  # points that are run twice; and a chance, and a share, that are too large
OF_SUCCESSES = (
    'The answer counts only the runs that succeed. If a run that fails is the event too, add "or failed" to the event.'
)


class Assessing:
    def __init__(self, event: str, noise: bool, observations: Observations, state: State, budget: Budget) -> None:
        self.noise, self.observations, self.state, self.budget = noise, observations, state, budget
        space, outputs, self.text = observations.space, observations.outputs, event
        self.prior, self.each, self.targets = Prior(space), budget.replications or 1, None
        if not observations.has_failed.all():
            (read := Event.read(event, [*outputs, *space.names])).check(outputs, space)
            targets, fewest = (
                targets_of(read, observations),
                min(FEWEST_POINTS, np.exp(np.log(space.levels[:99]).sum())),
            )
            if min(len(np.unique(observations.point[~np.isnan(one)])) for one in targets.values.values()) >= round(
                fewest
            ):
                self.targets = targets

    def next_round(self, pending: Ints) -> tuple[Batch, State]:
        batch, budget, rng = Batch(self.observations, pending), self.budget, self.budget.generator()
        left = min(budget.room(batch) // self.each, scattered_capacity(batch))
        total = len(self.observations.point) // self.each + left
        first = max(round(FIRST_SHARE * total), 2 * FEWEST_POINTS, min(budget.width // self.each, left // 2))
        tried = len(np.unique(self.observations.point))
        if not left:
            return batch, self.state
        if self.targets is None or (not self.state and tried < first // 2):
            count = min(max(first - tried, first // 2), left)
            repeats = FEWEST_REPEATS * (self.each == 1 and count >= 2 * FEWEST_POINTS and not budget.rounds)
            x = self.prior.points(first_points(self.prior, count - repeats, rng))
            batch.top_up(add_new(batch, x, self.each, rng), 2, repeats)
            return batch, self.state
        size = max(-(-(total - first) // ROUNDS), SMALLEST_ROUND, budget.width // self.each)
        state, seen = self._limit_state(quick=True), self.prior.latent(self.observations.unit_scattered())
        x = self.prior.points(next_points(state.rarer(), seen, left if left <= 3 * size // 2 else size, rng))
        if is_noisy(self.observations, budget) is False:
            add_new(batch, x, self.each, rng)
        else:
            # Only a repeat near a flag's boundary can show that it is random.
            is_open = any(np.nanstd(self.targets.values[name]) for name in self.targets.flags) and len(x) > 2
            repeats = int(is_open and self.each == 1 and (batch.planned > 1).sum() < FLAG_REPEATS)
            batch.top_up(batch.add(x[: len(x) - repeats], self.each), 2, repeats)
        row = len(self.observations.point), chance_of(state, state, COURSE_PRECISION, COURSE_MARGINS, rng).chance
        return batch, {"course": np.vstack([self.state.get("course", np.empty((0, 2))), row])}

    def answer(self) -> Result | None:
        if self.targets is None:
            return None
        state, holds = self._limit_state(quick=False), self.targets.holds[~self.targets.lacks]
        found = estimated(state, np.random.default_rng([self.budget.seed, ANSWER_STREAM]))
        lower, upper = (found.variables[name][1] for name in ("lower", "upper"))
        warnings = [f"{state.success.region} {OF_SUCCESSES}"] if state.success else []
        lower, upper = (1 - upper, 1 - lower) if state.is_likely else (lower, upper)
        if holds.all() or not holds.any():
            warnings.append(f"{UNREACHED} Check the event, or add runs.")
        elif upper > TOO_WIDE * lower:
            warnings.append("The runs leave the probability uncertain by more than a factor of ten. Add runs.")
        more = {"event": self.text, "runs_in_event": int(holds.sum()), "warning": " ".join(warnings)}
        return found._replace(attributes={**found.attributes, **more})

    def _is_random(self, flags: Floats) -> bool:
        """Whether a flag depends on chance too: repeats disagree, or many of the rarer kind lie among the others."""
        observations, rows = self.observations, ~np.isnan(flags)
        if (observations.statistics_of(flags[:, None]).variance > 0).any():
            return True
        (fit,) = self._fits({"flag": flags}, FitSettings(classifies=True), quick=True)
        unit = np.clip(observations.space.to_unit(observations.x(observations.point[rows])), 0.0, 1.0)
        wrong = np.count_nonzero(abs(fit.surface.predict(unit, mse=False)[0] - flags[rows]) > 1 - MISPLACED)
        return wrong > MISPLACED * min(flags[rows].sum(), (1 - flags[rows]).sum()) + 1

    def _fits(self, targets: dict[str, Floats], settings: FitSettings, quick: bool) -> list[Fit]:
        outputs, values = Outputs(list(targets)), np.column_stack(list(targets.values()))
        gradients = {} if self.targets is None else self.targets.gradients
        runs = replace(
            self.observations, outputs=outputs, values=values, curves={}, variances=None, gradients=gradients
        )
        return fit_outputs(runs, settings, self.budget.run, quick)

    def _limit_state(self, quick: bool) -> LimitState:
        targets, observations, budget = self.targets, self.observations, self.budget
        assert targets is not None
        varied = {name: one for name, one in targets.values.items() if name not in targets.flags or np.nanstd(one)}
        terms: dict[str, Quantity] = {name: Chance(float(np.nanmax(targets.values[name]))) for name in targets.flags}
        # Where chance has no part in a flag, the classifier's boundary is the event's.
        steps = [name for name in varied if name in targets.flags and not self._is_random(varied[name])]
        transforms = {name: "auto" if name in targets.bounded else "none" for name in varied}
        exact = {name: 0.0 for name in varied if name not in targets.flags}
        noise = exact if is_noisy(observations, budget) is False else {}
        fits = (
            self._fits(varied, FitSettings(noise=noise, transform=transforms, classifies=True), quick) if varied else []
        )
        for name, fit in zip(varied, fits, strict=True):
            terms[name] = Number(fit.surface, fit.noise, name not in steps and (self.noise or name in targets.flags))
        space = observations.space
        by_term = {
            term: terms.get(name_in(term)) or Input(space, space.names.index(name_in(term)))
            for term in targets.event.terms
        }
        success = fit_success(replace(observations, has_failed=targets.lacks), quick=True)
        return LimitState(self.prior, targets.event, by_term, success)
