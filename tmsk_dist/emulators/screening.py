"""Picks the inputs that a surface is given, where there are too many for it."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.legendre import legendre

MOST_ACTIVE = 128  # for a kernel with several parameters for each
MOST_LEARNT = 1500  # for a surface that selects inputs itself; its cost grows in proportion
MOST_SELECTED = 40  # among the scattered points; each costs a pass over them
MOST_VALUES = 1e7  # rows times inputs, in that search


def active_inputs(data: Data, variances: Floats | None, most: int = MOST_ACTIVE) -> Ints:
    """All inputs if they are few; otherwise those that stand out on the grid's axes or among the scattered points."""
    d = len(data.space)
    if d <= most:
        return np.arange(d)
    selected = forward_selection(data.scattered, data.y[data.grid_size :])
    if variances is not None:
        ranked = np.argsort(-variances, kind="stable")[: most - len(selected)]
        selected += ranked[variances[ranked] > 10 * np.quantile(variances, 0.25)].tolist()
    return np.unique(selected or [0])


def forward_selection(unit: Floats, y: Floats) -> list[int]:
    """Adds the input whose cubic explains most of what is left, while that is more than chance would give."""
    rows = slice(None, None, 1 + int(unit.size / MOST_VALUES))
    unit, y = unit[rows], y[rows]
    m, d = unit.shape
    if m < 20:
        return []
    shapes = np.moveaxis(legendre(unit.astype(np.float32), 3), -1, 0)
    selected: list[int] = []
    y = y - y.mean()
    residual = y
    while len(selected) < min(MOST_SELECTED, m // 8) and residual.std() > 1e-6 * y.std():
        scaled = (residual / residual.std()).astype(np.float32)
        score = np.sum([(scaled @ shape) ** 2 for shape in shapes], axis=0) / m
        score[selected] = 0.0
        if score.max() < 2 * np.log(d) + (0 if len(selected) < 3 else 4):
            break
        selected.append(int(score.argmax()))
        columns = np.column_stack([np.ones(m), *(shape[:, selected] for shape in shapes)])
        residual = y - columns @ np.linalg.lstsq(columns, y)[0]
    return selected
