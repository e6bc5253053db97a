"""Where results and caches lie."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "benchmarks" / "results"  # committed
CACHE = Path(os.environ.get("TMSK_BENCHMARK_CACHE") or ROOT / "benchmarks" / "cache")  # can be made again


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write a file that a concurrent reader sees complete or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{path.name}.{os.getpid()}.part")
    with unfinished.open("wb") as file:
        yield file
    unfinished.replace(path)
