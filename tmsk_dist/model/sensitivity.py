"""Sobol indices and main effects as labelled arrays, with the outputs last."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tmsk_dist.analysis.indices import Sensitivity, shares
from tmsk_dist.analysis.replicates import REPEATS
from tmsk_dist.analysis.sobol import main_effects, sensitivity
from tmsk_dist.checks import Floats, require_memory, whole_number
from tmsk_dist.cluster.threads import on_one_thread
from tmsk_dist.inputs.held import input_places
from tmsk_dist.model.readout import CURVES, NUMBERS, Readout
from tmsk_dist.progress import counted

DEPENDENT = (
    "The inputs are correlated or constrained, so rank them by `shapley` (the Shapley effects), which sums to 1. "
    "`first_order` includes what an input tells of the others, and `total` leaves out what they tell of it."
)


def sobol_indices(readout: Readout, relative_errors: Floats, samples: int | None, seed: int) -> xr.Dataset:
    space, responses = readout.surfaces[0].space, readout.responses()
    names, work = np.array(space.names, dtype=object), f"Indices of {len(space):,} inputs at {readout.width:,} values"
    require_memory(8.0 * 8 * REPEATS * len(space) * readout.width, work, "thin the curves")
    checked = _checked(samples, seed)
    indices = [
        on_one_thread(sensitivity, response, *checked, relative_errors[k])
        for k, response in counted("Finding each output's Sobol indices", responses.items())
    ]
    numbers, curves = indices[: len(readout.numbers)], indices[len(readout.numbers) :]
    variables: dict[str, Any] = {}
    for name in ("first_order", "total", *["shapley"] * bool(space.is_dependent.any()), "mean", "variance"):
        dims = () if name in ("mean", "variance") else ("input",)
        along = [np.array(getattr(curve, name)) for curve in curves]
        columns = [*(np.array(getattr(number, name)) for number in numbers), *(curve[..., :-1] for curve in along)]
        variables |= with_error(name, (*dims, "output"), np.concatenate(columns, axis=-1))
        if dims and curves:
            variables |= with_error(f"whole_{name}", (*dims, CURVES), np.stack([curve[..., -1] for curve in along], -1))
    attrs = {"note": DEPENDENT} if space.is_dependent.any() else {}
    return xr.Dataset(variables | _pairs(numbers, names), {"input": names}, attrs)


def _pairs(outputs: Sequence[Sensitivity], names: np.ndarray) -> dict[str, Any]:
    if not (listed := [(output.pairs, output.variance.value) for output in outputs if output.pairs is not None]):
        return {}
    count = max(len(pairs.inputs) for pairs, _ in listed)
    strength, inputs = np.zeros((2, count, len(listed))), np.full((2, count, len(listed)), "", dtype=object)
    for k, (pairs, variance) in enumerate(listed):
        strength[:, : len(pairs.inputs), k] = shares(np.array(pairs.variance), variance)
        inputs[:, : len(pairs.inputs), k] = names[pairs.inputs.T]
    dims = ("pair", NUMBERS)
    labels = {"pair_first": (dims, inputs[0]), "pair_second": (dims, inputs[1])}
    return with_error("second_order", dims, strength) | labels


def effect_curves(
    readout: Readout, names: Sequence[str] | None, size: int, samples: int | None, seed: int
) -> xr.Dataset:
    space = readout.surfaces[0].space
    names = list(dict.fromkeys(space.names if names is None else [names] if isinstance(names, str) else names))
    inputs = np.array(input_places(space, names, "inputs"), dtype=int)
    size = whole_number(size, "size", 2)
    require_memory(8.0 * 8 * REPEATS * size * len(inputs) * readout.width, f"Effects of size {size:,}", "lower size")
    x = space.from_unit(np.linspace(*space.shown(inputs), size), inputs)
    position = np.clip(space.to_unit(x, inputs), 0.0, 1.0).T
    effects = [
        on_one_thread(main_effects, surface, inputs, position, *_checked(samples, seed)) for surface in readout.surfaces
    ]
    value, error = np.stack(effects, axis=-1)
    if readout.curves:
        value, error = readout.columns(value), np.sqrt(readout.columns(error**2, 2))
    labels: dict[str, Any] = {"input": np.array(names, dtype=object), "x": (("input", "step"), x.T)}
    if space.choices:
        labels["label"] = ("input", "step"), np.array([space.labels(row, inputs) for row in x], object).T
    return xr.Dataset(with_error("effect", ("input", "step", "output"), (value, error)), labels)


def with_error(name: str, dims: tuple[str, ...], estimate: Any) -> dict[str, Any]:
    return {name: (dims, estimate[0]), f"{name}_error": (dims, estimate[1])}


def _checked(samples: int | None, seed: int) -> tuple[int | None, int]:
    return None if samples is None else whole_number(samples, "samples", 1), whole_number(seed, "seed", 0)
