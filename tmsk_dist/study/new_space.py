"""A study whose inputs get other bounds, choices or distributions. Its runs are as good as they were."""

import logging
from dataclasses import replace

import numpy as np

from tmsk_dist.checks import Floats, Mask, require_memory
from tmsk_dist.emulators.screening import MOST_LEARNT
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.placed import all_choices, give
from tmsk_dist.observations.runs import Runs
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.inputs import save_space
from tmsk_dist.store.placed_runs import load_placed, save_set_aside
from tmsk_dist.strategies.budget import Budget
from tmsk_dist.terms import by_caller

log = logging.getLogger(__name__)
SEEDS_APART = 1 << 64  # between the seeds of restarts; beyond any study's seed


def gives_same_arguments(old: Space, new: Space) -> bool:
    """Whether a simulator is called in the same way at a point of either."""
    if old.names != new.names or old.choices.keys() != new.choices.keys():
        return False
    return all(name in new.choices for name in np.array(new.names)[old.integer != new.integer])


def carry_over(store: Hierarchy, space: Space, placement: str) -> Experiment:
    """A new design from the stored runs that lie in this space, for the caller to save. The others are set aside."""
    _refuse_large_grids(store)
    if "design/depth" in store:
        raise InputError(
            "The inputs have changed, but a study with fidelities cannot carry its runs over; put them back. Or "
            f"write the runs out with {by_caller('tmsk.open_study(store).runs().to_csv(file)', '`tmsk export`')}, and "
            "name that file in [data] of a new study. Nothing was deleted."
        )
    stored = load_placed(store)
    stored = stored.coded(space.names, all_choices(stored.choices, space.choices))
    x, data = stored.coded(space.names, space.choices).x, store.attrs.get("data", {"sources": []})
    is_data = np.isin(stored.runs["source"], data["sources"])
    inside = _lies_in(space, x)
    x = np.clip(x, space.lower, space.upper)
    inside[inside] = is_data[inside] | space.allows(space.to_unit(x[inside]))  # [data] may break the constraints
    experiment = Experiment.start(space, placement)
    experiment.runs = Runs(stored.runs.outputs, axes=stored.runs.axes)
    give(experiment, x[inside], stored.runs.subset(inside))

    store.nodes.clear()
    save_space(store, space)
    save_set_aside(store, stored.subset(~inside))
    store.attrs.pop("planning_ended", None)
    if "data" in store.attrs:  # other rows of its file may lie inside now
        store.attrs["data"] = data | {"content": ""}
    if not is_data.all():
        store.attrs |= {"restarts": store.attrs.get("restarts", 0) + 1, "carried_runs": int((inside & ~is_data).sum())}
    if inside.all() and not is_data.all():  # as when a reliability study extends the distributions' tails
        log.info("The inputs' ranges have changed, so the design starts again from all %s stored runs.", f"{len(x):,}")
    elif not inside.all():
        log.warning(
            "The inputs have changed, so the design starts again from the %s stored runs that lie within them. The "
            "other %s are set aside in the store, and serve again when the inputs take them in.",
            *(f"{inside.sum():,}", f"{(~inside).sum():,}"),
        )
    return experiment


def budget_after(store: Hierarchy, budget: Budget) -> Budget:
    """Runs that were carried over count against the budget. A new design draws other points than the last."""
    left, each = max(budget.runs - store.attrs.get("carried_runs", 0), 0), budget.replications or 1
    return replace(
        budget,
        runs=left if left >= each else 0,
        validation=budget.validation if left == budget.runs or left >= 2 * (budget.validation or 0) + each else None,
        seed=budget.seed + SEEDS_APART * store.attrs.get("restarts", 0),
    )


def _lies_in(space: Space, x: Floats) -> Mask:
    low, high = space.accepted_range()
    inside = np.asarray(((x >= low) & (x <= high)).all(axis=1))
    clipped = np.clip(x[inside], space.lower, space.upper)
    is_value = np.isclose(space.from_unit(space.to_unit(clipped)), clipped, rtol=1e-12, atol=0)
    inside[inside] = (is_value | ~space.is_discrete).all(axis=1)
    return inside


def _refuse_large_grids(store: Hierarchy) -> None:
    (points, d), runs = store.shape("design/x"), store.shape("runs/point")[0]
    remedy = "put them back, or give `store` a new path"
    if d > MOST_LEARNT and points - store.shape("design/scattered_x")[0] > 1:
        raise InputError(
            f"The inputs have changed. The stored runs are good, but with {d:,} inputs the emulator needs them on the "
            f"grid of their own bounds; {remedy}. Nothing was deleted."
        )
    require_memory(48.0 * runs * d, f"Carrying {runs:,} runs over to the changed inputs", remedy)
