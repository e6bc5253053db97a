"""Surfaces that learn from more than the values: from gradients, and from cheaper fidelities.

Each is a rival to the surface of the values alone, and they are stacked by their errors at runs that they have not
seen. So a source that is wrong, or teaches nothing, gets no weight.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.runner import Runner
from tmsk_dist.emulators.fitting.selection import Chosen, choose_surfaces, encoded, grouped, stacked
from tmsk_dist.emulators.fitting.trials import Problem
from tmsk_dist.emulators.gp.fit import SPARE_POINTS
from tmsk_dist.emulators.gradients.agreement import ALL, Suspect, agree_with, disagreement, suspects, without
from tmsk_dist.emulators.gradients.effects import fit_effects
from tmsk_dist.emulators.gradients.process import CONDITIONED, fit_enhanced
from tmsk_dist.emulators.guided import Guided, fit_guided
from tmsk_dist.emulators.one_hot import one_hot_decoded
from tmsk_dist.emulators.screening import MOST_ACTIVE
from tmsk_dist.emulators.surface import Candidate
from tmsk_dist.errors import NumericalError

NO_HELP = 0.7  # of the values' own squared error: suspect gradients that leave more are taken to be wrong
CLOSE = 3.0  # the values alone get a thorough fit, unless a quick one's squared error is this many times a rival's
CLEAR, WORSE = 2.0, 1.5  # standard errors, and a ratio of squared errors, by which wrong gradients must lose
PROMISING = 0.4  # of that error: cheaper levels that would leave more, however many runs they had, get no further ones
PROBES = 100  # at which the MSE is shared out among the fidelities


class Rivals(NamedTuple):
    with_gradients: list[Candidate]
    guided: list[Candidate]
    suspects: list[Suspect]
    is_cleaned: bool  # whether the former are without the suspects' derivatives, as those are wrong
    guided_at_best: float  # the squared error, if the cheaper levels were known everywhere


def choose_with_sources(problems: Sequence[Problem], run: Runner) -> list[Chosen]:
    plain = [problem._replace(data=replace(problem.data, slopes=None), guides=()) for problem in problems]
    rich = [k for k, problem in enumerate(problems) if problem.guides or problem.data.slopes is not None]
    hasty = [_quick(problem) if k in rich else problem for k, problem in enumerate(plain)]
    chosen = choose_surfaces(hasty, run)
    if not rich:
        return chosen
    sent = {k: problems[k].for_a_worker() for k in rich}
    rivals = dict(zip(rich, run(_rivals, sent, rich), strict=True))
    again = [k for k in rich if not problems[k].conditions.quick and _is_close(chosen[k].candidate, rivals[k])]
    for k, thorough in zip(again, choose_surfaces([plain[k] for k in again], run), strict=True):
        chosen[k] = thorough
    for k in rich:
        chosen[k] = _joined(problems[k], chosen[k], rivals[k])
    return chosen


def _quick(problem: Problem) -> Problem:
    return problem._replace(conditions=problem.conditions._replace(quick=True))


def _rivals(problems: Mapping[int, Problem], k: int) -> Rivals:
    problem, guided = problems[k], []
    data = grouped(problem.data.pooled(), problem.conditions.quick)
    if problem.guides and len(data.scattered) > SPARE_POINTS and np.ptp(data.y[data.observed]):
        with suppress(NumericalError):
            guided.append(fit_guided(replace(data, slopes=None), problem.conditions, problem.guides))
    # Here, since a surface that a worker has sent back can no longer leave out its points.
    inner = [one.surface.inner for one in guided if isinstance(one.surface, Guided)]
    at_best = _squared_error(Candidate(inner[0])) if inner else np.inf
    if data.slopes is None or np.isnan(data.slopes[data.observed]).all() or not np.ptp(data.y[data.observed]):
        return Rivals([], guided, [], False, at_best)
    whole, found = _with_gradients(problem, data), suspects(data)
    if whole and found and ALL not in dict(found) and not np.isnan(slopes := without(data.slopes, found)).all():
        rest = _with_gradients(problem, replace(data, slopes=slopes))
        if any(_beats(one, min(whole, key=_squared_error)) for one in rest):
            is_wrong = not agree_with(min(rest, key=_squared_error).surface, data, list(dict(found)))
            return Rivals(rest + whole * (not is_wrong), guided, found, is_wrong, at_best)
    return Rivals(whole, guided, found, False, at_best)


def _with_gradients(problem: Problem, data: Data) -> list[Candidate]:
    """The effects, which suit kinks and any number of inputs; and the Gaussian process, where it can take the runs."""
    (seen, spec, conditions, _), candidates = encoded(problem, data), []
    fits = [fit_enhanced] * (len(data.space) <= MOST_ACTIVE and 2 * len(data.y) <= CONDITIONED[not conditions.quick])
    for fit in [*fits, fit_effects]:
        with suppress(NumericalError):
            one = fit(seen, spec, conditions)
            surface = one_hot_decoded(one.surface, replace(data, slopes=None))
            candidates.append(Candidate(surface, one.noise_factor, one.left_out))
    return candidates


def _squared_error(candidate: Candidate) -> float:
    error = candidate.left_out.error
    return float(np.mean(error[np.isfinite(error)] ** 2)) if np.isfinite(error).any() else np.inf


def _beats(one: Candidate, other: Candidate) -> bool:
    errors = np.array([one.left_out.error, other.left_out.error])
    ours, theirs = errors[:, np.isfinite(errors).all(axis=0)]
    if len(ours) <= SPARE_POINTS or theirs @ theirs <= WORSE * (ours @ ours):
        return False
    # By their sizes' logarithms, as a few huge errors would widen their own standard error.
    floor = 0.01 * np.mean(ours**2) + 1e-300
    gain = np.log(theirs**2 + floor) - np.log(ours**2 + floor)
    return bool(gain.mean() > CLEAR * gain.std() / len(gain) ** 0.5)


def _is_close(plain: Candidate, rivals: Rivals) -> bool:
    return all(
        _squared_error(plain) <= CLOSE * _squared_error(rival) for rival in rivals.with_gradients + rivals.guided
    )


def _joined(problem: Problem, plain: Chosen, rivals: Rivals) -> Chosen:
    data, (with_gradients, guided, found, is_cleaned, at_best) = problem.data.pooled(), rivals
    doubt = disagreement(data.space.names, found) if is_cleaned else ""
    best = min(with_gradients, key=_squared_error, default=None)
    is_useless = best and found and _squared_error(best) > NO_HELP * _squared_error(plain.candidate)
    if best and (is_useless or _beats(plain.candidate, best)) and not agree_with(plain.surface, data, []):
        with_gradients, doubt = [], disagreement(data.space.names, found if ALL in dict(found) else [])
    if len(members := [plain.candidate, *with_gradients, *guided]) == 1:
        return plain._replace(doubt=doubt)
    if np.isfinite([member.left_out.error for member in members]).all(axis=0).sum() <= SPARE_POINTS:
        members = members[1:]  # so few errors could not decide
    chosen, weights = stacked(problem._replace(data=data), members, np.ones(len(members)))
    inherited = np.zeros(0)
    if isinstance(last := members[-1].surface, Guided) and at_best < PROMISING * _squared_error(plain.candidate):
        unit = spread_points(data.space, PROBES, np.random.default_rng(0))
        inherited = weights[-1] * last.mean_and_parts(unit)[1][:-1].mean(axis=1)
        inherited /= chosen.surface.predict(unit)[1].mean() + 1e-300
    return chosen._replace(parameters=plain.parameters, doubt=doubt, inherited=tuple(inherited.tolist()))
