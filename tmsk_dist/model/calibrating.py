"""A calibration in which a fitted model stands in for the simulator, and its error joins the observations'."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from tmsk_dist.analysis.calibration import verdict
from tmsk_dist.analysis.calibration.conclusion import Earlier, conclude
from tmsk_dist.analysis.calibration.groups import groups_of
from tmsk_dist.analysis.calibration.likelihood import Components, Likelihood
from tmsk_dist.analysis.calibration.rounds import first_runs, inference_from, next_round, round_size
from tmsk_dist.analysis.prior import Prior
from tmsk_dist.checks import Floats
from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.measurements.evidence import Evidence, Results
from tmsk_dist.model.readout import Readout
from tmsk_dist.observations.outputs import Outputs
from tmsk_dist.strategies.calibration import Calibration

log = logging.getLogger(__name__)
PREDICTIONS, PER_INPUT, MOST_VALUES = 400, 4, 5e7  # which stand for runs; and the most of them times the inputs
STEP = 1e-6  # of an error, for the slope of the scale on which values are emulated


class _StandIn:
    def __init__(self, readout: Readout, findings: Findings | None, names: Sequence[Any] | None) -> None:
        self.readout, self.findings, self.parts = readout, findings, readout.parts(list(map(str, names or ["y"])))
        axes = {part.names[0]: part.axis for part in self.parts if part.axis is not None}
        self.outputs = Outputs(list(map(str, names or ["y"])), axes)

    def __call__(self, unit: Floats) -> Results:
        means = np.column_stack([surface.predict(unit, mse=False)[0] for surface in self.readout.surfaces])
        return self._by_output(self.readout.mean(means))

    def with_errors(
        self, evidence: Evidence, likelihood: Likelihood, unit: Floats, components: Components, is_perfect: bool
    ) -> Components:
        """Its noise at these points, and unless it `is_perfect` its MSE, as further components."""
        readout = self.readout
        means, variances = np.stack([surface.predict(unit) for surface in readout.surfaces], axis=-1)
        noise = (
            [model(mean, unit).mean() for model, mean in zip(self.findings.noise, means.T, strict=True)]
            if self.findings
            else 0.0
        )
        deviations = np.sqrt(noise + (not is_perfect) * variances.mean(axis=0))
        # What a curve's components leave out is smooth, and averages out only as far as a few more of them would.
        repeats = [
            np.full(len(one.level), max(len(one.level) / len(one.basis), 1.0)) for one in readout.curves.values()
        ]
        truncation = (not is_perfect) * readout.of_curves("truncation")
        left_out = readout.of_curves("noise") + truncation * np.concatenate([np.ones(len(readout.numbers)), *repeats])
        rows = readout.columns(np.diag(deviations))
        rows = rows if evidence.is_gaussian else np.vstack([rows, np.sqrt(truncation)])
        centre = evidence.compared(self._by_output(readout.mean(means))).mean(axis=0)
        basis = (
            likelihood.linked(centre + STEP * evidence.compared(self._by_output(rows))) - likelihood.linked(centre)
        ) / STEP
        return Components(
            components.level, np.vstack([components.basis, basis]),
            linalg.block_diag(components.error_root, np.eye(len(basis))),
            components.left_out + evidence.compared(self._by_output(left_out[None]))[0],
        )  # fmt: skip

    def _by_output(self, columns: Floats) -> Results:
        results: dict[str, Floats] = {}
        for part in self.parts:
            own = columns[:, part.columns]
            results |= dict(zip(part.names, own.T if part.axis is None else [own], strict=True))
        return results


def calibrated(
    readout: Readout, findings: Findings | None, names: Sequence[Any] | None, aim: Calibration, seed: int
) -> xr.DataTree:
    space, simulate, rng = readout.surfaces[0].space, _StandIn(readout, findings, names), np.random.default_rng(seed)
    aim.check(space)
    prior, total = Prior(space), int(min(PREDICTIONS + PER_INPUT * len(space), MOST_VALUES / len(space)))
    unit = new = space.rounded(spread_points(space, first_runs(total), rng))
    evidence = aim.evidence(simulate.outputs, results := simulate(unit))
    compared, size, particles = evidence.compared(results), round_size(prior, total - len(unit)), None
    while True:
        inference = inference_from(prior, evidence, unit, compared, findings and findings.success, rng)
        inference.further = partial(simulate.with_errors, evidence, inference.likelihood, new)
        if len(unit) >= total and particles is not None:
            break
        particles, x = next_round(inference, particles, size, len(unit) + size >= total)
        new = np.clip(space.to_unit(x), 0.0, 1.0)
        unit, compared = np.vstack([unit, new]), np.vstack([compared, evidence.compared(simulate(new))])
    found = conclude(inference, Earlier(particles, len(unit) - size), is_noisy=False)
    found.fresh_runs, found.fresh_ratio = 0, np.nan  # they were predictions
    groups = groups_of(found, prior, evidence, verdict.about_model(found, evidence))
    if warning := groups[Calibration.group].attributes["warning"]:
        log.warning("Warning: %s", warning)
    return xr.DataTree.from_dict({name: xr.Dataset(*group) for name, group in groups.items()})
