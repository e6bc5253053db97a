"""Reading the result that an external program printed or wrote."""

import json
import re
from typing import Any

# Fortran writes D for E, and drops the letter from an exponent of three digits.
NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+))?|([+-]?(?:\d+\.\d*|\.\d+))([+-]\d{3})", re.I)
NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.I)
STRING_OR_VALUE = re.compile(r'"(?:[^"\\]|\\.)*"|(?P<value>[\w.+-]+)')
Reply = float | list[Any] | dict[str, Any]  # a list is a curve, and lists of lists are a field


def parse_reply(text: str, has_gradient: bool = False) -> Reply | tuple[Reply, Any] | None:
    """The result in the whole text, or else in its last line that is not blank; None if in neither."""
    text, parse = text.strip(), _parse_pair if has_gradient else _parse
    whole = parse(text)
    if whole is not None or not text:
        return whole
    return parse(text.splitlines()[-1].strip())


def _parse_pair(text: str) -> tuple[Reply, Any] | None:
    """A list of the value and the gradient, or an object with the key "gradient" beside the outputs."""
    try:
        found = json.loads(STRING_OR_VALUE.sub(_as_json, text))
    except ValueError:
        return None
    if isinstance(found, dict) and "gradient" in found:
        gradient = found.pop("gradient")
        found = [found["value"] if list(found) == ["value"] else found, gradient]
    value = _parse(json.dumps(found[0])) if isinstance(found, list) and len(found) == 2 else None
    return None if value is None else (value, found[1])


def _parse(text: str) -> Reply | None:
    if text[:1] + text[-1:] not in ("{}", "[]"):
        return _number(text)
    try:
        pairs = json.loads(STRING_OR_VALUE.sub(_as_json, text), object_pairs_hook=list)
    except ValueError:
        return None
    if text.startswith("["):
        return pairs if _is_result(pairs) else None
    outputs = {name: value if _is_result(value) else _series(value) for name, value in pairs}
    is_whole = outputs and len(outputs) == len(pairs)  # a repeated name would lose an output
    return outputs if is_whole and all(value is not None for value in outputs.values()) else None


def _series(pairs: Any) -> Any:
    """A curve with coordinates, from an object whose keys are numbers. None for anything else."""
    if not (isinstance(pairs, list) and all(isinstance(pair, tuple) for pair in pairs) and len(pairs) > 1):
        return None
    coordinates, values = [_number(key.strip()) for key, _ in pairs], [value for _, value in pairs]
    if not all(isinstance(number, float) for number in coordinates + values):
        return None
    import pandas as pd  # which most programs' processes never need

    return pd.Series(values, coordinates)


def _is_result(value: Any) -> bool:
    entries = [value]
    while all(isinstance(entry, list) for entry in entries) and len(set(map(len, entries))) == 1:
        entries = [inner for entry in entries for inner in entry]
    return all(isinstance(entry, float) for entry in entries) and (len(entries) > 1 or isinstance(value, float))


def _number(text: str) -> float | None:
    if number := NUMBER.fullmatch(text):
        return float(f"{number[1] or number[3]}e{number[2] or number[4] or 0}")
    return float(text) if NOT_FINITE.fullmatch(text) else None


def _as_json(token: re.Match[str]) -> str:
    """Programs write their JSON by hand, with their own language's numbers."""
    value = _number(token["value"] or "")
    return token[0] if value is None else json.dumps(value)
