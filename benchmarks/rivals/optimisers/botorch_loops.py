"""BoTorch's default model and log acquisition functions, in the loops that its documentation advises."""

import warnings
from typing import Any

import numpy as np
from scipy.stats import qmc

from benchmarks.harness.trials import Array
from benchmarks.problems.fronts import Front, FrontProblem
from benchmarks.problems.search import Answer, SearchProblem
from benchmarks.rivals.optimisers.runs import Runs

RESTARTS, RAW_SAMPLES, DRAWS = 10, 512, 128
FIRST_RUNS = 10  # as many as Optuna draws before its first model
EXACT_VARIANCE = 1e-6  # of the outputs': what it is told of the noise, where there is none


def first_points(count: int, dimension: int, seed: int) -> list[Array]:
    return list(qmc.Sobol(dimension, rng=seed).random_base2(int(np.ceil(np.log2(count))))[:count])


def fitted(unit: list[Array], gains: Array, noisy: bool) -> Any:
    """A model of each column of `gains`."""
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import ModelListGP, SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    models = []
    for y in torch.tensor(gains).T[:, :, None]:
        noise = None if noisy else torch.full_like(y, EXACT_VARIANCE * float(y.var()))
        models.append(SingleTaskGP(torch.tensor(np.array(unit)), y, noise))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(models[-1].likelihood, models[-1]))
    return models[0] if len(models) == 1 else ModelListGP(*models)


def means(model: Any, unit: list[Array]) -> Array:
    import torch

    return model.posterior(torch.tensor(np.array(unit))).mean.detach().numpy()


def maximiser(acquisition: Any, dimension: int) -> Array:
    import torch
    from botorch.optim import optimize_acqf

    box = torch.tensor([[0.0] * dimension, [1.0] * dimension], dtype=torch.float64)
    return optimize_acqf(acquisition, box, 1, RESTARTS, RAW_SAMPLES, options={"maxiter": 200})[0][0].numpy()


def log_expected_improvement(problem: SearchProblem, seed: int) -> Answer:
    """One run at a time. Under noise the incumbent, and the answer, is the run with the best posterior mean."""
    import torch
    from botorch.acquisition import LogExpectedImprovement

    torch.manual_seed(seed)
    runs, widths = Runs(problem, seed), problem.upper - problem.lower
    unit = first_points(FIRST_RUNS, problem.dimension, seed)
    gains = [-runs.cost(problem.lower + widths * point) for point in unit]
    with warnings.catch_warnings(action="ignore"):
        for _ in range(2 * problem.budget):  # a repeat without noise is free, and must not go on for ever
            model = fitted(unit, np.array(gains)[:, None], problem.noisy)
            judged = means(model, unit)[:, 0] if problem.noisy else np.array(gains)
            if not runs.left:
                break
            unit.append(maximiser(LogExpectedImprovement(model, judged.max()), problem.dimension))
            gains.append(-runs.cost(problem.lower + widths * unit[-1]))
    return runs.answer(problem.lower + widths * unit[judged.argmax()])


def log_hypervolume_improvement(problem: FrontProblem, seed: int) -> Front:
    """qLogNEHVI, one run at a time, with the problem's reference point. Under noise it judges by posterior means."""
    import torch
    from botorch.acquisition.multi_objective import IdentityMCMultiOutputObjective
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.sampling import SobolQMCNormalSampler

    torch.manual_seed(seed)
    rng, goals = problem.generator(seed), len(problem.reference)
    unit = first_points(2 * (problem.dimension + 1), problem.dimension, seed)
    costs = [problem.simulate(problem.from_unit(point), rng) for point in unit]
    with warnings.catch_warnings(action="ignore"):
        model = fitted(unit, -np.array(costs), problem.noisy)
        while len(unit) < problem.budget:
            acquisition = qLogNoisyExpectedHypervolumeImprovement(
                model,
                [-limit for limit in problem.reference],
                torch.tensor(np.array(unit)),
                SobolQMCNormalSampler(torch.Size([DRAWS])),
                IdentityMCMultiOutputObjective(list(range(goals))),
                constraints=[lambda gains: -gains[..., goals]] if problem.is_limited else None,
                prune_baseline=True,
            )
            unit.append(maximiser(acquisition, problem.dimension))
            costs.append(problem.simulate(problem.from_unit(unit[-1]), rng))
            model = fitted(unit, -np.array(costs), problem.noisy)
        judged = -means(model, unit) if problem.noisy else np.array(costs)
    return problem.front_among(problem.from_unit(np.array(unit)), judged)
