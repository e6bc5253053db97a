"""One output, made ready for the surfaces: its transform, and the noise at each point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs import nodes
from tmsk_dist.designs.design import Design
from tmsk_dist.designs.tree import sum_over_pairs
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.noise import Noise, estimate_noise
from tmsk_dist.emulators.fitting.noise_model import Squares, fit_noise, noise_share, residual_squares
from tmsk_dist.emulators.fitting.run_checks import refuse_extreme
from tmsk_dist.emulators.fitting.transforms import (
    corrected,
    named_transform,
    plain_transform,
    rival_transform,
    skewness,
)
from tmsk_dist.emulators.gp.fit import fit_process
from tmsk_dist.emulators.markov.families import MARKOV
from tmsk_dist.emulators.one_hot import one_hot_decoded, one_hot_encoded
from tmsk_dist.emulators.polynomial_trend import design_monomials
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.stream import Stream
from tmsk_dist.emulators.surface import Conditions, LeftOut
from tmsk_dist.emulators.transformed import Transform
from tmsk_dist.emulators.trend import Trend
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.points import Points, Role
from tmsk_dist.observations.statistics import Statistics

FEWEST_FOR_PILOT, MOST_FOR_PILOT = 30, 3000  # scattered points
PILOT_VALUES = 4e6  # the most coordinates that a pilot fit or a noise model reads
# The most that a transform's squared error may be of the plain one's: for a logarithm of runs that are not skewed, and
# for any transform from the skewness `SKEWED` on. A transform also gets small values right. The second is widened by
# a standard error, as the few large runs that make the skew also decide the comparison.
TOLERATED_LOSS, SKEWED = (0.5, 1.1), 0.8
NOISE_LOG_SD = 0.3  # at least, off the grid: a few hundred repeats say little of a noise with heavy tails


@dataclass(frozen=True)
class FitSettings:
    specification: ModelSpecification = field(default_factory=ModelSpecification)
    noise: float | Mapping[str, float] | None = None  # of one run, where the observations have no variances
    transform: str | Mapping[str, str] = "auto"
    stream: Stream | None = None  # with a column of values for each output
    needed: Sequence[str] = ()  # outputs whose best point must stay out of where runs give no value of them
    starts: Mapping[str, Floats] = field(default_factory=dict)  # by output, as in `Conditions`
    classifies: bool = False  # runs of 0 and 1, in a quick fit too
    means: Sequence[float | None] = ()  # known, for each output of sample means

    def of(self, name: str, output: str, default: Any = None) -> Any:
        setting = getattr(self, name)
        return setting.get(output, default) if isinstance(setting, dict) else setting


class Output(NamedTuple):
    """The statistics and the noise are those of the transformed runs, at every point."""

    name: str
    transform: Transform
    statistics: Statistics
    noise: Noise
    given_noise: Any = None  # of one run at each point, in the user's units

    @property
    def is_noise_given(self) -> bool:
        return self.given_noise is not None

    def data(self, observations: Observations, scattered: Floats) -> Data:
        noise = self.noise.of_one_run / np.maximum(self.statistics.replications, 1)
        return arranged(observations, scattered, self.statistics.mean[:, 0], noise, self._slopes(observations))

    def _slopes(self, observations: Observations) -> Floats | None:
        """Each point's mean gradient of the transformed runs, on the unit cube."""
        if self.name not in observations.gradients:
            return None
        rates = self.transform.slope(observations.values[:, observations.outputs.index(self.name)])
        slopes, counts = np.zeros(shape := (len(observations), len(observations.space))), np.zeros(shape, np.int32)
        for rows in np.array_split(np.arange(len(rates)), 1 + int(len(rates) * shape[1] / PILOT_VALUES)):
            each = observations.unit_gradients(self.name, rows) * rates[rows, None]
            for point, one, is_known in zip(observations.point[rows], each, np.isfinite(each), strict=True):
                slopes[point] += np.where(is_known, one, 0.0)
                counts[point] += is_known
        np.divide(slopes, counts, out=slopes, where=counts > 0)
        slopes[counts == 0] = np.nan
        return slopes

    def stream(self, settings: FitSettings, k: int) -> Stream | None:
        return settings.stream and settings.stream.through(partial(_transformed, self.transform, k))


