"""Where a search stands: its runs as costs and limits, and its steps so far. Its rounds and its answer start here."""

from functools import cached_property

import numpy as np

from tmsk_dist.analysis.optimum.trust_region import TrustRegion
from tmsk_dist.checks import Floats, Mask
from tmsk_dist.emulators.fitting.failures import fit_success
from tmsk_dist.emulators.gp.of_runs import parameter_count
from tmsk_dist.emulators.one_hot import OneHotEncoding
from tmsk_dist.observations.batch import State
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.points import Role
from tmsk_dist.strategies.budget import Budget
from tmsk_dist.strategies.noise_check import is_noisy
from tmsk_dist.strategies.optimum.belief import Seen
from tmsk_dist.strategies.optimum.objective import Objective
from tmsk_dist.strategies.optimum.outlook import Setting
from tmsk_dist.strategies.optimum.stepping import first_region
from tmsk_dist.strategies.optimum.steps import steps_in

TIED_BY_CHANCE = 0.05  # laxer than for a whole simulator, since an error lasts only until a repeat differs
SAFEST = 0.9  # the quantile of the runs' chances of success that counts as usual


class Search:
    def __init__(
        self, objective: Objective, observations: Observations, state: State, budget: Budget, rng: np.random.Generator
    ) -> None:
        self.objective, self.observations, self.budget, self.rng = objective, observations, budget, rng
        self.space, self.steps = observations.space, steps_in(state, len(observations.space))
        self.last = self.steps[-1] if self.steps else None
        self.whole = TrustRegion.whole(self.space, objective.held, objective.uncertain)
        self.rows = np.flatnonzero(observations.role[observations.point] == Role.TRAINING)
        self.has_results = (
            bool(observations.outputs) and not observations.fails_to_give(objective.needed)[self.rows].all()
        )
        self.noisy = is_noisy(observations, budget, objective.needed) if self.has_results else None

    @property
    def is_exact(self) -> bool:
        """Whether one run is known to show a point's worth."""
        return self.noisy is False and not len(self.objective.uncertain)

    @cached_property
    def setting(self) -> Setting:
        success = fit_success(self.observations, quick=True, needed=self.objective.needed)
        if success is not None:  # most runs may lie at a failing region's edge, where the chance is not the usual
            success = success._replace(usual=float(np.quantile(success(self.seen.points), SAFEST)))
        return Setting(self.objective, bool(self.noisy), success, self.rng)

    @cached_property
    def seen(self) -> Seen:
        observations, rows = self.observations, self.rows
        points = np.clip(self.space.to_unit(observations.x(observations.point[rows])), 0.0, 1.0)
        return Seen(points, self.objective.quantities(observations, rows, self.exact), observations.streams(rows))

    @cached_property
    def exact(self) -> set[str]:
        """The numbers whose repeats have been equal, where others are noisy."""
        outputs = self.observations.outputs
        names = [outputs[k] for k in outputs.numbers] if self.noisy else []
        return {name for name in names if is_noisy(self.observations, self.budget, [name], TIED_BY_CHANCE) is False}

    def starts(self) -> Floats:
        """The last parameters, over the region and the whole space, and the quantities; NaN where there are none."""
        columns = OneHotEncoding(self.space)(self.seen.points[:1]).shape[1]
        shape = 2, len(self.seen.quantities), parameter_count(columns, bool(self.observations.gradients))
        if self.last is None or self.last.parameters.size != np.prod(shape):
            return np.full(shape, np.nan)
        return self.last.parameters.reshape(shape)

    def region(self) -> TrustRegion:
        if self.last is None:
            return first_region(self.setting, self.whole, self.seen)
        return self.whole.moved(self.last.centre, self.last.radius)

    def could_answer(self) -> Mask:
        """The runs that have every value, at points that the search may choose. Earlier ones may lie anywhere."""
        x, held = self.observations.x(self.observations.point[self.rows]), self.objective.held
        is_held = ((x == held) | np.isnan(held)).all(axis=1)
        return is_held & ~np.isnan(self.seen.table).any(axis=1) & self.space.allows(self.seen.points)

    def best_run(self) -> int | None:
        """Its row. Without noise it cannot suffer from the winner's curse."""
        table, is_usable = self.seen.table, self.could_answer()
        order = np.lexsort((table[:, 0], np.maximum(table[:, 1:], 0.0).sum(axis=1), ~is_usable))
        return int(order[0]) if is_usable.any() else None
