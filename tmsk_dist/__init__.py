"""Exact stochastic kriging for simulators with up to tens of thousands of inputs."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tmsk_dist.errors import InputError, TmskError
    from tmsk_dist.grid.design import Design
    from tmsk_dist.grid.space import Space
    from tmsk_dist.grid.sparse_grid import sparse_grid
    from tmsk_dist.kriging.kernels import (
        AnchoredBrownian,
        BrownianBridge,
        BrownianField,
        BrownianMotion,
        Laplace,
        MarkovKernel,
        PerInput,
    )
    from tmsk_dist.model.fit import fit
    from tmsk_dist.model.model import Model
    from tmsk_dist.model.precision import precision
    from tmsk_dist.pipeline.run import run
    from tmsk_dist.store.study import Study, open_study

__version__ = "0.1.0"
__all__ = [
    "AnchoredBrownian",
    "BrownianBridge",
    "BrownianField",
    "BrownianMotion",
    "Design",
    "InputError",
    "Laplace",
    "MarkovKernel",
    "Model",
    "PerInput",
    "Space",
    "Study",
    "TmskError",
    "fit",
    "open_study",
    "precision",
    "run",
    "sparse_grid",
]

# Names load on first use, so that the command line and each simulator's process start quickly.
_HOMES = {
    "InputError": "errors",
    "TmskError": "errors",
    "Design": "grid.design",
    "Space": "grid.space",
    "sparse_grid": "grid.sparse_grid",
    "fit": "model.fit",
    "Model": "model.model",
    "precision": "model.precision",
    "run": "pipeline.run",
    "Study": "store.study",
    "open_study": "store.study",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'kriging.kernels')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