def _transformed(transform: Transform, k: int, unit: Floats, values: Floats) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):  # the transform was chosen on the runs in memory, and may not suit one of these
        return unit, transform.of_runs(values[:, k])


def arranged(
    observations: Observations, scattered: Floats, y: Floats, noise: Floats, slopes: Floats | None = None
) -> Data:
    order = np.r_[observations.grid_points, observations.scattered_points]
    if observations.grid is None:
        data = Data.off_grid(observations.space, scattered, y[order], noise[order])
        order = np.r_[0, order]  # for the centre, which has no value
    else:
        data = Data(observations.grid, scattered, y[order], noise[order])
    return data if slopes is None else replace(data, slopes=slopes[order])


def prepare(observations: Observations, scattered: Floats, settings: FitSettings, k: int) -> Output:
    """`scattered` are the observations' scattered points on the unit cube."""
    name, spec = observations.outputs[k], settings.specification
    (values, points), asked = observations.results(k), settings.of("transform", name, "auto")
    refuse_extreme(values, name)
    start = settings.starts.get(name)
    is_described = spec.family in MARKOV or spec.fixes_variance or not spec.trend.is_default
    if asked != "auto" or is_described:  # a model that the user has described is of the runs as they are
        transform = named_transform("none" if asked == "auto" else asked, values, name)
        return _with_pilot_noise(
            observations, scattered, as_output(observations, settings, k, transform), is_described, start
        )
    # Equal values suggest a bound only at distinct points. The grid counts as one: most may share the centre's value.
    distinct = np.unique(np.column_stack([np.where(observations.on_grid[points], -1, points), values]), axis=0)[:, 1]
    output = as_output(observations, settings, k, plain_transform(distinct))
    is_typical = observations.role[points] != Role.CONFIRMATION  # those are extremes
    rival, pilot = rival_transform(values, is_typical), None
    is_given = output.is_noise_given and not output.noise.is_zero  # in the user's units, so no transform suits it
    if rival is not None and rival.is_binary:
        output = output._replace(transform=rival)
    elif rival is not None and not is_given and _Pilot.rows(observations, output) is not None:
        other = as_output(observations, settings, k, rival)
        pilots = [_Pilot(observations, scattered, one, None) for one in (output, other)]
        plain, transformed = (one.squares(output) for one in pilots)
        skew = skewness(values[is_typical]) if rival.name == "log" else SKEWED
        size = plain.mean() or 1.0  # these are squares already, and their own would overflow
        standard_error = size * np.std((transformed - plain) / size) / np.sqrt(len(plain))
        most = np.interp(skew, (0, SKEWED), TOLERATED_LOSS) * plain.mean() + min(skew / SKEWED, 1) * standard_error
        pilot = pilots[int(transformed.mean() < most)]
        output, pilot = pilot.output, pilot if start is None else None
    return _with_pilot_noise(observations, scattered, output, is_described, start, pilot)


def as_output(observations: Observations, settings: FitSettings, k: int, transform: Transform) -> Output:
    name, count = observations.outputs[k], len(observations)
    statistics = observations.statistics_of(transform.of_runs(observations.values[:, [k]]))
    if (known := known_noise(observations, settings, k)) is None:
        replications, mean, variance = statistics
        noise = estimate_noise(replications, mean[:, 0], variance[:, 0], observations.on_grid, radii(observations))
        return Output(name, transform, statistics, noise)
    of_one_run = np.zeros(count) + known
    if transform.name != "none" and not transform.is_binary:  # by the delta method
        shifted = np.nan_to_num(transform.shifted(transform.mean(statistics.mean[:, 0], np.zeros(1))), nan=0.5)
        of_one_run /= (shifted if transform.name == "log" else shifted * (1 - shifted)) ** 2
    return Output(name, transform, statistics, Noise(of_one_run, 0.0), np.zeros(count) + known)


def known_noise(observations: Observations, settings: FitSettings, k: int) -> Floats | float | None:
    variances = observations.variances
    return settings.of("noise", observations.outputs[k]) if variances is None else variances[:, k]


def radii(points: Points) -> Floats:
    """Each point's distance from the centre; off the grid, that of a typical point."""
    radius = np.full(len(points), len(points.space) / 4)
    if points.grid is not None:
        radius[points.grid_points] = grid_radii(points.grid)
    return radius


