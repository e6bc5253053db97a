"""From observations to the surface that predicts best.

A grid alone gets the paper's model. With scattered points, every kind of surface that suits the data is fitted, and
they are blended by their errors at points that they have not seen.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.blend import Blend
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.runner import Runner, in_turn
from tmsk_dist.emulators.fitting.stacking import margin, stacking_weights, without_slivers
from tmsk_dist.emulators.fitting.trials import (
    DEFAULT_MARKOV,
    FOLDS,
    Entry,
    Problem,
    Trial,
    entry_of,
    fit_default_markov,
    in_fold,
    run_trial,
)
from tmsk_dist.emulators.gp.solvers import InducedSurface, exact_limit
from tmsk_dist.emulators.likelihood import FEWEST_TYPICAL
from tmsk_dist.emulators.markov.families import MARKOV
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.neighbours import neighbour_groups
from tmsk_dist.emulators.network.fit import join_networks, network_count, network_inputs
from tmsk_dist.emulators.one_hot import OneHotEncoding, one_hot_decoded, one_hot_encoded
from tmsk_dist.emulators.polynomial_trend import design_monomials
from tmsk_dist.emulators.registry import SURFACES
from tmsk_dist.emulators.screening import MOST_ACTIVE
from tmsk_dist.emulators.surface import LeftOut, Surface
from tmsk_dist.errors import InputError, NumericalError

DENSE = ("smooth", "warped")
FEWEST_FOR_NETWORKS = 300  # scattered points; with fewer, the dense kernels were always the better
FEWEST_FOR_QUICK_NETWORKS = 600
MARKOV_SCATTERED, MARKOV_WORK = 3000, 3e9  # the most points, and points squared times inputs, for its dense part
OUTNUMBERED = 600  # scattered points; where they are also more than the grid's, a Markov surface has long since lost
POINTS_PER_PARAMETER = 6  # with fewer, a kernel's leave-one-out errors flatter it by more than its penalty says
SHARED_PARAMETERS = 40  # of `smooth`, whatever the inputs
ENOUGH_CHECKED = 300  # points, to weigh surfaces by
MOSTLY_NOISE = 0.8  # of the squared error at unseen points
DOUBT = (1.0, 2.0)  # standard errors: chance often gives a blend the first margin, and seldom the second
HOPELESS = 1.0  # of deviance for each point: it says that one dense kernel's errors are 1.65 times the other's


class Chosen(NamedTuple):
    surface: Surface
    noise_factors: tuple[float, float]  # on the grid and off it
    left_out: LeftOut  # at `Data.checked_rows`, as errors at new points would be; NaN where a point was not checked
    markov: MarkovSurface | None  # the best on the grid, where one was fitted
    markov_weight: float


def markov_capacity(d: int) -> int:
    return min(MARKOV_SCATTERED, int((MARKOV_WORK / d) ** 0.5))


def most_beside_markov(grid_points: int, d: int) -> int:
    """How many scattered points leave a Markov surface in the running."""
    return min(max(OUTNUMBERED, grid_points), markov_capacity(d))


def choose_surfaces(problems: Sequence[Problem], run: Runner = in_turn) -> list[Chosen]:
    if not all(problem.data.observed.any() for problem in problems):
        raise InputError("Every value of y is NaN; a fit needs at least one observation.")
    given = [_grouped(problem.data.pooled(), problem.conditions.quick) for problem in problems]
    problems = [_encoded(problem, data) for problem, data in zip(problems, given, strict=True)]
    # The cluster that sums K^-1 is the driver's to use.
    sent = [problem._replace(conditions=problem.conditions._replace(assemble=None)) for problem in problems]
    trials = [trial for k, problem in enumerate(problems) for trial in _trials(k, problem)]
    results = list(zip(trials, run(run_trial, sent, trials), strict=True)) if trials else []
    chosen = []
    for k, problem in enumerate(problems):
        fitted = [(trial, result) for trial, result in results if trial.problem == k and result is not None]
        best = _choose(problem, _entries(problem, fitted)) if fitted else _alone(problem)
        chosen.append(best._replace(surface=one_hot_decoded(best.surface, given[k])))
    return chosen


def _grouped(data: Data, quick: bool) -> Data:
    """A quick fit only guides the next runs, and is not validated."""
    if quick or len(data.scattered) < FEWEST_TYPICAL:
        return data
    return replace(data, groups=neighbour_groups(data.space, data.scattered, data.checked_rows()))


def _encoded(problem: Problem, data: Data) -> Problem:
    encoded, stream = one_hot_encoded(data, problem.specification), problem.conditions.stream
    if stream is not None and encoded is not data:
        stream = stream.through(OneHotEncoding(data.space).of_block)
    spec = problem.specification
    if spec.trend.is_default and not spec.fixes_variance and spec.family not in MARKOV:
        spec = replace(spec, trend=replace(spec.trend, monomials=design_monomials(encoded)))
    return Problem(encoded, spec, problem.conditions._replace(stream=stream))


def _trials(k: int, problem: Problem) -> list[Trial]:
    """The longest first. None where there is nothing to choose."""
    data, spec, conditions = problem
    m, d, on_grid = len(data.scattered), len(data.space), int(data.observed[: data.grid_size].sum())
    if m < FEWEST_TYPICAL or np.nanmin(data.y) == np.nanmax(data.y):
        return []
    if spec.family in MARKOV or spec.fixes_variance:
        return []
    has_markov = not spec.family and on_grid > 1 and m <= most_beside_markov(on_grid, d)
    # A large grid suits the Markov surface and takes the dense kernels minutes, so only the cheaper is tried.
    is_mostly_grid = has_markov and on_grid > max(m, exact_limit(data))
    families = [spec.family] if spec.family else ["warped"] if is_mostly_grid else list(DENSE)
    fewest = FEWEST_FOR_QUICK_NETWORKS if conditions.quick else FEWEST_FOR_NETWORKS
    suits_networks = not spec.family and m >= fewest and spec.trend.is_default and not is_mostly_grid
    has_networks, families = families == ["network"] or suits_networks, [f for f in families if f != "network"]
    trials = [Trial(k, family) for family in families]
    if has_networks:
        inputs = network_inputs(data, conditions)
        trials += [Trial(k, "network", fold, inputs) for fold in range(network_count(conditions))]
    if not conditions.quick and data.separate_points - on_grid < POINTS_PER_PARAMETER * _parameters(d):
        folds = range(min(FOLDS, -(-FOLDS * ENOUGH_CHECKED // m)))
        trials += [Trial(k, family, fold) for family in families for fold in folds]
    if has_markov:
        trials.append(Trial(k, DEFAULT_MARKOV))
    return trials


def _parameters(d: int) -> int:
    """About how many of a dense kernel's the data determine."""
    return SHARED_PARAMETERS + 2 * min(d, MOST_ACTIVE)


