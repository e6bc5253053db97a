"""A field that is too large to hold for every run.

It is fitted at a sample of its places, which the workers read. One more pass over the runs then carries the components
to every place, by regression on their scores.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Ints, finite_mean
from tmsk_dist.emulators.fitting.components import Components
from tmsk_dist.emulators.fitting.runner import Runner
from tmsk_dist.errors import StoreError
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.stored_rows import StoredRows, row_blocks

SAMPLED = 1 << 14  # places: an error's mean square over so many is known to about a per cent
BASIS_VALUES, FEWEST_COMPONENTS = 3.2e7, 8  # a model holds its components whole
SLAB = 1 << 16  # places that are updated at once, so that no second basis is held


def most_components(width: int) -> int:
    return max(int(BASIS_VALUES / width), FEWEST_COMPONENTS)


def sampled_places(width: int) -> Ints:
    """One from each stretch, so that they cover the field and follow no pattern of its own."""
    edges = np.linspace(0, width, SAMPLED + 1).astype(int)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def at_sample(observations: Observations, name: str, run: Runner) -> Observations:
    values: Any = observations.curves[name]
    if not isinstance(values, StoredRows):
        return replace(observations, curves={name: values[:, sampled_places(values.shape[1])]})
    known = values.source.summaries
    blocks = row_blocks(np.flatnonzero(~np.isin(values.rows, list(known))), values.width)
    for rows, found in zip(
        blocks, run(_read_sample, None, [values[rows] for rows in blocks]) if blocks else (), strict=True
    ):
        found = [row[sampled_places(len(row))] for row in values[rows]] if found is None else found
        known.update(zip(values.rows[rows].tolist(), found, strict=True))
    return replace(observations, curves={name: np.array([known[row] for row in values.rows.tolist()])})


def _read_sample(_: None, values: StoredRows) -> list[Floats] | None:
    """None on a worker that cannot see the store."""
    with suppress(StoreError):
        places = sampled_places(values.width)
        return [row[places] for row in values]
    return None


def everywhere(sampled: Components, values: Any, rows: Ints, scores: Floats, white: Floats) -> Components:
    """From these `rows` of the whole `values`, and their `scores`.

    `white` is each component's part of the truncation. The rest keeps its mean, and takes the shape of what the
    regression leaves, as the noise does. A gap takes its run's average.
    """
    width, design = values.shape[1], np.column_stack([np.ones(len(rows)), scores])
    orthonormal, triangle = np.linalg.qr(design)
    along, squares, origin = np.zeros((design.shape[1], width)), np.zeros(width), None
    (low, high), is_masked = sampled.bounds, np.ones(width, bool)
    for block in row_blocks(np.arange(len(rows)), width):
        runs = np.array(values[rows[block]])
        is_masked &= np.isnan(runs).all(axis=0)
        np.copyto(runs, finite_mean(runs)[:, None], where=np.isnan(runs))
        low, high = low if runs.min() >= low else -np.inf, high if runs.max() <= high else np.inf
        origin = runs[0].copy() if origin is None else origin  # so that a far level costs the squares no digits
        runs -= origin
        squares += np.einsum("ij,ij->j", runs, runs)
        for slab in (slice(first, first + SLAB) for first in range(0, width, SLAB)):
            along[:, slab] += orthonormal[block].T @ runs[:, slab]
    left = np.maximum(squares - np.einsum("ij,ij->j", along, along), 0.0) + 1e-9 * squares + 1e-300
    inverse = np.linalg.pinv(triangle)
    for slab in (slice(first, first + SLAB) for first in range(0, width, SLAB)):
        along[:, slab] = inverse @ along[:, slab]
    along[1:, is_masked], left[is_masked] = 0.0, 1e-300
    shape, basis = left / left.mean(), along[1:]
    rest = max(float((sampled.truncation - white @ sampled.basis**2).mean()), 0.0)
    truncation = rest * shape + np.einsum("k,kj,kj->j", white, basis, basis)
    return sampled._replace(
        level=origin + along[0], basis=basis, truncation=truncation, noise=sampled.noise.mean() * shape,
        bounds=np.array([low, high]), masked=np.flatnonzero(is_masked),
    )  # fmt: skip
