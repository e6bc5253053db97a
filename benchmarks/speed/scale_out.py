"""What a second worker gains, and what the work costs in tasks and in traffic."""

import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import psutil
import zarr

import tmsk_dist as tmsk
from benchmarks.commands import peak_bytes
from benchmarks.speed.measuring import Figure, surface, traffic_from_now, uniform, versus
from benchmarks.speed.scattered import NOISE_DEVIATION
from tmsk_dist.cluster.local import local_client


def scattered_fit(tiny: bool) -> Iterator[Figure]:
    rows, d = (40, 3) if tiny else (20_000, 100)
    x = uniform(rows, d)
    y = surface(x) + np.random.default_rng(0).normal(scale=NOISE_DEVIATION, size=rows)
    small = x[:310, :2], y[:310]
    yield from _two_against_one(
        f"`fit(x, y, client=)`, {rows:,} rows of {d} inputs",
        lambda client, is_warming: tmsk.fit(*(small if is_warming else (x, y)), client=client),
        at_least=1.6,
    )


def inverse(tiny: bool) -> Iterator[Figure]:
    small, design = (tmsk.sparse_grid(tmsk.Space.unit(d), level=5) for d in (8, 3 if tiny else 30))
    yield from _two_against_one(
        f"K⁻¹ of {len(design):,} grid points",
        lambda client, is_warming: tmsk.precision(small if is_warming else design, tmsk.Laplace(0.1), client),
    )


def beyond_memory(tiny: bool) -> Iterator[Figure]:
    rows, d, chunk = (40, 2, 20) if tiny else (20_000_000, 20, 200_000)
    rng, new = np.random.default_rng(0), uniform(1000, d)
    with tempfile.TemporaryDirectory() as folder, local_client(2, "2GB") as client:
        x = zarr.create_array(f"{folder}/x.zarr", shape=(rows, d), chunks=(chunk, d), dtype=float)
        y = zarr.create_array(f"{folder}/y.zarr", shape=(rows,), chunks=(chunk,), dtype=float)
        for block in (slice(first, first + chunk) for first in range(0, rows, chunk)):
            x[block] = points = rng.random((chunk, d))
            y[block] = surface(points) + rng.normal(scale=NOISE_DEVIATION, size=chunk)
        model, seconds, traffic = _counted(client, lambda: tmsk.fit(x, y, space=tmsk.Space.unit(d), client=client))
        peak = max(map(peak_bytes, [psutil.Process().pid, *client.run(lambda: psutil.Process().pid).values()]))
    error = np.sqrt(np.mean((model.predict(new)["prediction"].values - surface(new)) ** 2))
    work = f"`fit(x, y)` from Zarr on two workers, {rows:,} rows of {d} inputs ({8e-9 * rows * d:.1f} GB)"
    yield Figure(work, f"RMSE {error:.2g}; {traffic}", seconds, unit=" s")
    yield Figure("The same: the largest process", "workers limited to 2 GB", peak / 1e9, unit=" GB")


def _two_against_one(name: str, work: Callable[[Any, bool], object], at_least: float | None = None) -> Iterator[Figure]:
    """The workers have first loaded their libraries, on a small case."""
    seconds = {}
    for workers in (1, 2):
        with local_client(workers) as client:
            work(client, True)
            _, seconds[workers], traffic = _counted(client, lambda client=client: work(client, False))
    measured = f"{versus(seconds[2], seconds[1])}; {traffic}"
    yield Figure(f"{name}: two workers against one", measured, seconds[1] / seconds[2], at_least)


def _counted(client: Any, work: Callable[[], Any]) -> tuple[Any, float, str]:
    traffic, start = traffic_from_now(client), time.perf_counter()
    return work(), time.perf_counter() - start, traffic()
