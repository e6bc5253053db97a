"""A surface that does not depend on an input where another input makes it inactive."""

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.surface import Arrays, Surface, Wrapped


def conditional(surface: Surface) -> Surface:
    return Conditional(surface) if surface.space.inactive else surface


class Conditional(Wrapped):
    """It asks the inner surface with each inactive input at its centre, which is where the runs were put."""

    def __init__(self, inner: Surface) -> None:
        super().__init__(inner, inner.data)

    def mean(self, unit: Floats) -> Floats:
        return self.inner.mean(self.space.filled_unit(unit))

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        return self.inner.mean_and_mse(self.space.filled_unit(unit))

    def quantiles(self, unit: Floats, scores: Floats) -> Floats:
        return self.inner.quantiles(self.space.filled_unit(unit), scores)

    def covariance(self, a: Floats, b: Floats) -> Floats:
        left = self.space.filled_unit(a)
        return self.inner.covariance(left, left if b is a else self.space.filled_unit(b))

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        return Surface.one_at_a_time(self, unit, other)

    def rescaled(self, factor: float, data: Data) -> "Conditional":
        return Conditional(self.inner.rescaled(factor, data))

    def to_arrays(self) -> Arrays:
        return self.inner.to_arrays() | {"is_conditional": True}
