"""The outputs' distributions as labelled arrays, with the outputs last."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmsk_dist.analysis.propagation import Question, of_runs, propagated
from tmsk_dist.analysis.response import Response
from tmsk_dist.checks import Floats, Ints, Mask, as_floats, flag, output_place, whole_number
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.fitting.noise_model import NoiseModel
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.held import feasible_held_values
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.readout import Readout
from tmsk_dist.model.results import noise_models
from tmsk_dist.model.sensitivity import with_error
from tmsk_dist.terms import spelt

log = logging.getLogger(__name__)
MOST_SEEN = 2000  # runs, at which it is asked whether a threshold came near
NEAR = 0.02  # of their range
UNREACHED = (
    "No run came near the threshold {}, so its chance rests on extrapolation, and may be wrong by orders of "
    "magnitude. A reliability study (tmsk.reliability, or [reliability] in a study file) puts its runs there."
)
NOISE = {
    True: "included: this is the distribution of one run",
    False: "left out: this is the distribution of the simulator's mean; ask for noise to get that of one run",
}


class Emulation(NamedTuple):
    readout: Readout
    findings: Findings | None
    draws: Floats | None = None  # on its unit cube, in place of the inputs' own distribution
    runs: Floats | None = None  # the readout's columns at other such draws, as the simulator gave them


def distributions(
    emulation: Emulation,
    outputs: Sequence[Any],
    quantiles: Any,
    above: Any,
    noise: bool,
    samples: int | None,
    seed: int,
    at: Any = None,
) -> xr.Dataset:
    probabilities, noise = np.atleast_1d(as_floats(quantiles, "quantiles")), flag(noise, "noise")
    if probabilities.ndim > 1 or not ((probabilities > 0) & (probabilities < 1)).all():
        raise InputError(f"quantiles must be probabilities between 0 and 1, such as [0.05, 0.95]; got {quantiles!r}.")
    thresholds, estimates, unreached = _thresholds(above, outputs), [], list[float]()
    points, seed = samples and whole_number(samples, "samples", 1), whole_number(seed, "seed", 0)
    readout, findings, draws, runs = emulation
    success, first = findings and findings.success, 0
    if (held := held_point(readout.surfaces[0].space, at)) is not None and draws is not None:
        raise InputError(
            f"A posterior does not go with {spelt('at', '`at`')}; hold that input in the calibration, or leave one out."
        )
    is_sampled = noise or not (findings and any(model.size for model in findings.noise))
    for k, response in readout.responses().items():
        places = [k] if response.curve is None else response.curve.places
        models = [noise_models(findings)[place] for place in places] if noise else None
        question = Question(probabilities, np.atleast_1d(thresholds[k]), models, draws, held)
        if runs is not None and is_sampled:
            width = 1 if response.curve is None else len(response.curve.level)
            estimates.append(np.array(of_runs(runs[:, first : (first := first + width)], question)))
        else:
            estimates.append(np.array(propagated(response, question, success, points, seed)))
        unreached += question.thresholds[_is_unreached(response, question.thresholds, models)].tolist()
        estimates[-1][:, 2 + len(probabilities) :][:, np.isnan(question.thresholds)] = np.nan
    figures = np.concatenate(estimates, axis=-1)
    variables = with_error("mean", ("output",), figures[:, 0]) | with_error("std", ("output",), figures[:, 1])
    variables |= with_error("quantile", ("probability", "output"), figures[:, 2 : 2 + len(probabilities)])
    labels: dict[str, Any] = {"probability": probabilities}
    attrs = {"noise": NOISE[noise]} | ({"failures": "The answer counts only the runs that succeed."} if success else {})
    attrs |= {} if draws is None else {"inputs": "They follow the posterior."}
    if held is not None:
        attrs["inputs"] = "Some are held: " + ", ".join(f"{name} = {value}" for name, value in dict(at).items()) + "."
    if unreached:
        attrs["doubt"] = UNREACHED.format(", ".join(f"{one:g}" for one in dict.fromkeys(unreached)))
        log.warning("Warning: %s", attrs["doubt"])
    if above is not None:
        is_one, exceedance = thresholds.ndim == 1, figures[:, 2 + len(probabilities) :]
        dims = ("threshold", "output")[is_one:]
        variables |= with_error("exceedance", dims, exceedance[:, 0] if is_one else exceedance)
        if isinstance(above, Mapping):
            attrs["above"] = ", ".join(f"{name}: {value}" for name, value in above.items())
        else:
            labels["threshold"] = thresholds[0]
    return xr.Dataset(variables, labels, attrs)


def held_point(space: Space, at: Any) -> Floats | None:
    at = at.to_dict() if hasattr(at, "to_dict") and getattr(at, "ndim", 0) == 1 else at
    return None if at is None or (isinstance(at, Mapping) and not at) else feasible_held_values(space, at, spelt("at"))


def _is_unreached(response: Response, thresholds: Floats, noise: Sequence[NoiseModel] | None) -> Mask:
    """Whether each is beyond what the runs have shown, and within the bounds that they have shown."""
    curve, data = response.curve, response.surfaces[0].data
    if not len(thresholds):
        return np.zeros(0, bool)
    if curve is not None:
        rows = np.flatnonzero(data.observed)[:MOST_SEEN]
        scores = np.array([_scores_at(surface, data, rows) for surface in response.surfaces])
        seen, (low, high), slack = curve.level + scores.T @ curve.basis, curve.bounds, 0.0
    else:  # a mean of replications has hidden its runs
        seen, (low, high) = data.y[data.observed], response.surfaces[0].bounds
        slack = (
            2 * np.sqrt(noise[0](seen, data.unit_points(np.flatnonzero(data.observed)[:1]))).mean() if noise else 0.0
        )
    slack += NEAR * np.ptp(seen)
    is_beyond = (thresholds > seen.max() + slack) | (thresholds < seen.min() - slack)
    return is_beyond & (thresholds > low) & (thresholds < high) & (np.ptp(seen) > 0)


def _scores_at(surface: Surface, data: Data, rows: Ints) -> Floats:
    """A component's, at these rows of the first one's data. A lesser component may be fitted to other points."""
    own = surface.data
    if len(own.y) == len(data.y) and own.observed[rows].all() and np.array_equal(own.scattered, data.scattered):
        return own.y[rows]
    return surface.predict(data.unit_points(rows), mse=False)[0]


def _thresholds(above: Any, outputs: Sequence[Any]) -> Floats:
    """Each output's thresholds; NaN for one that has none."""
    given = above if isinstance(above, Mapping) else dict.fromkeys(outputs, [] if above is None else above)
    values = {output_place(name, outputs, " in above"): as_floats(value, "above") for name, value in given.items()}
    shapes = {value.shape for value in values.values()}
    if len(shapes) != 1 or any(value.ndim > 1 or np.isnan(value).any() for value in values.values()):
        raise InputError(f"above must be a number, a list, or a dict by output with as many for each; got {above!r}.")
    return np.array([values.get(k, np.full(min(shapes), np.nan)) for k in range(len(outputs))])
