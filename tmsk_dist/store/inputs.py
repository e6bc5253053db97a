"""A space in a store."""

from typing import Any

import numpy as np

from tmsk_dist.grid.correlation import Correlation
from tmsk_dist.grid.distributions import Distribution
from tmsk_dist.grid.quantiles import SCORES
from tmsk_dist.grid.space import COLUMNS, Space
from tmsk_dist.store.hierarchy import Hierarchy


def save_space(store: Hierarchy, space: Space) -> None:
    for group in ("inputs", "design", "validation"):
        store.put(f"{group}/input", space.names)
    attrs = {
        "choices": space.choices,
        "margin": space.margin,
        "constraints": space.constraints and list(space.constraints.texts),
    }
    store.set_group("inputs", {key: own for key, own in attrs.items() if own})
    for name in COLUMNS:
        store.put(f"inputs/{name}", getattr(space, name))
    if space.distributions:
        shapes = [space.distributions.get(name, Distribution("")) for name in space.names]
        tables = {id(own.quantiles): own.quantiles for own in shapes if own.quantiles is not None}
        rows = {key: row for row, key in enumerate(tables)}
        store.put("inputs/distribution", [own.description for own in shapes])
        store.put("inputs/is_scored", np.array([own.is_scored for own in shapes]))
        store.put("inputs/table", np.array([rows.get(id(own.quantiles), -1) for own in shapes]))
        store.put("inputs/quantiles", np.reshape([*tables.values()], (-1, len(SCORES))))
    if space.correlation is not None:
        store.put("inputs/correlated", space.correlation.inputs)
        store.put("inputs/correlation", space.correlation.matrix)


def load_space(store: Hierarchy) -> Space:
    names, details = store.read("inputs/input").tolist(), store.group_attrs("inputs")
    if "inputs/distribution" in store:
        tables = [*store.read("inputs/quantiles"), None]
        rows = zip(
            names,
            *(store.read(f"inputs/{key}").tolist() for key in ("distribution", "table", "is_scored")),
            strict=True,
        )
        details["distributions"] = {
            name: Distribution(text, tables[k], is_scored) for name, text, k, is_scored in rows if text
        }
    if "inputs/correlation" in store:
        details["correlation"] = Correlation(store.read("inputs/correlated"), store.read("inputs/correlation"))
    columns: dict[str, Any] = {name: store.read(f"inputs/{name}") for name in COLUMNS}
    return Space(names=names, **columns).with_details(**details)
