"""Which inputs matter."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from tmsk_dist.questions.question import Question
from tmsk_dist.tables.section import Count, Whole
from tmsk_dist.variables import INPUTS, OUTPUTS, Variable, with_error

if TYPE_CHECKING:
    import xarray as xr

_sampled = partial(with_error, error="its standard error from sampling; 0 if it is exact")


class Sensitivity(Question):
    """Sobol indices and main effects."""

    samples: Count | None = None
    size: Annotated[Whole, Field(ge=2, le=2000)] = 21

    table: ClassVar[str] = "sensitivity"
    group: ClassVar[str] = "sensitivity"
    verb: ClassVar[str] = "sobol"
    variables: ClassVar[dict[str, Variable]] = {
        **INPUTS,
        **OUTPUTS,
        **_sampled("mean", (), "of the emulator over the box"),
        **_sampled("variance", (), "of the emulator over the box"),
        **_sampled("first_order", ("input",), "share of the variance from this input alone"),
        **_sampled("total", ("input",), "share of the variance from this input and its interactions"),
        **_sampled("second_order", ("pair",), "share of the variance from a pair's interaction"),
        "pair_first": Variable(("pair", "output"), "str", "one input of the pair; blank for none"),
        "pair_second": Variable(("pair", "output"), "str", "the other"),
        **_sampled("effect", ("input", "step"), "mean with this input held at x, less the overall mean"),
        "x": Variable(("input", "step"), "float64", "the input's value, in the user's units"),
        "label": Variable(("input", "step"), "str", "the choice that x stands for; blank for an input with none"),
        **_sampled("shapley", ("input",), "share of the variance, with interactions and dependence divided fairly"),
        **_sampled("whole_first_order", ("input",), "first_order, of a curve's variance summed along it"),
        **_sampled("whole_total", ("input",), "total, likewise"),
        **_sampled("whole_shapley", ("input",), "shapley, likewise"),
    }

    def answer(self, model: Any, seed: int) -> "xr.Dataset":
        effects = model.effects(size=self.size, samples=self.samples, seed=seed).reset_coords()
        indices = model.sobol(samples=self.samples, seed=seed)
        # A curve's axis may have a name that only the effects use for something else, such as `x`.
        renamed = effects.indexes.keys() - indices.indexes.keys()
        indices = indices.rename({dim: f"{dim}_axis" for dim in indices.indexes if f"{dim}_axis" in renamed})
        return indices.merge(effects)
