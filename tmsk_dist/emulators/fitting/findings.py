"""A fit's results beside its surfaces: noise, validation, failures and curves' components."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tmsk_dist.emulators.fitting.components import Components
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.emulators.fitting.noise_model import NoiseModel
from tmsk_dist.emulators.fitting.outputs import Fit, with_further
from tmsk_dist.emulators.fitting.validation import HeldOut, Validation
from tmsk_dist.observations.points import Points, Role
from tmsk_dist.terms import said_once


class Findings(NamedTuple):
    noise: Sequence[NoiseModel]  # of each surface: the outputs', then the curves' further components'
    validation: Sequence[Validation]  # of each output
    success: Success | None = None  # where runs have failed
    curves: Mapping[int, Components] = {}  # by their outputs' places
    confirmation: Mapping[int, HeldOut] = {}  # runs at points that a surface called extreme, likewise
    is_of_runs: bool = True  # or of means on the user's own design, whose MSE is not calibrated

    @classmethod
    def of(cls, fits: Sequence[Fit], success: Success | None, points: Points) -> "Findings":
        curves = {k: fit.components for k, fit in enumerate(fits) if fit.components is not None}
        rows = points.role[points.held_out_points] == Role.CONFIRMATION
        checks = {k: fit.held_out.subset(rows).held_out for k, fit in enumerate(fits)}
        return cls(
            [noise for _, noise in with_further(fits)], [fit.validation for fit in fits], success, curves, checks
        )

    def warning(self, outputs: Sequence[object] | None) -> str:
        if outputs is None:
            return self.validation[0].warning
        warnings = zip(outputs, (validation.warning for validation in self.validation), strict=True)
        return " ".join(f"{names}: {warning}" for names, warning in said_once(warnings))
