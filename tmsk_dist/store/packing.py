"""Named plain values in one group: numbers and strings as attributes, and arrays end to end in two arrays.

A blend has dozens of small arrays, and each array of a store costs files and a line in every commit.
"""

import math

import numpy as np

from tmsk_dist.emulators.surface import Arrays
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.layout import PACKED
from tmsk_dist.store.metadata import refusal


def save_packed(store: Hierarchy, group: str, arrays: Arrays) -> None:
    values = {name: np.asarray(value).item() for name, value in arrays.items() if not np.ndim(value)}
    listed: dict[str, list[object]] = {}
    for kind, variable in PACKED.items():
        parts, start = [], 0
        for name, array in arrays.items():
            if np.ndim(array) and (array.dtype.kind == "f") == (kind == "reals"):
                listed[name] = [kind, start, list(array.shape), array.dtype.name]
                parts.append(array.ravel())
                start += array.size
        if parts:
            store.put(f"{group}/{kind}", np.concatenate(parts), variable=variable)
    store.set_group(group, {"values": values, "arrays": listed})


def load_packed(store: Hierarchy, group: str) -> Arrays:
    """Empty where there is no such group."""
    attrs = store.group_attrs(group)
    flat = {kind: store.read(f"{group}/{kind}") for kind in PACKED if f"{group}/{kind}" in store}
    ends = dict.fromkeys(flat, 0)
    for kind, start, shape, _ in sorted(attrs.get("arrays", {}).values(), key=lambda entry: (entry[1], all(entry[2]))):
        ends[kind] = start + math.prod(shape) if start == ends[kind] else -1
    if ends != {kind: len(values) for kind, values in flat.items()}:
        raise refusal(store.root, f"does not list the arrays of {group} end to end")
    return dict(attrs.get("values", {})) | {
        name: flat[kind][start : start + int(np.prod(shape))].reshape(shape).astype(dtype)
        for name, (kind, start, shape, dtype) in attrs.get("arrays", {}).items()
    }
