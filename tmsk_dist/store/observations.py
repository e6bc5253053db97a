"""What a fit leaves in a store beside its surfaces: sample statistics, validation, the noise, and where runs fail."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tmsk_dist.compat.migrations import noise_of_format_1
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.components import Components
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.fitting.fit import Fitted
from tmsk_dist.emulators.fitting.noise_model import NoiseModel
from tmsk_dist.emulators.fitting.outputs import Checks
from tmsk_dist.emulators.fitting.run_checks import merged_notes
from tmsk_dist.emulators.fitting.validation import HeldOut, Validation
from tmsk_dist.emulators.gp.shared_members import FIRST, FURTHER
from tmsk_dist.emulators.registry import surface_from_arrays
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.models import save_surfaces
from tmsk_dist.store.packing import load_packed, save_packed
from tmsk_dist.store.record import load_axes
from tmsk_dist.store.status import confirmation_rows


def save_fit(store: Hierarchy, experiment: Experiment, fitted: Fitted, fingerprint: str, note: str) -> None:
    """Statistics, validation, surfaces and findings, for the caller to commit."""
    save_statistics(store, experiment)
    save_checks(store, experiment, [fit.checks for fit in fitted.fits])
    save_surfaces(store, experiment, fitted.surfaces, fingerprint)
    save_findings(store, fitted.findings, [*filter(None, [note, *(fit.note for fit in fitted.fits)])])


def save_findings(store: Hierarchy, findings: Findings, notes: Sequence[str] = ()) -> None:
    """Call it after `save_surfaces`, which clears the group `model`."""
    for name in Validation._fields:
        store.put(f"validation/{name}", [getattr(measures, name) for measures in findings.validation])
    # A curve may have hundreds of lesser components, and a group for each would slow every commit.
    is_lesser = [kind in (FIRST, FURTHER) for kind in store.read("model/kernel")]
    for k, noise in enumerate(findings.noise):
        if not is_lesser[k]:
            save_packed(store, f"model/noise_{k}", noise.to_arrays())
    if any(is_lesser):
        store.put("model/constant_noise", np.where(is_lesser, [noise.size for noise in findings.noise], np.nan))
    for k, curve in findings.curves.items():
        save_packed(store, f"model/curve_{k}", curve.to_arrays())
    success = findings.success
    marks: dict[str, Any] = {"notes": merged_notes(notes), "failures": success.region if success else ""}
    marks |= {} if findings.is_of_runs else {"of_means": True}
    store.set_group("model", store.group_attrs("model") | marks)
    if success is not None:
        arrays: dict[str, Any] = {"usual": success.usual}
        if (surface := success.surface) is not None:
            arrays |= surface.to_arrays() | {"points": surface.data.scattered, "outcomes": surface.data.y[1:]}
        save_packed(store, "model/success", arrays)


def load_findings(store: Hierarchy, space: Space) -> Findings:
    columns = [store.read(f"validation/{name}").tolist() for name in Validation._fields if _has(store, name)]
    validation = [Validation(*row) for row in zip(*columns, strict=True)]
    success, arrays = None, load_packed(store, "model/success")
    if "points" in arrays:
        data = Data.off_grid(space, arrays["points"], arrays["outcomes"], arrays["fitted_noise"][1:])
        success = Success(arrays["usual"], surface_from_arrays(data, arrays), store.group_attrs("model")["failures"])
    elif arrays:
        success = Success(arrays["usual"])
    axes = {store.attrs["outputs"].index(name): axis for name, axis in load_axes(store).items()}
    curves = {k: Components.from_arrays(axis, load_packed(store, f"model/curve_{k}")) for k, axis in axes.items()}
    sizes = np.full(store.shape("model/output"), np.nan)
    sizes = store.read("model/constant_noise") if "model/constant_noise" in store else sizes
    noise = [_load_noise(store, k) if np.isnan(size) else NoiseModel(size) for k, size in enumerate(sizes.tolist())]
    is_of_runs = "of_means" not in store.group_attrs("model")
    return Findings(noise, validation, success, curves, _load_confirmations(store, space), is_of_runs)


def _load_confirmations(store: Hierarchy, space: Space) -> dict[int, HeldOut]:
    if not (rows := confirmation_rows(store)):
        return {}
    x, y, noise = (store.read(f"validation/{name}")[rows] for name in ("x", "sample_mean", "noise"))
    return {k: HeldOut(space.to_unit(x), y[:, k], noise[:, k]) for k in range(y.shape[1])}


def _has(store: Hierarchy, figure: str) -> bool:
    """Before format 3, the RMSE had no interval."""
    return figure not in Validation._field_defaults or f"validation/{figure}" in store


def _load_noise(store: Hierarchy, k: int) -> NoiseModel:
    arrays = load_packed(store, f"model/noise_{k}")
    return NoiseModel.from_arrays(arrays) if arrays else NoiseModel(noise_of_format_1(store.read, k))


def save_statistics(store: Hierarchy, experiment: Experiment) -> None:
    statistics = experiment.observations().statistics
    groups = {"observations": np.arange(len(experiment.on_grid)), "validation": experiment.held_out_points}
    for group, points in groups.items():
        store.put(f"{group}/output", experiment.runs.outputs)
        for name, values in zip(("replications", "sample_mean", "sample_variance"), statistics, strict=True):
            store.put(f"{group}/{name}", values[experiment.place(points)])


def save_checks(store: Hierarchy, experiment: Experiment, checks: Sequence[Checks]) -> None:
    for name in ("prediction", "mse", "noise"):
        store.put(f"validation/{name}", np.column_stack([getattr(check.held_out, name) for check in checks]))
    store.remove("cross_validation")
    checked = [check.cross_validated for check in checks]
    if not (count := max(len(folds.y) if folds else 0 for folds in checked)):
        return
    store.put("cross_validation/output", experiment.runs.outputs)
    for name, field in {"sample_mean": "y", "prediction": "prediction", "mse": "mse", "noise": "noise"}.items():
        values = np.full((count, len(checks)), np.nan)
        for k, folds in enumerate(checked):
            if folds:
                values[: len(folds.y), k] = getattr(folds, field)
        store.put(f"cross_validation/{name}", values)
