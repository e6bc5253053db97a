"""Lets pickles of the first release load, although the modules that they name have moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "tmsk_dist.kriging.kernels": "tmsk_dist.kriging.paper.kernels",
    "tmsk_dist.kriging.smooth_kernel": "tmsk_dist.kriging.smooth.smooth_kernel",
    "tmsk_dist.kriging.markov": "tmsk_dist.kriging.tensor_markov.markov_surface",
    "tmsk_dist.kriging.dense": "tmsk_dist.kriging.dense_surface",
    "tmsk_dist.store.study": "tmsk_dist.study",
    "tmsk_dist.store.location": "tmsk_dist.store.backend.location",
}
_SURFACES = ("MarkovSurface", "DenseSurface")
# These held the working parts of a surface. It is solved again, so they are free to change.
_PARTS = ("basis", "covariance", "ramps", "stencils", "swaps", "sweep", "system", "unsummed", "walk")
_GONE = {f"tmsk_dist.kriging.{name}" for name in _PARTS}


class _Discarded:
    def __new__(cls, *_: Any) -> "_Discarded":
        return super().__new__(cls)


def _solved_again(kind: type) -> type:
    def restore(surface: Any, state: dict[str, Any]) -> None:
        surface.__class__ = kind
        surface.__init__(state["data"], state["kernel"], state["trend"])

    return type(kind.__name__, (kind,), {"__setstate__": restore})


class _Finder:
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED or name in _GONE else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            if module.__name__ in _GONE:
                return _Discarded
            home = importlib.import_module(_MOVED[module.__name__])
            return _solved_again(getattr(home, name)) if name in _SURFACES else getattr(home, name)

        vars(module)["__getattr__"] = find


def install() -> None:
    sys.meta_path.append(_Finder())
