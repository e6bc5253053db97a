"""The answer of a search: its last confirmed point."""

import numpy as np
from scipy import special

from tmsk_dist.observations.batch import State
from tmsk_dist.observations.observations import Observations
from tmsk_dist.strategies.budget import Budget
from tmsk_dist.strategies.noise_check import is_noisy
from tmsk_dist.strategies.optimum.objective import Objective
from tmsk_dist.strategies.optimum.steps import steps_in
from tmsk_dist.strategies.strategy import FailedConfirmationError
from tmsk_dist.variables import Result


def confirmed_optimum(objective: Objective, observations: Observations, state: State, budget: Budget) -> Result | None:
    """Its prediction is the mean of its fresh runs too, since the search's estimate has the winner's curse."""
    space, outputs, held_out = observations.space, observations.outputs, observations.held_out_points
    # A budget that was lowered may have cut the search short, or its confirming runs.
    numbers = [step.confirmed for step in steps_in(state, len(space)) if step.confirmed]
    if not (numbers := [number for number in numbers if held_out[-1 - number] in observations.point]):
        return None
    point = int(held_out[-1 - numbers[-1]])
    (count, mean, error), x = observations.confirmation(point), observations.x(np.array([point]))[0]
    if not count:
        raise FailedConfirmationError(point)
    if count == 1 and is_noisy(observations, budget) is None:
        error = np.full(len(mean), np.nan)  # nothing says how much a run varies
    figures = {"prediction": mean, "mse": error**2, "confirmed_mean": mean, "confirmed_error": error}
    if (tried := int((observations.point == point).sum())) > count:
        figures["success"] = np.full(len(mean), count / tried)
    variables = {"x": ("input", x)} | {name: ("output", figure[outputs.numbers]) for name, figure in figures.items()}
    labels = {"label": ("input", space.labels(x, np.arange(len(x))))} if space.choices else {}
    coordinates = {"input": list(space.names), "output": [outputs[k] for k in outputs.numbers]}
    attributes = {"confirmed_runs": count, "point": numbers[-1], "of": outputs[objective.place(outputs)], "warning": ""}
    attributes |= {"goal": "min" if objective.sign > 0 else "max", "doubt": _doubt(objective, observations, point)}
    return Result(variables | labels, coordinates, attributes)


def _doubt(objective: Objective, observations: Observations, point: int) -> str:
    values = observations.values[(observations.point == point) & ~observations.has_failed]
    excess = objective.quantities(values, observations.outputs)[:, 1:]
    error = excess.std(axis=0, ddof=1) / len(values) ** 0.5 if len(values) > 1 else np.zeros(excess.shape[1])
    margin, limits = special.stdtrit(max(len(values) - 1, 1), 0.975) * error, " and ".join(objective.subject_to)
    if (excess.mean(axis=0) > margin).any():
        return f"No point was found that meets {limits}; this is the nearest. Loosen it, or raise the budget."
    if (excess.mean(axis=0) > 0).any():
        return f"The fresh runs are past {limits}, though within their noise; tighten it for a safe answer."
    return ""
