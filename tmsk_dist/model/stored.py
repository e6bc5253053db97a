"""The model that a store holds."""

from collections.abc import Sequence

from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.model.model import Model
from tmsk_dist.store.copies import snapshot
from tmsk_dist.store.hierarchy import Hierarchy, decodes
from tmsk_dist.store.models import load_surfaces
from tmsk_dist.store.observations import load_findings


def study_model(surfaces: Sequence[Surface], outputs: Sequence[str], findings: Findings) -> Model:
    """A simulator that returns a plain number gets results without an output dimension."""
    return Model(surfaces, None if list(outputs) == ["y"] else outputs, findings)


def load_with_runs(store: Hierarchy) -> Model:
    """The model with a snapshot of its store, so that `Model.save` can copy the runs."""
    origin = snapshot(store)
    model = load_model(origin)
    model._origin = origin
    return model


@decodes
def load_model(store: Hierarchy) -> Model:
    surfaces = load_surfaces(store)
    findings, attrs = load_findings(store, surfaces[0].space), store.group_attrs("model")
    if "labels" in attrs:
        return Model(surfaces, attrs["labels"], findings)
    return study_model(surfaces, store.attrs["outputs"], findings)
