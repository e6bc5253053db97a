"""A tiny fit whose only use is to compile the loops of a real one, while there is nothing else to do."""

from functools import cache

import numpy as np

from tmsk_dist.fitting.selection import choose_surfaces
from tmsk_dist.fitting.trials import Problem
from tmsk_dist.grid.space import Space
from tmsk_dist.grid.sparse_grid import sparse_grid
from tmsk_dist.kriging.choices import Choices
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.surface import Conditions


@cache
def rehearse() -> None:
    design, scattered = sparse_grid(Space.unit(2), 5), np.random.default_rng(0).random((12, 2))
    y = np.vstack([design.points(), scattered]) ** 2 @ [1.0, 2.0]
    choose_surfaces([Problem(Data(design, scattered, y, np.full(len(y), 0.01)), Choices(), Conditions(quick=True))])
