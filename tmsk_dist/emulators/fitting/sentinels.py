"""What in a study's runs suggests that they are not what the user meant."""

from itertools import compress

import numpy as np

from tmsk_dist.checks import Floats, Ints, listed
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.validation import few_points_warning
from tmsk_dist.emulators.polynomial_trend import level_counts
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.kinds import are_numbers, label_values

FEWEST_ORDINARY = 5  # distinct values, for the others to have a range
FAR, VERY_FAR = 5.0, 1e4  # times that range: for a value that several points share, and for a lone one
MOST_SENTINELS = 3
FEWEST_SHARING = 3  # points, for a value to be named though it is only as far as the following
GAP_SHARE, GAP_STEPS = 0.25, 10  # of the others' range; and the number of steps between them that the gap must exceed
MOST_SURVEYED = 1000  # inputs, whose values are sorted to count their levels
LARGEST, SMALLEST = 1e140, 1e-140  # of outputs' sizes: a variance must stay well within a double's range
FILLED_GAPS = (
    "Some runs lack values of {}. Those that exist are used, and the others are predicted from them, as if the run "
    "had gone on."
)
IDENTICAL_REPEATS = (
    "Repeats of {} were identical, so it is taken as free of noise. If they should differ, draw the simulator's "
    "random numbers from its rng or seed, not from a seed of its own."
)


def with_oddities(warning: str, values: Floats, points: Ints, data: Data) -> str:
    """The validation's warning, after those about the runs' `values` at these `points`."""
    odd = [sentinel_warning(values, points), few_points_warning(data.separate_points), unseen_values_warning(data)]
    return " ".join(filter(None, [*odd, warning]))


def unseen_values_warning(data: Data) -> str:
    """What no cross-validation of these runs can check."""
    space, unit = data.space, data.scattered
    if data.observed[: data.grid_size].any() or len(unit) < FEWEST_ORDINARY or len(space) > MOST_SURVEYED:
        return ""
    x, levels, warnings = space.from_unit(unit), level_counts(unit), []
    is_flag = (space.lower == 0) & (space.upper == 1) & np.isin(x, (0, 1)).all(axis=0) & bool(space.margin)
    for count, unknown in ((1, "one value, so no effect"), (2, "two values, so no curvature")):
        names = compress(space.names, (levels == count) & (space.levels > count) & ~is_flag)
        if numeric := [name for name in names if name not in space.choices]:
            warnings.append(f"The runs have {listed(numeric)} at only {unknown} can be seen; add runs at others.")
    for name, labels in space.choices.items():
        is_unseen = ~np.isin(label_values(labels), x[:, space.names.index(name)])
        if is_unseen.any() and not are_numbers(labels):
            warnings.append(f"No run has {name} = {listed(list(compress(labels, is_unseen)))}; trust no answer there.")
    return " ".join(warnings)


def refuse_extreme(values: Floats, name: str) -> None:
    size = abs(values).max(initial=0.0)
    if size > LARGEST or 0 < size < SMALLEST:
        value = float(values[abs(values).argmax()])
        marker = f" If it means failure, make it NaN, or set failed_values = [{value!r}] in [simulator]." * bool(
            size > 1
        )
        raise InputError(
            f"An output's size must be between {SMALLEST:g} and {LARGEST:g}, so that its variance is a number, but "
            f"{name} reaches {value:g}; change its unit, or take its logarithm.{marker if size > 1 else ''}"
        )


def _stands_apart(ordered: Floats) -> bool:
    """Whether the first of these distinct values is no neighbour of the rest, as -1 is none of 0.4 to 0.9."""
    distance = abs(ordered[1:] - ordered[0])
    if ordered[0] < 0 <= ordered[1:].min() and ordered[1] - ordered[0] > 2 * (ordered[3] - ordered[1]):
        return True
    steps = distance[min(GAP_STEPS, len(distance) - 1)] - distance[0]
    return bool(distance[0] > max(steps, GAP_SHARE * (np.quantile(distance, 0.9) - distance[0])))


def sentinel_warning(values: Floats, points: Ints) -> str:
    """Names the values, such as 1e10 or -999, that stand far apart from all others."""
    distinct, counts = np.unique(values, return_counts=True)
    found: list[str] = []
    while len(distinct) > FEWEST_ORDINARY and len(found) < MOST_SENTINELS:
        # One at the other end, or next in line, must not hide it.
        trim = min(MOST_SENTINELS, (len(distinct) - FEWEST_ORDINARY + 1) // 2)
        low, high = distinct[trim], distinct[-1 - trim]
        for end, gap in ((0, low - distinct[0]), (-1, distinct[-1] - high)):
            sharing = len(np.unique(points[values == distinct[end]]))
            is_round = float(f"{distinct[end]:.6g}") == distinct[end] or abs(distinct[end]) > 1e30
            is_far = gap > (FAR if sharing > 1 else VERY_FAR if is_round else np.inf) * (high - low)
            if is_far or (sharing >= FEWEST_SHARING and _stands_apart(distinct if end == 0 else distinct[::-1])):
                found.append(f"{counts[end]:,} runs gave exactly {distinct[end]:g}")
                sentinel, distinct, counts = distinct[end], np.delete(distinct, end), np.delete(counts, end)
                break
        else:
            break
    if not found:
        return ""
    return (
        f"{' and '.join(found)}, far from all others. If that means failure, set failed_values = "
        f"[{float(sentinel)!r}] in [simulator] and run again, which also marks the runs already made; for `fit`, "
        "make them NaN."
    )
