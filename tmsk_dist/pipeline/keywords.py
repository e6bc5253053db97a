"""A study that Python describes, as the settings that a study file would give."""

import logging
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tmsk_dist.config.study_file import Settings, read_document, settings_from
from tmsk_dist.errors import InputError
from tmsk_dist.grid.space import Space
from tmsk_dist.simulators.given_function import TARGET, Function

log = logging.getLogger(__name__)

KEYS = {"runs": "budget.runs", "seed": "seed", "workers": "cluster.workers", "options": "simulator.options"}


def settings_of(
    study: Any, client: Any, overrides: Sequence[str] | str, caller: str, tables: Mapping[str, Any], **given: Any
) -> Settings:
    """`study` is a file or a simulator. What is `given`, and not None, takes the place of what a file says."""
    given = {key: own.item() if isinstance(own, np.generic) else own for key, own in given.items() if own is not None}
    if isinstance(client, Mapping | Space):
        raise InputError(
            f"The second argument is a Dask client; name the others, as in {caller}(f, inputs=..., runs=200)."
        )
    if client is not None and "workers" in given:
        raise InputError("A client has workers of its own; give client or workers, not both.")
    document, path, function = _document(study, caller, given)
    for table, keys in tables.items():
        document[table] = document.get(table, {}) | keys
    for key, value in [(KEYS[key], given[key]) for key in KEYS if key in given]:
        table, _, name = key.rpartition(".")
        (document.setdefault(table, {}) if table else document)[name] = value
    space, related = None, (given.get("correlation"), given.get("constraints", ()))
    if "inputs" in given:
        space = Space.of(given["inputs"], correlation=related[0], constraints=related[1])
    elif related[0] is not None or related[1]:
        raise InputError("correlation and constraints go with inputs; without those, write them in the study file.")
    is_temporary = "store" not in given and function is not None
    if "store" in given or is_temporary:
        store = os.fspath(given.get("store", Path(tempfile.gettempdir(), f"tmsk-{os.urandom(6).hex()}.zarr")))
        document["store"] = store if "://" in store else os.path.abspath(os.path.expanduser(store))
    settings = settings_from(document, path, [overrides] if isinstance(overrides, str) else list(overrides))
    if is_temporary:
        log.info("The runs are kept in %s; give `store` to choose the place, and to resume.", settings.store)
    return settings._replace(space=space, function=function)


def _document(study: Any, caller: str, given: Mapping[str, Any]) -> tuple[dict[str, Any], Path, Function | None]:
    if isinstance(study, str | os.PathLike):
        return read_document(Path(study)), Path(study), None
    if not callable(study):
        raise InputError(f"{caller} needs a simulator to call, or the path of a study file; got {study!r:.80}.")
    if missing := [key for key in ("inputs", "runs") if key not in given]:
        raise InputError(f'{missing[0]} is missing; call {caller}(simulate, inputs={{"rate": (0.5, 2.0)}}, runs=200).')
    return {"simulator": {"python": TARGET}}, Path(caller), Function(study)
