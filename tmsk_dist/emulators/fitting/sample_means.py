"""Fits sample means that come with their noise and without their runs, as on a design of the user's own."""

from dataclasses import replace

import numpy as np

from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.fitting.noise_model import NoiseModel
from tmsk_dist.emulators.fitting.preparation import FitSettings, arranged
from tmsk_dist.emulators.fitting.run_checks import refuse_extreme
from tmsk_dist.emulators.fitting.runner import Runner
from tmsk_dist.emulators.fitting.selection import Chosen, choose_surfaces
from tmsk_dist.emulators.fitting.sentinels import sentinel_warning
from tmsk_dist.emulators.fitting.trials import Problem
from tmsk_dist.emulators.fitting.validation import UNVALIDATED, HeldOut, Validation, few_points_warning, validate
from tmsk_dist.emulators.likelihood import FEWEST_TYPICAL
from tmsk_dist.emulators.surface import Conditions, Surface
from tmsk_dist.observations.observations import Observations


def fit_means(observations: Observations, settings: FitSettings, run: Runner) -> tuple[list[Surface], Findings]:
    scattered, variances, problems = observations.unit_scattered(), observations.variances, []
    for k, y in enumerate(observations.values.T):
        refuse_extreme(y[~np.isnan(y)], "y")
        data = arranged(observations, scattered, y, 1.0 * ~np.isnan(y) if variances is None else variances[:, k])
        trend = replace(settings.specification.trend, known_mean=settings.means[k])
        spec = replace(settings.specification, trend=trend)
        problems.append(Problem(data, spec, Conditions(np.inf if variances is None else 0.0)))
    chosen = choose_surfaces(problems, run)
    surfaces = [best.surface for best in chosen]
    noise = [NoiseModel(float(surface.data.noise[surface.data.observed].mean())) for surface in surfaces]
    return surfaces, Findings(noise, list(map(_validation, problems, chosen)), is_of_runs=False)


def _validation(problem: Problem, chosen: Chosen) -> Validation:
    data, is_checked = chosen.surface.data, np.isfinite(chosen.left_out.error)
    result = UNVALIDATED._replace(warning="")  # whoever chose a grid alone has not asked for it
    if is_checked.sum() >= FEWEST_TYPICAL:
        rows = data.grid_size + data.checked_rows()[is_checked]
        error, variance = np.array(chosen.left_out)[:, is_checked]
        noise = data.noise[rows] * np.isfinite(problem.conditions.noise_log_sd)  # else it may be the surface's error
        checked = HeldOut(data.scattered[:0], data.y[rows], noise)
        result = validate(checked, checked.y - error, np.maximum(variance - noise, 0.0), False, is_cross_validated=True)
    rows = np.flatnonzero(data.observed)
    few = "" if problem.specification.fixes_variance else few_points_warning(len(rows))
    return result._replace(warning=" ".join(filter(None, [sentinel_warning(data.y[rows], rows), few, result.warning])))
