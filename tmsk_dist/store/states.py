"""A strategy's state in a store, which keeps its arrays without knowing what they mean."""

from collections.abc import Mapping

import numpy as np

from tmsk_dist.observations.batch import State
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.naming import variable_for
from tmsk_dist.variables import Variable


def save_state(store: Hierarchy, group: str, state: State, variables: Mapping[str, Variable]) -> None:
    """An empty state leaves the stored one alone."""
    for name, values in state.items():
        path, array = f"{group}/{name}", np.atleast_1d(values)
        if path not in store or not np.array_equal(store.read(path), array, equal_nan=array.dtype.kind == "f"):
            dims = variables[name].dims if name in variables else tuple(f"{name}_{k}" for k in range(array.ndim))
            store.put(path, array, variable=variable_for(name, dims, array, variables))


def load_state(store: Hierarchy, group: str) -> State:
    return {path.removeprefix(f"{group}/"): store.read(path) for path in store.below(group)}
