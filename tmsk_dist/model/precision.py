"""The Dask graph that sums K^-1: a task for each batch of lattices, then a tree of additions."""

from contextlib import nullcontext
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
from scipy import sparse

from tmsk_dist.checks import Mask, suggestion
from tmsk_dist.cluster.mail import with_shared
from tmsk_dist.cluster.workers import Workers
from tmsk_dist.designs.design import Design
from tmsk_dist.emulators.markov import lattices
from tmsk_dist.emulators.markov.basis import Basis
from tmsk_dist.emulators.markov.kernels import Kernel, as_kernel
from tmsk_dist.emulators.markov.printed import PrintedAlgorithms
from tmsk_dist.errors import InputError
from tmsk_dist.progress import tracking

METHODS = ("lattices", "paper")
FAN_IN = 4


@tracking("Summing the inverse covariance")
def precision(design: Design, kernel: Kernel, client: Any = None, *, method: str = "lattices") -> sparse.csr_array:
    """The inverse of a kernel's matrix on a design.

    Parameters
    ----------
    design : Design
        The points.
    kernel : kernel or list of kernels
        Used as given.
    client : distributed.Client, optional
        The sum then runs on its cluster.
    method : {"lattices", "paper"}
        "paper" uses Ding and Zhang's Algorithms 1 to 4 as printed, which suit small classical and truncated grids
        only.

    Returns
    -------
    scipy.sparse.csr_array
        In the design's order.

    Examples
    --------
    >>> kernel = tmsk.Laplace()
    >>> dense = kernel(space.to_unit(design.points()))
    >>> np.allclose(tmsk.precision(design, kernel) @ dense, np.eye(len(design)))
    True
    """
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}; {suggestion(method, METHODS)}")
    if not isinstance(design, Design):
        raise InputError(
            f"design must come from sparse_grid(); got a {type(design).__name__}. Other points go in fit(extra=...)."
        )
    kernel = as_kernel(kernel, len(design.space))
    basis = Basis(design, kernel)  # also refuses a kernel whose inverse is beyond floating point
    with nullcontext() if client is None else Workers(client) as workers:
        if method == "lattices":
            matrix = assemble(basis, np.zeros(len(design), bool), workers).rest
        else:
            printed = PrintedAlgorithms(design, kernel)
            matrix = printed.truncated_grid() if workers is None else workers.map(_as_printed, printed, [0])[0]
    matrix.sort_indices()
    return matrix


def assemble(basis: Basis, inner: Mask, workers: Workers | None = None) -> lattices.Precision:
    from dask import delayed

    def total(contribution: Any) -> Any:
        terms = [
            delayed(contribution, pure=False)(number, dask_key_name=f"contribution-{uuid4().hex}")
            for number in range(len(work.batches))
        ]
        while len(terms) > 1:
            terms = [delayed(lattices.add)(*terms[k : k + FAN_IN]) for k in range(0, len(terms), FAN_IN)]
        return terms[0]

    work = _Work(basis, inner)
    if workers is None:
        return total(partial(_contribution, work)).compute(scheduler="synchronous")
    return workers.compute(lambda: total(partial(with_shared, _contribution, workers.share(work))))


def _as_printed(algorithms: PrintedAlgorithms, _: int) -> sparse.csr_array:
    return algorithms.truncated_grid()


class _Work:
    def __init__(self, basis: Basis, inner: Mask) -> None:
        self.basis, self.inner, self.batches = basis, inner, lattices.batches(basis.design)


def _contribution(work: _Work, number: int) -> lattices.Precision:
    return lattices.contribution(work.basis, work.batches[number], work.inner)
