"""Prior covariances of a tensor Markov kernel, less the part that the centre's value explains."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.compiled import compiled

FLUSH_ABOVE = 1e100  # a running product moves into its logarithm before it can overflow
LANES = 64


class Warped(NamedTuple):
    """Points as a kernel sees them (see `kernels`)."""

    clock: Floats  # (points, inputs), negative left of the centre
    log_envelope: Floats  # (points,), summed over inputs
    log_centre_variance: float

    @property
    def log_scale(self) -> Floats:
        return self.log_envelope + self.log_centre_variance / 2


def excess_covariance(a: Warped, b: Warped) -> Floats:
    """k(a, b) - k(a, c) k(c, b) / k(c, c), of shape (len(a), len(b))."""
    return _scaled_expm1(a.log_scale[:, None] + b.log_scale, _log_products(a.clock, np.ascontiguousarray(b.clock.T)))


def excess_variance(a: Warped) -> Floats:
    return _scaled_expm1(2 * a.log_scale, _log_diagonal_products(a.clock))


def _scaled_expm1(log_scale: Floats, exponent: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(log_scale + exponent) * -np.expm1(-exponent)


def _log_products(rows: Floats, columns: Floats) -> Floats:
    """Sums over inputs of log(1 + the clock that two points share); `columns` is (inputs, points)."""
    out = np.zeros((len(rows), columns.shape[1]))
    _add_log_products(rows, columns, out, np.zeros(columns.shape[1]))
    return out


@compiled
def _add_log_products(rows: Floats, columns: Floats, out: Floats, excess: Floats) -> None:
    """`excess` is the product less 1, which keeps tiny clocks exact."""
    m = columns.shape[1]
    for r in range(len(rows)):
        bound = 1.0
        for j in range(rows.shape[1]):
            clock, other = rows[r, j], columns[j]
            if clock == 0.0:
                continue
            sign, size = 1.0 if clock > 0.0 else -1.0, abs(clock)
            bound *= 1.0 + size
            if bound > FLUSH_ABOVE:
                _flush(excess, out[r])
                bound = 1.0 + size
            for c in range(m):
                shared = sign * other[c]
                shared = shared if shared < size else size
                shared = shared if shared > 0.0 else 0.0
                excess[c] += shared * (1.0 + excess[c])
        _flush(excess, out[r])


@compiled
def _flush(excess: Floats, total: Floats) -> None:
    for c in range(len(excess)):
        total[c] += np.log1p(excess[c])
        excess[c] = 0.0


def _log_diagonal_products(clock: Floats) -> Floats:
    """Each row's inputs are dealt out to several running products, which then advance side by side."""
    excess = np.zeros((len(clock), min(LANES, 1 + clock.shape[1] // LANES)))
    _multiply_lanes(clock, excess)
    out = np.log1p(excess).sum(axis=1)
    if (has_overflowed := ~np.isfinite(out)).any():
        out[has_overflowed] = np.log1p(abs(clock[has_overflowed])).sum(axis=1)
    return out


@compiled
def _multiply_lanes(clock: Floats, lanes: Floats) -> None:
    for r in range(len(clock)):
        excess = lanes[r]
        for first in range(0, clock.shape[1], len(excess)):
            part = clock[r, first : first + len(excess)]
            for c in range(len(part)):
                size = abs(part[c])
                excess[c] = excess[c] * (1.0 + size) + size
