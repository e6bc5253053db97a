"""A model as plain values, for its pickle: the arrays that a store has of it, and public objects.

Keys, and the order of a named tuple's items, are a file format. Names of inner modules and classes are not.
"""

from typing import Any

import numpy as np

from tmsk_dist.compat.migrations import migrate
from tmsk_dist.compat.old_models import plain_state
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.components import Components
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.fitting.noise_model import NoiseModel
from tmsk_dist.emulators.fitting.outputs import Checked, Checks
from tmsk_dist.emulators.fitting.validation import HeldOut, Validation
from tmsk_dist.emulators.registry import surface_from_arrays, surfaces_from_arrays
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.errors import StoreError
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.runs import Runs
from tmsk_dist.simulators.calendars import Calendar
from tmsk_dist.simulators.returned import Axis
from tmsk_dist.store.backend.location import locate
from tmsk_dist.store.backend.snapshot import Snapshot
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.layout import FORMAT_VERSION

VERSION = 1
Plain = dict[str, Any]


def to_plain(attributes: dict[str, Any]) -> Plain:
    """From a model's attributes. Whether it has warned is left out, as the pickle may go to someone else."""
    others = dict(attributes)
    surfaces, findings, runs, origin, _ = (
        others.pop(name, None) for name in ("_surfaces", "_findings", "_runs", "_origin", "_has_warned")
    )
    return {
        "version": VERSION,
        "attributes": others,
        "surfaces": [_plain_surface(surface) for surface in surfaces],
        "findings": findings and _plain_findings(*findings),
        "runs": runs and _plain_runs(*runs),
        "store": origin and _plain_store(origin),
    }


def from_plain(state: Plain) -> dict[str, Any]:
    """A model's attributes. Its surfaces are solved again, as when a store is opened."""
    state = plain_state(state) if "_surfaces" in state else state
    if state["version"] > VERSION:
        raise StoreError("This model was pickled by a newer release; upgrade tmsk-dist.")
    return {
        **state["attributes"],
        "_surfaces": tuple(surfaces_from_arrays(list(map(_parts, state["surfaces"])))),
        "_findings": state["findings"] and _findings(state["findings"]),
        "_runs": state["runs"] and _runs(state["runs"]),
        "_origin": state["store"] and _store(state["store"]),
    }


def _plain_surface(surface: Surface) -> Plain:
    data, arrays = surface.data, surface.to_arrays()
    return {"design": data.design, "scattered": data.scattered, "y": data.y, "noise": data.noise, "arrays": arrays}


def _parts(plain: Plain) -> tuple[Data, Plain]:
    return Data(plain["design"], plain["scattered"], plain["y"], plain["noise"]), plain["arrays"]


def _plain_axis(axis: Axis) -> tuple[Any, ...]:
    return axis.name, axis.coordinates, *axis.calendar, *map(_plain_axis, axis.inner)


def _axis(name: str, coordinates: Any, *rest: Any) -> Axis:
    calendar, inner = rest[: len(Calendar._fields)], rest[len(Calendar._fields) :]
    return Axis(name, coordinates, Calendar(*calendar), tuple(_axis(*axis) for axis in inner))


def _plain_findings(noise: Any, validation: Any, success: Any, curves: Any, confirmed: Any, is_of_runs: bool) -> Plain:
    """Takes the fields one by one, so that a new field cannot go missing from pickles unnoticed."""
    return {
        "noise": [model.to_arrays() for model in noise],
        "validation": list(map(tuple, validation)),
        "success": success and (success.usual, success.surface and _plain_surface(success.surface), success.region),
        "curves": {k: (_plain_axis(curve.axis), curve.to_arrays()) for k, curve in curves.items()},
        "aimed": {k: tuple(points) for k, points in confirmed.items()},
        "is_of_runs": is_of_runs,
    }


def _findings(plain: Plain) -> Findings:
    success = None
    if plain["success"]:
        usual, surface, region = plain["success"]
        success = Success(usual, surface and surface_from_arrays(*_parts(surface)), region)
    return Findings(
        [NoiseModel.from_arrays(arrays) for arrays in plain["noise"]],
        [Validation(*figures) for figures in plain["validation"]],
        success,
        {k: Components.from_arrays(_axis(*axis), arrays) for k, (axis, arrays) in plain["curves"].items()},
        {k: HeldOut(*points) for k, points in plain["aimed"].items()},
        plain["is_of_runs"],
    )


def _plain_runs(experiment: Experiment, checks: list[Checks]) -> Plain:
    runs = experiment.runs
    return {
        "points": (experiment.grid, experiment.on_grid, experiment.scattered, experiment.held_out, experiment.planned),
        "outputs": tuple(runs.outputs),
        "columns": {name: np.asarray(column) for name, column in runs.columns.items()},
        "depth": experiment.depth,
        "axes": {name: _plain_axis(axis) for name, axis in runs.axes.items()},
        "checks": [
            (tuple(check.held_out), check.cross_validated and tuple(check.cross_validated), check.note)
            for check in checks
        ],
    }


def _runs(plain: Plain) -> tuple[Experiment, list[Checks]]:
    experiment = Experiment(*plain["points"])
    experiment.depth = plain.get("depth")
    experiment.runs = Runs(plain["outputs"], plain["columns"], {k: _axis(*axis) for k, axis in plain["axes"].items()})
    return experiment, [
        Checks(Checked(*held_out), cross_validated and Checked(*cross_validated), note)
        for held_out, cross_validated, note in plain["checks"]
    ]


def _plain_store(store: Hierarchy) -> Plain:
    assert isinstance(store.root, Snapshot)
    return {"path": str(store.root.origin), "files": store.root.files, "attrs": store.attrs, "nodes": store.nodes}


def _store(plain: Plain) -> Hierarchy:
    root = Snapshot(locate(plain["path"]))
    root.files = plain["files"]
    migrate(root, plain["attrs"], plain["nodes"], FORMAT_VERSION)
    return Hierarchy(root, plain["attrs"], plain["nodes"])
