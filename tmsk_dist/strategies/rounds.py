"""One round of any strategy: show it the runs so far, and enter its batch in the ledger."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from tmsk_dist.emulators.fitting.runner import Runner, in_turn
from tmsk_dist.observations.batch import Batch, State
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.strategies.budget import Budget
from tmsk_dist.strategies.strategy import Strategy

# Does the planning, and gives it the way to hand out its fits.
Planner = Callable[[Callable[[Runner], tuple[Batch, State]]], tuple[Batch, State]]


class Round(NamedTuple):
    has_changed: bool
    seen: int  # the runs that it was planned from
    validation: Any  # as in `Batch`

    def __bool__(self) -> bool:
        return self.has_changed


def plan_round(
    experiment: Experiment, strategy: Strategy, budget: Budget, planner: Planner = lambda plan: plan(in_turn)
) -> Round:
    """Add the next round to the experiment, if there is one. Every planned run that is not pending has been made.

    Where there is none, the pending runs are only awaited: the next call then sees them, and has the last word.
    """
    (observations, pending), planned, state = experiment.awaited(), experiment.planned.sum(), experiment.state
    batch, budget = Batch(observations, pending), replace(budget, rounds=experiment.rounds)
    if (cost := experiment.planned_cost()) < budget.runs:
        batch, experiment.state = planner(
            lambda run: strategy.plan(observations, pending, state, replace(budget, run=run))
        )
    grew, had_pending = bool(batch.planned.sum() > planned), experiment.pending is not None
    experiment.add(batch)
    experiment.pending, experiment.rounds = batch.pending if grew else None, experiment.rounds + grew
    return Round(grew or had_pending, round(cost - pending.sum()), batch.validation)
