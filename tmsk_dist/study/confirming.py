"""Fresh runs at the best points. They lie outside the budget and the fit, so they test the surface fairly."""

import logging
from dataclasses import replace

import numpy as np

from tmsk_dist.execution.study_cluster import Cluster
from tmsk_dist.interrupts import uninterrupted
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.progress import tracking
from tmsk_dist.simulators.spec import SimulatorSpec
from tmsk_dist.specification.specification import Specification, group_of
from tmsk_dist.store.record import load_runs, save_runs
from tmsk_dist.study.session import Session
from tmsk_dist.terms import spelt, switched_on
from tmsk_dist.variables import BEST_POINT

log = logging.getLogger(__name__)
GROUP = "confirmations"
OTHER_SEEDS = 2**63  # beyond any study's, so a best point that is a design point still gets new random numbers


def best_groups(spec: Specification) -> list[str]:
    """The store's groups for the answers that are a point, which fresh runs can confirm."""
    return [
        group_of(key, question)
        for key, question in spec.questions.items()
        if "confirmed_mean" in question.variables and not question.settings().get("uncertain")
    ]


class Confirmations:
    """An experiment of its own in the same store, whose only points are held-out ones."""

    def __init__(self, study: Session) -> None:
        self.store, self._failed_values = study.store, study.spec.simulator.failed_values
        self.experiment = Experiment.start(study.space, study.experiment.grid.placement)
        self.experiment.runs, self.experiment.restarts = load_runs(self.store, group=GROUP), study.experiment.restarts
        if GROUP in self.store:
            self.experiment.held_out = self.store.read(f"{GROUP}/x")
        self.points = {group: self._point(self.store.read(f"{group}/x")) for group in best_groups(study.spec)}
        self.experiment.planned = np.zeros(1 + len(self.experiment.held_out), np.int64)

    def run(self, count: int, simulator: SimulatorSpec, cluster: Cluster, retry_failed: bool) -> None:
        """Bring each best point to `count` runs."""
        from tmsk_dist.execution.simulation import Simulation

        self.experiment.planned[list(self.points.values())] = count
        point, replication = self.experiment.unmade(retry_failed)
        if len(point):
            log.info("Confirming: %s runs.", f"{len(point):,}")
            fresh = replace(simulator, seed=simulator.seed + OTHER_SEEDS)
            simulation = Simulation(cluster, fresh, self.experiment, lambda _: self.save_runs())
            with simulation.running(), tracking("Confirming", len(point)) as simulation.step:
                simulation.add(point, replication)
                simulation.wait()
        if failed := len(self.experiment.runs.failed()):
            remedy = f"{spelt('confirm')} with {switched_on('retry_failed')}"
            log.warning("%s of the confirming runs failed, and are left out; %s makes them again.", failed, remedy)

    def summarise(self) -> None:
        """Store the mean of each best point's confirming runs, and its standard error, beside that point."""
        observations = self.experiment.observations()
        for group, point in self.points.items():
            count, mean, error = observations.confirmation(int(self.experiment.place(np.array(point))))
            if count != (attrs := self.store.group_attrs(group)).get("confirmed_runs", 0):
                self.store.set_group(group, attrs | {"confirmed_runs": count})
                for name, values in (("confirmed_mean", mean), ("confirmed_error", error)):
                    self.store.put(f"{group}/{name}", values[observations.outputs.numbers], variable=BEST_POINT[name])
                self.store.commit()

    @uninterrupted()
    def save_runs(self) -> None:
        self.store.rollback()
        stored = self.store.shape(f"{GROUP}/point")[0] if GROUP in self.store else 0
        self.experiment.runs.mark_failed(self._failed_values, stored)
        self.store.extend(f"{GROUP}/x", self.experiment.held_out)
        save_runs(self.store, self.experiment.runs, 0, group=GROUP)
        self.store.commit()

    def _point(self, x: np.ndarray) -> int:
        experiment = self.experiment
        if not (experiment.held_out == x).all(axis=1).any():
            experiment.held_out = np.vstack([experiment.held_out, x])
        return -1 - int(np.argmax((experiment.held_out == x).all(axis=1)))
