"""The study file's [sensitivity], [propagate] and [best.NAME]: questions whose answers the store keeps."""

import logging
from collections.abc import Callable, Collection
from typing import Any

import xarray as xr

from tmsk_dist.checks import suggestion
from tmsk_dist.config.identity import fingerprint
from tmsk_dist.config.study_file import BestTable, PropagateTable, SensitivityTable, StudyFile
from tmsk_dist.errors import InputError
from tmsk_dist.grid.space import Space
from tmsk_dist.model.best import CURVE_HAS_NO_BEST, checked_request
from tmsk_dist.model.model import Model, warning_of, with_named_outputs
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.naming import put_dataset

log = logging.getLogger(__name__)


def check_questions(file: StudyFile, space: Space) -> None:
    for name, table in file.best.items():
        checked_request(space, table.goal, table.fixed, table.among, f"best.{name}.fixed")


def check_asked_outputs(file: StudyFile, outputs: tuple[str, ...], curves: Collection[str]) -> None:
    for name, table in file.best.items():
        if table.output is None and len(outputs) > 1:
            raise InputError(f"best.{name}.output is missing; {suggestion('', outputs)}")
        if table.output is not None and outputs and table.output not in outputs:
            remedy = suggestion(table.output, outputs)
            raise InputError(f"best.{name} names the output {table.output!r}, which there is not; {remedy}")
        if curves and (table.output or outputs[0]) in curves:
            raise InputError(CURVE_HAS_NO_BEST.format(table.output or outputs[0]))


def answer(file: StudyFile, store: Hierarchy, model: Callable[[], Model]) -> None:
    """Each answer that is missing or outdated, in a commit of its own."""
    tables: dict[str, Any] = {"sensitivity": file.sensitivity, "propagation": file.propagate}
    for group, table in (tables | {f"best/{name}": own for name, own in file.best.items()}).items():
        if table is None:
            continue
        marks = {"request": fingerprint(table.model_dump()), "model": store.group_attrs("model")["fingerprint"]}
        if marks.items() <= store.group_attrs(group).items():
            continue
        log.info("Computing %s.", group)
        found = QUESTIONS[type(table)](with_named_outputs(model()), table, file.seed)
        if isinstance(table, BestTable):
            marks |= {"goal": table.goal, "of": table.output or store.attrs["outputs"][0]}
        store.make_room(group)
        put_dataset(store, group, found)
        store.set_group(group, marks | found.attrs | {"warning": warning_of(model())})
        store.commit()


def _sensitivity(model: Model, table: SensitivityTable, seed: int) -> xr.Dataset:
    curves = model.effects(size=table.size, samples=table.samples, seed=seed).reset_coords()
    indices = model.sobol(samples=table.samples, seed=seed)
    # A curve's axis may have a name that only the effects use for something else, such as `x`.
    renamed = curves.indexes.keys() - indices.indexes.keys()
    return indices.rename({dim: f"{dim}_axis" for dim in indices.indexes if f"{dim}_axis" in renamed}).merge(curves)


def _propagation(model: Model, table: PropagateTable, seed: int) -> xr.Dataset:
    return model.propagate(table.quantiles, table.above, noise=table.noise, samples=table.samples, seed=seed)


def _best(model: Model, table: BestTable, seed: int) -> xr.Dataset:
    found = model.best(table.goal, output=table.output, fixed=table.fixed, among=table.among, seed=seed)
    return found.assign({"success": found["success"].broadcast_like(found["output"])} if "success" in found else {})


QUESTIONS: dict[type, Any] = {SensitivityTable: _sensitivity, PropagateTable: _propagation, BestTable: _best}
