"""The networks and the kriging of their residuals, as in `emulators.network`."""

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.gp.stationary import place_weights
from tmsk_dist.emulators.network.local_kriging import JITTER, NEIGHBOURS
from tmsk_dist.emulators.network.surface import NetworkSurface
from tmsk_dist.errors import InputError
from tmsk_dist.export.graph import Value, joined, total
from tmsk_dist.export.processes import is_same_place, matern, squared_distances, warp


def network_mean(surface: NetworkSurface, unit: Value) -> Value:
    kernel, values = surface.kernel, []
    for table, first, second, rest in kernel.networks:
        warped = warp(table, unit.take(kernel.active))
        hidden = _activated(_activated(warped @ first[:, :-1] + rest[0]) @ second + rest[1])
        values.append(hidden @ rest[2] + rest[3, 0] + warped @ first[:, -1])
    return kernel.level + kernel.size / len(values) * total(values) + _residual(surface, unit)


def _activated(summed: Value) -> Value:
    return summed * (0.5 + 0.5 * summed / (summed.square() + 3).sqrt())


def _residual(surface: NetworkSurface, unit: Value) -> Value:
    kernel, (local, residuals, noise), d = surface.kernel, surface.kriged_from, len(surface.space)
    (length, share), sites = kernel.process, local.sites
    if not share:
        return is_same_place(unit, d, sites.place) @ (residuals / (1 + JITTER + noise))
    if not local.is_exact:
        raise InputError(
            "This model's networks were fitted by an earlier release, whose search for neighbouring runs cannot be "
            "written as ONNX; fit the runs again, and export that model."
        )
    table = np.mean([network.table for network in kernel.networks], axis=0)
    coordinates = warp(table, unit.take(kernel.active)) @ kernel.directions
    searched = joined([coordinates, (unit - 0.5) @ (local.tie_break * place_weights(d)[:, None])])
    count = min(NEIGHBOURS, len(residuals))
    rows = squared_distances(searched, local.searched(sites)).apply("TopK", np.array([count]), largest=0)

    def near(values: Floats) -> Value:
        return unit.graph.constant(values).take(rows, axis=0)

    offsets = (near(sites.coordinates) - coordinates.with_axis(1)) / length
    squares = offsets.square().sum()
    # A sum of products: ONNX Runtime 1.20 fuses a scaled MatMul into an operator that lacks doubles.
    inner = (offsets.with_axis(1) * offsets.with_axis(2)).sum()
    apart = (squares.with_axis(1) + squares.with_axis(2) - inner - inner).at_least(0)
    system = matern(apart) * (share * (1 - np.eye(count))) + near(1 + JITTER + noise).with_axis() * np.eye(count)
    prior = share * matern(squares) + (1 - share) * is_same_place(unit, d, near(sites.place))
    return _quadratic(prior, system, near(residuals), count)


def _quadratic(left: Value, system: Value, right: Value, size: int) -> Value:
    """left' system^-1 right, by Gaussian elimination, since ONNX has no solver."""
    terms = []
    for rest in (np.arange(1, n) for n in range(size, 0, -1)):
        row = system.take(0)
        pivot, of_left, of_right = (values.take([0]) for values in (row, left, right))
        terms.append(of_left * of_right / pivot)
        if len(rest):
            ratios = row.take(rest) / pivot
            left, right = left.take(rest) - ratios * of_left, right.take(rest) - ratios * of_right
            system = system.take(rest).take(rest, axis=2) - ratios.with_axis() * row.take(rest).with_axis(1)
    return joined(terms).sum()
