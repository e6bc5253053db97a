"""What travels to a simulator's process, and what comes back."""

import enum
import importlib
import importlib.util
import signal
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmsk_dist.errors import SimulatorError, TmskError
from tmsk_dist.simulators.calling import Call, Inputs, as_calls


class Outcome(enum.IntEnum):
    """How a run ended. Stores keep these numbers."""

    OK = 0
    EXCEPTION = 1
    NOT_FINITE = 2
    WRONG_TYPE = 3
    TIMEOUT = 4
    CRASH = 5
    FAILED_VALUE = 6


# A run's place in its batch, its outcome, its seconds, and its output (or, for a failure, the message).
Result = tuple[int, int, float, float | dict[str, Any] | str]


# These signals usually come from outside (a job's end, an administrator), and say nothing about the point.
OUTSIDE_SIGNALS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


class Killed(TmskError):
    """The program was ended from outside, which says nothing about the point that it was given."""


class Batch(NamedTuple):
    """Runs at a few points. A point is the centre, with `values` put in at `inputs`."""

    centre: NDArray[np.float64]
    start: NDArray[np.integer[Any]]  # (points + 1,)
    inputs: NDArray[np.integer[Any]]
    values: NDArray[np.float64]
    keys: NDArray[np.integer[Any]]  # (points,)
    point: NDArray[np.integer[Any]]  # (runs,)
    replication: NDArray[np.integer[Any]]  # (runs,)
    depth: NDArray[np.integer[Any]] | None = None  # (runs,): how many fidelities each lies below the last

    def part(self, runs: slice) -> "Batch":
        """Those runs, with only the stretch of points that they need."""
        point = self.point[runs]
        first, end = point.min(), point.max() + 1
        entries = slice(self.start[first], self.start[end])
        return Batch(
            self.centre, self.start[first : end + 1] - entries.start, self.inputs[entries], self.values[entries],
            self.keys[first:end], point - first, self.replication[runs],
            None if self.depth is None else self.depth[runs],
        )  # fmt: skip


def run_generator(seed: int, key: int, replication: int) -> np.random.Generator:
    """A run's random numbers depend on these three alone. Stores rely on this, so it never changes."""
    words = [seed & 0xFFFFFFFF, seed >> 32, key & 0xFFFFFFFF, key >> 32, replication]
    return np.random.Generator(np.random.PCG64(np.array(words, dtype=np.uint32)))


@dataclass(frozen=True)
class SimulatorSpec:
    target: str  # "file.py:name" or "package.module:name"
    folder: Path  # the study file's; the simulator runs there
    seed: int
    options: dict[str, Any] = field(default_factory=dict)
    timeout: float | None = None
    points_per_call: int | None = None  # for a vectorised simulator
    outputs: tuple[str, ...] = ()  # those to keep; none means all
    inputs: Inputs = field(default_factory=Inputs)
    pickled: Any = None  # a simulator that Python has given, with its options
    gradient: bool = False  # whether it returns one beside its value
    fidelities: tuple[Any, ...] = ()  # what it gets as `fidelity`, by depth

    def load(self) -> list[Call]:
        """By depth."""
        if self.pickled is not None:
            function, options = self.pickled.load()
            return as_calls(function, self.pickled.name, self.inputs, options, self.fidelities, is_from_file=False)
        member, name = load_member(self.target, self.folder), self.target.rpartition(":")[2]
        return as_calls(member, name, self.inputs, self.options, self.fidelities, is_from_file=True)


def load_member(target: str, folder: Path) -> Any:
    """`target` is "file.py:name" or "package.module:name"."""
    source, _, name = target.rpartition(":")
    member = _module(source, folder)
    for part in name.split("."):
        if not hasattr(member, part):
            offered = [k for k, v in vars(member).items() if callable(v) and not k.startswith("_")]
            raise SimulatorError(f"{source} has no {name!r}; it has {', '.join(offered[:12]) or 'no function'}.")
        member = getattr(member, part)
    return member


def _module(source: str, folder: Path) -> Any:
    if not source.endswith(".py"):
        sys.path.append(str(folder))
        return importlib.import_module(source)
    path = folder / source
    sys.path.insert(0, str(path.parent))  # for the modules beside it
    name = path.stem if path.stem not in sys.modules else f"{path.stem}_simulator"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # From the source itself: cached bytecode can miss an edit made within the same second.
    exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    return module
