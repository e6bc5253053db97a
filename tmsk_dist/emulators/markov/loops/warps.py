"""Kernels' clocks in one pass of vector instructions. With many inputs, NumPy's would take most of a prediction."""

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.compiled import compiled, compiled_in_any_order

SERIES_RANGE = 0.125  # within it, ten terms give expm1 to the last digit


@compiled
def anchored_clock(unit: Floats, gamma: Floats) -> Floats:
    clock = np.empty(unit.shape)
    for r in range(len(unit)):
        row, point = clock[r], unit[r]
        for j in range(len(gamma)):
            row[j] = (point[j] - 0.5) * gamma[j]
    return clock


@compiled
def laplace_warp(unit: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """Each coordinate's expm1(2 theta |offset|), with the offset's sign, and each row's -sum(theta |offset|)."""
    m, d = unit.shape
    doublings, shrink, largest = 0, 2.0, theta.max()
    while largest * shrink > 2 * SERIES_RANGE:
        doublings, shrink = doublings + 1, shrink / 2
    clock, log_envelope = np.empty((m, d)), np.empty(m)
    for r in range(m):
        row, point = clock[r], unit[r]
        for j in range(d):
            z = abs(point[j] - 0.5) * theta[j] * shrink
            tail = 1 / 720 + z * (1 / 5040 + z * (1 / 40320 + z * (1 / 362880 + z * (1 / 3628800))))
            value = z + z * z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * tail))))
            row[j] = value if point[j] >= 0.5 else -value
        for _ in range(doublings):  # expm1(2z) = expm1(z) (expm1(z) + 2)
            for j in range(d):
                row[j] *= abs(row[j]) + 2.0
        log_envelope[r] = -_distance(point, theta)
    return clock, log_envelope


@compiled_in_any_order
def _distance(point: Floats, theta: Floats) -> float:
    total = 0.0
    for j in range(len(point)):
        total += theta[j] * abs(point[j] - 0.5)
    return total
