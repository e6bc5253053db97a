"""The tables that open the report: all outputs with their verdicts, and the inputs."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.inputs.space import Space
from tmsk_dist.report.stored_results import is_binary, run_values, whole_columns
from tmsk_dist.report.verdicts import CONSTANT, WORST_FIRST, Verdict, shared_warnings, verdict_of
from tmsk_dist.simulators.returned import Axis
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.record import load_axes

INPUTS, CHOICES, CONSTRAINTS, NAMES = 30, 10, 12, 6  # the most that are listed
ALL_DETAILED, SOME_DETAILED = 6, 3  # outputs: so many all get a section, and of more only so many do
TIMES = {"t", "time", "date", "second", "minute", "hour", "day", "week", "month", "quarter", "year"}


class Output(NamedTuple):
    place: int
    name: str
    kind: str
    figures: dict[str, Any]
    verdict: Verdict
    constant: float | str | None  # its value, if every run gave the same


def outputs_of(store: Hierarchy, status: dict[str, Any]) -> list[Output]:
    """There are none before the first fit."""
    if "model" not in store or not status["validation"]:
        return []
    outputs, values, axes = [], run_values(store), load_axes(store)
    for k, name in enumerate(store.attrs["outputs"]):
        figures, seen = status["validation"][name], values[np.isfinite(values[:, k]), k]
        kind = _kind(axes[name]) if name in axes else "0 or 1" if is_binary(seen) else "number"
        # A curve's value is its average, which may be constant while its shape is not.
        is_constant = len(seen) > 1 and not np.ptp(seen) and (name not in axes or figures["constant_rmse"] == 0)
        constant = None if not is_constant else "the same" if name in axes else float(seen[0])
        outputs.append(Output(k, name, kind, figures, verdict_of(figures, is_constant), constant))
    return outputs


def detailed(outputs: Sequence[Output], asked_about: Sequence[str]) -> list[Output]:
    """Of many: the least accurate, then those that the study asks about, then the first."""
    varied = [one for one in outputs if one.verdict is not CONSTANT]
    if len(varied) <= ALL_DETAILED:
        return varied
    worst = min(varied, key=lambda one: (WORST_FIRST.index(one.verdict), one.figures["r2"] or 0.0))
    ranked = sorted(varied, key=lambda one: (one is not worst, one.name not in asked_about))
    return sorted(ranked[:SOME_DETAILED], key=lambda one: one.place)


def outputs_table(outputs: Sequence[Output]) -> dict[str, Any]:
    counts = Counter(one.verdict for one in outputs)
    checked = [one.figures for one in outputs if one.figures["rmse"] is not None and one.verdict is not CONSTANT]
    warnings = shared_warnings({one.name: one.figures for one in outputs if one.verdict is not CONSTANT})
    return {
        "rows": outputs,
        "verdicts": [(verdict, counts[verdict]) for verdict in WORST_FIRST if counts[verdict]],
        "methods": {figures["cross_validated"] for figures in checked},
        "warnings": [
            ("all outputs" if len(names) == len(outputs) else _some(names, NAMES), text)
            for text, names in warnings.items()
        ],
    }


def inputs_table(store: Hierarchy, space: Space) -> dict[str, Any]:
    whole = whole_columns(store, space)
    correlated = [space.names[j] for j in space.correlation.inputs] if space.correlation else []
    constraints = list(space.constraints.texts) if space.constraints else []
    return {
        "rows": [(name, *_described(space, j, name in whole)) for j, name in enumerate(space.names[:INPUTS])],
        "more": max(len(space) - INPUTS, 0),
        "is_of_table": bool(space.margin),
        "correlated": _some(correlated, CHOICES),
        "constraints": _some([text[:200] for text in constraints], CONSTRAINTS, "; "),
    }


def _kind(axis: Axis) -> str:
    if axis.inner:
        return "field"
    is_time = axis.coordinates.dtype.kind in "Mm" or axis.name.lower().removesuffix("s") in TIMES
    return "time series" if is_time else "curve"


def _described(space: Space, j: int, is_whole: bool) -> tuple[str, str, str]:
    """Its kind, its values and its distribution."""
    name = space.names[j]
    spread = "log-uniform" if space.log[j] else "uniform"
    spread = space.distributions[name].description[:200] if name in space.distributions else spread
    low, high = (f"{x:,.0f}" if space.integer[j] else f"{x:.6g}" for x in (space.lower[j], space.upper[j]))
    if name in space.choices:
        return "categorical", _some(space.choices[name], CHOICES), spread
    if space.levels[j] == 1:
        return "fixed", low, ""
    values = f"{low} to {high}" + " (whole in every row)" * is_whole
    return "integer" if space.integer[j] else "continuous", values, spread


def _some(names: Sequence[Any], most: int, between: str = ", ") -> str:
    return between.join(map(str, names[:most])) + f" and {len(names) - most:,} more" * (len(names) > most)
