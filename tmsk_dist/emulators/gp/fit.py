"""The one Gaussian process: its terms, and its fit, which averages where the runs are too few to decide."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators import warping
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.average import Average
from tmsk_dist.emulators.gp.bump import bump, near_centre
from tmsk_dist.emulators.gp.kernel import WarpedKernel
from tmsk_dist.emulators.gp.output_warp import OutputWarp, WarpedOutput
from tmsk_dist.emulators.gp.posterior import JITTER, Posterior, draws, mode
from tmsk_dist.emulators.gp.shapes import effect_shapes
from tmsk_dist.emulators.gp.solvers import dense_surface, most_exact
from tmsk_dist.emulators.gp.terms import Effects, Fixed, Stationary, Term, Variance
from tmsk_dist.emulators.likelihood import standardised
from tmsk_dist.emulators.markov.learnt_trend import axis_variances
from tmsk_dist.emulators.screening import MOST_ACTIVE, MOST_LEARNT, active_inputs
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Candidate, Conditions, Surface

# The most inputs of each preset. Where there are more, it keeps those that stand out.
PRESETS = {"smooth": MOST_ACTIVE, "warped": MOST_LEARNT}
# Points and steps of the search for the mode. Beyond the points that are averaged over, stopping early acts as a prior.
QUICK, THOROUGH = (300, 25), (800, 40)
MOST_AVERAGED = 300  # points: the draws then take a few seconds, and with more the mode is nearly as good
DRAWS = 5  # each adds to the cost of every answer, and ten were no more accurate
WIDEST_NOISE_SPREAD = 4.0  # of the noise's logarithm, where nothing is known of it
SPARE_POINTS = 3  # that a trend must leave for the kernel to learn from


def terms_of(unit: Floats, noise: Floats, noise_log_sd: float) -> dict[str, Term]:
    """The covariance is their sum. The variances' priors are for outputs of variance 1, less their noise."""
    signal = float(np.log(max(1 - noise.mean(), min((2 / len(unit)) ** 0.5, 0.5))))  # at least its standard error
    terms = {"stationary": Variance(signal + 0.5, 2.0) * Stationary(unit)}
    shapes = effect_shapes(unit, has_each := unit.shape[1] <= MOST_ACTIVE)
    if has_each:
        terms["additive"] = Variance(signal - 4.0, 3.0) * Effects(shapes[:, :-1], decay=1.5)
    terms["shared"] = Variance(signal - 3.0, 3.0) * Effects(shapes[:, -1:], decay=0.7)
    if np.isfinite(noise_log_sd):  # an unknown noise could not be told from it
        terms["white"] = Variance(-6.0, 4.0) * Fixed(np.eye(len(unit)))
    if noise.any():
        terms["noise"] = Variance(0.0, min(noise_log_sd, WIDEST_NOISE_SPREAD)) * Fixed(np.diag(noise))
    return terms


def _bump_term(unit: Floats, y: Floats) -> Term:
    """Its prior is on the scale of the values under it, which may be far from that of the others."""
    near, matrix = near_centre(unit), np.zeros((len(y), len(y)))
    matrix[np.ix_(near.rows, near.rows)] = bump(near, near)
    return Variance(float(np.log(1 + y[near.rows] @ y[near.rows] / max(len(near.rows), 1))) - 5.0, 3.0) * Fixed(matrix)


def is_averaged(data: Data, conditions: Conditions) -> bool:
    return not conditions.quick and conditions.fold is None and data.observed.sum() <= MOST_AVERAGED


