"""The model of a single output, so that the others cost nothing, and its slices."""

from typing import Any

import numpy as np
import xarray as xr

from tmsk_dist.emulators.fitting.validation import Z_95
from tmsk_dist.model.model import Model, silenced, solved_parts
from tmsk_dist.report.stored_results import Bounds
from tmsk_dist.report.surface_plots import LOWER, UPPER


def model_of(model: Model, k: int) -> Model:
    surfaces, _, findings = solved_parts(model)
    curve = findings.curves.get(k)
    places = [k] if curve is None else curve.places.tolist()
    own = findings._replace(
        noise=[findings.noise[place] for place in places],
        validation=[findings.validation[k]],
        curves={} if curve is None else {0: curve._replace(places=np.arange(len(places)))},
        confirmation={},
    )
    return silenced(Model([surfaces[place] for place in places], None, own))


def slice_of(model: Model, names: list[str], bounds: Bounds, size: int, at: Any = None) -> xr.Dataset:
    """With the ends of a 95% interval that keeps the bounds, and with choices as text even where they are numbers."""
    cut = model.slice(*names, at=at, size=size)
    for name, dim in zip(names, cut["prediction"].dims, strict=True):
        if name in model.space.choices:
            cut = cut.assign_coords({dim: np.array(list(map(str, model.space.choices[name])), object)})
    margin, prediction = Z_95 * np.sqrt(cut["mse"]), cut["prediction"].clip(*bounds)
    ends = {LOWER: (prediction - margin).clip(*bounds), UPPER: (prediction + margin).clip(*bounds)}
    return cut.assign(ends | {"prediction": prediction})
