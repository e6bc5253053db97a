"""Estimates a Markov kernel's parameters.

With a grid alone this is the restricted likelihood. But a grid lies near the centre and its likelihood would
swamp that of any scattered points, which are what the user's questions look like. So with those, the measure is
how well they are predicted given the grid, and the grid's own likelihood counts only as a prior.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.data import FEWEST_SPREAD, Data
from tmsk_dist.emulators.markov.basis import LOG_RANGE
from tmsk_dist.emulators.markov.families import MARKOV, make_kernel
from tmsk_dist.emulators.markov.kernels import AnchoredBrownian, Kernel
from tmsk_dist.emulators.markov.learnt_trend import input_variances
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.trend import Trend
from tmsk_dist.errors import InputError, NumericalError

MOST_GRID_POINTS = 40_000  # for one evaluation of the likelihood
MOST_FACTOR_COST = 3e8
SCATTERED_COST = 3e7
GRID_WORTH = 40  # scattered points
FEWEST_SCATTERED = 5


class Parameter(NamedTuple):
    """A logarithm, with a normal prior."""

    start: float
    spread: float
    low: float = -np.inf
    high: float = np.inf


class Estimate(NamedTuple):
    kernel: Kernel
    noise_factor: float


def estimate(data: Data, family: str, spec: ModelSpecification, noise_log_sd: float, quick: bool = False) -> Estimate:
    """`noise_log_sd` is the standard deviation of the noise's logarithm: 0 if known, infinite if only relative."""
    search = _Search(data, family, spec, noise_log_sd, quick)
    has_scale = spec.kernel is None and spec.scale is None and MARKOV[family][1] is not None
    if not (has_scale and spec.variance is None and len(data.space) > 1):
        return search.run(None)
    factor = 1.0
    if np.isinf(noise_log_sd):
        factor = min(search.run(None).noise_factor, _noise_ceiling(search.grid, search.differences))
    variances = input_variances(replace(data, noise=data.noise * factor), spec.trend)
    return search.run(variances, factor if variances is not None else None)


