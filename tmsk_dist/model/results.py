"""What can be asked for at a set of points, as plain arrays with the points first and the outputs last."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from numbers import Real

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats, as_floats, flag, require_memory, whole_number
from tmsk_dist.cores import keep_freed_blocks
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.emulators.draws import joint_draws, normal_scores
from tmsk_dist.emulators.extrapolation import Extrapolation, widen
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.fitting.noise_model import NoiseModel
from tmsk_dist.emulators.surface import BLOCK_VALUES, Surface
from tmsk_dist.errors import InputError
from tmsk_dist.model.readout import Readout
from tmsk_dist.terms import spelt

RESULTS = ("prediction", "mse")
SAMPLE_STREAM = 4
_MIDDLE = {"gradient": ("input",), "samples": ("sample",), "covariance": ("other_point",)}


@dataclass(frozen=True)
class Request:
    mse: bool = True
    allow_outside: bool = False
    interval: float | None = None
    gradient: bool = False
    samples: int = 0
    covariance: bool = False
    seed: int = 0
    noise: bool = False
    success: bool = False  # the model adds this, where runs have failed

    def __post_init__(self) -> None:
        for name in ("mse", "allow_outside", "noise"):
            object.__setattr__(self, name, flag(getattr(self, name), name))
        if self.interval is not None and not (isinstance(self.interval, Real) and 0 < self.interval < 1):
            raise InputError(f"An interval's level must be between 0 and 1, such as 0.95; got {self.interval!r}.")
        whole_number(self.samples, "The number of samples", 0)
        whole_number(self.seed, "seed", 0)

    @property
    def is_joint(self) -> bool:
        """Whether all points must be taken at once."""
        return bool(self.samples or self.covariance)

    def shapes(self, points: int, d: int) -> dict[str, tuple[int, ...]]:
        """The shape of each result, between its axes of points and of outputs."""
        plain = [*RESULTS[: 1 + self.mse], *("lower", "upper") * (self.interval is not None)]
        plain += ["noise"] * self.noise
        sizes = {"gradient": d * self.gradient, "samples": self.samples, "covariance": points * self.covariance}
        sized = {name: (size,) for name, size in sizes.items() if size}
        return dict.fromkeys(plain, ()) | sized | ({"success": ()} if self.success else {})

    def check_size(self, points: int, d: int = 0, width: int = 0) -> None:
        """Refuses a request whose results, with `width` columns, would not fit in memory."""
        values = points * width * sum(map(math.prod, self.shapes(points, d).values()))
        require_memory(
            16.0 * min(values, 1e300), f"{points:,} points with {width:,} outputs' values", "ask for fewer at a time"
        )
        if self.is_joint:
            work = f"A joint distribution of {points:,} points"
            require_memory(8.0 * points * (8 * points + 3 * self.samples), work, "ask for fewer points or samples")


def dimensions(name: str) -> tuple[str, ...]:
    return ("point", *_MIDDLE.get(name, ()), "output")


def results(
    surfaces: Sequence[Surface], findings: Findings | None, x: Floats, request: Request, first_row: int = 0
) -> dict[str, Floats]:
    """`x` is in the user's units, and `first_row` numbers its rows in a refusal."""
    readout = Readout(surfaces, findings)
    request.check_size(len(x), len(surfaces[0].space), readout.width)
    needs_mse = request.mse or request.interval is not None
    of_surfaces = predictions(surfaces, x, needs_mse, request.allow_outside, first_row)
    values = [readout.mean(of_surfaces[0]), *map(readout.variance, of_surfaces[1:])]
    arrays = dict(zip(RESULTS[: 1 + request.mse], values, strict=False))
    if request.interval is not None:
        scores = np.outer([-1, 1], np.full(len(x), special.ndtri((1 + request.interval) / 2)))
        ends = np.clip(values[0] + scores[..., None] * np.sqrt(values[1]), *readout.bounds)
        for column, k in enumerate(readout.numbers):
            if not surfaces[k].is_normal:
                ends[..., column] = _skewed_quantiles(surfaces[k], x, of_surfaces[..., k], scores)
        arrays |= {"lower": ends[0], "upper": ends[1]}
    if request.noise:
        noises = [
            [noise(of_surfaces[0][rows, k], unit) for k, noise in enumerate(noise_models(findings))]
            for rows, unit in _blocks(surfaces, x)
        ]
        arrays["noise"] = readout.variance(np.hstack(noises).T, "noise")
    if request.gradient:
        arrays["gradient"] = readout.columns(gradients(surfaces, x, request.allow_outside, first_row))
        if readout.curves:  # it is flat where a bound cuts it
            arrays["gradient"] *= ((values[0] > readout.bounds[0]) & (values[0] < readout.bounds[1]))[:, None]
    if request.is_joint:
        joint = covariances(surfaces, x, x, request.allow_outside)
        if request.samples:
            rng = np.random.default_rng([request.seed, SAMPLE_STREAM])
            draws = [joint_draws(joint[..., k], request.samples, rng) for k in range(len(surfaces))]
            changes = readout.columns(np.stack(draws, axis=-1))
            if readout.curves:
                changes += readout.of_curves("truncation") ** 0.5 * rng.standard_normal(changes.shape)[first_equal(x)]
            arrays["samples"] = np.clip(values[0][:, None] + changes, *readout.bounds)
            for column, k in enumerate(readout.numbers):
                if not surfaces[k].is_normal:
                    moments = np.array([of_surfaces[0, :, k], joint[..., k].diagonal()])
                    scores = normal_scores(draws[k], joint[..., k])
                    arrays["samples"][..., column] = _skewed_quantiles(surfaces[k], x, moments, scores).T
        if request.covariance:
            arrays["covariance"] = output_covariances(readout, joint, x, x)
    arrays = {name: readout.masked(array) for name, array in arrays.items()}
    if request.success and findings is not None and findings.success is not None:  # the same for every output
        chance = np.concatenate([findings.success(unit) for _, unit in _blocks(surfaces, x)])
        arrays["success"] = np.broadcast_to(chance[:, None], values[0].shape)
    return arrays


