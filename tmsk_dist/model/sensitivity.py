"""Sobol indices and main effects as labelled arrays, with the outputs last."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tmsk_dist.checks import whole_number
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.model.slices import input_places
from tmsk_dist.queries.indices import Estimate, shares
from tmsk_dist.queries.sobol import main_effects, sensitivity


def sobol_indices(surfaces: Sequence[Surface], samples: int | None, seed: int) -> xr.Dataset:
    names = np.array(surfaces[0].space.names, dtype=object)
    found = [sensitivity(surface, *_checked(samples, seed)) for surface in surfaces]
    variables: dict[str, Any] = {}
    for name, dims in {"first_order": ("input",), "total": ("input",), "mean": (), "variance": ()}.items():
        variables |= _with_error(name, dims, [getattr(indices, name) for indices, _ in found])
    count = max(len(pairs.inputs) for _, pairs in found)
    strength, inputs = np.zeros((len(found), 2, count)), np.full((2, count, len(found)), "", dtype=object)
    for k, (indices, pairs) in enumerate(found):
        strength[k, :, : len(pairs.inputs)] = shares(np.array(pairs.variance), indices.variance.value)
        inputs[:, : len(pairs.inputs), k] = names[pairs.inputs.T]
    variables |= _with_error("second_order", ("pair",), [Estimate(*own) for own in strength])
    variables |= {"pair_first": (("pair", "output"), inputs[0]), "pair_second": (("pair", "output"), inputs[1])}
    return xr.Dataset(variables, {"input": names})


def effect_curves(
    surfaces: Sequence[Surface], names: Sequence[str] | None, size: int, samples: int | None, seed: int
) -> xr.Dataset:
    space = surfaces[0].space
    names = list(dict.fromkeys(space.names if names is None else [names] if isinstance(names, str) else names))
    inputs = np.array(input_places(space, names, "inputs"), dtype=int)
    low, high = (space.to_unit(bound[inputs], inputs) for bound in (space.lower, space.upper))
    x = space.from_unit(np.linspace(low, high, whole_number(size, "size", 2)), inputs)
    position = np.clip(space.to_unit(x, inputs), 0.0, 1.0).T
    curves = [main_effects(surface, inputs, position, *_checked(samples, seed)) for surface in surfaces]
    labels = {"input": np.array(names, dtype=object), "x": (("input", "step"), x.T)}
    return xr.Dataset(_with_error("effect", ("input", "step"), curves), labels)


def _with_error(name: str, dims: tuple[str, ...], by_output: Sequence[Estimate]) -> dict[str, Any]:
    value, error = np.stack([np.array(estimate) for estimate in by_output], axis=-1)
    return {name: ((*dims, "output"), value), f"{name}_error": ((*dims, "output"), error)}


def _checked(samples: int | None, seed: int) -> tuple[int | None, int]:
    return None if samples is None else whole_number(samples, "samples", 1), whole_number(seed, "seed", 0)
