"""The inputs' joint distribution as standard normal latent variables, in which posteriors and events are sampled."""

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.held import with_held
from tmsk_dist.inputs.joint import density, scores_of, unit_of_scores
from tmsk_dist.inputs.kinds import are_numbers
from tmsk_dist.inputs.space import Space

MOST_DIRECT = 100  # inputs; more are first reduced to the directions that the outputs respond to


class Prior:
    """A latent variable for each of the `free` inputs. Each equality constraint gives one other input its value.

    The first `direct` of them reach the emulator as they are: all of few, and of many those that no direction could
    stand for, since they are constrained or discrete. Any method takes just these, or all.
    """

    def __init__(self, space: Space, held: Floats | None = None) -> None:
        """Given the inputs that are `held`, where that is not NaN."""
        self._is_held = np.zeros(len(space), bool) if held is None else ~np.isnan(held)
        self.space, self._solved = space, _solved_inputs(space, self._is_held)
        self._held = space.lower if held is None else np.where(self._is_held, held, space.lower)
        is_free = (space.levels > 1) & ~self._is_held
        is_free[self._solved] = False
        is_direct = np.full(len(space), is_free.sum() <= MOST_DIRECT)
        is_direct |= np.isin(space.names, list(space.choices))
        is_direct |= space.is_discrete & (space.is_discrete.sum() <= MOST_DIRECT)
        is_direct[[] if space.constraints is None else space.constraints.inputs] = True
        copula = space.correlation
        correlated = np.empty(0, int) if copula is None else copula.inputs
        self._has_tied_copula = bool(np.isin(self._solved, correlated).any())
        is_direct[correlated] |= self._has_tied_copula
        self.free: Ints = np.r_[np.flatnonzero(is_free & is_direct), np.flatnonzero(is_free & ~is_direct)]
        self.direct = int((is_free & is_direct).sum())
        self._others = np.flatnonzero(~is_free)
        self.is_correlated = np.isin(self.free, correlated)
        self.is_flat = ~space.is_shaped[self.free] & ~self.is_correlated
        self._correlated = np.flatnonzero(self.is_correlated)
        self._held_scores = scores_of(space, space.to_unit(self._held[None]), np.arange(len(space)))[0] * self._is_held
        given = np.flatnonzero(self._is_held[correlated])
        rows, k = np.r_[given, np.searchsorted(correlated, self.free[self._correlated])], len(given)
        root = np.eye(0) if copula is None else np.linalg.cholesky(copula.matrix[np.ix_(rows, rows)])
        self._root = root[k:, k:]
        self._shift = root[k:, :k] @ np.linalg.solve(root[:k, :k], self._held_scores[correlated[given]])

    def __len__(self) -> int:
        return len(self.free)

    @property
    def is_reduced(self) -> bool:
        return self.direct < len(self)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.latent(with_held(self.space, spread_points(self.space, count, rng), self.held, rng))

    @property
    def held(self) -> Floats:
        return np.where(self._is_held, self._held, np.nan)

    def require_free(self, what: str) -> None:
        if not len(self):
            raise InputError(f"{what} needs an input that is free to vary; widen a range, or drop a constraint.")

    def latent(self, unit: Floats) -> Floats:
        z = scores_of(self.space, unit[:, self.free], self.free)
        if len(self._correlated):
            z[:, self._correlated] = linalg.solve_triangular(
                self._root, (z[:, self._correlated] - self._shift).T, lower=True
            ).T
        return z

    def scores(self, z: Floats) -> Floats:
        """Each input's own normal score."""
        scores, count = z.copy(), int(np.searchsorted(self._correlated, z.shape[1]))
        scores[:, self._correlated[:count]] = (
            z[:, self._correlated[:count]] @ self._root[:count, :count].T + self._shift[:count]
        )
        return scores

    def points(self, z: Floats) -> Floats:
        """In the user's units, from all latent variables."""
        inputs, x = self._values(z)
        return x[:, np.argsort(inputs)]

    def unit(self, z: Floats) -> Floats:
        """The same on the unit cube."""
        space = self.space
        if len(self._others):
            return np.clip(space.to_unit(space.filled(self.points(z))), 0.0, 1.0)
        unit = np.empty(z.shape)
        unit[:, self.free] = unit_of_scores(space, self.scores(z), self.free)
        return space.filled_unit(space.rounded(unit)) if space.inactive else space.rounded(unit)

    def features_and_weights(self, z: Floats) -> tuple[Floats, Floats]:
        """From the direct variables: the emulator's inputs, and the log density over the standard normal's."""
        space, (inputs, x) = self.space, self._values(z)
        log_weight, order = np.zeros(len(z)), np.argsort(inputs)
        if (constraints := space.constraints) is not None:
            columns = order[np.searchsorted(inputs[order], constraints.inputs)]
            log_weight[~constraints.hold_for(x[:, columns])] = -np.inf
        if len(solved := self._solved):
            values = x[:, order[np.searchsorted(inputs[order], solved)]]
            unit = np.clip(space.to_unit(values, solved), 0.0, 1.0)
            is_choice = np.isin(np.array(space.names)[solved], list(space.choices))
            slopes = np.where(is_choice, 1.0, space.slopes(values, solved))
            log_weight += np.log(density(space, unit, solved) * slopes + 1e-300).sum(axis=1)
            if self._has_tied_copula:
                log_weight += self._log_copula(z, scores_of(space, unit, solved))
        return self.features(space.to_unit(x[:, : self.direct], self.free[: self.direct])), log_weight

    def features(self, unit: Floats) -> Floats:
        """From the direct inputs on the unit cube. A choice without order becomes a flag for each of its labels."""
        is_flagged = self._is_flagged()
        sizes = self.space.levels[self.free[: self.direct][is_flagged]].astype(int)
        flags = [
            np.eye(k)[np.minimum(u * k, k - 1).astype(int)] for k, u in zip(sizes, unit.T[is_flagged], strict=True)
        ]
        return np.hstack([unit[:, ~is_flagged], *flags])

    def feature_steps(self) -> Floats:
        """Between a feature's neighbouring values; 0 for a continuous one."""
        levels, is_flagged = self.space.levels[self.free[: self.direct]], self._is_flagged()
        return np.r_[1 / levels[~is_flagged], np.ones(int(levels[is_flagged].sum()))]

    def _is_flagged(self) -> Mask:
        listed = (self.space.choices.get(self.space.names[j], ()) for j in self.free[: self.direct])
        return np.array([len(labels) > 2 and not are_numbers(labels) for labels in listed], bool)

    def _values(self, z: Floats) -> tuple[Ints, Floats]:
        """The inputs that these variables decide, and their values."""
        space, free = self.space, self.free[: z.shape[1]]
        x = space.from_unit(unit_of_scores(space, self.scores(z), free), free) if len(free) else z
        inputs, x = np.r_[free, self._others], np.hstack([x, np.tile(self._held[self._others], (len(z), 1))])
        if len(solved := self._solved) and (constraints := space.constraints) is not None:
            matrix = np.zeros((constraints.is_equality.sum(), len(space)))
            matrix[:, constraints.inputs] = constraints.matrix[constraints.is_equality]
            is_solved = np.isin(inputs, solved)
            rest = constraints.limits[constraints.is_equality] - x[:, ~is_solved] @ matrix[:, inputs[~is_solved]].T
            values = np.clip(rest @ np.linalg.pinv(matrix[:, solved]).T, space.lower[solved], space.upper[solved])
            # A value that had to be clipped or rounded then breaks its constraint.
            possible = space.from_unit(np.clip(space.to_unit(values, solved), 0.0, 1.0), solved)
            x[:, is_solved] = np.where(space.is_discrete[solved], possible, values)
        return inputs, x

    def _log_copula(self, z: Floats, solved_scores: Floats) -> Floats:
        """The density of the solved inputs' scores given the others', over their own."""
        copula = self.space.correlation
        assert copula is not None
        scores, is_tied = np.tile(self._held_scores, (len(z), 1)), np.isin(self._solved, copula.inputs)
        scores[:, self.free[: z.shape[1]]], scores[:, self._solved] = self.scores(z), solved_scores
        joint = np.einsum("ij,ji->i", (own := scores[:, copula.inputs]), np.linalg.solve(copula.matrix, own.T))
        return ((z[:, self._correlated] ** 2).sum(axis=1) + (solved_scores[:, is_tied] ** 2).sum(axis=1) - joint) / 2


def _solved_inputs(space: Space, is_held: Mask) -> Ints:
    """One for each independent equality, by pivoted QR: the widest, and a continuous one where there is any."""
    constraints = space.constraints
    if constraints is None or not constraints.is_equality.any():
        return np.empty(0, int)
    inputs = constraints.inputs
    reach = (space.upper - space.lower)[inputs] * np.where(space.is_discrete[inputs], 1e-4, 1.0) * ~is_held[inputs]
    triangle, order = linalg.qr(constraints.matrix[constraints.is_equality] * reach, mode="r", pivoting=True)
    sizes = abs(triangle.diagonal())
    return np.sort(inputs[order[: int((sizes > 1e-10 * sizes[0]).sum())]])