def _skewed_quantiles(surface: Surface, x: Floats, moments: Floats, scores: Floats) -> Floats:
    """Through the surface's transform. Beyond the box, where it has none, they are those of a normal distribution."""
    out = np.hstack([surface.quantiles(unit, scores[:, rows]) for rows, unit in _blocks([surface], x)])
    rows = Extrapolation([surface], x).rows
    normal = np.clip(moments[0, rows] + scores[:, rows] * np.sqrt(moments[1, rows]), *surface.bounds)
    edge_mean, edge_mse = surface.predict(surface.space.checked_unit(as_floats(x[rows], "x"), allow_outside=True))
    # The two are mixed by the share of the variance that comes from the edge, so that there is no jump at it.
    share = np.divide(edge_mse, moments[1, rows], out=np.ones(len(rows)), where=moments[1, rows] > 0)
    skewed = np.clip(out[:, rows] + moments[0, rows] - edge_mean, *surface.bounds)
    out[:, rows] = share * skewed + (1 - share) * normal
    return out


def noise_models(findings: Findings | None) -> Sequence[NoiseModel]:
    if findings is None:
        raise InputError(
            f"This model was made without a model of its noise; fit it again to ask for {spelt('noise', '`noise`')}."
        )
    return findings.noise


def output_covariances(readout: Readout, of_surfaces: Floats, a: Floats, b: Floats) -> Floats:
    """What a curve's components leave out is unrelated from one point to any other."""
    if not readout.curves:
        return of_surfaces
    require_memory(24.0 * len(a) * len(b) * readout.width, "The curves' covariance", "ask for fewer points")
    first = first_equal(np.vstack([a, b]))
    is_same = first[: len(a), None] == first[len(a) :]
    return readout.columns(of_surfaces, 2) + is_same[..., None] * readout.of_curves("truncation")


