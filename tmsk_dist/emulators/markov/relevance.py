"""How much each input matters, from the surpluses on its own axis, by empirical Bayes.

The inputs' variances share a prior that is itself learnt, so where most inputs do nothing their surpluses are
taken for noise, and where all are alike they get one scale. The cost is linear in the number of inputs.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs import nodes
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.markov.basis import Basis
from tmsk_dist.emulators.markov.kernels import AnchoredBrownian

RANGE = 1e-12  # of the smallest variance considered to the largest
STEP = 0.7  # between the variances considered, in their logarithm
ITERATIONS = 60


class AxisEffects(NamedTuple):
    variances: Floats  # (inputs,): rates along the axes
    slopes: Floats  # (inputs, 2): from the centre to the first node on the left and on the right; NaN if not run
    trust: Floats  # (inputs, 2): the share of each that is not noise


def axis_effects(data: Data) -> AxisEffects | None:
    """None where the axes show nothing."""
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
    if variances is None:
        return None
    slopes, trust = np.full((len(variances), 2), np.nan), np.zeros((len(variances), 2))
    where, prior = (inputs[first], axes.design.last_node[first] - 2), variances[inputs[first]] * basis.variances[first]
    slopes[where] = (axes.y[first] - y[0]) / (nodes.position(axes.design.last_node[first], axes.design.placement) - 0.5)
    trust[where] = prior / (prior + axes.noise[first] + noise[0])
    return AxisEffects(variances, slopes, trust)


def _shrunk(inputs: Ints, surplus: Floats, error: Floats, unit_variance: Floats, d: int) -> Floats | None:
    largest = 4 * ((surplus**2 + error) / unit_variance).max(initial=0.0)
    if not largest > 0:
        return None
    floor = error / unit_variance
    smallest = max(RANGE * largest, 1e-3 * np.median(floor))
    candidates = largest * np.exp(-np.arange(0, np.log(largest / smallest) + STEP, STEP))
    likelihood = np.empty((d, len(candidates)))
    for k, candidate in enumerate(candidates):
        total = candidate * unit_variance + error
        likelihood[:, k] = -0.5 * np.bincount(inputs, np.log(total) + surplus**2 / total, d)
    likelihood = np.exp(likelihood - likelihood.max(axis=1, keepdims=True))
    count = np.bincount(inputs, minlength=d)
    seen = likelihood[count > 0]
    prior = np.full(len(candidates), 1 / len(candidates))
    for _ in range(ITERATIONS):  # expectation-maximisation, smoothed more the fewer the inputs
        prior = prior * ((1 / (seen @ prior)) @ seen) + 0.01 / len(candidates)
        prior = ndimage.gaussian_filter1d(prior / prior.sum(), max(0.4, 2 * len(seen) ** -0.25), mode="reflect")
    # The one variance that shrinks a surplus as much as the whole posterior would.
    least = np.full(d, np.inf)
    np.minimum.at(least, inputs, floor)
    weight = likelihood * prior
    weight[count > 0] /= candidates + least[count > 0, None]
    return weight @ candidates / weight.sum(axis=1)
