"""Exact kriging at one point in one compiled call. NumPy takes a hundred calls for it, which then are all its time."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled_in_any_order
from tmsk_dist.emulators.gp.loops import fill_mixture
from tmsk_dist.emulators.gp.shapes import SHAPES, fill_shapes
from tmsk_dist.emulators.warping import evaluate_powers


@compiled_in_any_order
def krige_one(
    unit: Floats, place: Floats, mse: bool,
    active: Ints, powers: Floats, loadings: Floats, shares: Floats, deviations: Floats,
    coordinates: Floats, norms: Floats, places: Floats, features: Floats,
    weights: Floats, on_features: Floats, upper: Floats, constant: Floats,
) -> tuple[float, float, float]:  # fmt: skip
    """The kernel's part of the mean, the variance that the data leave, and what they explain of the `constant`.

    The second row of arguments is the kernel's, at a variance of 1, and the third the data's, with the points last.
    """
    d, n = len(active), len(weights)
    own, centred, slots = np.empty((1, d)), np.empty((1, d)), np.empty(d, np.int64)
    for j in range(d):
        own[0, j], centred[0, j], slots[j] = unit[0, active[j]], 2 * unit[0, active[j]] - 1, j
    warped, shapes, total = np.empty((1, d)), np.empty((1, d, SHAPES)), np.zeros((1, SHAPES))
    evaluate_powers(powers, own, slots[:1], warped)
    fill_shapes(centred, slots, shapes, total, np.empty(SHAPES))
    cross, norm, along = np.zeros((1, n)), np.zeros(1), 0.0
    row = cross[0]
    for j in range(d + 1):
        value = warped[0, j] if j < d else along
        along += value * loadings[j] if j < d else 0.0
        norm[0] += value * value
        for i in range(n):
            row[i] += value * coordinates[j, i]
    fill_mixture(cross, norm, norms, place, places, shares)
    mean, variance, explained = 0.0, shares[0] + shares[1] + shares[2], 0.0
    for i in range(n):
        mean += row[i] * weights[i]
    for k in range(len(deviations)):
        is_shared, shape = k >= len(deviations) - SHAPES, k % SHAPES
        feature = deviations[k] * (total[0, shape] / d**0.5 if is_shared else shapes[0, k // SHAPES, shape])
        mean, variance = mean + feature * on_features[k], variance + feature * feature
        for i in range(n if mse else 0):
            row[i] += feature * features[k, i]
    for i in range(n if mse else 0):
        white, rest, column = row[i] / upper[i, i], row[i + 1 :], upper[i, i + 1 :]
        variance, explained = variance - white * white, explained + white * constant[i]
        for j in range(len(rest)):
            rest[j] -= white * column[j]
    return mean, variance, explained