def grid_radii(grid: Design) -> Floats:
    steps = abs(nodes.position(grid.last_node, grid.placement) - 0.5)
    return sum_over_pairs(grid.parent, np.arange(len(grid)), steps)


def spread_rows(rows: Ints, d: int, most: int) -> Ints:
    """As many of the rows as a small model can afford to read."""
    return np.sort(np.random.default_rng(0).permutation(rows)[: min(most, max(100, int(PILOT_VALUES / d)))])


class _Pilot:
    """A quick fit to the scattered points alone, for their leave-one-out errors."""

    def __init__(self, observations: Observations, scattered: Floats, output: Output, start: Floats | None) -> None:
        rows = self.rows(observations, output)
        assert rows is not None
        self.output, self.points, self.unit = output, observations.scattered_points[rows], scattered[rows]
        self.replications: Floats = output.statistics.replications[self.points].astype(float)
        self.y = output.statistics.mean[self.points, 0]
        noise = output.noise.of_one_run[self.points] / self.replications
        data = Data.off_grid(observations.space, self.unit, self.y, noise)
        encoded = one_hot_encoded(data, ModelSpecification())
        spec = ModelSpecification(trend=Trend(monomials=design_monomials(encoded)))
        conditions = Conditions(output.noise.log_sd, quick=True, start=start)
        candidate = fit_process("warped", encoded, spec, conditions, warps_output=False)
        self.surface, self.noise = one_hot_decoded(candidate.surface, data), candidate.surface.data.noise[1:]
        self.left_out: LeftOut = candidate.surface.left_out()

    @staticmethod
    def rows(observations: Observations, output: Output) -> Ints | None:
        seen = np.flatnonzero(output.statistics.replications[observations.scattered_points])
        return spread_rows(seen, len(observations.space), MOST_FOR_PILOT) if len(seen) >= FEWEST_FOR_PILOT else None

    def squares(self, plain: Output) -> Floats:
        """Each point's squared error in the user's units, times its runs."""
        y, fitted = plain.statistics.mean[self.points, 0], self.y - self.left_out.error
        transform = corrected(self.output.transform, y, self.replications, fitted, self.unit)
        error = y - transform.mean(fitted, transform.correction.of_inputs(self.unit).sum(axis=1))
        return error**2 * self.replications


def _with_pilot_noise(
    observations: Observations,
    scattered: Floats,
    output: Output,
    is_described: bool,
    start: Floats | None,
    pilot: _Pilot | None = None,
) -> Output:
    """With the noise off the grid read from the other points' prediction, and from the inputs.

    Read from a point's own mean, noise that grows with the level gives a low draw more weight than a high one.
    """
    noise, is_binary = output.noise, output.transform.is_binary
    is_unknown = np.isinf(noise.log_sd) and not is_binary  # then misfit cannot be told from noise
    if output.is_noise_given or noise.is_zero or is_unknown or _Pilot.rows(observations, output) is None:
        return output
    pilot, variance = pilot or _Pilot(observations, scattered, output, start), output.statistics.variance
    error, level = pilot.left_out.error, pilot.y - pilot.left_out.error
    repeated = pilot.replications > 1
    # Only a 0/1 output comes here without repeats. Its squared errors are taken to be all Bernoulli variance.
    share = 1.0 if np.isinf(noise.log_sd) else noise_share(error, pilot.noise)
    residuals = residual_squares(error, pilot.replications, share, level, pilot.unit)
    repeats = Squares(variance[pilot.points, 0], pilot.replications - 1.0, level, pilot.unit)
    parts = [residuals, repeats.subset(repeated)]
    points, of_one_run = observations.scattered_points, noise.of_one_run.copy()
    levels = np.empty(len(observations))
    others = np.flatnonzero(~np.isin(points, pilot.points))
    levels[points[others]], levels[pilot.points] = pilot.surface.predict(scattered[others], mse=False)[0], level
    of_one_run[points] = fit_noise(parts, Transform())(levels[points], scattered)
    log_sd = NOISE_LOG_SD if np.isinf(noise.log_sd) else max(noise.log_sd, 0.0 if is_described else NOISE_LOG_SD)
    return output._replace(noise=Noise(of_one_run, log_sd))
