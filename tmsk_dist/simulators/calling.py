"""How a point reaches a Python simulator: as arguments by the inputs' names, or as one array."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import listed
from tmsk_dist.errors import SimulatorError

Call = Callable[[Any, Any], Any]  # of a point and its generator; or, vectorised, of several


class Inputs(NamedTuple):
    names: Sequence[str] = ()
    whole: Sequence[int] = ()  # the places of the integer inputs
    choices: Mapping[str, Mapping[float, Any]] = {}  # by the number that stands for each

    def columns(self, x: np.ndarray) -> list[Any]:
        """Each input's value as the user described it; or, for several points, an array of them."""
        values = x.tolist() if x.ndim == 1 else list(x.T.copy())
        for j in self.whole:
            values[j] = round(values[j]) if x.ndim == 1 else values[j].astype(int)
        for name, labels in self.choices.items():
            codes = x[..., (j := self.names.index(name))].tolist()
            values[j] = labels[codes] if x.ndim == 1 else np.array([labels[code] for code in codes], _kind(labels))
        return values

    def array(self, x: np.ndarray) -> np.ndarray:
        """Of floats, unless some choices are not numbers."""
        if all(type(label) in (int, float) for labels in self.choices.values() for label in labels.values()):
            return x
        return np.array(self.columns(x), object).T


def _kind(labels: Mapping[float, Any]) -> Any:
    """NumPy would turn numbers beside text into text."""
    return None if all(isinstance(label, int | float) for label in labels.values()) else object


def as_calls(
    simulator: Any, name: str, inputs: Inputs, options: dict[str, Any], fidelities: Sequence[Any], is_from_file: bool
) -> list[Call]:
    """One for each fidelity, if any. A class is made once, with the options. A function gets them at every call."""
    if inspect.isclass(simulator):
        if problem := _misfit(simulator, (), options):
            raise SimulatorError(f"The simulator is called as {name}(**options), but {problem}")
        simulator, name, options = simulator(**options), f"{name}(...)", {}
    parameters = _parameters(simulator) if callable(simulator) and fidelities else {}
    if parameters and "fidelity" not in parameters and all(one.kind != one.VAR_KEYWORD for one in parameters.values()):
        raise SimulatorError(
            f"With fidelities, the simulator gets the level as fidelity=, but it takes ({', '.join(parameters)}); "
            "add that parameter."
        )
    levels = [{"fidelity": level} for level in fidelities] or [{}]
    return [function_call(simulator, name, inputs, options | level, is_from_file) for level in levels]


def function_call(function: Any, name: str, inputs: Inputs, options: dict[str, Any], is_from_file: bool) -> Call:
    form = f"{name}(x, rng{', **options' * (not name.endswith(')'))})"
    if not callable(function):
        raise SimulatorError(f"The simulator must be callable as {form}; got a {type(function).__name__}.")
    parameters = _parameters(function)
    starred = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    named = [key for key, parameter in parameters.items() if parameter.kind not in starred]
    asks, takes_both = "rng" in named and "rng" not in options, not _misfit(function, (None, None), options)
    by_name = dict.fromkeys([*inputs.names, *["rng"] * asks])
    # In a study file, (x, rng) has always meant an array, also where the only input is called x.
    is_array_first = takes_both and is_from_file and len(inputs.names) == 1 and named[:1] == ["x"]
    is_open = not named and takes_both  # such as a decorator's (*args, **kwargs), which says nothing
    if twice := [key for key in inputs.names if key in named and (key in options or key == "rng")]:
        raise SimulatorError(f"The simulator's parameter {twice[0]!r} would get two values; rename that input.")
    if inputs.names and not (is_array_first or is_open or _misfit(function, (), by_name | options)):
        return lambda x, rng: function(
            **dict(zip(inputs.names, inputs.columns(x), strict=True)), **({"rng": rng} if asks else {}), **options
        )
    known = [key for key in named if key in inputs.names and key != "x"]
    if known and not (is_from_file and takes_both):
        lacking = [key for key in inputs.names if key not in named]
        problem = (
            f"it lacks {listed(lacking)}" if lacking else _misfit(function, (), by_name | options).partition(";")[0]
        )
        raise SimulatorError(
            f"The simulator takes inputs by name, but {problem}; it takes ({', '.join(parameters)}). "
            "Give it a parameter for each input, even any that it does not use, and other values as options."
        )
    if asks and not _misfit(function, (None,), {"rng": None} | options):
        return lambda x, rng: function(inputs.array(x), rng=rng, **options)
    takes_one = bool(parameters) and not _misfit(function, (None,), options)
    if takes_both and (is_from_file or is_open or not takes_one):
        return lambda x, rng: function(inputs.array(x), rng, **options)
    if takes_one and named[:1] != ["rng"]:
        return lambda x, rng: function(inputs.array(x), **options)
    raise SimulatorError(
        f"The simulator is called as {form}, but {_misfit(function, (None, None), options) or 'it has no x.'} "
        f"Or give it a parameter for each input: {listed(inputs.names)}."
    )


def _parameters(function: Any) -> Mapping[str, Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:  # a compiled callable need not have a signature
        return {}


def _misfit(function: Any, arguments: tuple[None, ...], options: Mapping[str, Any]) -> str:
    try:
        inspect.signature(function).bind(*arguments, **options)
    except TypeError as error:
        taken = ", ".join(_parameters(function))
        return f"{error}; it takes ({taken}). Give it those parameters, even any that it does not use."
    except ValueError:
        pass
    return ""
