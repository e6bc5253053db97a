"""The one Gaussian process: its terms, and its fit by a cross-validated committee (Parmanto and others, 1996).

Each member finds the parameters without one fold of the points, and is then conditioned on all of them. Their mean
hedges where the runs cannot decide, and each fold checks parameters that were not tuned on it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators import warping
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.average import Average, cross_validated, member_weights
from tmsk_dist.emulators.gp.bump import bump, near_centre
from tmsk_dist.emulators.gp.kernel import WarpedKernel
from tmsk_dist.emulators.gp.output_warp import OutputWarp, WarpedOutput
from tmsk_dist.emulators.gp.posterior import JITTER, Posterior, determined, pooled_or_free
from tmsk_dist.emulators.gp.shapes import effect_shapes
from tmsk_dist.emulators.gp.solvers import dense_surface, most_exact
from tmsk_dist.emulators.gp.terms import Effects, Fixed, Scaled, Stationary, Term, effect_variances
from tmsk_dist.emulators.likelihood import standardised
from tmsk_dist.emulators.markov.learnt_trend import axis_variances
from tmsk_dist.emulators.screening import MOST_ACTIVE, MOST_LEARNT, active_inputs
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Candidate, Conditions, LeftOut, Surface

# The most inputs of each preset. Where there are more, it keeps those that stand out.
PRESETS = {"smooth": MOST_ACTIVE, "warped": MOST_LEARNT}
# The most points and steps of a search for the mode. Stopping early acts as a prior, and the cost is cubic in points.
QUICK, THOROUGH = (300, 25), (1100, 40)
RESUMED_STEPS = 12  # from the last round's mode
FOLDS = 5  # each member adds to the cost of every answer, and eight were only 2% more accurate
ENOUGH_CHECKED = 400  # points, to weigh surfaces by. Fewer members reach that with more points, which decide better.
WIDEST_NOISE_SPREAD = 4.0  # of the noise's logarithm, where nothing is known of it
SPARE_POINTS = 3  # that a trend must leave for the kernel to learn from


def terms_of(
    unit: Floats, noise: Floats, noise_log_sd: float, has_each: bool, has_kink: bool = True
) -> dict[str, Scaled]:
    """The covariance is their sum. The variances' priors are for outputs of variance 1, less their noise.

    With `has_each`, every input has an additive effect of its own.
    """
    signal = float(np.log(max(1 - noise.mean(), min((2 / len(unit)) ** 0.5, 0.5))))  # at least its standard error
    terms = {"stationary": Scaled(signal + 0.5, 2.0, Stationary(unit))}
    shapes = effect_shapes(unit, has_each)
    if has_each:
        terms["additive"] = Scaled(signal - 4.0, 3.0, Effects(shapes[:, :-1], 1.5, has_kink))
    terms["shared"] = Scaled(signal - 3.0, 3.0, Effects(shapes[:, -1:], 0.7, has_kink))
    if np.isfinite(noise_log_sd):  # an unknown noise could not be told from it
        terms["white"] = Scaled(-6.0, 4.0, Fixed(np.eye(len(unit))))
    if noise.any():
        terms["noise"] = Scaled(0.0, min(noise_log_sd, WIDEST_NOISE_SPREAD), Fixed(np.diag(noise)))
    return terms


def kernel_at(
    terms: dict[str, Scaled], scores: dict[Term, Floats], active: Ints, size: float, family: str
) -> WarpedKernel:
    """Those terms but for the noise, times the variance `size`."""
    variance = defaultdict(float, {name: term.left.at(scores) for name, term in terms.items()})
    stationary = terms["stationary"].right
    assert isinstance(stationary, Stationary)
    inverse_lengths, rises, share, loadings = stationary.geometry(scores[stationary])
    effects = np.vstack([effect_variances(term, scores) for term in terms.values() if isinstance(term.right, Effects)])
    white = variance["white"] + JITTER * (variance["stationary"] + effects.sum())
    shares = np.array([share * variance["stationary"], (1 - share) * variance["stationary"], white])
    table = warping.spline_table(rises) * inverse_lengths[:, None]
    return WarpedKernel(active, table, shares, size, effects, loadings, variance["bump"], family)


def _bump_term(unit: Floats, y: Floats) -> Scaled:
    """Its prior is on the scale of the values under it, which may be far from that of the others."""
    near, matrix = near_centre(unit), np.zeros((len(y), len(y)))
    matrix[np.ix_(near.rows, near.rows)] = bump(near, near)
    return Scaled(float(np.log(1 + y[near.rows] @ y[near.rows] / max(len(near.rows), 1))) - 5.0, 3.0, Fixed(matrix))


def fit_process(
    preset: str,
    data: Data,
    spec: ModelSpecification,
    conditions: Conditions,
    inputs: Ints | None = None,
    warps_output: bool = True,
) -> Candidate:
    is_unseen = unseen(data, conditions.quick)
    return committee(
        [Process(preset, data, spec, conditions, rows, inputs, warps_output) for rows in is_unseen], is_unseen
    )


def committee(processes: Sequence["Process"], is_unseen: Mask) -> Candidate:
    data = processes[0].data
    modes = [process.mode(k) for k, process in enumerate(processes)]
    members = [process.surface(z) for process, z in zip(processes, modes, strict=True)]
    errors, variances = np.swapaxes([member.left_out() for member in members], 0, 1)
    weights = member_weights(errors, variances) if len(members) > 1 else np.ones(1)
    surface = Average(members, weights) if len(members) > 1 else members[0]
    if is_unseen.any():
        left_out = cross_validated(errors, variances, weights, is_unseen[:, data.checked_rows()])
    else:  # raised as in Akaike's criterion
        left_out = LeftOut(errors[0] * np.exp(determined(modes[0]) / processes[0].observations / 2), variances[0])
    factor = float(surface.data.noise.sum() / data.noise.sum()) if data.noise.any() else 1.0
    return Candidate(surface, factor, left_out, modes[0][: processes[0].posterior.covariance.size])


def unseen(data: Data, quick: bool) -> Mask:
    """For each member, the scattered points that its search does not see. A quick fit has one, which is not checked.

    A large grid has one too, as each takes long. That one is always checked: it competes with the paper's model, and
    has so many inputs that it can follow every point that it is tuned on.
    """
    folds, count = data.folds(FOLDS, seed=2), len(data.scattered)
    has_folds = folds.max(initial=0) == FOLDS - 1
    if has_folds and data.grid_size > max(count, THOROUGH[0]):
        return data.folds(2, seed=2)[None] == 0
    if quick or not has_folds:
        return np.zeros((1, count), bool)
    if count - THOROUGH[0] >= ENOUGH_CHECKED and data.groups is None:
        return data.folds(count, seed=2)[None] >= THOROUGH[0]
    return folds == np.arange(min(FOLDS, -(-FOLDS * ENOUGH_CHECKED // count)))[:, None]


class Process:
    """One member."""

    def __init__(
        self,
        preset: str,
        data: Data,
        spec: ModelSpecification,
        conditions: Conditions,
        is_unseen: Mask,
        inputs: Ints | None,
        warps_output: bool,
    ) -> None:
        self.preset, self.data, self.trend, self.conditions = preset, data, spec.trend, conditions
        seen, log_sd = data.without(is_unseen), conditions.noise_log_sd
        self.active = active_inputs(seen, axis_variances(seen, log_sd), PRESETS[preset]) if inputs is None else inputs
        seen, self.scale, self.level, self.first_noise = standardised(seen, log_sd, spec.trend.known_mean)
        shuffled = np.random.default_rng(0).permutation
        grid = shuffled(np.flatnonzero(seen.observed[: seen.grid_size]))
        rows = np.r_[seen.grid_size + shuffled(len(seen.scattered)), grid][: self.most_points()]
        has_each = len(self.active) <= MOST_ACTIVE
        self.terms = terms_of(seen.coordinates(rows, self.active), seen.noise[rows], log_sd, has_each)
        if conditions.is_latent:
            self.terms.pop("white")
        unit = seen.unit_points(rows)
        if len(grid) > 1 and len(seen.scattered) and "additive" in self.terms:
            self.terms["bump"] = _bump_term(unit, seen.y[rows])
        columns = spec.trend.columns(data.space, unit)
        columns = columns if columns.shape[1] <= len(rows) - SPARE_POINTS else columns[:, :1]
        # A noise that was measured or given, and a trend that the user has described, are in the output's own units.
        is_free = spec.trend.is_default and (np.isinf(log_sd) or not data.noise.any()) and np.ptp(seen.y[rows]) > 0
        self.posterior = self._posterior(seen, rows, columns, bool(is_free) and warps_output)

    @property
    def observations(self) -> int:
        return int(self.data.observed.sum())

    def most_points(self) -> int:
        return (QUICK if self.conditions.quick else THOROUGH)[0]

    def _posterior(self, seen: Data, rows: Ints, columns: Floats, warps_output: bool) -> Posterior:
        first, *others = self.terms.values()
        return Posterior(
            sum(others, first), seen.y[rows], linalg.orth(columns) if columns.size else columns, warps_output
        )

    def mode(self, member: int) -> Floats:
        """Every other member starts where the output follows a weighted sum of the inputs."""
        covariance, earlier = self.posterior.covariance, self.conditions.start
        start, steps = covariance.start() * (1 - member % 2), (QUICK if self.conditions.quick else THOROUGH)[1]
        # Screening may pick other inputs each time, and a term may have joined.
        if earlier is not None and len(earlier) == len(start) and len(self.active) == len(self.data.space):
            start, steps = earlier, RESUMED_STEPS
        start = np.pad(start, (0, self.posterior.size - len(start)))
        return pooled_or_free(self.posterior, start, steps, self.terms.get("noise"))

    def surface(self, z: Floats) -> Surface:
        posterior, data = self.posterior, self.data
        scores = posterior.covariance.scores(z[: posterior.covariance.size])
        kernel = kernel_at(self.terms, scores, self.active, self.scale**2, self.preset)
        factor = self.terms["noise"].left.at(scores) if "noise" in self.terms else 0.0
        noisy = replace(data, noise=data.noise * self.first_noise * factor)
        if not posterior.warps_output:
            return self._conditioned(noisy, kernel, scores, None)
        warp = posterior.warp(z[-1], self.level, self.scale)
        return WarpedOutput(self._conditioned(replace(noisy, y=warp(data.y)), kernel, scores, warp), data.y, warp)

    def _conditioned(
        self, data: Data, kernel: WarpedKernel, scores: dict[Term, Floats], warp: OutputWarp | None
    ) -> Surface:
        """`data` has its values warped already."""
        return dense_surface(data, kernel, self.trend, most_exact(self.conditions))
