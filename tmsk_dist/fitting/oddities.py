"""What in a study's runs suggests that they are not what the user meant."""

import numpy as np

from tmsk_dist.checks import Floats, Ints

FEWEST_ORDINARY = 5  # distinct values, for the others to have a range
FAR, VERY_FAR = 5.0, 1e4  # times that range: for a value that several points share, and for a lone one
MOST_SENTINELS = 3
CROWDED = "The runs gather at the optimum, so the surface's error elsewhere is larger than its validation shows."
IDENTICAL_REPEATS = (
    "Repeats of {} were identical, so it is taken as free of noise. If they should differ, draw the simulator's "
    "random numbers from its rng or seed, not from a seed of its own."
)


def sentinel_warning(values: Floats, points: Ints) -> str:
    """Names the values, such as 1e10 or -999, that stand far apart from all others."""
    distinct, counts = np.unique(values, return_counts=True)
    found: list[str] = []
    while len(distinct) > FEWEST_ORDINARY and len(found) < MOST_SENTINELS:
        # One at the other end, or next in line, must not hide it.
        trim = min(MOST_SENTINELS, (len(distinct) - FEWEST_ORDINARY + 1) // 2)
        low, high = distinct[trim], distinct[-1 - trim]
        for end, gap in ((0, low - distinct[0]), (-1, distinct[-1] - high)):
            is_shared = len(np.unique(points[values == distinct[end]])) > 1
            is_round = float(f"{distinct[end]:.6g}") == distinct[end] or abs(distinct[end]) > 1e30
            if gap > (FAR if is_shared else VERY_FAR if is_round else np.inf) * (high - low):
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
