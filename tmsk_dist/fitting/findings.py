"""What a fit has found out beside its surfaces, and what of that must go with every answer."""

from collections.abc import Sequence
from typing import NamedTuple

from tmsk_dist.fitting.failures import Success
from tmsk_dist.fitting.noise_model import NoiseModel
from tmsk_dist.fitting.outputs import Fit
from tmsk_dist.fitting.validation import Validation


class Findings(NamedTuple):
    noise: Sequence[NoiseModel]  # of each output
    validation: Sequence[Validation]
    success: Success | None = None  # where runs have failed

    @classmethod
    def of(cls, fits: Sequence[Fit], success: Success | None) -> "Findings":
        return cls([fit.noise for fit in fits], [fit.validation for fit in fits], success)

    def warning(self, outputs: Sequence[object] | None) -> str:
        if outputs is None:
            return self.validation[0].warning
        return " ".join(
            f"{name}: {own.warning}" for name, own in zip(outputs, self.validation, strict=True) if own.warning
        )
