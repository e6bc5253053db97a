"""The answer of [optimize], as the store keeps any best point."""

import logging

import numpy as np
import xarray as xr
from scipy import special

from tmsk_dist.checks import Floats
from tmsk_dist.config.study_file import OPTIMUM
from tmsk_dist.errors import SimulatorError
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.pipeline.session import Session
from tmsk_dist.planning.adaptive import is_noisy
from tmsk_dist.planning.search.objective import Objective
from tmsk_dist.store.naming import put_dataset
from tmsk_dist.store.status import NO_OPTIMUM

log = logging.getLogger(__name__)
GROUP = f"best/{OPTIMUM}"


def record_optimum(session: Session) -> None:
    """Its prediction is the mean of its fresh runs too, since the search's own estimate favours lucky points."""
    experiment, store, objective = session.experiment, session.store, session.plan.objective
    if objective is None or len(session.pending_runs()[0]):
        return
    # A budget that was lowered may have cut the search short, or its confirming runs.
    made = experiment.runs["point"][experiment.runs.current()]
    confirmed = [step.confirmed for step in experiment.steps if step.confirmed and step.confirmed in made]
    if not confirmed:
        log.warning("%s", NO_OPTIMUM)
        return
    point = confirmed[-1]
    count, mean, error = experiment.confirmed(point)
    marks = {"model": store.group_attrs("model")["fingerprint"], "confirmed_runs": count, "point": point}
    if marks.items() <= store.group_attrs(GROUP).items():
        return
    runs, space, x = experiment.runs, experiment.space, experiment.x(np.array([point]))[0]
    if not count:
        message = runs["message"][runs["point"] == point][-1]
        raise SimulatorError(f"Every run at the best point failed: {message}. Use --retry-failed, or raise the budget.")
    if count == 1 and is_noisy(experiment, session.plan, experiment.statistics()) is None:
        error = np.full(len(mean), np.nan)  # nothing says how much a run varies
    numbers = [name not in runs.axes for name in runs.outputs]
    values = {"prediction": mean, "mse": error**2, "confirmed_mean": mean, "confirmed_error": error}
    if (tried := int((made == point).sum())) > count:
        values["success"] = np.full(len(mean), count / tried)
    found = xr.Dataset(
        {"x": ("input", x)} | {name: ("output", own[numbers]) for name, own in values.items()},
        {"input": list(space.names), "output": np.array(runs.outputs)[numbers].tolist()},
    )
    if space.choices:
        found["label"] = "input", space.labels(x, np.arange(len(x)))
    store.make_room(GROUP)
    put_dataset(store, GROUP, found)
    marks |= {"goal": "min" if objective.sign > 0 else "max", "of": runs.outputs[objective.place(runs.outputs)]}
    store.set_group(GROUP, marks | {"doubt": _doubt(experiment, objective, point), "warning": ""})
    store.commit()


def _doubt(experiment: Experiment, objective: Objective, point: int) -> str:
    runs = experiment.runs
    rows = runs.successes()[runs["point"][runs.successes()] == point]
    excess: Floats = objective.quantities(runs["value"][rows], runs.outputs)[:, 1:]
    error = excess.std(axis=0, ddof=1) / len(rows) ** 0.5 if len(rows) > 1 else np.zeros(excess.shape[1])
    margin, limits = special.stdtrit(max(len(rows) - 1, 1), 0.975) * error, " and ".join(objective.subject_to)
    if (excess.mean(axis=0) > margin).any():
        return f"No point was found that meets {limits}; this is the nearest. Loosen it, or raise the budget."
    if (excess.mean(axis=0) > 0).any():
        return f"The fresh runs are past {limits}, though within their noise; tighten it for a safe answer."
    return ""
