"""The rounds of a study: each is planned while the last runs of the one before are pending."""

import logging
import time
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from tmsk_dist.cluster.beside import beside
from tmsk_dist.cluster.threads import on_one_thread
from tmsk_dist.emulators.fitting.runner import Runner, in_turn
from tmsk_dist.emulators.fitting.warm_up import warm_up
from tmsk_dist.execution.study_cluster import Cluster
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.progress import tracking
from tmsk_dist.simulators.spec import SimulatorSpec
from tmsk_dist.specification.identity import fingerprint
from tmsk_dist.store.history import save_round
from tmsk_dist.strategies.rounds import Planner, plan_round
from tmsk_dist.study.session import Session
from tmsk_dist.terms import by_caller

if TYPE_CHECKING:
    from tmsk_dist.execution.simulation import Simulation

log = logging.getLogger(__name__)
FEWEST_FOR_WORKERS = 300  # scattered points times outputs, and times hundreds of inputs
SLOT_WAIT_SECONDS = 10.0  # where a run takes longer, the driver plans alone sooner than a slot comes free
SLOW_START_SECONDS = 1.0
ROUND_PER_SLOT = 4  # runs: the pending ones then fill every slot
IDLE_SECONDS, IDLE_SHARE = 30.0, 0.3  # of a slot, in all and of the time judged, before narrow rounds are worth a word


@tracking("Choosing the next runs")
def plan_next_round(
    session: Session, retry_failed: bool = False, planner: Planner = lambda plan: plan(in_turn)
) -> None:
    """Once every planned run has been made, plan and save more, if the budget has any left."""
    while not len(session.experiment.unmade(retry_failed)[0]) and _plan(session, planner):
        pass


def _plan(session: Session, planner: Planner) -> bool:
    """Returns whether the plan has changed."""
    store, experiment, spec = session.store, session.experiment, session.spec
    state = fingerprint(spec.budget.model_dump(), spec.design.model_dump(), int(experiment.planned.sum()))
    if experiment.spent() >= session.budget.runs or store.attrs.get("planning_ended") == state:
        return False
    ended = experiment.rounds
    if not (planned := plan_round(experiment, session.strategy, session.budget, planner)):
        store.attrs["planning_ended"] = state
        store.commit()
        return False
    if 0 < ended < experiment.rounds and planned.validation is not None:
        save_round(store, experiment.runs.outputs, ended, session.budget.runs, planned.seen, planned.validation, False)
    session.save_all()
    return True


def make_runs(session: Session, simulator: SimulatorSpec | None, cluster: Cluster, retry_failed: bool) -> bool:
    """Simulate, and plan each round while runs of the last are pending. Returns whether the budget is spent."""
    experiment, budget = session.experiment, session.budget.runs
    if simulator is not None and cluster.has_own_slots and not experiment.rounds:
        cluster.slots.slots()  # which get ready during the first plan
    if simulator is not None or session.spec.data is None:
        plan_next_round(session, retry_failed, lambda plan: plan(runner_for(experiment, cluster)))
    point, replication = session.pending_runs(retry_failed)
    if simulator is None or not len(point):
        return not len(point)
    from tmsk_dist.execution.simulation import Simulation

    simulation = Simulation(cluster, simulator, experiment, session.save_runs, session.check_outputs)
    warn_once = cache(partial(_warn_of_narrow_rounds, simulation))

    def warn_if_narrow(runs: int, began: float, idle: float) -> None:
        slots = cluster.slots.slots()  # a single one waits only for the plans, however wide the rounds are
        is_narrow = slots > 1 and max(runs, session.budget.width) < ROUND_PER_SLOT * slots
        if is_narrow and simulation.idle_seconds > max(IDLE_SECONDS, idle + IDLE_SHARE * (time.monotonic() - began)):
            warn_once()

    with simulation.running():
        start, round_sizes = time.monotonic(), []
        while len(point):
            began, idle = time.monotonic(), simulation.idle_seconds
            if count := simulation.add(point, replication):
                round_sizes.append(count)
                log.info("Round %d: %s runs.", experiment.rounds, f"{count:,}")
            total = budget if experiment.costs is None else int(experiment.planned.sum())
            done = min(experiment.runs.spent(), total - simulation.unfinished)
            with tracking("Simulating", total, done) as simulation.step:
                if experiment.rounds == 1 and experiment.pending is not None:
                    _compile_meanwhile(simulation)
                simulation.wait(for_pending=experiment.planned_cost() >= budget)
                if _plan(session, partial(_plan_meanwhile, simulation, cluster)) and not simulation.unfinished:
                    plan_next_round(session, planner=partial(_plan_meanwhile, simulation, cluster))
            point, replication = session.pending_runs()
            if experiment.planned_cost() < budget:
                warn_if_narrow(len(point), began, idle)
        simulation.wait()
        if len(round_sizes) > 1:  # a small budget is all planned before its slots have waited long
            warn_if_narrow(max(round_sizes), start, 0.0)
    return True


def _compile_meanwhile(simulation: "Simulation") -> None:
    """The warm-up, unless the first round ends at once. Workers then find the compiled code in the cache."""
    deadline = time.monotonic() + SLOW_START_SECONDS
    simulation.workers.serve(lambda: not simulation.unfinished or time.monotonic() > deadline)
    if simulation.unfinished:
        beside(simulation.workers, lambda _: warm_up(), in_turn)


def _plan_meanwhile(simulation: "Simulation", cluster: Cluster, plan: Callable[[Runner], Any]) -> Any:
    run = runner_for(simulation.experiment, cluster)
    if simulation.experiment.pending is None:
        return plan(run)
    planned = beside(cluster.slots, plan, in_turn if simulation.call_seconds > SLOT_WAIT_SECONDS else run)
    simulation.save()
    return planned


def _warn_of_narrow_rounds(simulation: "Simulation") -> None:
    slots = simulation.workers.slots()
    log.warning(
        "The rounds are too narrow for %s slots (runs at a time), each of which has waited %.0f s for runs; that "
        "wastes time, but does not harm the results. Use fewer workers, or set %s for wider rounds, which adapt less.",
        *(
            f"{slots:,}",
            simulation.idle_seconds,
            f"design.width = {ROUND_PER_SLOT * slots}" + by_caller(" in overrides or the study file", ""),
        ),
    )


def runner_for(experiment: Experiment, cluster: Cluster) -> Runner:
    """Small fits take less time than the workers need to load the numerical libraries. The results are the same."""
    fits = len(experiment.runs.outputs) + len(experiment.runs.axes)
    work = len(experiment.scattered) * fits * max(1, len(experiment.space) // 100)
    if work < FEWEST_FOR_WORKERS and not experiment.runs.has_large_field:
        return in_turn
    return lambda function, shared, items: cluster.workers.map(partial(on_one_thread, function), shared, items)
