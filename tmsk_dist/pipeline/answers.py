"""The study file's [sensitivity] and [best.NAME]: questions to the fitted model, whose answers the store keeps."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from tmsk_dist.checks import suggestion
from tmsk_dist.config.identity import fingerprint
from tmsk_dist.config.study_file import BestTable, SensitivityTable, StudyFile
from tmsk_dist.errors import InputError
from tmsk_dist.grid.space import Space
from tmsk_dist.model.best import checked_request
from tmsk_dist.model.model import Model, warning_of
from tmsk_dist.store import layout
from tmsk_dist.store.hierarchy import Hierarchy

log = logging.getLogger(__name__)


def check_questions(file: StudyFile, space: Space) -> None:
    for name, table in file.best.items():
        checked_request(space, table.goal, table.fixed, table.among, f"best.{name}.fixed")


def check_best_outputs(file: StudyFile, outputs: tuple[str, ...]) -> None:
    for name, table in file.best.items():
        if table.output is None and len(outputs) > 1:
            raise InputError(f"best.{name}.output is missing; {suggestion('', outputs)}")
        if table.output is not None and outputs and table.output not in outputs:
            remedy = suggestion(table.output, outputs)
            raise InputError(f"best.{name} names the output {table.output!r}, which there is not; {remedy}")


def answer(file: StudyFile, store: Hierarchy, model: Callable[[], Model]) -> None:
    """Each answer that is missing or outdated, in a commit of its own."""
    tables: dict[str, Any] = {"sensitivity": file.sensitivity} | {
        f"best/{name}": own for name, own in file.best.items()
    }
    for group, table in tables.items():
        if table is None:
            continue
        marks = {"request": fingerprint(table.model_dump()), "model": store.group_attrs("model")["fingerprint"]}
        if marks.items() <= store.group_attrs(group).items():
            continue
        log.info("Computing %s.", group)
        arrays = _plain(group, (_best if isinstance(table, BestTable) else _sensitivity)(model(), table, file.seed))
        if isinstance(table, BestTable):
            marks |= {"goal": table.goal, "of": table.output or store.attrs["outputs"][0]}
        store.remove(group)
        store.set_group(group, marks | {"warning": warning_of(model())})
        for name, values in ({"input": model().space.names, "output": store.attrs["outputs"]} | arrays).items():
            store.put(f"{group}/{name}", values)
        store.commit()


def _sensitivity(model: Model, table: SensitivityTable, seed: int) -> xr.Dataset:
    curves = model.effects(size=table.size, samples=table.samples, seed=seed).reset_coords("x")
    return model.sobol(samples=table.samples, seed=seed).merge(curves)


def _best(model: Model, table: BestTable, seed: int) -> xr.Dataset:
    return model.best(table.goal, output=table.output, fixed=table.fixed, among=table.among, seed=seed)


def _plain(group: str, found: xr.Dataset) -> dict[str, Any]:
    """A store has the dimension `output` even for a single one."""
    arrays = {}
    for name, array in found.data_vars.items():
        lacks_output = array.ndim < len(layout.variable(f"{group}/{name}").dims)
        arrays[str(name)] = (
            np.repeat(array.values[..., None], found.sizes.get("output", 1), -1) if lacks_output else array.values
        )
    return arrays
