"""The planner and the fit of `tmsk.run`, with the same random numbers, but with no cluster and no store."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tmsk_dist import Model, Space
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.experiment.runs import Runs
from tmsk_dist.fitting.curve_fit import fit_experiment
from tmsk_dist.fitting.findings import Findings
from tmsk_dist.fitting.outputs import surfaces_of
from tmsk_dist.planning.strategies import Plan, default_placement, plan_round


def studied(function: Callable[[np.ndarray], np.ndarray], inputs: Mapping[str, Any], runs: int, seed: int) -> Model:
    """`function` has no noise, and takes a row for each point."""
    space, plan = Space.of(inputs), Plan(runs, seed)
    experiment = Experiment.start(space, default_placement(plan, space))
    experiment.runs = Runs(["y"])
    while plan_round(experiment, plan):
        point, replication = experiment.pending()
        experiment.runs.add(point, replication=replication, value=function(experiment.x(point))[:, None])
    fits = fit_experiment(experiment, plan.model)
    return Model(surfaces_of(fits), None, Findings.of(fits, None))
