"""Reading the result that an external program printed or wrote."""

import json
import re

# Fortran writes D for E, and drops the letter from an exponent of three digits.
NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+))?|([+-]?(?:\d+\.\d*|\.\d+))([+-]\d{3})", re.I)
NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.I)
STRING_OR_VALUE = re.compile(r'"(?:[^"\\]|\\.)*"|(?P<value>[\w.+-]+)')
Reply = float | list[float] | dict[str, float | list[float]]  # a list is a curve


def parse_reply(text: str) -> Reply | None:
    """The result in the whole text, or else in its last line that is not blank; None if in neither."""
    text = text.strip()
    whole = _parse(text)
    if whole is not None or not text:
        return whole
    return _parse(text.splitlines()[-1].strip())


def _parse(text: str) -> Reply | None:
    if text[:1] + text[-1:] not in ("{}", "[]"):
        return _number(text)
    try:
        pairs = json.loads(STRING_OR_VALUE.sub(_as_json, text), object_pairs_hook=list)
    except ValueError:
        return None
    if text.startswith("["):
        return pairs if _is_result(pairs) else None
    outputs = dict(pairs)
    is_whole = outputs and len(outputs) == len(pairs)  # a repeated name would lose an output
    return outputs if is_whole and all(map(_is_result, outputs.values())) else None


def _is_result(value: object) -> bool:
    is_curve = isinstance(value, list) and len(value) > 1 and all(isinstance(entry, float) for entry in value)
    return is_curve or isinstance(value, float)


def _number(text: str) -> float | None:
    if number := NUMBER.fullmatch(text):
        return float(f"{number[1] or number[3]}e{number[2] or number[4] or 0}")
    return float(text) if NOT_FINITE.fullmatch(text) else None


def _as_json(token: re.Match[str]) -> str:
    """Programs write their JSON by hand, with their own language's numbers."""
    value = _number(token["value"] or "")
    return token[0] if value is None else json.dumps(value)
