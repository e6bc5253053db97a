"""Results over a Dask array of points, with a task for each chunk of rows."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask import delayed

from tmsk_dist.checks import Floats
from tmsk_dist.cluster.threads import one_thread
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.model.readout import Readout
from tmsk_dist.model.results import Request, results


def lazy_results(surfaces: Sequence[Surface], findings: Findings | None, x: Any, request: Request) -> dict[str, Any]:
    """The results are computed side by side in one array, and then taken apart."""
    shapes = request.shapes(*x.shape)
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()]).tolist()
    held = delayed(_Held(surfaces, findings, request), traverse=False)  # one key, so it travels to each worker once
    starts = da.from_array(np.cumsum([0, *x.chunks[0][:-1]]), chunks=1)
    together = da.blockwise(
        _block, ("point", "result", "output"), held, None, x, ("point", "input"), starts, ("point",),
        new_axes={"result": ends[-1], "output": Readout(surfaces, findings).width},
        adjust_chunks={"point": x.chunks[0]},
        align_arrays=False, concatenate=True, meta=np.empty((0, 0, 0)),
    )  # fmt: skip
    return {
        name: together[:, end - shape[0] : end] if shape else together[:, end - 1]
        for (name, shape), end in zip(shapes.items(), ends, strict=True)
    }


class _Held:
    def __init__(self, surfaces: Sequence[Surface], findings: Findings | None, request: Request) -> None:
        self.surfaces, self.findings, self.request = surfaces, findings, request


def _block(held: _Held, x: Floats, start: Any) -> Floats:
    with one_thread():
        arrays = results(held.surfaces, held.findings, x, held.request, int(start[0])).values()
    return np.concatenate([values if values.ndim == 3 else values[:, None] for values in arrays], axis=1)
