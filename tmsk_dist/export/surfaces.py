"""Each kind of surface's mean, as its own method `mean` gives it."""

from functools import singledispatch

import numpy as np
from scipy import special

from tmsk_dist.emulators import regression
from tmsk_dist.emulators.blend import Blend
from tmsk_dist.emulators.common_random_numbers import CommonRandomNumbers
from tmsk_dist.emulators.conditional import Conditional
from tmsk_dist.emulators.gp.output_warp import OutputWarp, WarpedOutput
from tmsk_dist.emulators.gp.shared_members import SharedMember
from tmsk_dist.emulators.gp.solvers import DenseSurface
from tmsk_dist.emulators.gradients.effects import EffectsSurface
from tmsk_dist.emulators.gradients.surface import EnhancedSurface
from tmsk_dist.emulators.guided import Guided
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.network.surface import NetworkSurface
from tmsk_dist.emulators.one_hot import OneHotEncoding, OneHotSurface
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.emulators.transformed import SOFTNESS, Transform, Transformed
from tmsk_dist.emulators.trend import FAR
from tmsk_dist.emulators.universal import UniversalKriging
from tmsk_dist.errors import InputError
from tmsk_dist.export import processes
from tmsk_dist.export.graph import TINY, Value, joined, stacked, total
from tmsk_dist.export.inputs import one_hot
from tmsk_dist.export.markov import markov_mean
from tmsk_dist.export.networks import network_mean

# Runtimes lack the normal distribution in double precision. Its logit is nearly a parabola, so on these scores a
# table of it is good to 3e-7; beyond them a chance is 0 or 1 to sixty digits.
PROBIT_SCORES = np.linspace(-17.0, 17.0, 22_001)


@singledispatch
def mean_of(surface: Surface, unit: Value) -> Value:
    """Inactive inputs are at their centres already."""
    raise InputError(f"An emulator of the kind {surface.family!r} cannot be written as ONNX; fit the default one.")


mean_of.register(NetworkSurface, network_mean)


@mean_of.register
def _(surface: Conditional | CommonRandomNumbers, unit: Value) -> Value:
    return mean_of(surface.inner, unit)


@mean_of.register
def _(surface: Blend, unit: Value) -> Value:
    return stacked([mean_of(member, unit) for member in surface.members]) @ surface.weights


@mean_of.register
def _(surface: OneHotSurface, unit: Value) -> Value:
    return mean_of(surface.inner, one_hot(surface.encoding, unit))


@mean_of.register
def _(surface: MarkovSurface, unit: Value) -> Value:
    return markov_mean(surface, unit) + _trend(surface, unit)


@mean_of.register
def _(surface: DenseSurface, unit: Value) -> Value:
    kriged = processes.combined(surface.kernel, unit, len(surface.space), surface.points, surface.weights[:, None])
    return kriged.take(0) + _trend(surface, unit)


@mean_of.register
def _(surface: EnhancedSurface, unit: Value) -> Value:
    kernel, points = surface.kernel.times(1 / surface.kernel.variance), surface.points
    plain = processes.stationary(kernel, unit, len(surface.space), points, surface.on_values[:, None])
    coordinates, tangents = processes.coordinates_of(kernel, unit), surface.on_tangents
    squared = processes.squared_distances(coordinates, points.coordinates)
    slopes = kernel.shares[0] * (-0.5 * squared).exp() + 3 * kernel.shares[1] * (-(3 * squared).sqrt()).exp()
    tilts = (slopes * (coordinates @ tangents.T - (tangents * points.coordinates).sum(axis=1))).sum()
    return (
        (plain + processes.effects(kernel, unit, surface.on_features[:, None])).take(0) + tilts + _trend(surface, unit)
    )


@mean_of.register
def _(surface: SharedMember, unit: Value) -> Value:
    process, encoding = surface.process, OneHotEncoding(surface.space)
    inputs, width = one_hot(encoding, unit), len(encoding.kept) + sum(encoding.sizes)
    if (leaders := process.leaders) is not None:
        scores, (middle, span) = stacked([mean_of(leader, unit) for leader in leaders.surfaces]), leaders.range
        inputs, width = joined([inputs, (0.5 + (scores - middle) / span).clip(0, 1)]), width + len(middle)
    return processes.combined(process.kernel, inputs, width, process.points, process.weights).take(surface.k)


