"""A store's runs with their coordinates."""

import numpy as np

from tmsk_dist.experiment.placed import PlacedRuns, together
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.record import load_runs


def load_placed(store: Hierarchy) -> PlacedRuns:
    """Every run that no retry has superseded."""
    names, choices = store.read("inputs/input").tolist(), store.group_attrs("inputs").get("choices", {})
    places = {"runs": np.vstack([store.read("design/x"), store.read("validation/x")[::-1]])}
    if "confirmations/point" in store:
        places["confirmations"] = store.read("confirmations/x")[::-1]
    parts = []
    for group, x in places.items():
        runs = load_runs(store, group=group)
        parts.append(PlacedRuns(names, choices, x[runs["point"]], runs).subset(runs.current()))
    return together(*parts)
