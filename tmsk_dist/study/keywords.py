"""The specification of a study that Python describes."""

import logging
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from tmsk_dist.cluster.cluster_table import ClusterTable
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.space import Space
from tmsk_dist.simulators.given_function import TARGET, Function
from tmsk_dist.specification.specification import Specification
from tmsk_dist.specification.study_file import Seeded, given_keys, overridden, parse, read_document
from tmsk_dist.specification.tables import BudgetTable, SimulatorTable
from tmsk_dist.store.backend.location import locate
from tmsk_dist.strategies.strategy import Strategy
from tmsk_dist.terms import spelling

log = logging.getLogger(__name__)

TABLE_OF = {
    **dict.fromkeys(["runs", "validation", "replications"], "budget"),
    **dict.fromkeys(["options", "timeout", "gradient", "fidelities"], "simulator"),
    "workers": "cluster",
}
AIM_KEYWORDS = {
    "optimize": ("goal", "output", "subject_to", "uncertain", "fixed"),
    "calibrate": ("observed", "error", "discrepancy", "likelihood"),
    "reliability": ("event", "noise"),
}
ONLY_OVERRIDDEN = ("simulator.outputs", "cluster.wait")  # that messages name as remedies

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def in_its_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Messages name a setting by its keyword, unless a study file gives it."""
    aim = function.__name__
    keys = {f"{table}.{key}": key for key, table in TABLE_OF.items()}
    keys |= {f"{aim}.{key}": key for key in AIM_KEYWORDS.get(aim, ())}

    @wraps(function)
    def called(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if callable(args[0] if args else kwargs.get("simulate", kwargs.get("study_file"))):
            names = keys | {key: f"{key} (in overrides)" for key in ONLY_OVERRIDDEN} | {f"[{aim}]": f"tmsk.{aim}"}
        else:
            names = {key: keyword for key, keyword in keys.items() if kwargs.get(keyword) is not None}
        with spelling(names):
            return function(*args, **kwargs)

    return called


def specification_of(
    study: Any, client: Any, overrides: Sequence[str] | str, caller: str, aim: Strategy | None, **given: Any
) -> Specification:
    """`study` is a file or a simulator. What is `given`, and not None, takes the place of what a file says."""
    given = {key: v.item() if isinstance(v, np.generic) else v for key, v in given.items() if v is not None}
    overrides = [overrides] if isinstance(overrides, str) else list(overrides)
    if isinstance(client, Mapping | Space):
        raise InputError(
            f"The second argument is a Dask client; name the others, as in {caller}(f, inputs=..., runs=200)."
        )
    if client is not None and "workers" in given:
        raise InputError("A client has workers of its own; give client or workers, not both.")
    if "store" in given and "://" not in (store := os.fspath(given["store"])):
        given["store"] = os.path.abspath(os.path.expanduser(store))
    if isinstance(study, str | os.PathLike):
        return replace(_of_file(Path(study), overrides, aim, given), space=_space(given))
    if not callable(study):
        raise InputError(f"{caller} needs a simulator to call, or the path of a study file; got {study!r:.80}.")
    if missing := [key for key in ("inputs", "runs") if key not in given]:
        raise InputError(f'{missing[0]} is missing; call {caller}(simulate, inputs={{"rate": (0.5, 2.0)}}, runs=200).')

    def among(*keys: str) -> dict[str, Any]:
        return {key: given[key] for key in keys if key in given}

    store = given.get("store") or str(Path(tempfile.gettempdir(), f"tmsk-{os.urandom(6).hex()}.zarr"))
    spec = Specification(
        Path(caller).absolute(),
        locate(store),
        BudgetTable.checked(caller, "budget", **among("runs", "validation", "replications")),
        Seeded.checked(caller, **among("seed")).seed,
        SimulatorTable.checked(
            caller, "simulator", python=TARGET, **among("options", "timeout", "gradient", "fidelities")
        ),
        Function(study),
        space=_space(given),
        aim=aim,
        cluster=ClusterTable.checked(caller, "cluster", **among("workers")),
    )
    spec = overridden(spec, store, overrides)
    if "store" not in given:
        log.info(
            "The runs are kept in %s, a temporary folder; give `store` to choose the place, and to resume.", spec.store
        )
    return spec


def _of_file(path: Path, overrides: Sequence[str], aim: Strategy | None, given: Mapping[str, Any]) -> Specification:
    document = read_document(path) | {key: given[key] for key in ("store", "seed") if key in given}
    changes = [(table, {key: given[key]}) for key, table in TABLE_OF.items() if key in given]
    for table, keys in changes + ([] if aim is None else [(aim.table, given_keys(aim))]):
        document[table] = document.get(table, {}) | keys
    return parse(document, path, overrides)


def _space(given: Mapping[str, Any]) -> Space | None:
    correlation, constraints = given.get("correlation"), given.get("constraints", ())
    if "inputs" in given:
        return Space.of(given["inputs"], correlation=correlation, constraints=constraints)
    if correlation is not None or constraints:
        raise InputError("correlation and constraints go with inputs; without those, write them in the study file.")
    return None
