"""The gradient that a simulator returns beside its value, as for SciPy's `jac=True`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, suggestion
from tmsk_dist.simulators.returned import Curve, Sloped, as_named
from tmsk_dist.simulators.spec import Outcome, Result

NO_PAIR = "with the setting `gradient` on, a simulator must return the pair (value, gradient)"


def split(returned: Any) -> tuple[Any, Any]:
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise TypeError(f"{NO_PAIR}; got {returned!r:.200}")
    return returned[0], returned[1]


def each_point(gradient: Any, count: int) -> list[Any]:
    """A vectorised simulator's, which has the points first in every array."""
    if isinstance(gradient := as_named(gradient) if hasattr(gradient, "columns") else gradient, Mapping):
        parts = {name: each_point(part, count) for name, part in gradient.items()}
        return [{name: part[k] for name, part in parts.items()} for k in range(count)]
    if gradient is not None and np.shape(gradient)[:1] != (count,):
        raise TypeError(f"a vectorised simulator must return a gradient for each of its {count} points")
    return [None] * count if gradient is None else list(np.asarray(gradient))


def with_gradient(result: Result, gradient: Any, inputs: Sequence[str], kept: Sequence[str] = ()) -> Result:
    """`kept` are the outputs that the study names, if it does. Any others' gradients are dropped with them."""
    run, outcome, seconds, output = result
    if outcome or gradient is None or isinstance(output, str):
        return result
    named = output if isinstance(output, dict) else {"y": output}
    try:
        given = _by_output(gradient, named, inputs, kept)
        sloped = {name: Sloped(named[name], _vector(one, inputs)) for name, one in given.items() if one is not None}
    except (TypeError, ValueError) as error:
        return run, int(Outcome.WRONG_TYPE), seconds, f"{error}; got {gradient!r:.200}"
    return run, outcome, seconds, named | sloped


def _by_output(gradient: Any, named: Mapping[str, Any], inputs: Sequence[str], kept: Sequence[str]) -> dict[str, Any]:
    numbers = [name for name, value in named.items() if not isinstance(value, Curve)]
    gradient = _labelled(gradient)
    if not isinstance(gradient, Mapping):
        if len(numbers) == 1:
            return {numbers[0]: gradient}
        if not numbers:
            raise ValueError("gradients of curves and fields are not used; return None for the gradient")
        if kept or np.shape(gradient) != (len(numbers), len(inputs)):
            raise ValueError(f"with several outputs, give the gradients as a dict by output, for any of {numbers}")
        return dict(zip(numbers, gradient, strict=True))
    if len(numbers) == 1 and gradient.keys() <= set(inputs) and all(np.ndim(one) == 0 for one in gradient.values()):
        return {numbers[0]: gradient}
    for name in (name for name in gradient if name not in numbers and (name in named or not kept)):
        if name in named:
            raise ValueError(f"gradients of curves and fields are not used; leave out that of {name!r}")
        known = [*numbers, *(inputs if len(numbers) == 1 else ())]
        raise ValueError(f"the gradient names {name!r}, which does not exist; {suggestion(name, known).rstrip('.')}")
    return {name: one for name, one in gradient.items() if name in numbers}


def _labelled(gradient: Any) -> Any:
    """A Series or a DataArray that is labelled by text, as a dict."""
    if getattr(gradient, "ndim", 0) == 1 and hasattr(gradient, "to_series"):
        gradient = gradient.to_series()
    return as_named(gradient.T if hasattr(gradient, "columns") else gradient)


def _vector(gradient: Any, inputs: Sequence[str]) -> Floats:
    """With NaN where a derivative is not known, or is infinite."""
    if isinstance(gradient := _labelled(gradient), Mapping):
        for name in gradient.keys() - set(inputs):
            raise ValueError(f"the gradient names {name!r}, which is no input; {suggestion(name, inputs).rstrip('.')}")
        gradient = [gradient.get(name) for name in inputs]
    try:
        values = np.array(gradient, float)
    except (TypeError, ValueError):
        raise TypeError("a gradient must hold numbers, with NaN for any that is not known") from None
    if values.size != len(inputs) or values.size != max(values.shape, default=1):
        raise ValueError(f"a gradient needs a derivative for each of the {len(inputs):,} inputs, or NaN in its place")
    return np.where(np.isfinite(values), values, np.nan).ravel()
