"""Finds sentinels: values such as -999 that a simulator returns in place of a result."""

import numpy as np

from tmsk_dist.checks import Floats, Ints

FEWEST_ORDINARY = 5  # distinct values, for the others to have a range
FAR, VERY_FAR = 5.0, 1e4  # times that range: for a value that several points share, and for a lone one
MOST_SENTINELS = 3
FEWEST_SHARING = 3  # points, for a value to be named though it is only as far as the following
GAP_SHARE, GAP_STEPS = 0.25, 10  # of the others' range; and the number of steps between them that the gap must exceed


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
    reports: list[str] = []
    while len(distinct) > FEWEST_ORDINARY and len(reports) < MOST_SENTINELS:
        # One at the other end, or next in line, must not hide it.
        trim = min(MOST_SENTINELS, (len(distinct) - FEWEST_ORDINARY + 1) // 2)
        low, high = distinct[trim], distinct[-1 - trim]
        for end, gap in ((0, low - distinct[0]), (-1, distinct[-1] - high)):
            sharing = len(np.unique(points[values == distinct[end]]))
            is_round = float(f"{distinct[end]:.6g}") == distinct[end] or abs(distinct[end]) > 1e30
            is_far = gap > (FAR if sharing > 1 else VERY_FAR if is_round else np.inf) * (high - low)
            if is_far or (sharing >= FEWEST_SHARING and _stands_apart(distinct if end == 0 else distinct[::-1])):
                reports.append(f"{counts[end]:,} runs gave exactly {distinct[end]:g}")
                sentinel, distinct, counts = distinct[end], np.delete(distinct, end), np.delete(counts, end)
                break
        else:
            break
    if not reports:
        return ""
    return (
        f"{' and '.join(reports)}, far from all others, which distorts the emulator if it is a code for failure; in "
        "that case make them NaN in a table of runs, or give a study the setting simulator.failed_values = "
        f"[{float(sentinel)!r}] and run it again, which also marks the runs already made."
    )
