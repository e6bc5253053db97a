"""Sample statistics and validation results in a store."""

from collections.abc import Sequence

import numpy as np

from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.experiment.runs import Statistics
from tmsk_dist.fitting.outputs import Validated
from tmsk_dist.fitting.validation import Validation
from tmsk_dist.store.hierarchy import Hierarchy


def save_observations(store: Hierarchy, experiment: Experiment, statistics: Statistics) -> None:
    for group, points in (
        ("observations", np.arange(len(experiment.on_grid))),
        ("validation", experiment.held_out_points),
    ):
        store.put(f"{group}/output", experiment.runs.outputs)
        for name, values in zip(("replications", "sample_mean", "sample_variance"), statistics, strict=True):
            store.put(f"{group}/{name}", values[points])


def save_validation(store: Hierarchy, results: Sequence[Validated]) -> None:
    prediction, mse, noise = np.stack([result.predicted for result in results], axis=-1)
    store.put("validation/prediction", prediction)
    store.put("validation/mse", mse)
    store.put("validation/noise", noise)
    for name in Validation._fields:
        store.put(f"validation/{name}", [getattr(result.validation, name) for result in results])
