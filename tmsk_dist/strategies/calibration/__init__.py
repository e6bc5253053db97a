"""The strategy of [calibrate]: the posterior of the inputs, given observations of the real system."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import PrivateAttr, field_serializer, model_validator

from tmsk_dist.checks import Floats, Ints, flag
from tmsk_dist.errors import InputError, SimulatorError
from tmsk_dist.simulators.digests import digest
from tmsk_dist.simulators.spec import load_member
from tmsk_dist.strategies.strategy import Strategy
from tmsk_dist.variables import INPUTS, Result, Variable

if TYPE_CHECKING:
    from tmsk_dist.inputs.space import Space
    from tmsk_dist.measurements.evidence import Evidence
    from tmsk_dist.observations.batch import Batch, State
    from tmsk_dist.observations.observations import Observations
    from tmsk_dist.observations.outputs import Outputs
    from tmsk_dist.strategies.budget import Budget

CROWDED = (
    "The runs gather at the posterior, as they should, so the emulator's error elsewhere is larger than its "
    "validation shows."
)
LONGEST_SHOWN = 200  # characters of a setting that the store keeps as it is
SUMMARY = {
    "mean": "of the posterior",
    "std": "its standard deviation",
    "median": "its median",
    "lower": "its 5% quantile",
    "upper": "its 95% quantile",
    "prior_std": "the prior's standard deviation",
}


class Calibration(Strategy):
    observed: Any = None
    error: Any = None
    discrepancy: bool = False
    likelihood: Any = None
    _resolve: Callable[[str], Path] = PrivateAttr(Path)

    table: ClassVar[str] = "calibrate"
    is_costly: ClassVar[bool] = True
    state_group: ClassVar[str] = "particles"
    group: ClassVar[str] = "calibration"
    further_groups: ClassVar[tuple[str, ...]] = ("posterior", "posterior_predictive", "observed_data")
    variables: ClassVar[dict[str, Variable]] = {
        **INPUTS,
        **{name: Variable(("input",), "float64", meaning) for name, meaning in SUMMARY.items()},
        "at_bound": Variable(("input",), "int64", "-1 or 1 where it presses on the prior's lower or upper bound"),
        "is_informed": Variable(("input",), "bool", "whether the posterior differs from the prior"),
        "probability": Variable(("choice",), "float64", "of each choice, in the posterior"),
        "latent": Variable(("particle", "variable"), "float64", "the last round's particles, as normal scores"),
        "schedule": Variable(("entry",), "int64", "the budget, a round's size, and the first fresh point or -1"),
    }
    no_result: ClassVar[str] = (
        "The calibration has no posterior, since too few runs give all the observed values; raise the budget, or "
        "narrow the priors to where the simulator works."
    )

    @classmethod
    def of_keywords(cls, caller: str, observed: Any, error: Any, discrepancy: bool, likelihood: Any) -> Self:
        if isinstance(observed, str | os.PathLike):
            observed = os.path.abspath(os.path.expanduser(observed))
        fields = {"observed": observed, "error": error, "likelihood": likelihood}
        fields["discrepancy"] = flag(discrepancy, "discrepancy") or None
        return cls.checked(caller, **{key: value for key, value in fields.items() if value is not None})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.likelihood is not None and (self.error is not None or self.discrepancy):
            raise ValueError("a likelihood takes the place of error and discrepancy; remove it, or them.")
        if not (self.likelihood is None or callable(self.likelihood) or self._names_likelihood):
            raise ValueError(f'likelihood must be a function, or "file.py:name"; got {self.likelihood!r:.80}.')
        return self

    @field_serializer("observed", "error", "likelihood")
    def _described(self, value: Any) -> Any:
        try:
            if len(json.dumps(value, allow_nan=False)) <= LONGEST_SHOWN:
                return value
        except (TypeError, ValueError):
            pass
        return f"an object with digest {digest(value)}"

    def files(self) -> list[str]:
        source = self.likelihood.rpartition(":")[0] if self._names_likelihood else ""
        return [self.observed] * isinstance(self.observed, str) + [source] * source.endswith(".py")

    def located(self, resolve: Callable[[str], Path]) -> Self:
        copy = self.model_copy()
        copy._resolve = resolve
        return copy

    def plan(
        self, observations: "Observations", pending: Ints, state: "State", budget: "Budget"
    ) -> "tuple[Batch, State]":
        from tmsk_dist.strategies.calibration.study import Calibrating

        return Calibrating(self.evidence, observations, state, budget).next_round(pending)

    def results(self, observations: "Observations", state: "State", budget: "Budget") -> dict[str, Result]:
        from tmsk_dist.strategies.calibration.study import Calibrating

        return Calibrating(self.evidence, observations, state, budget).answer()

    def note(self, observations: "Observations", state: "State") -> str:
        return CROWDED if state and not len(observations.validation_points) else ""

    def check(self, space: "Space", budget: "Budget | None" = None) -> None:
        from tmsk_dist.analysis.prior import Prior
        from tmsk_dist.measurements.errors import check_error, columns_named
        from tmsk_dist.measurements.reading import check_form

        if self.likelihood is None and self.observed is None:
            raise InputError("A calibration needs data; give them as `observed`, or give a `likelihood`.")
        Prior(space).require_free("A calibration")
        check_error(self.error)
        self._function()
        if self.observed is not None:
            check_form(self._data(), columns_named(self.error))

    def check_result(self, space: "Space", outputs: "Outputs", results: Mapping[str, Floats]) -> None:
        self.evidence(outputs, results)

    def evidence(self, outputs: "Outputs", results: Mapping[str, Floats]) -> "Evidence":
        from tmsk_dist.measurements.evidence import Evidence

        return Evidence(outputs, results, self._data(), self.error, self.discrepancy, self._function())

    @property
    def _names_likelihood(self) -> bool:
        return isinstance(self.likelihood, str) and all(self.likelihood.rpartition(":"))

    def _data(self) -> Any:
        return self._resolve(self.observed) if isinstance(self.observed, str) else self.observed

    def _function(self) -> Any:
        if not self._names_likelihood:
            return self.likelihood
        try:
            return load_member(self.likelihood, self._resolve(os.curdir))
        except Exception as error:  # the user's module can raise anything
            reason = str(error) if isinstance(error, SimulatorError) else f"{type(error).__name__}: {error}"
            raise InputError(f"The likelihood {self.likelihood} cannot be loaded: {reason}") from error
