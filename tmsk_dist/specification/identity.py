"""What a study's runs depend on, and the refusal of changes to it."""

import datetime
import hashlib
import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from tmsk_dist.compat.bytecode_digest import is_bytecode_digest, matches
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.space import COLUMNS, Space
from tmsk_dist.simulators.command import source_files
from tmsk_dist.simulators.digests import digest, is_same
from tmsk_dist.simulators.user_modules import module_files, with_imports
from tmsk_dist.specification.specification import Specification
from tmsk_dist.tables.section import Section
from tmsk_dist.terms import spelt, switched_on

DIGESTED_BYTES = 1 << 26
LONGEST_MARK = 1000  # characters; the root's attributes are rewritten at every commit
FUNCTION = "<function>"  # in place of a file's name, for a simulator that Python has given
OBJECT = "an object with digest "
LITTER = {"__pycache__", ".ipynb_checkpoints", ".DS_Store"}  # that tools leave in a folder
_REMEDY = "Put it back, or give `store` a new path; nothing was deleted."


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:32]


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Paths are relative to the study file.") from None


def file_fingerprint(path: Path) -> str:
    """A digest of the content, or of sizes and times where reading it all would take long."""
    within = sorted(Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    files = within if path.is_dir() else [path]
    if not path.exists() or sum(file.stat().st_size for file in files) <= DIGESTED_BYTES:
        return fingerprint([(str(file.relative_to(path)), file_digest(file)) for file in files])
    return fingerprint([(str(file.relative_to(path)), file.stat().st_size, file.stat().st_mtime_ns) for file in files])


def request_digest(spec: Specification) -> str:
    """A digest of the study file and every file that it names. Where the work is done makes no difference."""
    contents = [file_fingerprint(path) for path in _named_files(spec)]
    given = spec.space and identity(spec, spec.space, "")
    return fingerprint(described(spec), source_digests(spec), contents, given)


def _named_files(spec: Specification) -> list[Path]:
    named = [table.points for table in spec.predict.values()]
    named += [None if spec.data is None else spec.data.file]
    named += [spec.correlation if isinstance(spec.correlation, str) else None]
    named += [None if isinstance(spec.inputs, list) else spec.inputs.file]
    named += [spec.simulator.options.get(key) for key in spec.simulator.file_options]
    return [spec.resolve(name) for name in (*named, *spec.strategy.files()) if isinstance(name, str)]


def aim_digest(spec: Specification) -> str:
    """Of the strategy's settings, and of the files that they name."""
    return fingerprint(spec.strategy.settings(), *(file_digest(spec.resolve(name)) for name in spec.strategy.files()))


def input_files(spec: Specification) -> list[Path]:
    """The study file, and every file and folder that it names for reading."""
    simulator, cluster = spec.simulator, spec.cluster
    named = [*simulator.files, *simulator.options.values(), *(simulator.command or ()), simulator.template]
    named += [cluster.scheduler_file, cluster.tls_ca_file, cluster.tls_cert, cluster.tls_key]
    # An option or an argument may be a path, or any other text.
    paths = [spec.folder / os.path.expanduser(name) for name in named if isinstance(name, str)]
    paths = [*filter(os.path.isfile, paths), *map(spec.resolve, simulator.files)]
    return [spec.path, *_named_files(spec), *simulator_files(spec), *paths]


def described(spec: Specification) -> Any:
    """Where the work is done is no part of a study, and a cluster's options may hold secrets."""

    def dumped(part: Any) -> Any:
        if isinstance(part, dict):
            return {name: dumped(inner) for name, inner in part.items()}
        if isinstance(part, list):
            return list(map(dumped, part))
        return part.model_dump(exclude_none=True) if isinstance(part, Section) else part

    return plain({name: dumped(table) for name, table in spec.tables().items() if name != "cluster"})


def identity(spec: Specification, space: Space, placement: str) -> dict[str, Any]:
    """Each setting that the runs depend on, by name. It holds no absolute path, so a study can move."""
    simulator = spec.simulator
    marks: dict[str, Any] = {"seed": spec.seed, "design.nodes": placement}
    # A distribution's cuts may move in their last digit with SciPy's version, so its description stands for them.
    columns = [(getattr(space, key) * ~space.is_shaped + 0.0).tolist() for key in COLUMNS]
    marks["inputs"] = fingerprint(space.names, *columns)
    for key, mark in space.marks().items():
        marks[f"inputs.{key}"] = mark if len(str(mark)) <= LONGEST_MARK else f"one with digest {fingerprint(mark)}"
    for key in simulator.given("python", "builtin", "command", "template", "output"):
        marks[f"simulator.{key}"] = getattr(simulator, key)
    marks |= {"simulator.gradient": True} if simulator.gradient else {}
    marks |= {"simulator.fidelities": list(simulator.fidelities)} if simulator.fidelities else {}
    for key, value in simulator.options.items():
        is_file = key in simulator.file_options and isinstance(value, str)
        if spec.function is not None and not _is_brief(value):
            value = OBJECT + digest(value)
        if is_file:
            value = f"a file with digest {file_digest(spec.resolve(value))}"
        marks[f"simulator.options.{key}"] = value
    return plain(marks)


def _is_brief(value: Any) -> bool:
    try:
        return len(json.dumps(value)) <= LONGEST_MARK
    except (TypeError, ValueError):
        return False


def plain(value: Any) -> Any:
    """As it comes back from strict JSON, which has no dates, NaN or infinity."""
    return json.loads(json.dumps(value, default=_as_text, skipkeys=True), parse_constant=str)


def _as_text(value: Any) -> str:
    """An object's own text may hold its address."""
    return str(value) if isinstance(value, datetime.date | datetime.time | Path) else f"a {type(value).__name__}"


def source_digests(spec: Specification) -> dict[str, str]:
    """A digest of each of the simulator's files. A listed folder, whose key ends in /, has one of its files' names."""
    digests = {} if spec.function is None else {FUNCTION: spec.function.digest}
    for path in reversed(dict.fromkeys(simulator_files(spec))):
        name = str(path.relative_to(spec.folder)) if path.is_relative_to(spec.folder) else path.name
        digests[name if name not in digests else "/".join(path.parts[-2:])] = file_digest(path)
    for listed in spec.simulator.files:
        if (folder := spec.resolve(listed)).is_dir():
            names = [str(path.relative_to(folder)) for path in _files_within(folder, spec)]
            digests[f"{folder.name if os.path.isabs(listed) else Path(listed)}/"] = fingerprint(names)
    return digests


def simulator_files(spec: Specification) -> list[Path]:
    """A script and the modules beside it that it imports, or a command's files; and those that `files` lists."""
    simulator, folder = spec.simulator, spec.folder
    paths: list[Path] = []
    if simulator.command is not None:
        paths = source_files(simulator.command, str(folder), simulator.template, simulator.output)
    elif simulator.python is not None and spec.function is None:
        source = simulator.python.rpartition(":")[0]
        if source.endswith(".py"):
            paths = [spec.resolve(source)]
        else:
            paths = list(module_files(source, [*sys.path, str(folder)]).values())
        if paths:
            paths = with_imports(paths, [str(paths[-1].parent), str(folder)])
    for path in map(spec.resolve, simulator.files):
        paths += _files_within(path, spec) if path.is_dir() else [path]
    return paths


def _files_within(folder: Path, spec: Specification) -> list[Path]:
    store = Path(str(spec.store)).absolute()
    paths = (path for path in sorted(folder.rglob("*")) if LITTER.isdisjoint(path.relative_to(folder).parts))
    return [path for path in paths if path.is_file() and not path.absolute().is_relative_to(store)]


def options_as_now(was: dict[str, Any], now: dict[str, Any], spec: Specification, accept_edit: bool) -> dict[str, Any]:
    """A stored identity, with today's digest for each option that is an object and has not changed."""
    was = dict(was)
    for name, value in spec.simulator.options.items():
        key = f"simulator.options.{name}"
        stored, present = str(was.get(key)), str(now.get(key))
        if stored.startswith(OBJECT) and present.startswith(OBJECT):
            stored, present = stored.removeprefix(OBJECT), present.removeprefix(OBJECT)
            # A bytecode digest may differ for an equal object, so there the user has the last word.
            if _is_unchanged(value, stored, present) or (accept_edit and is_bytecode_digest(stored)):
                was[key] = now[key]
    return was


def _is_unchanged(value: Any, stored: str, present: str) -> bool:
    return matches(value, stored) if is_bytecode_digest(stored) else is_same(stored, present)


def refuse_changes(was: dict[str, Any], now: dict[str, Any], stored_space: Space | None, space: Space) -> None:
    for key in {**was, **now}:
        if was.get(key) == now.get(key):
            continue
        if key == "inputs":
            change = _input_change(stored_space, space)
        else:
            old, new = (repr(side[key]) if key in side else "not set" for side in (was, now))
            change = f"{spelt(key)} was {old} and is now {new}"
        raise InputError(f"{change}, which would make the stored runs invalid. {_REMEDY}")


def refuse_edits(was: dict[str, str], now: dict[str, str], spec: Specification) -> None:
    edited = [name for name in was if name in now and was[name] != now[name]]
    if spec.function and FUNCTION in edited and _is_unchanged(spec.function.function, was[FUNCTION], now[FUNCTION]):
        edited.remove(FUNCTION)
    if edited:
        what, flag = f"The simulator's source {edited[0]}", switched_on("accept_edit")
        if edited[0] == FUNCTION:
            what = "The simulator, or a value or a function that it uses,"
        elif edited[0].endswith("/"):
            what = f"The list of files in the simulator's folder {edited[0]}"
        raise InputError(
            f"{what} has changed since the stored runs were made. If its results are "
            f"the same, run again with {flag}; if not, give `store` a new path. Nothing was deleted."
        )


def _input_change(old: Space | None, new: Space) -> str:
    if old is None:
        return "[inputs] has changed"
    if len(old) != len(new):
        return f"inputs.count was {len(old):,} and is now {len(new):,}"
    for key in ("names", "integer", *COLUMNS):  # what cannot change comes first
        before, after = np.asarray(getattr(old, key)), np.asarray(getattr(new, key))
        for j in np.flatnonzero(before != after)[:1]:
            return f"inputs.{key} of {old.names[j]!r} was {before[j].item()!r} and is now {after[j].item()!r}"
    return "[inputs] has changed"
