"""A search's rounds and its answer, without a cluster or a store."""

import numpy as np
import xarray as xr
from plans import plan_of

import tmsk_dist as tmsk
from tmsk_dist.observations.experiment import SHARING, Experiment
from tmsk_dist.observations.runs import Runs
from tmsk_dist.simulators.spec import run_generator
from tmsk_dist.strategies.optimum import Optimum
from tmsk_dist.strategies.rounds import plan_round


def carried_out(simulate, inputs, plan, sharing=SHARING, outputs=("y",), constraints=()):
    space = tmsk.Space.of(inputs, constraints=constraints)
    experiment = Experiment.start(space, "wide")
    experiment.runs, experiment.sharing = Runs(outputs), sharing
    while plan_round(experiment, *plan):
        point, replication = experiment.unmade()
        runs = zip(experiment.x(point), experiment.keys(point).tolist(), replication.tolist(), strict=True)
        values = [simulate(*space.as_given().columns(x), run_generator(plan.budget.seed, key, k)) for x, key, k in runs]
        values = np.reshape(values, (len(point), len(outputs)))
        experiment.runs.add(point, replication=replication, value=values, outcome=np.isnan(values).any(axis=1))
    assert len(experiment.runs) <= plan.budget.runs
    assert space.allows(space.to_unit(experiment.x(experiment.runs["point"]))).all()
    return experiment


def decided(simulate, inputs, runs, aim=None, seed=0, width=0, validation=None, **more):
    """The answer, and the experiment. A `width` makes for fewer rounds, and so a quicker test."""
    plan = plan_of(runs, seed, strategy=aim or Optimum(), width=width, validation=validation)
    experiment = carried_out(simulate, inputs, plan, SHARING if plan.strategy.shares_random_numbers() else None, **more)
    return xr.Dataset(*plan.strategy.result(experiment.observations(), experiment.state, plan.budget)), experiment


def searched(*arguments, **more):
    best, experiment = decided(*arguments, **more)
    return best["x"].values, best["confirmed_mean"].values, best["confirmed_error"].values, experiment
