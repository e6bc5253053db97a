"""Checks of the runs that a fit is given, and what the user is told of them."""

import re
from collections.abc import Iterable
from itertools import compress

import numpy as np

from tmsk_dist.checks import Floats, Ints, listed
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.sentinels import FEWEST_ORDINARY, sentinel_warning
from tmsk_dist.emulators.fitting.validation import few_points_warning
from tmsk_dist.emulators.polynomial_trend import level_counts
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.kinds import are_numbers, label_values
from tmsk_dist.terms import named

MOST_SURVEYED = 1000  # inputs, whose values are sorted to count their levels
LARGEST, SMALLEST = 1e140, 1e-140  # of outputs' sizes: a variance must stay well within a double's range
FILLED_GAPS = (
    "Some runs lack values of {}. Those that exist are used, and the others are predicted from them, as if the run "
    "had gone on."
)
IDENTICAL_REPEATS = (
    "Repeats of {} were identical, so no noise is assumed. That is right for a deterministic simulator; a random one "
    "must draw its random numbers from the rng or seed that it is given, not from a seed of its own."
)


def with_run_warnings(warning: str, values: Floats, points: Ints, data: Data) -> str:
    """The validation's warning, after those about the runs' `values` at these `points`."""
    warnings = [sentinel_warning(values, points), few_points_warning(data.separate_points), unseen_values_warning(data)]
    return " ".join(filter(None, [*warnings, warning]))


def merged_notes(notes: Iterable[str]) -> list[str]:
    """The outputs' notes, with each kind said once for all that it is about."""
    rest, merged = list(notes), []
    for template in (IDENTICAL_REPEATS, FILLED_GAPS):
        pattern = re.compile("(.*?)".join(map(re.escape, template.split("{}"))), re.DOTALL)
        if outputs := [output for note in rest for output in pattern.findall(note)]:
            merged.append(template.format(named(outputs)))
            rest = [pattern.sub("", note).strip() for note in rest]
    return [*filter(None, rest), *merged]


def unseen_values_warning(data: Data) -> str:
    """What no cross-validation of these runs can check."""
    space, unit = data.space, data.scattered
    if data.observed[: data.grid_size].any() or len(unit) < FEWEST_ORDINARY or len(space) > MOST_SURVEYED:
        return ""
    x, levels, warnings = space.from_unit(unit), level_counts(unit), []
    is_binary = (space.lower == 0) & (space.upper == 1) & np.isin(x, (0, 1)).all(axis=0) & bool(space.margin)
    for count, unknown in ((1, "one value, so no effect"), (2, "two values, so no curvature")):
        names = compress(space.names, (levels == count) & (space.levels > count) & ~is_binary)
        if numeric := [name for name in names if name not in space.choices]:
            warnings.append(f"The runs have {listed(numeric)} at only {unknown} can be seen; add runs at other values.")
    for name, labels in space.choices.items():
        is_unseen = ~np.isin(label_values(labels), x[:, space.names.index(name)])
        if is_unseen.any() and not are_numbers(labels):
            warnings.append(
                f"No run has {name} = {listed(list(compress(labels, is_unseen)))}, so predictions there are guesses; "
                "add runs there."
            )
    return " ".join(warnings)


def refuse_extreme(values: Floats, name: str) -> None:
    size = abs(values).max(initial=0.0)
    if size > LARGEST or 0 < size < SMALLEST:
        value = float(values[abs(values).argmax()])
        marker = f" If it means failure, make it NaN, or set simulator.failed_values = [{value!r}]."
        raise InputError(
            f"An output's size must be between {SMALLEST:g} and {LARGEST:g}, so that its variance is a number, but "
            f"{name} reaches {value:g}; change its unit, or take its logarithm.{marker if size > 1 else ''}"
        )
