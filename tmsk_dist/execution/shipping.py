"""The simulator's own files, for workers that do not see them or see other versions."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from tmsk_dist.errors import SimulatorError
from tmsk_dist.simulators.spec import SimulatorSpec
from tmsk_dist.specification.identity import file_digest, simulator_files
from tmsk_dist.specification.specification import Specification

MOST_BYTES = 1e8


class Parcel(NamedTuple):
    digests: dict[str, str]  # by absolute path
    contents: dict[str, tuple[bytes, int]] | None  # with each file's mode; None if they are too large to send


def pack(spec: Specification) -> Parcel:
    table, folder = spec.simulator, spec.folder
    paths = simulator_files(spec)
    if table.python is not None and spec.function is None and not table.python.rpartition(":")[0].endswith(".py"):
        paths = [path for path in paths if path.is_relative_to(folder)]  # an installed package must be there too
    inside = {parent for path in paths for parent in path.parents if parent.is_relative_to(folder)}
    paths += [marker for parent in inside if (marker := parent / "__init__.py").is_file()]
    paths += [spec.resolve(table.options[key]) for key in table.file_options]
    named = {os.path.abspath(path): path for path in paths}
    if sum(path.stat().st_size for path in named.values()) > MOST_BYTES:
        return Parcel({name: file_digest(path) for name, path in named.items()}, None)
    contents = {name: (path.read_bytes(), path.stat().st_mode) for name, path in named.items()}
    return Parcel({name: hashlib.sha256(data).hexdigest()[:32] for name, (data, _) in contents.items()}, contents)


def is_at_hand(digests: dict[str, str], simulator: SimulatorSpec) -> bool:
    return simulator.folder.is_dir() and all(
        os.access(name, os.R_OK) and file_digest(Path(name)) == digest for name, digest in digests.items()
    )


def unpack(parcel: Parcel, simulator: SimulatorSpec, root: str) -> SimulatorSpec:
    """Lay the files out under `root` as they lie under the driver's /, so that relative paths still hold."""
    if parcel.contents is None:
        raise SimulatorError(
            f"A worker does not have the simulator's files, and over {MOST_BYTES / 1e6:.0f} MB are not sent; "
            "put the study's folder on a file system that all workers share."
        )
    folder = Path(root + os.path.abspath(simulator.folder))
    folder.mkdir(parents=True, exist_ok=True)
    for name, (data, mode) in parcel.contents.items():
        path = Path(root + name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        path.chmod(mode & 0o700)

    def moved(value: object) -> object:
        if isinstance(value, list):
            return list(map(moved, value))
        is_path = isinstance(value, str) and os.path.isabs(value)
        known = is_path and os.path.abspath(str(value)) in (*parcel.digests, os.path.abspath(simulator.folder))
        return root + os.path.abspath(str(value)) if known else value

    source, _, name = simulator.target.rpartition(":")
    options = {key: moved(value) for key, value in simulator.options.items()}
    return replace(simulator, target=f"{moved(source)}:{name}", folder=folder, options=options)
