"""Seeds, for each run, the random generators that a simulator may draw from in place of its `rng`.

These are the global ones of Python and NumPy, and those that its modules and objects hold. Otherwise each process
would replay the stream that it was loaded with.
"""

import gc
import hashlib
import random
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any

import numpy as np

from tmsk_dist.simulators.user_modules import is_installed, is_users


def is_seeded(kind: type) -> bool:
    """Other libraries' subclasses take seeds of other forms."""
    if issubclass(kind, random.Random):
        return kind.seed is random.Random.seed
    return issubclass(kind, np.random.RandomState | np.random.BitGenerator) and kind.__module__.startswith("numpy.")


def global_generator(library: str) -> Any:
    """The one behind the functions of `random`, or of `numpy.random`."""
    function: Any = {"random": random.gauss, "numpy": np.random.normal}[library]
    return function.__self__


GLOBAL_GENERATORS = {library: global_generator(library) for library in ("random", "numpy")}


class Generators:
    """Lives in the simulator's process, where it also loads the user's modules, since a run may import one."""

    def __init__(self) -> None:
        self._by_label: dict[str, Any] = dict(GLOBAL_GENERATORS)
        self._run: str | None = None
        self._depth, self._loaded = 0, list[ModuleType]()  # of the import under way
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)

    def adopt(self, holder: Any, name: str = "") -> None:
        """Those that can be reached from `holder`, each labelled by its place in a fixed order."""
        known = set(map(id, self._by_label.values()))
        for place, generator in enumerate(_generators_within(holder)):
            if id(generator) not in known:
                self._by_label[label := f"{name} {place}"] = generator
                if self._run is not None:
                    _seed(generator, f"{self._run} {label}")

    def seed(self, run: str) -> None:
        self._run = run
        for label, generator in self._by_label.items():
            _seed(generator, f"{run} {label}")

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec and type(spec.loader) is SourceFileLoader and not is_installed(str(spec.origin)):
            spec.loader = _Loader(name, str(spec.origin), self)
        return spec

    def load(self, module: ModuleType, code: CodeType) -> None:
        """What modules draw as they load is fixed data, so nothing is seeded until the outermost import ends."""
        self._depth += 1
        try:
            exec(code, vars(module))
            self._loaded.append(module)
        finally:
            self._depth -= 1
        while self._loaded and not self._depth:
            self.adopt(loaded := self._loaded.pop(0), loaded.__name__)


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, generators: Generators) -> None:
        super().__init__(name, path)
        self._generators = generators

    def exec_module(self, module: ModuleType) -> None:
        # From the source itself: cached bytecode can miss an edit made within the same second.
        self._generators.load(module, self.source_to_code(self.get_data(self.path), self.path))

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceFileLoader, (self.name, self.path)


def _generators_within(holder: Any) -> Iterator[Any]:
    """Installed modules are left alone: they may draw names for files."""
    queue, seen = [holder], {id(holder)}
    for value in queue:
        kind = type(value)
        if is_seeded(kind):
            yield value
            continue
        if kind in (FrameType, Generators) or (issubclass(kind, ModuleType) and not is_users(vars(value))):
            continue
        is_library_function = kind is FunctionType and not is_users(value.__globals__)
        for part in value.__closure__ or () if is_library_function else gc.get_referents(value):
            if gc.is_tracked(part) and id(part) not in seen:
                seen.add(id(part))
                queue.append(part)


def _seed(generator: Any, text: str) -> None:
    """Stores rely on these streams, so they never change."""
    entropy = hashlib.blake2b(text.encode(), digest_size=16).digest()
    number = int.from_bytes(entropy, "little")
    if isinstance(generator, random.Random):
        generator.seed(number)
    elif isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)(number).state
    else:
        try:
            generator.seed(np.frombuffer(entropy, "<u4"))
        except TypeError:  # only the Mersenne Twister can be seeded again
            bits = getattr(np.random, generator.get_state(legacy=False)["bit_generator"])(number)
            generator.set_state(np.random.RandomState(bits).get_state(legacy=False))
