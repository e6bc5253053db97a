"""Optuna's samplers, with their default settings."""

import warnings
from typing import Any

import numpy as np

from benchmarks.problems.fronts import Front, FrontProblem
from benchmarks.problems.search import Answer, SearchProblem
from benchmarks.rivals.optimisers.runs import Runs

# Under noise the best trial is only the luckiest, so the best few race on common scenarios for a share of the budget.
FINALISTS = 10
RACE_SHARE = 0.2


def search(sampler: Any, problem: SearchProblem, seed: int) -> Answer:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    runs, study = Runs(problem, seed), optuna.create_study(sampler=sampler)
    inputs = [(f"x{index}", problem.lower[index], problem.upper[index]) for index in range(problem.dimension)]
    points, costs = [], []

    def objective(trial: Any) -> float:
        points.append(
            [
                trial.suggest_int(name, int(lower), int(upper)) if integer else trial.suggest_float(name, lower, upper)
                for (name, lower, upper), integer in zip(inputs, problem.integer, strict=True)
            ]
        )
        costs.append(runs.cost(points[-1]))
        return costs[-1]

    scenarios = int(RACE_SHARE * problem.budget / FINALISTS) if problem.noisy else 0
    study.optimize(objective, n_trials=problem.budget - FINALISTS * scenarios)
    # Of trials that tie, the later come from a sampler that knew more.
    finalists = [points[index] for index in np.lexsort((-np.arange(len(costs)), costs))[:FINALISTS]]
    return runs.answer(min(finalists, key=lambda x: sum(runs.cost(x, scenario) for scenario in range(scenarios))))


def tpe(problem: SearchProblem, seed: int) -> Answer:
    from optuna.samplers import TPESampler

    return search(TPESampler(seed=seed), problem, seed)


def gaussian_process(problem: SearchProblem, seed: int) -> Answer:
    from optuna.samplers import GPSampler

    return search(GPSampler(seed=seed, deterministic_objective=not problem.noisy), problem, seed)


def gaussian_process_front(problem: FrontProblem, seed: int) -> Front:
    """Its own best trials. It takes no reference point."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    rng, goals, points, outputs = problem.generator(seed), len(problem.reference), [], []

    def objective(trial: Any) -> list[float]:
        points.append([trial.suggest_float(f"x{index}", *bounds) for index, bounds in enumerate(problem.inputs)])
        outputs.append(problem.simulate(np.array(points[-1]), rng))
        return outputs[-1][:goals].tolist()

    excess = (lambda trial: outputs[trial.number][goals:].tolist()) if problem.is_limited else None
    with warnings.catch_warnings(action="ignore"):
        sampler = optuna.samplers.GPSampler(
            seed=seed, deterministic_objective=not problem.noisy, constraints_func=excess
        )
        optuna.create_study(sampler=sampler, directions=["minimize"] * goals).optimize(objective, problem.budget)
    return problem.front_among(np.array(points), np.array(outputs))