class _Search:
    def __init__(self, data: Data, family: str, spec: ModelSpecification, noise_log_sd: float, quick: bool) -> None:
        self.trials = 10 if quick else 20  # for each parameter
        self.family, self.spec, self.noise_log_sd = family, spec, noise_log_sd
        self.d, self.size = len(data.space), data.spread(spec.trend.known_mean) ** 2
        self.grid, probe = _affordable_grid(data)
        m = int(np.clip(np.sqrt(SCATTERED_COST / (self.d + probe.basis.most_nonzeros)), 100, 100 if quick else 250))
        rows = np.arange(len(data.y))
        self.data = data.subset((rows < self.grid.grid_size) | ((rows >= data.grid_size) & (rows < data.grid_size + m)))
        self.differences = probe.system.stencils  # H of every anchored kernel, whatever its scale
        self.stencils = self.differences if family == "anchored-brownian" and spec.kernel is None else None
        self.columns, self.grid_columns = map(spec.trend.system_columns, (self.data, self.grid))
        self.tempered = len(self.data.scattered) >= FEWEST_SCATTERED and self.grid.observed.sum() > GRID_WORTH
        # An input may do nothing on its own axis, and much elsewhere.
        has_interactions = not quick and bool((self.grid.design.parent > 0).any())
        self.sees_off_axes = has_interactions or len(self.data.scattered) >= FEWEST_SCATTERED
        surplus = (self.differences @ self.grid.y)[1:]
        on_axis = (self.grid.design.parent[1:] == 0) & ~np.isnan(surplus)
        squares = surplus[on_axis] ** 2 / probe.basis.variances[1:][on_axis]
        self.axis_rate = float(squares.mean()) if squares.any() else self.size / self.d

    def run(self, variances: Floats | None, noise_factor: float | None = None) -> Estimate:
        spec = self.spec
        self.variances = np.full(self.d, self.axis_rate) if variances is None else variances
        self.noise_start = 1.0 if np.isfinite(self.noise_log_sd) else noise_factor or 0.01 * self.size
        free: dict[str, Parameter] = {}
        if spec.kernel is None and spec.scale is None and MARKOV[self.family][1]:
            # The sum of the clocks at a typical point: below 1 the surface is nearly additive.
            highest = {"laplace": 10.0 * self.d, "brownian-field": 0.45 * self.d}.get(self.family, 30.0)
            free["interaction"] = Parameter(np.log(0.3), 2.5, np.log(1e-7), np.log(highest))
            if variances is not None and self.sees_off_axes:
                free["floor"] = Parameter(np.log(1e-3), 3.0, np.log(1e-9), np.log(10.0))
        if not spec.fixes_variance and (variances is None or "floor" in free):
            # Relevance has set the amplitude already, and the same surpluses must not inflate it again.
            free["amplitude"] = Parameter(0.0, 10.0 if variances is None else 1.0, -40.0, 40.0)
        if self.noise_log_sd > 0 and self.data.noise.any():
            free["noise"] = Parameter(0.0, min(self.noise_log_sd, 6.0 if noise_factor is None else 1.0), -30.0, 10.0)
        if not free or self.data.observed.sum() < FEWEST_SPREAD:
            return self._decode({})
        start, spread, low, high = np.array(list(free.values())).T

        def objective(logs: Floats) -> float:
            inside = np.clip(logs, low, high)
            try:
                deviance = self._deviance(self._decode(dict(zip(free, inside, strict=True))))
            except (NumericalError, InputError):
                return 1e300
            return deviance + (((logs - start) / spread) ** 2).sum() if np.isfinite(deviance) else 1e300

        # A simplex search only compares values, so rounding in the data rarely changes where it ends.
        simplex = np.vstack([start, start + np.diag(np.minimum(spread, 2.0))])
        options = {"initial_simplex": simplex, "xatol": 0.15, "fatol": 0.3, "maxfev": self.trials * len(free) + 10}
        with np.errstate(all="ignore"):
            best = optimize.minimize(objective, start, method="Nelder-Mead", options=options).x
        return self._decode(dict(zip(free, np.clip(best, low, high), strict=True)))

    def _decode(self, logs: dict[str, float]) -> Estimate:
        spec, value = self.spec, {name: float(np.exp(log)) for name, log in logs.items()}
        noise_factor = self.noise_start * value.get("noise", 1.0)
        if spec.kernel is not None:
            return Estimate(spec.kernel, noise_factor)
        rates = self.variances + value.get("floor", 0.0) * self.variances.mean()
        clock_per_scale = 2.0 if self.family == "laplace" else 1.0
        scale = np.array(2.0) if spec.scale is None else spec.scale
        if "interaction" in value:
            scale = 4 * value["interaction"] * rates / rates.sum() / clock_per_scale
            scale = np.minimum(scale, 1.99 if self.family == "brownian-field" else 100.0)
            scale = scale[0] if np.ptp(scale) == 0 else scale
        if spec.variance is not None:
            return Estimate(make_kernel(self.family, scale, spec.variance, spec.theta0), noise_factor)
        unit = make_kernel(self.family, scale, 1.0, spec.theta0)
        # Chosen so that the variances along the axes stay put while the interactions grow or shrink.
        clock, envelope = unit.clock_and_envelope(np.full(self.d, 0.75), np.arange(self.d))
        along_axes = 4 * (clock * np.exp(0.0 if envelope is None else 2 * envelope)).sum()
        log_variance = np.log(value.get("amplitude", 1.0) * rates.sum() / along_axes) - unit.log_centre_variance(self.d)
        variance = float(np.exp(np.clip(log_variance, -LOG_RANGE, LOG_RANGE)))
        return Estimate(make_kernel(self.family, scale, variance, spec.theta0), noise_factor)

    def _deviance(self, trial: Estimate) -> float:
        def of(data: Data, columns: Floats) -> float:
            scaled = replace(data, noise=data.noise * trial.noise_factor)
            return MarkovSurface(scaled, trial.kernel, self.spec.trend, None, self.stencils, columns).deviance()

        whole = of(self.data, self.columns)
        if not self.tempered:
            return whole
        return whole - (1 - GRID_WORTH / self.grid.observed.sum()) * of(self.grid, self.grid_columns)


def _affordable_grid(data: Data) -> tuple[Data, MarkovSurface]:
    """The longest start of the design whose likelihood is cheap, and a surface on it that shows its structure."""
    size, d = min(data.grid_size, MOST_GRID_POINTS), len(data.space)
    while True:
        grid = data.subset(np.arange(len(data.y)) < size)
        blank = replace(grid, y=np.zeros(size), noise=np.sign(grid.noise))
        probe = MarkovSurface(blank, AnchoredBrownian(1 / d, d), Trend())
        if probe.system.factor.cost <= MOST_FACTOR_COST:
            return grid, probe
        size = int(0.7 * size)


def _noise_ceiling(grid: Data, stencils: sparse.csr_array) -> float:
    """The noise cannot be much more than would explain the typical surplus on its own."""
    y, noise = grid.y.copy(), grid.noise.copy()
    if (grid.design.parent == 0).sum() > 20:  # the centre's own noise is one draw, not a sample
        y[0], noise[0] = np.nanmedian(y[grid.design.parent <= 0]), 0.0
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = ((stencils @ y) ** 2 / (stencils.power(2) @ noise))[1:]
    ratios = ratios[np.isfinite(ratios)]
    median_of_chi_square = 0.455
    return max(float(np.median(ratios)) / median_of_chi_square, 1e-14 * grid.spread() ** 2) if len(ratios) else np.inf
