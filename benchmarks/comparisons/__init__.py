"""Each module here is a comparison, which it calls `BENCHMARK`."""

import importlib
import pkgutil

from benchmarks.harness.trials import Benchmark

NAMES = [module.name for module in pkgutil.iter_modules(__path__)]


def load(name: str) -> Benchmark:
    return importlib.import_module(f"{__name__}.{name}").BENCHMARK
