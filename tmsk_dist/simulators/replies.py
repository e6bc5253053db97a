"""Reading the result that an external program printed or wrote."""

import json
import re

# Fortran writes D for E, and drops the letter from an exponent of three digits.
NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+))?|([+-]?\d*\.\d+)([+-]\d{3})", re.I)
NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.I)


def parse_reply(text: str) -> float | dict[str, float] | None:
    """The result in the whole text, or else in its last line that is not blank; None if in neither."""
    text = text.strip()
    whole = _parse(text)
    if whole is not None or not text:
        return whole
    return _parse(text.splitlines()[-1].strip())


def _parse(text: str) -> float | dict[str, float] | None:
    if number := NUMBER.fullmatch(text):
        return float(f"{number[1] or number[3]}e{number[2] or number[4] or 0}")
    if NOT_FINITE.fullmatch(text):
        return float(text)
    try:
        outputs = json.loads(text, parse_int=float)
    except ValueError:
        return None
    if isinstance(outputs, dict) and outputs and all(isinstance(value, float) for value in outputs.values()):
        return outputs
    return None