def _blocks(surfaces: Sequence[Surface], x: Floats) -> Iterator[tuple[slice, Floats]]:
    """Rows that have been checked, on the unit cube."""
    space = surfaces[0].space
    size = max(1, BLOCK_VALUES // len(space))
    for rows in (slice(first, first + size) for first in range(0, max(len(x), 1), size)):
        yield rows, space.checked_unit(as_floats(x[rows], "x"), allow_outside=True)


def predictions(surfaces: Sequence[Surface], x: Floats, mse: bool, allow_outside: bool, first_row: int = 0) -> Floats:
    """The mean and perhaps the MSE, of shape (results, points, outputs)."""
    if not mse and x.dtype == float and x.flags.c_contiguous:
        means = list(takewhile(lambda mean: mean is not None, (surface.mean_in_one_pass(x) for surface in surfaces)))
        if len(means) == len(surfaces):
            return np.array(means).T[None]
    keep_freed_blocks()
    out, space = np.empty((1 + mse, len(x), len(surfaces))), surfaces[0].space
    size, is_open = min(surface.block_size(mse) for surface in surfaces) if len(x) > 1 else 1, space.is_open.any()
    for first in range(0, len(x), size):
        block, into = as_floats(x[first : first + size], "x"), out[:, first : first + size]
        unit = space.checked_unit(block, allow_outside, first_row + first)
        if len(x) == 1:
            into[:, 0] = np.transpose([surface.at_point(unit.copy(), mse) for surface in surfaces])[: 1 + mse]
        else:
            for k, surface in enumerate(surfaces):
                into[..., k] = surface.predict(unit, mse)
        is_outside = is_open and ((block < space.lower) | (block > space.upper)).any()
        if is_outside and len((beyond := Extrapolation(surfaces, block)).rows):
            into[0, beyond.rows], added = beyond.mean_and_variance()
            into[1:, beyond.rows] = into[1:, beyond.rows] * beyond.leverage[:, None] ** 2 + added
    return out


def gradients(surfaces: Sequence[Surface], x: Floats, allow_outside: bool, first_row: int = 0) -> Floats:
    space, x = surfaces[0].space, as_floats(x, "x")
    unit, jacobian = space.checked_unit(x, allow_outside, first_row), space.unit_slopes(space.filled(x))
    gradient = np.stack([surface.gradient(unit) * jacobian for surface in surfaces], axis=-1)
    if len((beyond := Extrapolation(surfaces, x)).rows):
        gradient[beyond.rows] = beyond.gradient()
    return gradient


def covariances(surfaces: Sequence[Surface], a: Floats, b: Floats, allow_outside: bool) -> Floats:
    space = surfaces[0].space
    needed = 8.0 * (len(a) * len(b) * (4 + len(surfaces)) + 4 * (len(a) + len(b)) * surfaces[0].point_values)
    require_memory(needed, f"A covariance of {len(a):,} by {len(b):,} points", "ask for fewer points")
    left = space.checked_unit(as_floats(a, "x"), allow_outside)
    right = left if b is a else space.checked_unit(as_floats(b, "other"), allow_outside)
    if not (len(a) and len(b)):
        return np.empty((len(a), len(b), len(surfaces)))
    covariance = np.stack([surface.covariance(left, right) for surface in surfaces], axis=-1)
    widen(covariance, Extrapolation(surfaces, a), Extrapolation(surfaces, b))
    if b is a:  # rounding must not leave it unsymmetric, or a variance below 0
        covariance = (covariance + covariance.transpose(1, 0, 2)) / 2
        covariance[np.diag_indices(len(a))] = np.maximum(covariance[np.diag_indices(len(a))], 0.0)
    return covariance
