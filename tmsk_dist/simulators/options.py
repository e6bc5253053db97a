"""Checks on the options of the built-in simulators."""

import math
from numbers import Real

from tmsk_dist.errors import InputError


def non_negative(name: str, value: object, example: float) -> float:
    number = _as_float(value)
    if not 0 <= number < math.inf:
        raise _refusal(name, "a finite number, 0 or more", value, example)
    return number


def positive(name: str, value: object, example: float) -> float:
    number = _as_float(value)
    if not 0 < number < math.inf:
        raise _refusal(name, "a finite number above 0", value, example)
    return number


def positive_integer(name: str, value: object, example: int) -> int:
    number = _as_float(value)
    if not (number >= 1 and number.is_integer()):
        raise _refusal(name, "a whole number, 1 or more", value, example)
    return int(number)


def _as_float(value: object) -> float:
    """NaN, which fails every comparison, stands for anything that is not a number."""
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def _refusal(name: str, rule: str, value: object, example: float) -> InputError:
    return InputError(f"The option {name} must be {rule}, but is {value!r}; write, say, {name} = {example}.")
