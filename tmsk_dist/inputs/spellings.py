"""What a Python value says of one input. A form that could mean two things is refused, or warned of."""

import logging
import re
from collections.abc import Mapping, Set, ValuesView
from decimal import Decimal
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from tmsk_dist.checks import flag, listed
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.distributions import is_distribution

log = logging.getLogger(__name__)

Entry = dict[str, Any]  # one input, with the keys of [[inputs]]
KEYS = ("lower", "upper", "log", "integer", "distribution", "choices")
FORMS = "give (lower, upper), a SciPy distribution, a range, or a list of choices"
# What may follow two bounds, in lower case and without spaces, hyphens or underscores; and the keys that it sets.
WORDS = {
    **dict.fromkeys(("uniform", "unif", "linear", "lin", "float", "real", "continuous"), ()),
    **dict.fromkeys(("loguniform", "logunif", "log", "log10", "logscale", "logarithmic"), ("log",)),
    **dict.fromkeys(("int", "integer", "intuniform", "uniformint"), ("integer",)),
    **dict.fromkeys(("logint", "intlog", "intloguniform", "loguniformint"), ("log", "integer")),
}
# Other programs' words, whose numbers are not bounds or not always.
OTHER_WORDS = (
    *("normal", "norm", "gaussian", "lognormal", "lognorm", "truncnorm", "triang", "triangular", "weibull", "beta"),
    *("gamma", "exponential", "randint", "discrete", "quniform", "qloguniform", "qnormal", "qlognormal"),
    *("geometric", "geomspace", "linspace", "logspace", "loguniformvalues", "logit", "reverselog", "log2", "ln"),
)
NUMERAL = re.compile(r"[-+]?\.?\d[-+\d.eE]*")  # YAML leaves 1e-5 as text, and so does an array that holds a word


def entry_of(name: Any, given: Any) -> Entry:
    if is_distribution(given):
        return {"distribution": given}
    if isinstance(given, Mapping):
        return _keyed(given)
    if isinstance(given, range) and given and abs(given.step) == 1:
        return _bounds(min(given[0], given[-1]), max(given[0], given[-1]), "integer")
    if isinstance(given, bool | np.bool_):
        return {"choices": [given]}
    if _is_number(given):
        if isinstance(given, Integral) and _as_float(given) != int(given):
            raise InputError(f"a whole number must be below 2**53; got {given}; give it to the simulator as an option.")
        return _bounds(given, given, *["integer"] * isinstance(given, Integral))
    if isinstance(given, range):
        return {"choices": given}
    values = _as_list(given)
    if (bounded := _with_words(values, isinstance(given, tuple))) is not None:
        return bounded
    are_numbers = all(map(_is_number, values[:3]))
    if isinstance(given, tuple) and are_numbers:
        if len(values) == 2:
            return _bounds(*values)
        raise InputError(f"a tuple of numbers is two bounds; got {given!r:.80}; {FORMS}.")
    if are_numbers and len(values) == 2 and not isinstance(given, Set):
        log.warning("Input %r takes only the two values %s; for all between, write (%s, %s).", name, given, *values)
    elif _could_be_bounds(values, isinstance(given, tuple)):
        log.warning(
            "Input %r takes only the choices %s. Bounds are a tuple of two numbers; to confirm choices, "
            'write {"choices": [...]}.',
            name,
            listed(values),
        )
    return {"choices": values}


def _keyed(given: Mapping[Any, Any]) -> Entry:
    if unknown := [key for key in given if key not in KEYS]:
        raise InputError(f"a dict has the keys {', '.join(KEYS)}; got {listed(unknown)}; use those, or {FORMS}.")
    entry = {key: value for key, value in given.items() if value is not None}
    if "choices" in entry:
        if len(entry) > 1:
            raise InputError(f"choices go with no other key; got {listed(list(entry))}; remove the others.")
        return {"choices": entry["choices"] if isinstance(entry["choices"], range) else _as_list(entry["choices"])}
    for key in ("lower", "upper"):
        if _is_number(entry.get(key)):
            entry[key] = _as_float(entry[key])
        elif key in entry or "distribution" not in entry:
            raise InputError(f"{key} must be a number; got {entry.get(key)!r:.80}.")
    return entry | {key: flag(entry[key], key) for key in ("log", "integer") if key in entry}


def _as_list(given: Any) -> list[Any]:
    if isinstance(given, set | frozenset):  # its own order differs from one process to the next
        return sorted(given, key=repr)
    if isinstance(given, list | tuple | Set | ValuesView):
        return list(given)
    if getattr(given, "ndim", 0) == 1:
        return list(np.asarray(given, object))
    raise InputError(f"{given!r:.80} does not describe an input; {FORMS}.")


def _with_words(values: list[Any], is_tuple: bool) -> Entry | None:
    """Bounds with a word, such as (1, 100, "log-uniform"). A list is choices, unless its word could hardly be one."""
    numbers = [value for value in values if _looks_numeric(value)]
    words = [_word(value) for value in values if isinstance(value, str) and not _looks_numeric(value)]
    if not (2 <= len(numbers) <= 3 and words and len(numbers) + len(words) == len(values) <= 4):
        return None
    is_meant = [
        (is_tuple and word in (*WORDS, *OTHER_WORDS)) or bool(get_close_matches(word, ["loguniform"], cutoff=0.8))
        for word in words
    ]
    if not any(is_meant) and not (is_tuple and get_close_matches(words[0], ["uniform", "integer"], cutoff=0.8)):
        return None
    if all(map(_is_number, values[:2])) and not _looks_numeric(values[2]) and set(words) <= WORDS.keys():
        keys = [key for word in words for key in WORDS[word]]
        if len(numbers) == 2 or "log" in keys:  # scikit-optimize's fourth is the logarithm's base, of no effect
            return _bounds(*values[:2], *keys)
    raise InputError(
        f'two numbers may be followed by "uniform", "log-uniform" or "int"; got {tuple(values)!r:.80}. Give any other '
        'distribution as SciPy\'s, such as stats.norm(0, 1), and choices as {"choices": [...]}.'
    )


def _could_be_bounds(values: list[Any], is_tuple: bool) -> bool:
    if not 2 <= len(values) <= 4:
        return False
    if not is_tuple:
        words = {_word(value) for value in values if isinstance(value, str)}
        return sum(map(_is_number, values)) == 2 and not words.isdisjoint([*WORDS, *OTHER_WORDS])
    if len(values) == 2:  # such as (0, None) or ("1e-3", 1)
        return any(map(_looks_numeric, values))
    return all(map(_is_number, values[:2]))


def _bounds(lower: Any, upper: Any, *flags: str) -> Entry:
    if _as_float(lower) == _as_float(upper) and isinstance(lower, Integral) and lower != upper:
        raise InputError(f"floats cannot tell {lower} from {upper}, beyond 2**53; add the offset in the simulator.")
    return {"lower": _as_float(lower), "upper": _as_float(upper)} | dict.fromkeys(flags, True)


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        raise InputError("a number is too large for a float; rescale it.") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def _looks_numeric(value: Any) -> bool:
    return _is_number(value) or (isinstance(value, str) and NUMERAL.fullmatch(value) is not None)


def _word(text: str) -> str:
    return re.sub(r"[-_\s]", "", text.lower())
