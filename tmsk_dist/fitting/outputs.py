"""Fits each output of an experiment."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.experiment.runs import Statistics
from tmsk_dist.fitting.noise import Noise, estimate_noise
from tmsk_dist.fitting.selection import fit_surface
from tmsk_dist.fitting.validation import HeldOut, Validation, calibrated, validate
from tmsk_dist.grid import nodes
from tmsk_dist.grid.design import Design
from tmsk_dist.grid.tree import sum_over_pairs
from tmsk_dist.kriging.choices import Choices
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.paper.system import Assemble
from tmsk_dist.kriging.surface import Conditions, Surface

FEWEST_REPEATS = 30  # at the held-out points, for their own sample variances to count
MOST_FOR_PLANNING = 1000  # scattered points


@dataclass(frozen=True)
class ModelSettings:
    choices: Choices = field(default_factory=Choices)
    noise: float | dict[str, float] | None = None  # of one run, if known; or by output


class Fit(NamedTuple):
    surface: Surface
    of_one_run: Floats  # the noise at every point of the experiment, as the fit came to see it
    held_out: HeldOut
    as_measured: float  # the factor by which the held-out points' own replications correct their noise
    rivals: list[Surface]
    observed: Mask  # of the experiment's points

    def validation(self, prediction: Floats, mse: Floats, was_calibrated: bool) -> Validation:
        """The noise is taken out of the error, so a model that overstates it would flatter itself."""
        held_out = self.held_out._replace(noise=self.held_out.noise * self.as_measured)
        return validate(held_out, prediction, mse, was_calibrated)


class Validated(NamedTuple):
    surface: Surface
    validation: Validation
    predicted: Floats  # (3, held-out points): the prediction, the MSE, and the noise of their sample means


def output_noise(experiment: Experiment, statistics: Statistics, settings: ModelSettings, k: int) -> Noise:
    known = settings.noise.get(experiment.runs.outputs[k]) if isinstance(settings.noise, dict) else settings.noise
    if known is not None:
        return Noise(np.full(len(experiment.planned), known), 0.0)
    return estimate_noise(
        statistics.replications,
        statistics.mean[:, k],
        statistics.variance[:, k],
        _on_grid(experiment),
        radii(experiment),
    )


def radii(experiment: Experiment) -> Floats:
    """Each point's distance from the centre; off the grid, that of a typical point."""
    radius = np.full(len(experiment.planned), len(experiment.space) / 4)
    radius[experiment.grid_points] = grid_radii(experiment.grid)
    return radius


def grid_radii(grid: Design) -> Floats:
    steps = abs(nodes.position(grid.last_node, grid.placement) - 0.5)
    return sum_over_pairs(grid.parent, np.arange(len(grid)), steps)


def _on_grid(experiment: Experiment) -> Mask:
    return np.r_[experiment.on_grid, np.zeros(len(experiment.held_out), bool)]


def fit_output(
    experiment: Experiment,
    statistics: Statistics,
    settings: ModelSettings,
    k: int,
    quick: bool = False,
    assemble: Assemble | None = None,
) -> Fit:
    noise, space = output_noise(experiment, statistics, settings, k), experiment.space
    y, runs = statistics.mean[:, k], np.maximum(statistics.replications, 1)
    order = np.r_[experiment.grid_points, experiment.scattered_points]
    data = Data(experiment.grid, space.to_unit(experiment.scattered), y[order], (noise.of_one_run / runs)[order])
    if quick and len(data.scattered) > MOST_FOR_PLANNING:
        data = data.subset(np.arange(len(data.y)) < data.grid_size + MOST_FOR_PLANNING)
    candidates = fit_surface(data, settings.choices, Conditions(noise.log_sd, quick, assemble))
    of_one_run = noise.of_one_run * np.where(_on_grid(experiment), *candidates[0].noise_factors)
    surface, points = candidates[0].surface, experiment.held_out_points
    if noise.follows_level and len(experiment.scattered) and not quick:
        surface, of_one_run = _reweighted(experiment, statistics, settings, k, surface, of_one_run)
    seen = ~np.isnan(y[points])
    held_out = HeldOut(space.to_unit(experiment.held_out[seen]), y[points[seen]], (of_one_run / runs)[points[seen]])
    repeated = points[statistics.replications[points] > 1]
    modelled, measured = ((values / runs)[repeated].sum() for values in (of_one_run, statistics.variance[:, k]))
    is_measured = modelled > 0 and (runs[repeated] - 1).sum() >= FEWEST_REPEATS
    rivals = [candidate.surface for candidate in candidates[1:]]
    as_measured = measured / modelled if is_measured else 1.0
    return Fit(surface, of_one_run, held_out, as_measured, rivals, ~np.isnan(y))


def _reweighted(
    experiment: Experiment, statistics: Statistics, settings: ModelSettings, k: int, surface: Surface, before: Floats
) -> tuple[Surface, Floats]:
    """With the noise off the grid read from the level that the other points predict.

    Read from a point's own mean, noise that grows with the level gives a low draw more weight than a high one.
    """
    level, data = statistics.mean.copy(), surface.data
    scattered, held_out = (
        statistics.replications[own] > 0 for own in (experiment.scattered_points, experiment.held_out_points)
    )
    points, n = experiment.scattered_points[scattered], data.grid_size
    if len(points) != len(data.scattered):  # some were pooled
        return surface, before
    level[points, k] -= surface.left_out().error
    unit = experiment.space.to_unit(experiment.held_out[held_out])
    level[experiment.held_out_points[held_out], k] = surface.predict(unit, mse=False)[0]
    after = output_noise(experiment, statistics._replace(mean=level), settings, k).of_one_run
    noise = np.r_[data.noise[:n], after[points] / statistics.replications[points]]
    return surface.rescaled(1.0, replace(data, noise=noise)), np.where(_on_grid(experiment), before, after)


def validated(experiment: Experiment, statistics: Statistics, fit: Fit, settings: ModelSettings) -> Validated:
    surface, choices = fit.surface, settings.choices
    if not choices.fixes_variance:
        surface = calibrated(surface, fit.held_out, settings.noise is not None)
    predicted = surface.predict(experiment.space.to_unit(experiment.held_out))
    prediction, mse = predicted[:, statistics.replications[experiment.held_out_points] > 0]
    noise = fit.as_measured * (fit.of_one_run / np.maximum(statistics.replications, 1))[experiment.held_out_points]
    found = fit.validation(prediction, mse, not choices.fixes_variance)
    return Validated(surface, found, np.vstack([predicted, noise]))
