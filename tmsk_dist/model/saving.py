"""Writes a model as a finished study's store."""

import itertools
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.fitting.noise_model import NoiseModel
from tmsk_dist.emulators.fitting.outputs import Checks
from tmsk_dist.emulators.fitting.validation import UNVALIDATED
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.errors import InputError, StoreError
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.runs import Runs
from tmsk_dist.store.backend.location import Location, locate
from tmsk_dist.store.backend.lock import locked
from tmsk_dist.store.backend.snapshot import Snapshot
from tmsk_dist.store.copies import copy_into, is_whole, runs_lacking
from tmsk_dist.store.designs import save_points
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.inputs import save_space
from tmsk_dist.store.layout import SAVED
from tmsk_dist.store.models import save_surfaces
from tmsk_dist.store.observations import save_checks, save_findings, save_statistics
from tmsk_dist.store.record import save_runs

log = logging.getLogger(__name__)
Fitted = tuple[Experiment, list[Checks]]
_OF_A_STUDY = ("request", "data", "planning_ended", "raised_budget")  # attributes that only serve to resume it


def save_model(
    root: Location,
    surfaces: Sequence[Surface],
    outputs: Sequence[Any] | None,
    findings: Findings | None,
    fitted: Fitted | None,
    origin: Hierarchy | None = None,
    overwrite: bool = False,
) -> None:
    """`origin` is a snapshot of the store that the model came from."""
    _unused_or_saved(root)  # before the lock leaves its file there
    with locked(root, 1.0):
        store = _unused_or_saved(root)
        if origin is not None and not is_whole(origin):
            log.warning(
                "%s has changed since the model was opened, so the copy has the mean at each point in place of the "
                "runs. For a whole copy, open the store again and save that model.",
                origin.root,
            )
            origin = None
        source = origin or _in_memory(surfaces, outputs, findings, fitted)
        attrs = {key: value for key, value in source.attrs.items() if key not in _OF_A_STUDY}
        attrs |= {"identity": {"inputs": SAVED}, "sources": {}, "finished": True}
        source = Hierarchy(source.root, attrs, source.nodes)
        if "runs/point" in store and not overwrite:
            _keep_other_runs(store, source)
        if not store.nodes:  # from here on the folder is known as a saved model's
            store.attrs |= {"settings": {"budget": {"runs": 0}}, "identity": {"inputs": SAVED}, "sources": {}}
            store.commit()
        copy_into(store, source)


def _in_memory(
    surfaces: Sequence[Surface], outputs: Sequence[Any] | None, findings: Findings | None, fitted: Fitted | None
) -> Hierarchy:
    for surface in surfaces:
        _refuse_code(surface)
    experiment, unit = (fitted[0], None) if fitted else _one_run_for_each_mean(surfaces, outputs, findings)
    store = Hierarchy.open_or_new(Snapshot())
    store.attrs["settings"] = {"budget": {"runs": 0}}
    save_space(store, experiment.space)
    save_points(store, experiment)
    save_runs(store, experiment.runs, 0)
    save_statistics(store, experiment)
    if fitted:
        save_checks(store, *fitted)
    save_surfaces(store, experiment, surfaces, SAVED, unit)
    if findings is None:
        noise = [NoiseModel(float(surface.data.noise[surface.data.observed].mean())) for surface in surfaces]
        findings = Findings(noise, [UNVALIDATED] * len(surfaces))
    save_findings(store, findings, [check.note for check in fitted[1] if check.note] if fitted else [])
    labels = outputs and [name if isinstance(name, int | str) else str(name) for name in outputs]
    store.set_group("model", store.group_attrs("model") | {"labels": labels})
    return store


def _refuse_code(surface: Surface) -> None:
    for name, value in surface.to_arrays().items():
        if name.endswith("given_trend"):
            raise InputError("A trend of your own cannot be stored, since a store holds no code; pickle the model.")
        if name.endswith("given_kernel"):
            raise InputError(f"Only a built-in kernel can be stored, since a store holds no code; got {value!r}.")


def _unused_or_saved(root: Location) -> Hierarchy:
    taken = f"{root} holds something other than a saved model, and is not overwritten; give a new path."
    try:
        store = Hierarchy.open_or_new(root)
    except StoreError as error:
        raise InputError(taken) from error
    if store.nodes and store.attrs["identity"].get("inputs") != SAVED:
        raise InputError(taken)
    return store


def _keep_other_runs(store: Hierarchy, source: Hierarchy) -> None:
    """A model that is replaced may hold the only copy of its runs."""
    remedy = "save with overwrite=True to discard them"
    try:
        if not (count := runs_lacking(store, source)):
            return
    except StoreError as error:
        raise InputError(f"{store.root} may hold other runs, and is not overwritten; {remedy}. {error}") from None
    stem = str(store.root).removesuffix(".zarr")
    beside = next(root for k in itertools.count(1) if not (root := locate(f"{stem}.replaced-{k}.zarr")).exists())
    copy_into(Hierarchy.open_or_new(beside), store)
    log.warning(
        "%s held %s runs that this model lacks. That store is kept as %s; %s.", store.root, f"{count:,}", beside, remedy
    )


def _one_run_for_each_mean(
    surfaces: Sequence[Surface], outputs: Sequence[Any] | None, findings: Findings | None
) -> tuple[Experiment, Floats]:
    """An experiment of the fitted means, and its scattered points on the unit cube, to the last bit."""
    grid = max((surface.data.design for surface in surfaces), key=len)
    every = np.vstack([surface.data.scattered for surface in surfaces])
    unit = every[first_equal(every) == np.arange(len(every))]
    experiment = Experiment.start(grid.space, grid.placement)
    experiment.add_grid(grid)
    experiment.add_scattered(grid.space.from_unit(unit))
    if not np.allclose(experiment.unit_scattered(), unit, rtol=0, atol=1e-9):
        raise InputError("A store takes only whole values of an integer input, but `extra` has others; round them.")
    y = np.full((len(experiment.on_grid), len(surfaces)), np.nan)
    for k, data in enumerate(surface.data for surface in surfaces):
        rows = first_equal(np.vstack([unit, data.scattered]))[len(unit) :]
        y[np.r_[np.arange(data.grid_size), len(grid) + rows], k] = data.y
    point = np.flatnonzero(~np.isnan(y).all(axis=1))
    names = ["y"] if outputs is None else list(map(str, outputs))
    value, curves, axes = y[point, : len(names)], {}, {}
    for k, curve in (findings.curves if findings else {}).items():  # a model knows these only by their components
        curves[names[k]], axes[names[k]] = curve.level + y[point][:, curve.places] @ curve.basis, curve.axis
        value[:, k] = curves[names[k]].mean(axis=1)
    experiment.runs = Runs(names, axes=axes)
    experiment.runs.add(point, curves, replication=-1, source=1, value=value)
    return experiment, unit
