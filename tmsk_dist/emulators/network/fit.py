"""Fits the network surface. Each network leaves out one fold, so every point gets a cross-validated error."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.likelihood import standardised, typical_rows
from tmsk_dist.emulators.markov.learnt_trend import axis_variances
from tmsk_dist.emulators.network.layers import Network, backward, forward
from tmsk_dist.emulators.network.local_kriging import UNRELATED, LocalKriging, Neighbourhoods, Process
from tmsk_dist.emulators.network.refills import buffered, refills
from tmsk_dist.emulators.network.surface import Ensemble, NetworkSurface
from tmsk_dist.emulators.network.training import Sample, Schedule, train
from tmsk_dist.emulators.screening import MOST_LEARNT, active_inputs
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Candidate, Conditions, LeftOut
from tmsk_dist.emulators.warping import warp

# One for each network. No one strength suits every surface, and networks that differ average better.
SPARSITIES = (10.0, 20.0, 5.0, 14.0, 7.0)
QUICK_NETWORKS, QUICK_SHARE = 3, 0.4  # of the steps
MOST_QUICK_STEPS = 3000  # so that planning takes no longer than the pending runs, however large the study
STEPS_AT_2000, STEP_POWER, STEPS = 1500, 0.7, (600, 40_000)  # the error stops falling at about this many
FOLDS = len(SPARSITIES)
PROBES = 500  # new points, at which the networks' gradients and disagreement are measured
COORDINATES = 8  # for the residuals: a tree finds neighbours quickly in so few, and more add little
TUNING_POINTS = 600
LENGTHS, SHARES = (0.5, 1.5, 5.0), (0.5, 0.9, 0.999)  # tried for the residuals; lengths are in neighbourhoods' radii
LEAST_GAIN = 0.03  # of the squared error, for the neighbours to be worth their cost


def network_count(conditions: Conditions) -> int:
    return QUICK_NETWORKS if conditions.quick else FOLDS


def fit_network(data: Data, spec: ModelSpecification, conditions: Conditions) -> Candidate:
    active = network_inputs(data, conditions)
    networks = [train_network(data, conditions, active, k) for k in range(network_count(conditions))]
    return join_networks(data, conditions, active, networks)


def network_inputs(data: Data, conditions: Conditions) -> Ints:
    return active_inputs(data, axis_variances(data, conditions.noise_log_sd), MOST_LEARNT)


def train_network(data: Data, conditions: Conditions, active: Ints, k: int) -> Network:
    """One of the ensemble. They are independent, so each can be a task."""
    rows, (scaled, size, level, _) = np.flatnonzero(data.observed), standardised(data, conditions.noise_log_sd)
    y, noise = (values[rows].astype(np.float32) for values in (scaled.y, scaled.noise))
    sample = Sample(data.coordinates(rows, active, np.float32), y, noise, bool(np.isfinite(conditions.noise_log_sd)))
    is_in_fold = _folds(data, network_count(conditions))[rows] == k
    stream = conditions.stream
    more = 0 if stream is None else stream.rows
    steps = np.clip(STEPS_AT_2000 * ((len(rows) + more) / 2000) ** STEP_POWER, *STEPS)
    steps = min(QUICK_SHARE * steps, MOST_QUICK_STEPS) if conditions.quick else steps
    batch = int(np.clip(2 ** np.round(np.log2(2 * (len(rows) + more) ** 0.5)), 128, 1024))
    fold = np.random.default_rng(k).permutation(np.flatnonzero(is_in_fold))
    seen: Ints = np.flatnonzero(~is_in_fold)
    schedule = Schedule(int(steps), batch, SPARSITIES[k], len(seen) + more)
    if stream is None:
        return train(sample, seen, fold, schedule, k)
    sample, seen, fold = buffered(sample, seen, fold, stream)
    return train(sample, seen, fold, schedule, k, refills(stream, active, level, size, seen, k))


def join_networks(data: Data, conditions: Conditions, active: Ints, networks: Sequence[Network]) -> Candidate:
    _, size, level, _ = standardised(data, conditions.noise_log_sd)
    used = np.any([network.first.any(axis=1) for network in networks], axis=0)
    networks = [network._replace(table=network.table[used], first=network.first[used]) for network in networks]
    probes = _probes(data)
    directions = _directions(networks, probes[:, active[used]])
    kernel = Ensemble(active[used], list(networks), level, size, directions, 1.0, Process(1.0, 0.0), 1.0)
    disagreement = float(kernel.each(probes).var(axis=0, ddof=1).mean()) + (1e-9 * size) ** 2
    sites, residuals = kernel.at_data(data)

    rows = data.grid_size + data.checked_rows() if len(data.scattered) else typical_rows(data)
    checked, fold = (np.cumsum(data.observed) - 1)[rows], _folds(data, len(networks))[rows]
    error = residuals[fold, checked]
    # One network's squared error exceeds that of the mean of n by the variance among them times 1 - 1 / n.
    squared, excess = float(np.mean(error**2)) + (1e-9 * size) ** 2, disagreement * (1 - 1 / len(networks))
    factor = _noise_factor(data.noise[rows], conditions.noise_log_sd, squared - 2 * disagreement)
    noise = data.noise * factor
    signal = max(squared - noise[rows].mean(), disagreement)
    excess = min(excess, signal / 2)
    near = _neighbours_unseen(kernel, data, probes, checked, fold)
    process, error, share = _krige(near, residuals, noise[data.observed] / (signal - excess), checked, fold)
    # The gain of averaging shrinks with that of the neighbours, so its share is taken from what they leave.
    left = max(float(np.mean(error**2)) - noise[rows].mean(), signal * float(share.mean()))
    error = error * np.sqrt(max(1 - excess / signal * left / (np.mean(error**2) + 1e-300), 0.5))
    kernel = replace(kernel, disagreement=disagreement, process=process, variance=signal - excess)
    errors = LeftOut(*(column[: len(data.scattered)] for column in (error, kernel.variance * share + noise[rows])))
    return Candidate(NetworkSurface(replace(data, noise=noise), kernel, errors, (sites, residuals)), factor)


def _folds(data: Data, count: int) -> Ints:
    """Grid points are in no fold while there are scattered ones, which are what predictions look like."""
    folds, rows = np.full(len(data.y), -1), typical_rows(data)
    folds[np.random.default_rng(1).permutation(rows)] = np.arange(len(rows)) % count
    if data.groups is not None:
        folds[data.grid_size :] = data.folds(count, seed=1)
    return folds


def _probes(data: Data) -> Floats:
    """Each coordinate is that of some point of the data."""
    rng, rows = np.random.default_rng(0), typical_rows(data)
    return rng.permuted(data.unit_points(rng.choice(rows, PROBES)), axis=0)


def _directions(networks: Sequence[Network], unit: Floats) -> Floats:
    """The leading eigenvectors of the gradients' mean outer product, as in active subspaces."""
    gradients = []
    for network in networks:
        state = forward(network, warp(network.table, unit) @ network.first)
        gradients.append(backward(network, state, np.ones(len(unit)))[0] @ network.first.T)
    values, vectors = np.linalg.eigh(np.vstack(gradients).T @ np.vstack(gradients))
    # The root keeps weaker directions in play: residuals are far less one-sided than the trend.
    weights = np.sqrt(np.maximum(values[-COORDINATES:], 0.0) + 1e-30)
    return vectors[:, -COORDINATES:] * np.sqrt(weights / weights.sum())


