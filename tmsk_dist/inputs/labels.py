"""Matching labelled values with the inputs' names. Tables are known by their attributes, so none is imported."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import FLAG_WORDS, Mask, listed, suggestion
from tmsk_dist.errors import InputError

log = logging.getLogger(__name__)


def labels_of(values: Any) -> list[str] | None:
    """The labels of a dict, a Series or a flat DataArray, if they could be names."""
    index = _index(values) or []
    are_names = index and all(isinstance(label, str) and label.strip() for label in index)
    return index if are_names and len(set(index)) == len(index) else None


def values_of(values: Any) -> list[Any]:
    return list(values.values()) if isinstance(values, Mapping) else np.asarray(values).tolist()


def warn_of_labels(values: Any, name: str) -> None:
    if labels := labels_of(values):
        log.warning("%s is taken in the order given; its labels are not used: %s.", name, listed(labels))


def by_name(names: Any, bounds: dict[str, Any], flags: dict[str, Any]) -> tuple[list[str] | None, dict[str, Any]]:
    """The inputs' names if they are known, and each argument in their order."""
    given = bounds | {key: False if isinstance(flag, Mapping) and not flag else flag for key, flag in flags.items()}
    labelled = {key: labels for key, values in given.items() if (labels := labels_of(values))}
    _refuse_shuffled({key: value for key, value in (given | {"names": names}).items() if key not in labelled})
    if names is not None:
        names = [names] if isinstance(names, str) else list(names)
    if not labelled:
        return names, given
    order = next((labelled[key] for key in bounds if key in labelled), None) or max(labelled.values(), key=len)
    if names is None and labelled.keys().isdisjoint(bounds) and not _is_sized_like(bounds, order):
        raise InputError(f"{next(iter(labelled))} is given by name, but the inputs have none; give names.")
    if names is not None and len(names) == len(order) and set(map(str, names)).isdisjoint(order):
        log.warning("The labels %s are not among the names, so they are taken in the order given.", listed(order))
    elif names is not None:
        order = names
    for key, labels in labelled.items():
        entries, known = dict(zip(labels, values_of(given[key]), strict=True)), set(order)
        if unknown := [label for label in labels if label not in known]:
            raise InputError(f"{key} has the label {unknown[0]!r}, which is no input; {suggestion(unknown[0], order)}")
        if key in bounds and (missing := [name for name in order if name not in entries]):
            raise InputError(f"{key} needs a value for each input, but lacks {listed(missing)}.")
        given[key] = [entries.get(name, False) for name in order]
    return order if names is None else names, given


def as_flags(values: Any, name: str) -> Mask:
    """NumPy would take "false", NaN, or an input's name or number for true."""
    entries = np.asarray(values, dtype=object)
    flags = [FLAG_WORDS.get(cell.strip().lower(), cell) if isinstance(cell, str) else cell for cell in entries.flat]
    for entry in flags:
        if entry is not None and not (np.isscalar(entry) and entry in (0, 1)):
            raise InputError(
                f'{name} must be True or False, for all inputs, for each, or by name as in {{"rate": True}}; '
                f"got {entry!r}."
            )
    return np.array(flags, dtype=bool).reshape(entries.shape)


def in_order(x: Any, names: tuple[str, ...], name: str) -> Any:
    """A table with its columns in the order of the names, if it has them all. Anything else stays as it is."""
    if isinstance(x, np.ndarray) or not hasattr(x, "columns"):
        return x
    columns = list(x.columns)
    if not set(names).isdisjoint(columns) and len(columns) >= len(names):
        input_order(names, columns, name)
        return x[list(names)]
    if any(isinstance(column, str) and column not in names for column in columns):
        log.warning("%s is taken in the order given, since its columns are not the inputs: %s.", name, listed(columns))
    return x


def input_order(names: tuple[str, ...], columns: Any, name: str) -> list[int] | slice:
    """Where each input is among the columns. Columns that are numbered, not named, are taken by their numbers."""
    given = list(map(str, columns))
    if tuple(given) == names:
        return slice(None)
    if not set(names) <= set(given) and set(columns) == set(range(len(given))):
        return np.argsort(list(columns)).tolist()
    places: dict[Any, list[int]] = {}
    for place, column in enumerate(given):
        places.setdefault(column, []).append(place)
    for wanted in names:
        if wanted not in places:
            hint = suggestion(wanted, given)
            raise InputError(f"{name} must have a column for each input, but lacks {wanted!r}; {hint}")
        if len(places[wanted]) > 1:
            raise InputError(f"{name} has {len(places[wanted])} columns named {wanted!r}; keep one.")
    order = [places.pop(wanted)[0] for wanted in names]
    if places:
        log.warning("%s: these columns are not inputs, and are not used: %s.", name, listed(list(places)))
    return order


def distinct_names(names: Sequence[str], taken: Collection[str], suffix: str) -> list[str]:
    """The names, with the suffix on any that is taken or repeated."""
    used, given, distinct = set(taken), set(names), []
    for name in names:
        unique = name
        while unique in used or (unique != name and unique in given):
            unique += f"_{suffix}"
        used.add(unique)
        distinct.append(unique)
    return distinct


def _index(values: Any) -> list[Any] | None:
    if isinstance(values, Mapping):
        return list(values)
    if getattr(values, "ndim", 0) != 1:
        return None
    if hasattr(values, "coords"):
        return values[values.dims[0]].values.tolist() if values.dims[0] in values.coords else None
    return list(values.index) if hasattr(values, "index") else None


def _is_sized_like(bounds: dict[str, Any], labels: list[str]) -> bool:
    return all(np.shape(bound) in ((), (len(labels),)) for bound in bounds.values())


def _refuse_shuffled(given: dict[str, Any]) -> None:
    """Columns of one table, of which some have since been sorted."""
    indexes = {key: index for key, values in given.items() if (index := _index(values))}
    first = next(iter(indexes), "")
    for key, index in indexes.items():
        if index != indexes[first] and set(index) == set(indexes[first]):
            raise InputError(f"{first} and {key} have the same labels in different orders; put them in one order.")
