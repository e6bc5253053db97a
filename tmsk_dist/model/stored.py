"""The model that a store holds."""

from collections.abc import Sequence

from tmsk_dist.kriging.surface import Surface
from tmsk_dist.model.model import Model
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.models import load_surfaces


def study_model(surfaces: Sequence[Surface], outputs: Sequence[str]) -> Model:
    """A simulator that returns a plain number gets results without an output dimension."""
    return Model(surfaces, None if list(outputs) == ["y"] else outputs)


def load_model(store: Hierarchy) -> Model:
    return study_model(load_surfaces(store), store.read("model/output").tolist())