def _noise_factor(noise: Floats, noise_log_sd: float, unexplained: float) -> float:
    """An unknown noise is what the networks' own error, about twice their disagreement, leaves of the residuals."""
    return max(unexplained, 0.0) / (float(noise.mean()) or 1.0) if np.isinf(noise_log_sd) else 1.0


def _neighbours_unseen(kernel: Ensemble, data: Data, probes: Floats, checked: Ints, fold: Ints) -> Neighbourhoods:
    """Each point's neighbours in the directions of the network that left it out. The others' would leak its value."""
    parts = []
    for k in np.unique(fold):
        one = [kernel.networks[k]]
        sites = replace(kernel, networks=one, directions=_directions(one, probes[:, kernel.active])).at_data(data)[0]
        parts.append(LocalKriging(sites).around(sites.rows(checked[fold == k]), leave_out=True))
    back = np.argsort(np.argsort(fold, kind="stable"))
    near = Neighbourhoods(*(np.concatenate(column)[back] for column in zip(*parts, strict=True)))
    if data.groups is None:
        return near
    groups = np.r_[-1 - np.arange(data.grid_size), data.groups][data.observed]
    return near.without(groups[near.rows] == groups[checked, None])


def _krige(
    near: Neighbourhoods, residuals: Floats, noise: Floats, checked: Ints, fold: Ints
) -> tuple[Process, Floats, Floats]:
    """The process that best predicts a network's errors on its fold from its own residuals nearby; the errors that it
    leaves; and its share of their variance."""
    error = residuals[fold, checked]

    def left(process: Process, rows: slice) -> tuple[Floats, Floats]:
        weights, share = LocalKriging.weights(near.of(rows), process, noise)
        return error[rows] - np.einsum("pn,pn->p", weights, residuals[fold[rows, None], near.rows[rows]]), share

    tuning = slice(None, None, 1 + len(checked) // TUNING_POINTS)
    radius = float(np.median(near.away.max(axis=1, where=near.away < UNRELATED, initial=0.0))) or 1.0
    tried = [Process(length * radius, share) for length, share in product(LENGTHS, SHARES)]
    losses = [np.mean(left(process, tuning)[0] ** 2) for process in tried]
    if not min(losses) < (1 - LEAST_GAIN) * np.mean(error[tuning] ** 2):
        return Process(1.0, 0.0), error, np.ones(len(error))
    process = tried[int(np.argmin(losses))]
    return process, *left(process, slice(None))
