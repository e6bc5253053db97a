"""The rounds and the answer of a calibration, or of a study of reliability, without a cluster or a store."""

import numpy as np
import xarray as xr

import tmsk_dist as tmsk
from tmsk_dist.inputs.quantiles import FAR_CUT
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.runs import Runs
from tmsk_dist.simulators.returned import UNNAMED, Axis
from tmsk_dist.strategies.budget import Budget
from tmsk_dist.strategies.calibration import Calibration
from tmsk_dist.strategies.reliability import Reliability
from tmsk_dist.strategies.rounds import plan_round


def calibrated(simulate, inputs, runs, seed=0, constraints=(), correlation=None, replications=None, **aim):
    space = tmsk.Space.of(inputs, constraints=constraints, correlation=correlation)
    return answered(Calibration(**aim), simulate, space, Budget(runs, seed, replications))


def assessed(simulate, inputs, runs, seed=0, constraints=(), correlation=None, **aim):
    space = tmsk.Space.of(inputs, constraints=constraints, correlation=correlation).cut_at(FAR_CUT)
    return answered(Reliability(**aim), simulate, space, Budget(runs, seed))["reliability"]


def answered(strategy, simulate, space, budget):
    """`simulate(x, rng)` gives a number, an array or a dict of those. A run that is all NaN has failed."""
    experiment, rng = Experiment.start(space, "dyadic"), np.random.default_rng([budget.seed, 99])
    strategy.check(space, budget)
    while plan_round(experiment, strategy, budget):
        point, replication = experiment.unmade()
        made = [simulate(x, rng) for x in experiment.x(point)]
        made = [one if isinstance(one, dict) else {"y": one} for one in made]
        columns = {name: np.array([one[name] for one in made], float) for name in made[0]}
        curves = {name: values for name, values in columns.items() if values.ndim > 1}
        if not len(experiment.runs):
            axes = {name: Axis(UNNAMED, np.arange(values.shape[1])) for name, values in curves.items()}
            experiment.runs = Runs(list(columns), axes=axes)
        means = np.column_stack([values.reshape(len(point), -1).mean(axis=1) for values in columns.values()])
        experiment.runs.add(point, curves, replication=replication, value=means, outcome=np.isnan(means).all(axis=1))
    assert len(experiment.runs) <= budget.runs
    assert space.allows(space.to_unit(experiment.x(experiment.runs["point"]))).all()
    groups = strategy.results(experiment.observations(), experiment.state, budget)
    return xr.DataTree.from_dict({name: xr.Dataset(*group) for name, group in groups.items()})


def draws(found):
    x = found["posterior/x"].values
    return x.reshape(-1, x.shape[-1])


def warning(found):
    return found["calibration"].attrs["warning"]


def distance(x, reference, weights=None):
    """The worst input's Wasserstein distance, in the reference's standard deviations."""
    chances, weights = (np.arange(50) + 0.5) / 50, np.ones(len(reference)) if weights is None else weights
    exact = np.quantile(reference, chances, axis=0, weights=weights, method="inverted_cdf")
    spread = np.sqrt(np.atleast_2d(np.cov(reference.T, aweights=weights)).diagonal())
    return (abs(np.quantile(x, chances, axis=0, method="inverted_cdf") - exact).mean(axis=0) / spread).max()
