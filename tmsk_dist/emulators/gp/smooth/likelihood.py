"""The smooth kernel's restricted likelihood on standardised data, with its gradient."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.gp.smooth.kernel import SHAPES, Embedded, Expanded, SmoothKernel, Weights, bump
from tmsk_dist.emulators.gp.stationary import stationary
from tmsk_dist.emulators.likelihood import deviance_and_gradient

JITTER = 1e-12  # of the kernel's variance; below it, a double cannot hold the covariance

# The parameters by name. All are logarithms but the two warps and `loading`. A rate is a squared inverse length.
Parameters = dict[str, Floats]


class Sample(NamedTuple):
    points: Expanded
    y: Floats
    noise: Floats
    side: Floats  # -1 on the grid and 1 off it
    trend: Floats  # (points, functions), orthonormal

    def scaled_noise(self, p: Parameters) -> Floats:
        return self.noise * np.exp(p["noise"] + p["noise_gap"] * self.side)


class Evaluation(NamedTuple):
    deviance: float
    gradient: Parameters


def kernel_from(p: Parameters, active: Ints, d: int, variance: float = 1.0) -> SmoothKernel:
    relevance, rates, loading = np.zeros((3, d))
    relevance[active] = np.exp(p["relevance"]) / len(active)
    rates[active] = relevance[active] * np.exp(p["rate"] + p["input_rate"])
    loading[active] = p["loading"] * np.exp(p["sum_rate"] / 2) / np.sqrt(len(active))
    weights = {name: np.exp(p[name]) for name in Weights._fields if name not in ("warp", "sum_warp")}
    weights["main_shapes"] = weights["main_shapes"] * np.exp(p["main"])
    weights["shared_shapes"] = weights["shared_shapes"] * np.exp(p["shared"])
    jitter = JITTER * (weights["gaussian"] + weights["matern"] + weights["main_shapes"].sum())
    weights |= {"white": weights["white"] + jitter, "warp": p["warp"], "sum_warp": p["sum_warp"]}
    return SmoothKernel(relevance, rates, loading, Weights(**weights), variance)


def evaluate(p: Parameters, active: Ints, d: int, sample: Sample) -> Evaluation:
    """Raises LinAlgError where the covariance is singular."""
    kernel = kernel_from(p, active, d)
    w, points = kernel.weights, sample.points
    embedded = kernel.embed_expanded(points)
    gaussian, matern, decay = stationary(embedded.coordinates, embedded.coordinates)
    near, near_bump, noise = np.ix_(points.near, points.near), bump(points, points), sample.scaled_noise(p)
    covariance = embedded.linear @ embedded.linear.T
    covariance += w.gaussian * gaussian
    covariance += w.matern * matern
    covariance[near] += w.bump * near_bump
    covariance[np.diag_indices_from(covariance)] += noise + w.white
    deviance, by_covariance = deviance_and_gradient(covariance, sample.y, sample.trend)

    gradient = {
        "gaussian": w.gaussian * np.vdot(by_covariance, gaussian),
        "matern": w.matern * np.vdot(by_covariance, matern),
        "bump": w.bump * np.vdot(by_covariance[near], near_bump),
        "white": np.exp(p["white"]) * by_covariance.trace(),
        "noise": np.array([by_covariance.diagonal() @ noise]),
        "noise_gap": np.array([by_covariance.diagonal() @ (noise * sample.side)]),
    }
    by_distance = gaussian  # the deviance's gradient in each squared distance, built in place
    by_distance *= -0.5 * w.gaussian
    by_distance -= 1.5 * w.matern * decay
    by_distance *= by_covariance
    by_coordinates = 4 * (by_distance.sum(axis=1)[:, None] * embedded.coordinates - by_distance @ embedded.coordinates)
    gradient |= _through_embedding(kernel, p, embedded, 2 * by_covariance @ embedded.linear, by_coordinates)
    return Evaluation(deviance, gradient)


def _through_embedding(
    kernel: SmoothKernel, p: Parameters, embedded: Embedded, by_linear: Floats, by_coordinates: Floats
) -> Parameters:
    active, w, shapes = kernel.active, kernel.weights, embedded.points.shapes
    a, flat = len(active), shapes.reshape(-1, SHAPES)
    # A column that is the square root of a weight times something has this gradient in the weight's logarithm.
    linear = 0.5 * np.einsum("ij,ij->j", by_linear, embedded.linear)
    coordinates = 0.5 * np.einsum("ij,ij->j", by_coordinates, embedded.coordinates)
    effects, warped, shared = linear[: a * SHAPES].reshape(a, SHAPES), linear[a * SHAPES : -SHAPES], linear[-SHAPES:]
    rates = coordinates[:a] + coordinates[a:-1]
    by_warped = by_linear[:, a * SHAPES : -SHAPES] * np.sqrt(kernel.relevance[active] * w.main_warp)
    by_warped += by_coordinates[:, :a] * np.sqrt(kernel.reach[active])
    by_terms = (by_coordinates[:, -1] @ shapes.reshape(len(shapes), -1)).reshape(a, SHAPES)
    return {
        "relevance": effects.sum(axis=1) + warped + rates,
        "input_rate": rates,
        "rate": rates.sum(keepdims=True),
        "main_shapes": effects.sum(axis=0),
        "main": np.array([effects.sum()]),
        "main_warp": warped.sum(keepdims=True),
        "shared_shapes": shared,
        "shared": shared.sum(keepdims=True),
        "straight": coordinates[a:-1].sum(keepdims=True),
        "warp": by_warped.ravel() @ flat,
        "sum_warp": kernel.loading[active] @ by_terms,
        "loading": by_terms @ w.sum_warp * np.exp(p["sum_rate"] / 2) / np.sqrt(a),
        "sum_rate": coordinates[-1:],
    }
