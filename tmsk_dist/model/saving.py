"""Writes a model as a finished study's store."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.errors import InputError, StoreError
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.experiment.runs import Runs
from tmsk_dist.fitting.findings import Findings
from tmsk_dist.fitting.noise_model import NoiseModel
from tmsk_dist.fitting.outputs import Fit
from tmsk_dist.fitting.validation import UNVALIDATED
from tmsk_dist.grid.sampling import first_equal
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.store.backend.location import Location
from tmsk_dist.store.backend.lock import locked
from tmsk_dist.store.designs import save_points
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.inputs import save_space
from tmsk_dist.store.models import save_surfaces
from tmsk_dist.store.observations import save_findings, save_fit, save_statistics
from tmsk_dist.store.record import save_runs

SAVED = "saved"  # the fingerprint of such a model


def save_model(
    root: Location,
    surfaces: Sequence[Surface],
    outputs: Sequence[Any] | None,
    findings: Findings | None,
    fitted: tuple[Experiment, list[Fit]] | None,
) -> None:
    for surface in surfaces:
        surface.to_arrays()  # refuses what cannot be stored, before anything is written
    experiment, unit = (fitted[0], None) if fitted else _one_run_for_each_mean(surfaces, outputs, findings)
    with locked(root, 1.0):
        store = _unused_or_saved(root)
        store.nodes.clear()
        store.attrs |= {
            "settings": {"budget": {"runs": 0}},
            "finished": True,
            "identity": {"inputs": SAVED},
            "sources": {},
        }
        save_space(store, experiment.space)
        save_points(store, experiment)
        save_runs(store, experiment.runs, 0)
        if fitted:
            save_fit(store, *fitted, None, SAVED)
        else:
            save_statistics(store, experiment)
            save_surfaces(store, experiment, surfaces, SAVED, unit)
            noise = [NoiseModel(float(own.data.noise[own.data.observed].mean())) for own in surfaces]
            save_findings(store, findings or Findings(noise, [UNVALIDATED] * len(surfaces)))
        labels = outputs and [own if isinstance(own, int | str) else str(own) for own in outputs]
        store.set_group("model", store.group_attrs("model") | {"labels": labels})
        store.commit()


def _unused_or_saved(root: Location) -> Hierarchy:
    taken = InputError(f"{root} holds something other than a saved model, and is not overwritten; give a new path.")
    try:
        store = Hierarchy.open_or_new(root)
    except StoreError:
        raise taken from None
    if store.nodes and store.group_attrs("model").get("fingerprint") != SAVED:
        raise taken
    return store


def _one_run_for_each_mean(
    surfaces: Sequence[Surface], outputs: Sequence[Any] | None, findings: Findings | None
) -> tuple[Experiment, Floats]:
    """And its scattered points on the unit cube, to the last bit."""
    grid, every = (
        max((own.data.design for own in surfaces), key=len),
        np.vstack([own.data.scattered for own in surfaces]),
    )
    unit = every[first_equal(every) == np.arange(len(every))]
    experiment = Experiment.start(grid.space, grid.placement)
    experiment.add_grid(grid)
    experiment.add_scattered(grid.space.from_unit(unit))
    if not np.allclose(experiment.unit_scattered(), unit, rtol=0, atol=1e-9):
        raise InputError("A store takes only whole values of an integer input, but `extra` has others; round them.")
    y = np.full((len(experiment.on_grid), len(surfaces)), np.nan)
    for k, data in enumerate(own.data for own in surfaces):
        rows = first_equal(np.vstack([unit, data.scattered]))[len(unit) :]
        y[np.r_[np.arange(data.grid_size), len(grid) + rows], k] = data.y
    point = np.flatnonzero(~np.isnan(y).all(axis=1))
    names = ["y"] if outputs is None else list(map(str, outputs))
    value, curves, axes = y[point, : len(names)], {}, {}
    for k, own in (findings.curves if findings else {}).items():  # a model knows these only by their components
        curves[names[k]], axes[names[k]] = own.level + y[point][:, own.places] @ own.basis, own.axis
        value[:, k] = curves[names[k]].mean(axis=1)
    experiment.runs = Runs(names, axes=axes)
    experiment.runs.add(point, curves, replication=-1, source=1, value=value)
    return experiment, unit
