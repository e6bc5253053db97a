"""The names and shapes of what a simulator returns."""

from collections.abc import Mapping, Sequence
from typing import Self

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.simulators.returned import Axis


class Outputs(tuple[str, ...]):
    """The outputs' names, in order. A curve has its axis in `axes`, and any other output is a number."""

    axes: dict[str, Axis]

    def __new__(cls, names: Sequence[str] = (), axes: Mapping[str, Axis] | None = None) -> Self:
        outputs = super().__new__(cls, names)
        outputs.axes = {name: axes[name] for name in names if axes and name in axes}
        return outputs

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of one run's result, with a field's values flat."""
        return (self.axes[name].size,) if name in self.axes else ()

    def check_keys(self, setting: object, key: str) -> None:
        """Refuses an unknown name in a setting that may be a dict by output."""
        for name in setting if isinstance(setting, Mapping) else ():
            if name not in self:
                raise InputError(f"{key} names the output {name!r}, which does not exist; {suggestion(name, self)}")

    @property
    def numbers(self) -> list[int]:
        """The places of those that are single numbers."""
        return [k for k, name in enumerate(self) if not self.shape(name)]
