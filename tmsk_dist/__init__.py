"""Emulators (surrogate models) of slow, noisy simulators with up to tens of thousands of inputs."""

import importlib
from typing import TYPE_CHECKING, Any

from tmsk_dist.compat import old_names
from tmsk_dist.importing import without_collecting

if TYPE_CHECKING:
    from tmsk_dist.designs.design import Design
    from tmsk_dist.designs.sparse_grid import sparse_grid
    from tmsk_dist.emulators.markov.kernels import (
        AnchoredBrownian,
        BrownianBridge,
        BrownianField,
        BrownianMotion,
        Laplace,
        MarkovKernel,
        PerInput,
    )
    from tmsk_dist.errors import (
        ClusterError,
        InputError,
        NumericalError,
        SimulatorError,
        StorageError,
        StoreBusyError,
        StoreError,
        TmskError,
    )
    from tmsk_dist.inputs.space import Space
    from tmsk_dist.model.estimator import Regressor
    from tmsk_dist.model.fit import fit
    from tmsk_dist.model.model import Model
    from tmsk_dist.model.precision import precision
    from tmsk_dist.stored_study import Study, open_model, open_study
    from tmsk_dist.study.run import calibrate, optimize, reliability, run

old_names.install()

__version__ = "0.2.0"
__all__ = [
    "AnchoredBrownian",
    "BrownianBridge",
    "BrownianField",
    "BrownianMotion",
    "ClusterError",
    "Design",
    "InputError",
    "Laplace",
    "MarkovKernel",
    "Model",
    "NumericalError",
    "PerInput",
    "Regressor",
    "SimulatorError",
    "Space",
    "StorageError",
    "StoreBusyError",
    "StoreError",
    "Study",
    "TmskError",
    "calibrate",
    "fit",
    "open_model",
    "open_study",
    "optimize",
    "precision",
    "reliability",
    "run",
    "sparse_grid",
]

# Names load on first use, so that the command line and each simulator's process start quickly.
_HOMES = {
    **{name: "errors" for name in __all__ if name.endswith("Error")},
    "Design": "designs.design",
    "Space": "inputs.space",
    "sparse_grid": "designs.sparse_grid",
    "fit": "model.fit",
    "Model": "model.model",
    "precision": "model.precision",
    "run": "study.run",
    "optimize": "study.run",
    "calibrate": "study.run",
    "reliability": "study.run",
    "Study": "stored_study",
    "open_study": "stored_study",
    "open_model": "stored_study",
    "Regressor": "model.estimator",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with without_collecting():
        return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'emulators.markov.kernels')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