def fit_process(
    preset: str,
    data: Data,
    spec: ModelSpecification,
    conditions: Conditions,
    inputs: Ints | None = None,
    is_plain: bool = False,
) -> Candidate:
    """`is_plain` asks for the mode alone, with no warp of the output."""
    process = _Process(preset, data, spec, conditions, inputs, is_plain)
    posterior, steps = process.posterior, (QUICK if conditions.quick else THOROUGH)[1]
    z = mode(posterior, np.zeros(len(posterior.start)), steps)
    surface: Surface
    if is_plain or not is_averaged(data, conditions):
        # In place of an average, Akaike's criterion chooses among modes. Under heavy noise, the one with no input's
        # own parameters wins; where the output follows a weighted sum of the inputs, the one that starts with it.
        others = [] if is_plain else [mode(posterior, 0 * z, steps // 2, posterior.is_shared)]
        others += [] if is_plain or conditions.quick else [mode(posterior, posterior.start, steps)]
        z = min([z, *others], key=lambda z: posterior(z)[0] + _determined(z))
        surface = process.surface(z)
    else:
        members = [process.surface(draw) for draw in draws(posterior, z, DRAWS, np.random.default_rng(0))]
        surface = Average(members, np.full(DRAWS, 1 / DRAWS))
    factor = float(surface.data.noise.sum() / data.noise.sum()) if data.noise.any() else 1.0
    return Candidate(surface, factor, 2 * _determined(z))


def _determined(z: Floats) -> float:
    """About how many parameters the data determine: each of those moves about one prior deviation."""
    return float(np.minimum(z**2, 1).sum())


class _Process:
    def __init__(
        self,
        preset: str,
        data: Data,
        spec: ModelSpecification,
        conditions: Conditions,
        inputs: Ints | None,
        is_plain: bool,
    ) -> None:
        self.preset, self.data, self.trend, self.conditions = preset, data, spec.trend, conditions
        seen, log_sd = data.without(conditions.fold), conditions.noise_log_sd
        self.active = active_inputs(seen, axis_variances(seen, log_sd), PRESETS[preset]) if inputs is None else inputs
        seen, self.scale, self.level, self.first_noise = standardised(seen, log_sd, spec.trend.known_mean)
        shuffled = np.random.default_rng(0).permutation
        grid = shuffled(np.flatnonzero(seen.observed[: seen.grid_size]))
        rows = np.r_[seen.grid_size + shuffled(len(seen.scattered)), grid][
            : (QUICK if conditions.quick else THOROUGH)[0]
        ]
        self.terms = terms_of(seen.coordinates(rows, self.active), seen.noise[rows], log_sd)
        unit = seen.unit_points(rows)
        if len(grid) > 1 and len(seen.scattered) and "additive" in self.terms:
            self.terms["bump"] = _bump_term(unit, seen.y[rows])
        first, *others = self.terms.values()
        columns = spec.trend.columns(data.space, unit)
        columns = columns if columns.shape[1] <= len(rows) - SPARE_POINTS else columns[:, :1]
        # A noise that was measured or given, and a trend that the user has described, are in the output's own units.
        is_free = spec.trend.is_default and (np.isinf(log_sd) or not data.noise.any()) and np.ptp(seen.y[rows]) > 0
        trend = linalg.orth(columns) if columns.size else columns
        self.posterior = Posterior(sum(others, first), seen.y[rows], trend, bool(is_free) and not is_plain)

    def surface(self, z: Floats) -> Surface:
        posterior, data = self.posterior, self.data
        parts = dict(zip(self.terms, posterior.covariance.parts(z[: posterior.covariance.size]), strict=True))
        variance = dict.fromkeys(("white", "noise", "bump"), 0.0) | {name: part[2] for name, part in parts.items()}
        stationary, parameters, _ = parts["stationary"]
        assert isinstance(stationary, Stationary)
        inverse_lengths, rises, share, loadings = stationary.geometry(parameters)
        sums = [factor * term.variances(scores) for term, scores, factor in parts.values() if isinstance(term, Effects)]
        effects = np.vstack(sums)
        white = variance["white"] + JITTER * (variance["stationary"] + effects.sum())
        shares = np.array([share * variance["stationary"], (1 - share) * variance["stationary"], white])
        table = warping.spline_table(rises) * inverse_lengths[:, None]
        kernel = WarpedKernel(
            self.active, table, shares, self.scale**2, effects, loadings, variance["bump"], self.preset
        )
        noisy = replace(data, noise=data.noise * self.first_noise * variance["noise"])
        if not posterior.warps_output:
            return dense_surface(noisy, kernel, self.trend, most_exact(self.conditions))
        warp = OutputWarp.of(z[-1], *(self.level + self.scale * np.array([posterior.y.min(), posterior.y.max()])))
        inner = dense_surface(replace(noisy, y=warp(data.y)), kernel, self.trend, most_exact(self.conditions))
        return WarpedOutput(inner, data.y, warp)
