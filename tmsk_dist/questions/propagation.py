"""How likely each result is."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from tmsk_dist.questions.question import Question
from tmsk_dist.tables.section import Count, Finite
from tmsk_dist.variables import OUTPUTS, Variable, with_error

if TYPE_CHECKING:
    import xarray as xr

    from tmsk_dist.inputs.space import Space
    from tmsk_dist.observations.outputs import Outputs

_estimated = partial(with_error, dims=(), error="its standard error, the emulator's own included")


class Propagation(Question):
    """Propagate the inputs' uncertainty. The CSV has each output's mean, spread, quantiles and exceedances."""

    quantiles: list[Annotated[Finite, Field(gt=0, lt=1)]] = Field(
        [0.05, 0.5, 0.95], description="The probabilities of the quantiles to give."
    )
    above: Finite | list[Finite] | dict[str, Finite | list[Finite]] | None = Field(
        None, description="Give the chance of being above this."
    )
    noise: bool = Field(False, description="Include the simulator's noise: describe one run, and not the mean of many.")
    samples: Count | None = Field(None, description="How many draws of the inputs to take.")
    at: dict[str, Any] | None = Field(None, description="Hold an input at this value.")
    posterior: bool | None = Field(None, description="Draw the inputs from the calibration's posterior.")

    table: ClassVar[str] = "propagate"
    group: ClassVar[str] = "propagation"
    verb: ClassVar[str] = "propagate"
    variables: ClassVar[dict[str, Variable]] = {
        **OUTPUTS,
        "probability": Variable(("probability",), "float64", "of each quantile"),
        "threshold": Variable(("threshold",), "float64", "of each exceedance"),
        **_estimated("mean", meaning="of the output, under the inputs' distributions"),
        **_estimated("std", meaning="its standard deviation"),
        **_estimated("quantile", meaning="its quantiles"),
        **_estimated("exceedance", meaning="the chance that it is above the threshold"),
    }

    @property
    def follows_result(self) -> bool:
        return bool(self.posterior)

    def answer(self, model: Any, seed: int) -> "xr.Dataset":
        return model.propagate(**dict(self), seed=seed)

    def check(self, space: "Space", key: str) -> None:
        from tmsk_dist.inputs.held import feasible_held_values

        feasible_held_values(space, self.at or {}, f"{key}.at")

    def needed_outputs(self, outputs: "Outputs", key: str) -> list[str]:
        outputs.check_keys(self.above, f"{key}.above")
        return []
