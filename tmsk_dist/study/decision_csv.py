"""A front or a best point as CSV: a row for each point, with its outputs and how sure each limit is."""

from pathlib import Path

import numpy as np
import xarray as xr

from tmsk_dist.inputs.labels import distinct_names
from tmsk_dist.inputs.space import Space
from tmsk_dist.tables import write_table


def write_decisions(space: Space, answer: xr.Dataset, destination: Path) -> None:
    """An uncertain input has no value, and so no column. Nor has a curve."""
    answer = answer if "point" in answer.dims else answer.expand_dims("point")
    columns = {
        name if output is None else f"{output}_{name}": answer[name].values.reshape(answer.sizes["point"], -1)[:, k]
        for k, output in enumerate(answer["output"].values if "output" in answer.dims else [None])
        for name in ("prediction", "mse")
    }
    for k, text in enumerate(answer["limit"].values if "limit" in answer.dims else ()):
        columns[f"confidence in {text}"] = answer["confidence"].values[:, k]
    x = answer["x"].values
    chosen = np.flatnonzero(~np.isnan(x).all(axis=0))
    points = [space.written(point) for point in np.where(np.isnan(x), space.lower, x)]
    header = [*distinct_names([space.names[j] for j in chosen], list(columns), "input"), *columns]
    figures = np.column_stack(list(columns.values())).tolist()
    write_table(
        destination, header, ([point[j] for j in chosen] + row for point, row in zip(points, figures, strict=True))
    )
