"""The one way from observations to emulators, for tables, designs and studies alike."""

from dataclasses import replace
from typing import NamedTuple

from tmsk_dist.emulators.fitting.curves import CurveFit
from tmsk_dist.emulators.fitting.failures import fit_success
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.fitting.outputs import Fit, fit_outputs, surfaces_of
from tmsk_dist.emulators.fitting.preparation import FitSettings
from tmsk_dist.emulators.fitting.runner import Runner, in_turn
from tmsk_dist.emulators.fitting.sample_means import fit_means
from tmsk_dist.emulators.markov.system import Assemble
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.observations.observations import Observations


class Fitted(NamedTuple):
    surfaces: list[Surface]  # the outputs', then those of the curves' further components
    findings: Findings
    fits: list[Fit]  # of each output; none for sample means, whose runs are unknown


def fit_observations(
    observations: Observations,
    settings: FitSettings,
    run: Runner = in_turn,
    quick: bool = False,
    assemble: Assemble | None = None,
) -> Fitted:
    """A `quick` fit is enough to plan a round. `assemble` sums a grid's K^-1, where a cluster is to do that."""
    if not settings.specification.is_default:  # a table's columns of derivatives are found unasked
        observations = replace(observations, gradients={})
    if observations.are_means:
        return Fitted(*fit_means(observations, settings, run), [])
    outputs = observations.outputs
    names = [outputs[k] for k in outputs.numbers]
    numbers = observations.with_numbers(names, observations.values[:, outputs.numbers], outputs.numbers)
    by_name = dict(zip(names, fit_outputs(numbers, settings, run, quick, assemble), strict=True))
    place = len(outputs)
    for name in outputs.axes:
        by_name[name] = CurveFit(observations, name, settings, run, assemble).fit(quick, place)
        place += len(by_name[name].further)
    fits = [by_name[name] for name in outputs]
    predicted = observations.at_depth()
    findings = Findings.of(fits, fit_success(predicted, quick, settings.needed), predicted)
    return Fitted(surfaces_of(fits), findings, fits)
