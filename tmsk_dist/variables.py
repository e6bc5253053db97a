"""The description of a stored array, and those that several groups share."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Variable(NamedTuple):
    dims: tuple[str, ...]
    dtype: str
    meaning: str
    true_name: str = ""  # of a result that has another in the store


class Result(NamedTuple):
    """A group of an answer, as xarray's Dataset takes it."""

    variables: dict[str, Any]
    coordinates: Mapping[str, Any] = {}
    attributes: Mapping[str, Any] = {}


INPUTS = {"input": Variable(("input",), "str", "the input's name")}
OUTPUTS = {"output": Variable(("output",), "str", "the output's name")}
BEST_POINT = {
    **INPUTS,
    **OUTPUTS,
    "x": Variable(("input",), "float64", "the point, in the user's units"),
    "label": Variable(("input",), "str", "the choice that x stands for; blank for an input with none"),
    "prediction": Variable(("output",), "float64", "predicted mean of the simulator"),
    "mse": Variable(("output",), "float64", "mean squared error of the prediction"),
    "success": Variable(("output",), "float64", "the chance that a run succeeds there"),
    "confirmed_mean": Variable(("output",), "float64", "mean of the fresh runs there"),
    "confirmed_error": Variable(("output",), "float64", "its standard error"),
    "limit": Variable(("limit",), "str", "the limit, as subject_to has it"),
    "confidence": Variable(("limit",), "float64", "the chance that the limit holds, by the model"),
    "confirmed_confidence": Variable(("limit",), "float64", "the confidence that it holds, by the runs there alone"),
    "limit_value": Variable(("limit",), "float64", "the limited mean or chance"),
    "limit_lower": Variable(("limit",), "float64", "the lower end of its 95% interval"),
    "limit_upper": Variable(("limit",), "float64", "the upper end"),
}


def with_error(name: str, dims: tuple[str, ...], meaning: str, error: str) -> dict[str, Variable]:
    """A figure of each output, and its error."""
    figure = Variable((*dims, "output"), "float64", meaning)
    return {name: figure, f"{name}_error": figure._replace(meaning=error)}
