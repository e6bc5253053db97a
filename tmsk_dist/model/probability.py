"""The probability of an event, from a fitted model alone."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tmsk_dist.analysis.prior import Prior
from tmsk_dist.analysis.reliability.estimate import UNREACHED, estimated
from tmsk_dist.analysis.reliability.event import Event, name_in
from tmsk_dist.analysis.reliability.limit_state import LimitState
from tmsk_dist.analysis.reliability.quantities import Chance, Extreme, Input, Number, Opposite, Quantity
from tmsk_dist.checks import Floats, flag, whole_number
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.fitting.noise_model import NoiseModel
from tmsk_dist.inputs.expressions import Node
from tmsk_dist.model.propagating import MOST_SEEN, NEAR, NOISE, held_point
from tmsk_dist.model.readout import Readout
from tmsk_dist.model.results import noise_models
from tmsk_dist.observations.outputs import Outputs

log = logging.getLogger(__name__)
REMEDY = "A reliability study (tmsk.reliability, or [reliability] in a study file) puts its runs at the threshold."


def probability_of(
    readout: Readout,
    findings: Findings | None,
    names: Sequence[Any] | None,
    text: str,
    at: Any,
    noise: bool,
    samples: int | None,
    seed: int,
) -> xr.Dataset:
    space, outputs, noise = readout.surfaces[0].space, outputs_of(readout, names), flag(noise, "noise")
    (event := Event.read(text, [*outputs, *space.names])).check(outputs, space)
    terms, success = quantities_of(event, readout, findings, outputs, noise), findings and findings.success
    given = None if event.counts_failures(outputs, space) else success
    state = LimitState(Prior(space, held_point(space, at)), event, terms, given)
    rng = np.random.default_rng([whole_number(seed, "seed", 0), 9])
    found = xr.Dataset(*estimated(state, rng, samples and whole_number(samples, "samples", 1)))
    found.attrs |= {"event": text, "noise": NOISE[noise]}
    found.attrs |= {"failures": "The answer counts only the runs that succeed."} if state.success else {}
    data = readout.surfaces[0].data
    unit = data.unit_points(rng.permutation(np.flatnonzero(data.observed))[:MOST_SEEN])
    whole = LimitState(Prior(space), event, terms, None)
    if _least_margin(whole.opposite() if state.is_likely else whole, unit, rng) > NEAR:
        log.warning("Warning: %s %s", UNREACHED, REMEDY)
        found.attrs["doubt"] = f"{UNREACHED} {REMEDY}"
        # Where the model cannot get there, only these runs vouch for that: the rule of three.
        if not found["upper"]:
            found["upper"] = min(3 / data.observed.sum(), 1.0)
        elif found["lower"] == 1:
            found["lower"] = max(1 - 3 / data.observed.sum(), 0.0)
    return found


def outputs_of(readout: Readout, names: Sequence[Any] | None) -> Outputs:
    labels = list(map(str, names or ["y"]))
    return Outputs(labels, {labels[k]: curve.axis for k, curve in readout.curves.items()})


def quantities_of(
    event: Event, readout: Readout, findings: Findings | None, outputs: Outputs, noise: bool
) -> dict[Node, Quantity]:
    """What the event looks up, as the model has it."""
    space, success = readout.surfaces[0].space, findings and findings.success
    models = noise_models(findings) if noise else None

    def quantity(term: Node) -> Quantity:
        if (name := name_in(term)) in outputs:
            response = readout.responses()[k := outputs.index(name)]
            if response.curve is None:
                return Number(response.surfaces[0], models[k] if models else None)
            return Extreme(
                response, models and [models[j] for j in response.curve.places], 1 - 2 * (term.kind == "min")
            )
        if name in space.names:
            return Input(space, space.names.index(name))
        if success and success.surface is not None:
            return Opposite(success.surface, NoiseModel.of_flags())
        return Chance(1 - success.usual if success else 0.0)

    return {term: quantity(term) for term in event.terms}


def _least_margin(state: LimitState, unit: Floats, rng: np.random.Generator) -> float:
    """At the runs' points, as the model has them."""
    z = rng.standard_normal((len(unit), state.size))
    z[:, : len(state.prior)] = state.prior.latent(unit)
    return float(state(z).min())