def _alone(problem: Problem) -> Chosen:
    data, spec, _ = problem
    if spec.family == "network" and data.observed.sum() < FEWEST_TYPICAL:
        raise InputError(f'kernel = "network" needs {FEWEST_TYPICAL} points; got {data.observed.sum()}. Leave it out.')
    if spec.family is None and spec.kernel is None:
        candidate = fit_default_markov(*problem)
    else:
        candidate = SURFACES[spec.family or DEFAULT_MARKOV].fit(*problem)
    markov = candidate.surface if isinstance(candidate.surface, MarkovSurface) else None
    return Chosen(candidate.surface, candidate.noise_factors, candidate.left_out, markov, float(markov is not None))


def _entries(problem: Problem, results: list[tuple[Trial, Any]]) -> dict[str, Entry]:
    """By family, with errors that are fair to compare."""
    data, _, conditions = problem
    entries: dict[str, Entry] = {trial.family: entry for trial, entry in results if trial.fold is None}
    for family, entry in entries.items():
        surface = entry.candidate.surface
        surface.data = replace(surface.data, scattered=data.scattered)
        errors = np.array(entry.left_out)
        if folds := [(t.fold, result) for t, result in results if t.family == family and t.fold is not None]:
            errors[:] = np.nan
            for fold, result in folds:
                errors = np.where(in_fold(data, fold)[data.checked_rows()], result, errors)
        elif family in DENSE:  # its hyperparameters were fitted to these points, so its errors are optimistic
            errors[0] *= np.exp(entry.candidate.penalty / data.observed.sum() / 4)
        entries[family] = entry._replace(left_out=LeftOut(*errors))
    if networks := [(trial.inputs, result) for trial, result in results if trial.inputs is not None]:
        entries["network"] = entry_of(join_networks(data, conditions, networks[0][0], [net for _, net in networks]))
    return entries


