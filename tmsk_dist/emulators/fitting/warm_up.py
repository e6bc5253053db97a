"""A tiny fit whose only use is to compile the loops of a real one, while there is nothing else to do."""

from functools import cache

import numpy as np

from tmsk_dist.designs.sparse_grid import sparse_grid
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.selection import choose_surfaces
from tmsk_dist.emulators.fitting.trials import Problem
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Conditions
from tmsk_dist.inputs.space import Space


@cache
def warm_up() -> None:
    design, scattered = sparse_grid(Space.unit(2), 5), np.random.default_rng(0).random((12, 2))
    y = np.vstack([design.points(), scattered]) ** 2 @ [1.0, 2.0]
    data = Data(design, scattered, y, np.full(len(y), 0.01))
    choose_surfaces([Problem(data, ModelSpecification(), Conditions(quick=True))])
