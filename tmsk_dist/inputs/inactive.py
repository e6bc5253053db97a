"""Inputs that have no effect while another input has certain values, such as a kernel's degree where it is linear."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Mask

MOST_LEVELS = 50  # of an input that switches others off
FEWEST_ROWS = 3  # of one of its levels
CHANCE = 1e-4  # that gaps at random would fill all those rows
UNBOUNDED = 1e300  # since JSON has no infinity


class Inactive(NamedTuple):
    """`input` has no effect where `switch` is from `low` to below `high`. Both are places among the inputs."""

    input: int
    switch: int
    low: float
    high: float


def find_inactive(x: Floats) -> list[Inactive]:
    """A rule wherever an input's gaps fill all the rows of one level of another input."""
    is_gap, rules = np.isnan(x), []
    gapped = np.flatnonzero((is_gap.sum(axis=0) >= FEWEST_ROWS) & ~is_gap.all(axis=0))
    switches = {k: np.unique(x[~is_gap[:, k], k]) for k in range(x.shape[1] if len(gapped) else 0)}
    levels = [
        (Inactive(-1, k, *edges[place : place + 2].tolist()), x[:, k] == level)
        for k, values in switches.items()
        if 1 < len(values) <= MOST_LEVELS
        for edges in [np.r_[-UNBOUNDED, (values[1:] + values[:-1]) / 2, UNBOUNDED]]
        for place, level in enumerate(values)
    ]
    for j in gapped.tolist():
        filled = [(rule, rows) for rule, rows in levels if rows.sum() >= FEWEST_ROWS and is_gap[rows, j].all()]
        explained: Mask = np.any([np.zeros(len(x), bool), *(rows for _, rows in filled)], axis=0)
        rate, covered = is_gap[~explained, j].mean(), np.zeros(len(x), bool)
        for rule, rows in sorted(filled, key=lambda pair: -pair[1].sum()):
            if (new := (rows & ~covered).sum()) >= FEWEST_ROWS and rate**new < CHANCE:
                rules.append(rule._replace(input=j))
                covered |= rows
    return rules


def is_inactive(rules: list[Inactive], x: Floats) -> Mask:
    """Whether each coordinate of these points has no effect. A switch that is itself inactive switches nothing."""
    mask = np.zeros(x.shape, bool)
    for _ in range(2 if rules else 0):
        before, mask = mask, np.zeros(x.shape, bool)
        for j, switch, low, high in rules:
            mask[:, j] |= (x[:, switch] >= low) & (x[:, switch] < high) & ~before[:, switch]
    return mask
