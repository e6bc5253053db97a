"""The study file's [sensitivity] and [best.NAME]: questions to the fitted model, whose answers the store keeps."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.grid.space import Space
from tmsk_dist.model.best import best_point, checked_request
from tmsk_dist.model.model import Model
from tmsk_dist.model.results import RESULTS, predictions
from tmsk_dist.model.sensitivity import effect_curves, sobol_indices
from tmsk_dist.pipeline.identity import fingerprint
from tmsk_dist.pipeline.study_file import BestTable, SensitivityTable, StudyFile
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
        arrays = (_best if isinstance(table, BestTable) else _sensitivity)(model(), table, file.seed)
        if isinstance(table, BestTable):
            marks |= {"goal": table.goal, "of": table.output or store.attrs["outputs"][0]}
        store.remove(group)
        store.set_group(group, marks)
        for name, values in ({"input": model().space.names, "output": store.attrs["outputs"]} | arrays).items():
            store.put(f"{group}/{name}", values)
        store.commit()


def _sensitivity(model: Model, table: SensitivityTable, seed: int) -> dict[str, Any]:
    indices = sobol_indices(model._surfaces, table.samples, seed)
    curves = effect_curves(model._surfaces, None, table.size, table.samples, seed).reset_coords("x")
    return {str(name): array.values for found in (indices, curves) for name, array in found.data_vars.items()}


def _best(model: Model, table: BestTable, seed: int) -> dict[str, Any]:
    surface = model._surfaces[model.outputs.index(table.output) if model.outputs and table.output else 0]
    x = best_point(surface, table.goal, table.fixed, table.among, seed)
    values = predictions(model._surfaces, np.array([x]), mse=True, allow_outside=False)[:, 0]
    return {"x": x, **dict(zip(RESULTS, values, strict=True))}