def _choose(problem: Problem, entries: dict[str, Entry]) -> Chosen:
    if not entries:
        raise NumericalError("No surface can be fitted to these runs; look for outputs of very different sizes.")
    data = problem.data
    entries = {family: entry for family, entry in entries.items() if not _is_hopeless(family, entries, data)}
    members = list(entries.values())
    errors, variances = np.swapaxes([entry.left_out for entry in members], 0, 1)
    rows, checked = data.grid_size + data.checked_rows(), np.isfinite(errors).all(axis=0)
    noise = np.array([entry.candidate.surface.data.noise[rows] for entry in members])
    # A surface may take its own misfit for noise, or noise for detail. Repeats do neither.
    is_measured = np.isfinite(problem.conditions.noise_log_sd)
    noise = (data.noise[rows] if is_measured else noise[np.argmin(noise.mean(axis=1))])[checked]
    weights = stacking_weights(errors[:, checked], noise)

    markov, streamed = entries.get(DEFAULT_MARKOV), entries.get("network") if problem.conditions.stream else None
    incumbent = streamed or _likeliest(entries)
    # Where errors are mostly noise, weights would follow it. The likelihood uses all the data, the grid's too, so its
    # choice stands as far as the errors do not speak against it. A dense kernel's does so only where all is noise,
    # since its many parameters flatter its likelihood. Networks that have read a stream have seen the most data.
    scale = np.mean(errors[:, checked] ** 2, axis=1).min() if incumbent is markov or streamed else data.y[rows].var()
    if incumbent is not None and noise.mean() > MOSTLY_NOISE * scale:
        trust = np.interp(margin(weights @ errors[:, checked], incumbent.left_out.error[checked], noise), DOUBT, (0, 1))
        weights = without_slivers(trust * weights + (1 - trust) * np.array([entry is incumbent for entry in members]))

    kept = np.flatnonzero(weights)
    surfaces = [members[k].candidate.surface for k in kept]
    on_grid, off_grid = weights @ [entry.candidate.noise_factors for entry in members]
    on_the_grid = None if markov is None else markov.candidate.surface
    assert on_the_grid is None or isinstance(on_the_grid, MarkovSurface)
    return Chosen(
        surfaces[0] if len(kept) == 1 else Blend(surfaces, weights[kept]),
        (on_grid, off_grid),
        LeftOut(*(_mean(weights, values, checked) for values in (errors, variances))),
        on_the_grid,
        sum(weight for weight, entry in zip(weights, members, strict=True) if entry is markov),
    )


def _is_hopeless(family: str, entries: dict[str, Entry], data: Data) -> bool:
    """Whether the other dense kernel has the smaller errors and is far likelier. Few errors alone leave it in doubt."""
    if family not in DENSE or not all(name in entries for name in DENSE):
        return False
    entry, other = (entries[name] for name in sorted(DENSE, key=lambda name: name != family))
    is_worse = np.nanmean(entry.left_out.error**2) > np.nanmean(other.left_out.error**2)
    return bool(is_worse and entry.deviance > other.deviance + HOPELESS * data.observed.sum())


def _likeliest(entries: dict[str, Entry]) -> Entry | None:
    """Of the two kinds whose fits fall back on simple surfaces under noise. An approximate likelihood comes last."""

    def rank(entry: Entry) -> tuple[bool, float]:
        return isinstance(entry.candidate.surface, InducedSurface), np.nan_to_num(entry.deviance, nan=-np.inf)

    return min((entries[family] for family in (DEFAULT_MARKOV, "smooth") if family in entries), key=rank, default=None)


def _mean(weights: Floats, values: Floats, checked: Any) -> Floats:
    return np.where(checked, weights @ np.nan_to_num(values), np.nan)
