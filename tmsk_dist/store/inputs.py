"""A space in a store."""

from typing import Any

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.inputs.correlation import Correlation
from tmsk_dist.inputs.distributions import Distribution
from tmsk_dist.inputs.quantiles import SCORES
from tmsk_dist.inputs.space import COLUMNS, Space
from tmsk_dist.store.hierarchy import Hierarchy, decodes

RAGGED = ("cdf", "intervals")  # tables of a distribution that differ in length, and that most lack


def save_space(store: Hierarchy, space: Space) -> None:
    for group in ("inputs", "design", "validation"):
        store.put(f"{group}/input", space.names)
    attrs = {
        "choices": space.choices,
        "margin": space.margin,
        "cut": space.marks().get("cut"),
        "inactive": [list(rule) for rule in space.inactive],
        "constraints": space.constraints and list(space.constraints.texts),
    }
    store.set_group("inputs", {key: value for key, value in attrs.items() if value})
    for name in COLUMNS:
        store.put(f"inputs/{name}", getattr(space, name))
    if space.distributions:
        shapes = [space.distributions.get(name, Distribution("")) for name in space.names]
        tables = {id(shape.quantiles): shape.quantiles for shape in shapes if shape.quantiles is not None}
        rows = {key: row for row, key in enumerate(tables)}
        store.put("inputs/distribution", [shape.description for shape in shapes])
        store.put("inputs/is_scored", np.array([shape.is_scored for shape in shapes]))
        store.put("inputs/table", np.array([rows.get(id(shape.quantiles), -1) for shape in shapes]))
        store.put("inputs/quantiles", np.reshape([*tables.values()], (-1, len(SCORES))))
        for key in RAGGED:
            _save_ragged(store, key, [getattr(shape, key) for shape in shapes])
    if space.correlation is not None:
        store.put("inputs/correlated", space.correlation.inputs)
        store.put("inputs/correlation", space.correlation.matrix)


@decodes
def load_space(store: Hierarchy) -> Space:
    names, details = store.read("inputs/input").tolist(), store.group_attrs("inputs")
    if "inputs/distribution" in store:
        tables = [*store.read("inputs/quantiles"), None]
        rows = zip(
            names,
            *(store.read(f"inputs/{key}").tolist() for key in ("distribution", "table", "is_scored")),
            *(_load_ragged(store, key, len(names)) for key in RAGGED),
            strict=True,
        )
        details["distributions"] = {name: Distribution(text, tables[k], *more) for name, text, k, *more in rows if text}
    if "inputs/correlation" in store:
        details["correlation"] = Correlation(store.read("inputs/correlated"), store.read("inputs/correlation"))
    columns: dict[str, Any] = {name: store.read(f"inputs/{name}") for name in COLUMNS}
    return Space.restored({"names": tuple(names), **columns, **details})


def resumed_space(store: Hierarchy, space: Space) -> Space:
    """The stored space, if it is this one but with smooth tables: the stored points and models are on its scale."""
    if not space.cdfs or "inputs/cdf" in store:
        return space
    stored = load_space(store)
    if (stored.names, stored.marks()) != (space.names, space.marks()):
        return space
    is_same = np.all([getattr(stored, key) == getattr(space, key) for key in COLUMNS], axis=0)
    return stored if (is_same | space.is_shaped).all() else space


def _save_ragged(store: Hierarchy, key: str, tables: list[Floats | None]) -> None:
    if distinct := {id(table): table for table in tables if table is not None}:
        ends = np.cumsum([len(table) for table in distinct.values()])
        rows = {
            identity: (end - len(table), end) for (identity, table), end in zip(distinct.items(), ends, strict=True)
        }
        store.put(f"inputs/{key}", np.vstack([*distinct.values()]))
        store.put(f"inputs/{key}_rows", np.array([rows.get(id(table), (0, 0)) for table in tables]))


def _load_ragged(store: Hierarchy, key: str, count: int) -> list[Floats | None]:
    if f"inputs/{key}" not in store:
        return [None] * count
    joined, rows = store.read(f"inputs/{key}"), list(map(tuple, store.read(f"inputs/{key}_rows").tolist()))
    tables = {(first, end): joined[first:end] for first, end in rows if first < end}
    return [tables.get(span) for span in rows]
