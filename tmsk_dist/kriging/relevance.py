"""How much each input matters, from the surpluses on its own axis, by empirical Bayes.

The inputs' variances share a prior that is itself learnt, so where most inputs do nothing their surpluses are
taken for noise, and where all are alike they get one scale. The cost is linear in the number of inputs.
"""

import numpy as np
from scipy import ndimage

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.grid import nodes
from tmsk_dist.kriging.basis import Basis
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.kernels import AnchoredBrownian
from tmsk_dist.kriging.stencils import sum_over_pairs

RANGE = 1e-12  # of the smallest variance considered to the largest
STEP = 0.7  # between the variances considered, in their logarithm
ITERATIONS = 60
FEWEST_SHARING = 8


def shared_effect(data: Data) -> Floats | None:
    """The effect that the first points on all axes share, at each point of the grid, if it clearly matters."""
    design, n = data.design, data.grid_size
    first = (design.parent == 0) & (design.last_node < 4) & data.observed[:n]
    sides = [data.y[:n][first & (design.last_node == node)] - data.y[0] for node in (2, 3)]
    if not data.observed[0] or min(map(len, sides)) < FEWEST_SHARING:
        return None
    # The median, since a few strong inputs are no shared effect.
    left, right = (float(np.median(side)) for side in sides)
    errors = np.array([1.6 * side.var() / len(side) for side in sides]) + data.noise[0]
    if not (np.square([left, right]) > 9 * errors).any():
        return None
    offset = (nodes.position(design.last_node, design.placement) - 0.5) / (0.5 - nodes.MARGINS[design.placement])
    return sum_over_pairs(design.parent, np.arange(n), np.where(offset < 0, -left, right) * offset)


def input_variances(data: Data) -> Floats | None:
    """Each input's rate of variance along its axis, or None where the axes show nothing."""
    keep = np.zeros(len(data.y), bool)
    keep[: data.grid_size] = data.design.parent <= 0
    axes = data.subset(keep)
    basis = Basis(axes.design, AnchoredBrownian())
    stencils = basis.stencils(np.arange(axes.grid_size))
    y, noise, inputs = axes.y.copy(), axes.noise.copy(), axes.design.last_input
    first = axes.observed & np.isin(axes.design.last_node, (2, 3))
    if not first.any():
        return None
    # The centre's error would enter every surplus, so its neighbours help to pin it down.
    variances, exact_centre = None, axes.observed[0] and noise[0] == 0
    if not axes.observed[0]:
        y[0], noise[0] = np.median(y[first]), 0.0
    for _ in range(1 if exact_centre else 3):
        surplus = stencils @ y
        rows = np.flatnonzero(~np.isnan(surplus))[1:]
        error = (stencils.power(2) @ noise)[rows]
        variances = _shrunk(inputs[rows], surplus[rows], error, basis.variances[rows], len(axes.design.space))
        if variances is None or exact_centre:
            break
        weight = np.zeros(len(y))
        weight[first] = 1 / (variances[inputs[first]] * basis.variances[first] + axes.noise[first])
        weight[0] = 1 / axes.noise[0] if axes.observed[0] else 0.0
        y[0], noise[0] = weight @ np.nan_to_num(axes.y) / weight.sum(), 1 / weight.sum()
    return variances


def _shrunk(inputs: Ints, surplus: Floats, error: Floats, unit_variance: Floats, d: int) -> Floats | None:
    largest = 4 * ((surplus**2 + error) / unit_variance).max(initial=0.0)
    if not largest > 0:
        return None
    floor = error / unit_variance
    smallest = max(RANGE * largest, 1e-3 * np.median(floor))
    choices = largest * np.exp(-np.arange(0, np.log(largest / smallest) + STEP, STEP))
    fit = np.empty((d, len(choices)))
    for k, choice in enumerate(choices):
        total = choice * unit_variance + error
        fit[:, k] = -0.5 * np.bincount(inputs, np.log(total) + surplus**2 / total, d)
    fit = np.exp(fit - fit.max(axis=1, keepdims=True))
    count = np.bincount(inputs, minlength=d)
    seen = fit[count > 0]
    prior = np.full(len(choices), 1 / len(choices))
    for _ in range(ITERATIONS):  # expectation-maximisation, smoothed more the fewer the inputs
        prior = prior * ((1 / (seen @ prior)) @ seen) + 0.01 / len(choices)
        prior = ndimage.gaussian_filter1d(prior / prior.sum(), max(0.4, 2 * len(seen) ** -0.25), mode="reflect")
    # The one variance that shrinks a surplus as much as the whole posterior would.
    least = np.full(d, np.inf)
    np.minimum.at(least, inputs, floor)
    weight = fit * prior
    weight[count > 0] /= choices + least[count > 0, None]
    return weight @ choices / weight.sum(axis=1)
