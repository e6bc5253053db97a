"""The names that released pickles and programs have for things, wherever those things are now.

A name that its old module still has is found there. Any other is looked up in `RELEASED`, also if the module is gone.
"""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PACKAGE = "tmsk_dist"
_KERNELS = "AnchoredBrownian BrownianBridge BrownianField BrownianMotion Laplace MarkovKernel PerInput"

# The inner classes that users can hold, by their present place. Change the line when one of them moves.
PRESENT = {
    "FrozenRegressor": "model.regressor:FrozenRegressor",
    "Kernel": "emulators.markov.kernels:Kernel",
    "SmoothKernel": "emulators.gp.released_kernel:SmoothKernel",
    "WarpedKernel": "emulators.gp.kernel:WarpedKernel",
}
# Each module's names as they were released, so this table never follows a rename. A name stands for its entry in
# `PRESENT`, or else for the public name, or else for a `Record`. "Old=New" was renamed between releases.
RELEASED = {
    "grid.design": "Design",
    "grid.space": "Space",
    "grid.sparse_grid": "sparse_grid",
    "kriging.data": "Data",
    "kriging.factors": "ConjugateGradients DeferredFactor DenseFactor SparseFactor",
    "kriging.trend": "LeastSquares Trend",
    "model.fit": "fit",
    "model.model": "Model",
    "model.precision": "precision",
    "model.regressor": "FrozenRegressor Regressor=FrozenRegressor",
    "pipeline.run": "optimize run",
    # The first release alone
    "kriging.basis": "Basis",
    "kriging.covariance": "Warped",
    "kriging.dense": "DenseSurface",
    "kriging.kernels": f"Kernel {_KERNELS}",
    "kriging.markov": "MarkovSurface Reference",
    "kriging.ramps": "Ramps",
    "kriging.smooth_kernel": "Embedded Expanded SmoothKernel Weights",
    "kriging.stencils": "Rules",
    "kriging.swaps": "Hats",
    "kriging.sweep": "Projection Route Sweep",
    "kriging.system": "GridSystem",
    "kriging.unsummed": "Unsummed",
    "kriging.walk": "Links",
    "store.location": "Folder Url",
    "store.study": "Study open_study",
    # The second release alone
    "experiment.experiment": "Experiment",
    "experiment.runs": "Runs",
    "fitting.components": "Components",
    "fitting.failures": "Success",
    "fitting.findings": "Findings",
    "fitting.noise_model": "NoiseModel",
    "fitting.outputs": "Checked Fit",
    "fitting.selection": "Chosen",
    "fitting.validation": "HeldOut Validation",
    "grid.constraints": "Constraints",
    "grid.correlation": "Correlation",
    "grid.distributions": "Distribution",
    "kriging.blend": "Blend Mixture",
    "kriging.dense_surface": "DenseSurface InducedSurface",
    "kriging.indicators": "Flagged Indicators",
    "kriging.network.layers": "Network",
    "kriging.network.local_kriging": "Process Sites",
    "kriging.network.network_surface": "Ensemble NetworkSurface",
    "kriging.paper.basis": "Basis",
    "kriging.paper.covariance": "Warped",
    "kriging.paper.kernels": f"Kernel {_KERNELS}",
    "kriging.paper.loops.hats": "Hats",
    "kriging.paper.loops.ramps": "Ramps",
    "kriging.paper.loops.stencils": "Rules",
    "kriging.paper.loops.sweep": "Projection Route Sweep",
    "kriging.paper.loops.walk": "Links",
    "kriging.paper.system": "GridSystem",
    "kriging.paper.unsummed": "Unsummed",
    "kriging.regression": "Regression",
    "kriging.smooth.smooth_kernel": "Embedded Expanded SmoothKernel Weights",
    "kriging.surface": "LeftOut",
    "kriging.tensor_markov.markov_surface": "MarkovSurface Reference",
    "kriging.transformed": "Transform Transformed",
    "kriging.warped.warped_kernel": "Embedded WarpedKernel",
    "kriging.with_scenarios": "WithScenarios",
    "model.estimator": "Regressor",
    "simulators.returned": "Axis",
    "store.backend.location": "Folder Url",
    "study": "Study open_model open_study",
}
_MODULES = {f"{PACKAGE}.{path.rsplit('.', up)[0]}" for path in RELEASED for up in range(path.count(".") + 1)}


class Record:
    """What a pickle says of an inner object: its attributes under their released names, or a named tuple's items."""

    _items: tuple[Any, ...]

    def __new__(cls, *items: Any) -> "Record":
        record = super().__new__(cls)
        record._items = items
        return record

    def __getitem__(self, place: Any) -> Any:
        return self._items[place]


def find(module: str, name: str) -> Any:
    """What now stands for a name in a released module."""
    entries = (entry.split("=") for entry in RELEASED.get(module.removeprefix(f"{PACKAGE}."), "").split())
    if (meant := next((entry[-1] for entry in entries if entry[0] == name), None)) is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    if meant not in PRESENT:
        package = sys.modules[PACKAGE]
        return getattr(package, meant) if meant in package.__all__ else Record
    home, _, present_name = PRESENT[meant].partition(":")
    kind = getattr(importlib.import_module(f"{PACKAGE}.{home}"), present_name)
    return _rebuilt_from_arrays(kind) if meant in ("SmoothKernel", "WarpedKernel") else kind


def _rebuilt_from_arrays(kind: Any) -> type:
    from tmsk_dist.compat.old_models import dense_kernel_arrays

    def restore(kernel: Any, state: dict[str, Any]) -> None:
        object.__setattr__(kernel, "__class__", kind)
        vars(kernel).update(vars(kind.from_arrays(dense_kernel_arrays(state))))

    return type(kind.__name__, (kind,), {"__setstate__": restore})


class _Finder:
    """Gives each released module a `__getattr__`, and stands in for the modules that are gone."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _MODULES:
            return None
        specs = (finder.find_spec(name, path, target) for finder in sys.meta_path if not isinstance(finder, _Finder))
        spec = next(filter(None, specs), None)
        if spec is None or spec.loader is None:  # a folder with nothing but stale caches has no loader
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        spec.loader.create_module = self.create_module  # type: ignore[method-assign]
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        if spec.name not in _MODULES:  # a loader may serve other modules too
            return None
        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = partial(find, spec.name)
        return module

    def exec_module(self, module: ModuleType) -> None:
        pass


def install() -> None:
    sys.meta_path.insert(0, _Finder())