@mean_of.register
def _(surface: Guided, unit: Value) -> Value:
    told = stacked([mean_of(guide, unit) for guide in surface.guides]) - surface.middle
    inputs = joined([one_hot(OneHotEncoding(surface.space), unit), (0.5 + told / surface.width).clip(0, 1)])
    return mean_of(surface.inner, inputs) + told @ surface.factors


@mean_of.register
def _(surface: EffectsSurface, unit: Value) -> Value:
    (main, ridges, level, *_), each = surface.kernel, 0 * unit
    for row in main.powers[::-1]:
        each = each * (2 * unit - 1) + row
    chosen = unit.take(ridges.inputs)
    angles = abs(chosen @ ridges.directions.T + ridges.shifts)
    return each.sum() + (angles + (-2 * angles).exp().log1p()) @ ridges.weights + chosen @ ridges.plane + level


@mean_of.register
def _(surface: WarpedOutput, unit: Value) -> Value:
    warped = mean_of(surface.inner, unit)
    return (_unwarped(surface.warp, warped - surface.noise_sd) + _unwarped(surface.warp, warped + surface.noise_sd)) / 2


def _unwarped(warp: OutputWarp, warped: Value) -> Value:
    span, growth = warp.high - warp.low, np.expm1(warp.bend)
    inside = warped.clip(0, span)
    rise = (inside * (warp.bend / span)).expm1()
    return warp.low + rise * (span / growth) + (warped - inside) * (1 + rise) * (warp.bend / growth)


@mean_of.register
def _(surface: Transformed, unit: Value) -> Value:
    mean, transform = mean_of(surface.inner, unit), surface.transform
    if transform.name != "none":
        linear = _on_link(transform, mean) + _correction(transform.correction, mean, unit)
        if transform.name == "log":
            mean = linear.at_most(regression.LARGEST_LOG).exp() - transform.shift
        else:
            mean = (1 / (1 + (-linear).exp()) - transform.shift) / (1 - 2 * transform.shift)
    return mean.clip(*surface.bounds)


def _on_link(transform: Transform, fitted: Value) -> Value:
    if not transform.is_binary:
        return fitted
    if transform.is_latent:
        logits = special.log_ndtr(PROBIT_SCORES) - special.log_ndtr(-PROBIT_SCORES)
        position = ((fitted - PROBIT_SCORES[0]) / np.diff(PROBIT_SCORES[:2])).clip(0, len(logits) - 1.5)
        piece = position.floor()
        return piece.place_in(logits) + (position - piece) * piece.place_in(np.diff(logits))
    above, below = ((margin.square() + 4 * SOFTNESS**2).sqrt() + margin for margin in (fitted, 1 - fitted))
    return above.at_least(TINY).log() - below.at_least(TINY).log()


def _correction(correction: regression.Regression, level: Value, unit: Value) -> Value:
    rank = level.interp(correction.knots, regression.QUANTILES)
    terms = stacked(processes.legendre(rank, regression.DEGREE)) @ correction.by_level + correction.constant
    if not len(correction.inputs):
        return terms
    by_degree = processes.legendre(unit.take(correction.inputs), regression.DEGREE)
    return terms + joined(by_degree) @ correction.by_input.T.ravel()


def _trend(surface: UniversalKriging, unit: Value) -> Value:
    trend, coefficients, d, offset = surface.trend, surface.least_squares.coefficients, len(surface.space), unit - 0.5
    if callable(trend.form):
        raise InputError(
            "A model with a function as its trend cannot be written as ONNX, which holds no Python code; fit it with "
            'the trend "constant" or "linear".'
        )
    (slope, vee), radius = trend.slope_and_vee(coefficients, d), abs(offset).sum()
    parts = [offset @ slope + vee * radius + surface.level]
    if FAR in trend.terms:
        parts.append((radius * (4 / d)).square() * coefficients[trend.far_place])
    if trend.monomials is not None and len(trend.monomials):
        padded, (first, second) = joined([offset, 0 * offset.take([0]) + 1]), trend.monomials.T
        parts.append((padded.take(first) * padded.take(second)) @ coefficients[-len(first) :])
    return total(parts)
