"""From observations to the surface that predicts best.

A grid alone gets the paper's model, and scattered points the Gaussian process. Networks join it from a few hundred
points, and the paper's model beside a grid; they are stacked by their errors at points that they have not seen.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.blend import Blend
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.runner import Runner, in_turn
from tmsk_dist.emulators.fitting.stacking import stacking_weights
from tmsk_dist.emulators.fitting.trials import (
    DEFAULT_MARKOV,
    Problem,
    Trial,
    fit_default_markov,
    run_trial,
)
from tmsk_dist.emulators.gp.fit import PRESETS, SPARE_POINTS
from tmsk_dist.emulators.gp.solvers import exact_limit
from tmsk_dist.emulators.likelihood import FEWEST_TYPICAL
from tmsk_dist.emulators.markov.families import MARKOV
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.neighbours import neighbour_groups
from tmsk_dist.emulators.network.fit import join_networks, network_count, network_inputs
from tmsk_dist.emulators.one_hot import OneHotEncoding, one_hot_decoded, one_hot_encoded
from tmsk_dist.emulators.polynomial_trend import design_monomials
from tmsk_dist.emulators.registry import SURFACES
from tmsk_dist.emulators.surface import Candidate, LeftOut, Surface
from tmsk_dist.errors import InputError

FEWEST_FOR_NETWORKS = 300  # scattered points; with fewer, the dense kernels were always the better
FEWEST_FOR_QUICK_NETWORKS = 600
MARKOV_SCATTERED, MARKOV_WORK = 3000, 3e9  # the most points, and points squared times inputs, for its dense part
OUTNUMBERED = 600  # scattered points; where they are also more than the grid's, a Markov surface has long since lost
NETWORK_PRIOR = 0.1  # of a kernel's, since networks follow noise more readily


class Chosen(NamedTuple):
    surface: Surface
    noise_factor: float
    left_out: LeftOut  # at `Data.checked_rows`, as errors at new points would be; NaN where a point was not checked
    markov: MarkovSurface | None  # the best on the grid, where one was fitted
    markov_weight: float
    parameters: Floats | None = None  # of the Gaussian process, for the next round to start from
    doubt: str = ""  # of the gradients that it was given
    inherited: tuple[float, ...] = ()  # the shares of its MSE that are those of its cheaper fidelities

    @property
    def candidate(self) -> Candidate:
        return Candidate(self.surface, self.noise_factor, self.left_out, self.parameters)


def markov_capacity(d: int) -> int:
    return min(MARKOV_SCATTERED, int((MARKOV_WORK / d) ** 0.5))


def most_beside_markov(grid_points: int, d: int) -> int:
    """How many scattered points leave a Markov surface in the running."""
    return min(max(OUTNUMBERED, grid_points), markov_capacity(d))


def choose_surfaces(problems: Sequence[Problem], run: Runner = in_turn) -> list[Chosen]:
    if not all(problem.data.observed.any() for problem in problems):
        raise InputError("Every value of y is NaN; a fit needs at least one observation.")
    given = [grouped(problem.data.pooled(), problem.conditions.quick) for problem in problems]
    problems = [encoded(problem, data) for problem, data in zip(problems, given, strict=True)]
    sent = [problem.for_a_worker() for problem in problems]
    trials = [trial for k, problem in enumerate(problems) for trial in _trials(k, problem)]
    results = list(zip(trials, run(run_trial, sent, trials), strict=True)) if trials else []
    chosen = []
    for k, problem in enumerate(problems):
        fitted = [(trial, result) for trial, result in results if trial.problem == k and result is not None]
        best = _choose(problem, _candidates(problem, fitted)) if fitted else _alone(problem)
        chosen.append(best._replace(surface=one_hot_decoded(best.surface, given[k])))
    return chosen


def grouped(data: Data, quick: bool) -> Data:
    """A quick fit only guides the next runs, and is not validated."""
    if quick or len(data.scattered) < FEWEST_TYPICAL:
        return data
    return replace(data, groups=neighbour_groups(data.space, data.scattered, data.checked_rows()))


def encoded(problem: Problem, data: Data) -> Problem:
    seen, stream = one_hot_encoded(data, problem.specification), problem.conditions.stream
    if stream is not None and seen is not data:
        stream = stream.through(OneHotEncoding(data.space).of_block)
    spec = problem.specification
    if spec.trend.is_default and not spec.fixes_variance and spec.family not in MARKOV:
        spec = replace(spec, trend=replace(spec.trend, monomials=design_monomials(seen)))
    return Problem(seen, spec, problem.conditions._replace(stream=stream))


def _trials(k: int, problem: Problem) -> list[Trial]:
    """The longest first. None where there is nothing to choose."""
    data, spec, conditions, _ = problem
    m, d, on_grid = len(data.scattered), len(data.space), int(data.observed[: data.grid_size].sum())
    if m < FEWEST_TYPICAL or np.nanmin(data.y) == np.nanmax(data.y):
        return []
    if spec.family in MARKOV or spec.fixes_variance:
        return []
    has_markov = not spec.family and on_grid > 1 and m <= most_beside_markov(on_grid, d)
    # A large grid suits the Markov surface and takes the dense kernels minutes, so only one is tried.
    is_mostly_grid = has_markov and on_grid > max(m, exact_limit(data))
    is_screened = d > PRESETS["smooth"] and not is_mostly_grid  # otherwise the two presets are one
    families = [spec.family] if spec.family else ["warped", "smooth"] if is_screened else ["warped"]
    fewest = FEWEST_FOR_QUICK_NETWORKS if conditions.quick else FEWEST_FOR_NETWORKS
    suits_networks = not spec.family and m >= fewest and spec.trend.is_default and not is_mostly_grid
    has_networks, families = families == ["network"] or suits_networks, [f for f in families if f != "network"]
    trials = [Trial(k, family) for family in families]
    if has_networks:
        inputs = network_inputs(data, conditions)
        trials += [Trial(k, "network", fold, inputs) for fold in range(network_count(conditions))]
    if has_markov:
        trials.append(Trial(k, DEFAULT_MARKOV))
    return trials


def _alone(problem: Problem) -> Chosen:
    data, spec, conditions, _ = problem
    if spec.family == "network" and data.observed.sum() < FEWEST_TYPICAL:
        raise InputError(f'kernel = "network" needs {FEWEST_TYPICAL} points; got {data.observed.sum()}. Leave it out.')
    is_scattered = len(data.scattered) > SPARE_POINTS and data.observed[: data.grid_size].sum() <= 1
    if spec.family is None and not spec.fixes_variance and is_scattered and np.nanmin(data.y) < np.nanmax(data.y):
        candidate = SURFACES["warped"].fit(data, spec, conditions)
    elif spec.family is None and spec.kernel is None:
        candidate = fit_default_markov(data, spec, conditions)
    else:
        candidate = SURFACES[spec.family or DEFAULT_MARKOV].fit(data, spec, conditions)
    markov = candidate.surface if isinstance(candidate.surface, MarkovSurface) else None
    return Chosen(candidate.surface, candidate.noise_factor, candidate.left_out, markov, float(markov is not None))


def _candidates(problem: Problem, results: list[tuple[Trial, Any]]) -> dict[str, Candidate]:
    data, conditions = problem.data, problem.conditions
    candidates: dict[str, Candidate] = {trial.family: result for trial, result in results if trial.inputs is None}
    for candidate in candidates.values():
        candidate.surface.set_points(data.scattered)
    if networks := [(trial.inputs, result) for trial, result in results if trial.inputs is not None]:
        candidates["network"] = join_networks(data, conditions, networks[0][0], [net for _, net in networks])
    return candidates


def _choose(problem: Problem, candidates: dict[str, Candidate]) -> Chosen:
    prior = np.array([_prior_weight(problem, family) for family in candidates], float)
    chosen, weights = stacked(problem, list(candidates.values()), prior)
    markov = candidates[DEFAULT_MARKOV].surface if DEFAULT_MARKOV in candidates else None
    assert markov is None or isinstance(markov, MarkovSurface)
    weight = dict(zip(candidates, weights.tolist(), strict=True)).get(DEFAULT_MARKOV, 0.0)
    return chosen._replace(markov=markov, markov_weight=weight)


def stacked(problem: Problem, members: Sequence[Candidate], prior: Floats) -> tuple[Chosen, Floats]:
    """Their weighted mean, and the weights."""
    data = problem.data
    errors, variances = np.swapaxes([member.left_out for member in members], 0, 1)
    rows, checked = data.grid_size + data.checked_rows(), np.isfinite(errors).all(axis=0)
    noise = np.array([member.surface.data.noise[rows] for member in members])
    # A surface may take its own misfit for noise, or noise for detail. Repeats do neither.
    is_measured = np.isfinite(problem.conditions.noise_log_sd)
    noise = (data.noise[rows] if is_measured else noise[np.argmin(noise.mean(axis=1))])[checked]
    weights = stacking_weights(errors[:, checked], noise, prior) if checked.any() else prior / prior.sum()
    surfaces = [members[k].surface for k in np.flatnonzero(weights).tolist()]
    chosen = Chosen(
        surfaces[0] if len(surfaces) == 1 else Blend(surfaces, weights[weights > 0]),
        float(weights @ [member.noise_factor for member in members]),
        LeftOut(*(np.where(checked, weights @ np.nan_to_num(values), np.nan) for values in (errors, variances))),
        None,
        0.0,
        members[0].parameters,
    )
    return chosen, weights


def _prior_weight(problem: Problem, family: str) -> float:
    """The points that a surface learns most from."""
    data, stream = problem.data, problem.conditions.stream
    if family == DEFAULT_MARKOV:
        return data.observed[: data.grid_size].sum()
    if family == "network":
        return NETWORK_PRIOR * len(data.scattered) + (stream.rows if stream else 0)
    return len(data.scattered)
