"""What is known of a simulator. Every fit, and every strategy, starts from this one type."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.designs.design import Design
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.outputs import Outputs
from tmsk_dist.observations.points import Points, Role
from tmsk_dist.observations.statistics import Statistics, sample_statistics


class Confirmation(NamedTuple):
    """What the runs at one point say of each output's mean there."""

    runs: int
    mean: Floats
    error: Floats


@dataclass
class Observations(Points):
    """The points, with the training points first, and a row for each run, in the order of the points."""

    outputs: Outputs
    point: Ints  # (runs,)
    values: Floats  # (runs, outputs), with NaN for none. A curve has its average here.
    has_failed: Mask  # (runs,)
    curves: Mapping[str, Floats] = field(default_factory=dict)  # (runs, *shape)
    variances: Floats | None = None  # (points, outputs): of one run, where they are known
    are_means: bool = False  # then each value is a sample mean, `variances` are the means', and the runs are unknown
    spent: Ints | None = None  # (points,): the runs that count against a study's budget
    was_asked: Mask | None = None  # (runs,): by a strategy, and not handed in
    stream: Ints | None = None  # (runs,): equal under common random numbers; -1 for a run that shares none
    depth: Ints | None = None  # (points,): how many fidelities each lies below the one that is predicted
    gradients: Mapping[str, Floats] = field(default_factory=dict)  # (runs, inputs), in the user's units

    @classmethod
    def of_runs(
        cls,
        space: Space,
        x: Floats,
        values: Floats,
        outputs: Outputs,
        curves: Mapping[str, Floats] = {},
        gradients: Mapping[str, Floats] = {},
        depth: Ints | None = None,
    ) -> tuple["Observations", Ints]:
        """Equal rows of `x` are replications, if they have one `depth`. Also returns the point of each row."""
        first, point = np.unique(first_equal(x if depth is None else np.column_stack([x, depth])), return_inverse=True)
        order = len(x) - 1 - np.argsort(point[::-1], kind="stable")  # as a store has them, so that sums round alike
        layout = _training_points(space, None, np.ascontiguousarray(x[first]))
        runs = point[order], values[order], np.zeros(len(x), bool), _rows(curves, order)
        depth = None if depth is None else depth[first]
        return cls(*layout, outputs, *runs, depth=depth, gradients=_rows(gradients, order)), point

    @classmethod
    def of_means(cls, grid: Design, x: Floats, means: Floats, variances: Floats | None) -> "Observations":
        """A row of `means` for each point of the grid, and then for each row of `x`."""
        outputs, count = Outputs([f"y{k + 1}" for k in range(means.shape[1])]), len(means)
        runs = np.arange(count), means, np.zeros(count, bool)
        return cls(*_training_points(grid.space, grid, x), outputs, *runs, variances=variances, are_means=True)

    @cached_property
    def statistics(self) -> Statistics:
        """Each point's counts, means and sample variances."""
        return self.statistics_of(self.values)

    def statistics_of(self, values: Floats) -> Statistics:
        return sample_statistics(self.point, values, len(self))

    def results(self, k: int) -> tuple[Floats, Ints]:
        """One output's values, and their points."""
        rows = ~np.isnan(self.values[:, k])
        return self.values[rows, k], self.point[rows]

    def by_output(self, rows: Ints) -> dict[str, Floats]:
        """Each output of these runs, with a curve whole."""
        numbers = dict(zip(self.outputs, self.values.T, strict=True))
        return {name: np.asarray(self.curves.get(name, numbers[name])[rows]) for name in self.outputs}

    def failing(self, lacks: Mask) -> "Observations":
        """The same, where the runs that lack a value count as failed. A gap in a table that was handed in does not."""
        return replace(
            self, has_failed=self.has_failed | (lacks & (True if self.was_asked is None else self.was_asked))
        )

    def fails_to_give(self, needed: Sequence[str]) -> Mask:
        """The runs that failed, or lack one of these outputs. A gap in a table that was handed in is no failure."""
        lacks = np.isnan(self.values[:, [self.outputs.index(name) for name in needed]]).any(axis=1)
        return self.has_failed if self.was_asked is None else self.has_failed | (lacks & self.was_asked)

    def with_numbers(self, names: Sequence[str], values: Floats, like: Sequence[int]) -> "Observations":
        """The same runs with other outputs, each with the known variances of one of these."""
        variances = None if self.variances is None else self.variances[:, like]
        return replace(self, outputs=Outputs(names), values=values, curves={}, variances=variances)

    def at_depth(self, depth: int = 0) -> "Observations":
        """The points and runs of one fidelity. Only the one that is predicted has a grid or held-out points."""
        if self.depth is None:
            return self
        kept = self.depth == depth
        rows, number = np.flatnonzero(kept[self.point]), np.cumsum(kept) - 1
        by_point = {name: getattr(self, name) for name in ("role", "on_grid", "variances", "spent")}
        by_run = {name: getattr(self, name) for name in ("values", "has_failed", "was_asked", "stream")}
        return replace(
            self, **_rows(by_point, kept), **_rows(by_run, rows), point=number[self.point[rows]], depth=None,
            grid=None if depth else self.grid, scattered=self.scattered[kept[self.scattered_points]],
            held_out=self.held_out[kept[self.held_out_points]], curves=_rows(self.curves, rows),
            gradients=_rows(self.gradients, rows),
        )  # fmt: skip

    def unit_gradients(self, name: str, rows: Ints) -> Floats:
        """One output's, on the unit cube. An input that is discrete or fixed has NaN."""
        space = self.space
        with np.errstate(all="ignore"):
            slopes = self.gradients[name][rows] / space.slopes(self.x(self.point[rows]))
        return np.where(np.isfinite(slopes) & ~space.is_discrete & (space.lower < space.upper), slopes, np.nan)

    def streams(self, rows: Ints) -> Ints:
        """A number for each of these runs that is equal where their random numbers were."""
        separate = -1 - np.arange(len(rows))
        return separate if self.stream is None else np.where(self.stream[rows] >= 0, self.stream[rows], separate)

    def confirmation(self, point: int) -> Confirmation:
        """The standard error has Student's margin for the number of runs, so 1.96 of them make a 95% interval."""
        from scipy import special

        replications, mean, variance = self.statistics
        count, repeated = int(replications[point]), variance[replications > 1]
        margin = special.stdtrit(max(count - 1, 1), 0.975) / special.ndtri(0.975)
        # Runs that agree by chance, as those of a 0/1 output do, get the error that one other value would give them.
        unseen = np.where(np.nansum(repeated, axis=0) > 0, np.fmax.reduce(mean) - np.fmin.reduce(mean), 0.0)
        error = np.where(variance[point] > 0, margin * np.sqrt(variance[point] / max(count, 1)), unseen / max(count, 1))
        return Confirmation(count, mean[point], error)


def _rows(arrays: Mapping[str, Any], rows: Ints | Mask) -> dict[str, Any]:
    return {name: None if array is None else array[rows] for name, array in arrays.items()}


def _training_points(
    space: Space, grid: Design | None, x: Floats
) -> tuple[Space, Ints, Mask, Design | None, Floats, Floats]:
    on_grid = np.repeat([True, False], [0 if grid is None else len(grid), len(x)])
    return space, np.full(len(on_grid), Role.TRAINING, np.int8), on_grid, grid, x, x[:0]
