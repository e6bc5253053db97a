"""What the user has fixed about a model."""

from dataclasses import dataclass, field

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.markov import kernels
from tmsk_dist.emulators.trend import Trend
from tmsk_dist.errors import InputError


@dataclass(frozen=True)
class ModelSpecification:
    """None means: estimate it."""

    kernel: kernels.Kernel | None = None  # with every parameter, the variance too
    family: str | None = None
    scale: Floats | None = None
    theta0: Floats | None = None
    variance: float | None = None
    trend: Trend = field(default_factory=Trend)

    def __post_init__(self) -> None:
        if self.family == "network" and not self.trend.is_default:
            raise InputError('kernel = "network" learns its trend; leave out mean and trend, or name another kernel.')

    @property
    def fixes_variance(self) -> bool:
        return self.kernel is not None or self.variance is not None

    @property
    def is_default(self) -> bool:
        return self.family in (None, "warped") and not self.fixes_variance and self.trend.is_default


def refuse_described(spec: ModelSpecification, has_gradients: bool, has_fidelities: bool) -> None:
    """Only the default model learns from those."""
    if not spec.is_default and (has_gradients or has_fidelities):
        raise InputError(
            f"{'Gradients' if has_gradients else 'Fidelities'} are used by the default model alone; leave out kernel, "
            "variance, mean and trend."
        )
