"""Score the product's search, called directly: without a cluster, a store or the final surface."""

import time

import numpy as np

from benchmarks.optimisation.problem import Problem
from benchmarks.optimisation.trials import Answer, run_command
from tmsk_dist.experiment.experiment import SHARING, Experiment
from tmsk_dist.experiment.runs import Runs
from tmsk_dist.grid.space import Space
from tmsk_dist.planning.search.objective import Objective
from tmsk_dist.planning.strategies import Plan, plan_round
from tmsk_dist.simulators.spec import run_generator


def searched(problem: Problem, seed: int) -> tuple[Experiment, float]:
    space = Space.of(Space(problem.lower, problem.upper, integer=problem.integer), constraints=problem.constraints)
    experiment, plan = Experiment.start(space, "wide"), Plan(problem.budget, seed, objective=Objective(problem.sign))
    experiment.runs, experiment.sharing = Runs(["y"]), SHARING
    start, simulating = time.process_time(), 0.0
    while plan_round(experiment, plan):
        began, (point, replication) = time.process_time(), experiment.pending()
        runs = zip(experiment.x(point), experiment.keys(point).tolist(), replication.tolist(), strict=True)
        values = [[problem.simulate(x, run_generator(seed, key, number))] for x, key, number in runs]
        experiment.runs.add(point, replication=replication, value=values)
        simulating += time.process_time() - began
    return experiment, time.process_time() - start - simulating


def optimise(problem: Problem, seed: int) -> Answer:
    experiment, seconds = searched(problem, seed)
    point = experiment.steps[-1].confirmed
    mean, error = experiment.confirmed(point)[1:]
    return Answer(experiment.x(np.array([point]))[0], mean[0], error[0], seconds)


if __name__ == "__main__":
    run_command(optimise)
