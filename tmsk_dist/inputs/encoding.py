"""The numbers that stand for an input's choices in an array of points."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.kinds import are_numbers, label_values
from tmsk_dist.tables.numerals import parse_with_any_mark

GAPS = ("", "nan", "none", "<na>", "nat")
SINGLE_PRECISION = 1.2e-7  # the relative error of a number that has been a float32


def encode(name: str, labels: Sequence[Any], values: Sequence[Any]) -> Floats:
    """Labels as their codes. A gap is NaN, unless None is a label.

    A label is known as itself, as its text in any case, or as an equal number. A code passes too, where no label
    could be taken for one.
    """
    codes, numbers = label_values(labels).tolist(), [_number(label) for label in labels]
    if are_numbers(labels) and all(isinstance(value, int | float) for value in values):
        return checked_codes(name, labels, np.array(values, float))
    counts = Counter(numbers)
    by_number = {number: code for number, code in zip(numbers, codes, strict=True) if counts[number] == 1}
    if set(numbers) == {None}:
        by_number = dict(zip(codes, codes, strict=True))
    by_number.pop(None, None)
    spellings: list[Callable[[Any], Any]] = [
        lambda label: (isinstance(label, str), label),
        str,
        lambda label: str(label).strip().casefold(),
    ]
    tables = [{spell(label): code for label, code in zip(labels, codes, strict=True)} for spell in spellings]
    gap = next((code for label, code in zip(labels, codes, strict=True) if label is None), np.nan)

    def code_of(value: Any) -> float:
        if value is None or (isinstance(value, float) and np.isnan(value)):  # which is not the label "none"
            return gap
        for spell, table in zip(spellings, tables, strict=True):
            if (key := spell(value)) in table:
                return table[key]
        if (number := _number(value)) in by_number:
            return by_number[number]
        if str(value).strip().casefold() in GAPS:
            return gap
        raise _unknown(name, labels, value)

    try:
        return np.array([code_of(value) for value in values], float)
    except TypeError:
        raise InputError(f"Input {name!r} takes one label for each point; got {list(values[:3])}.") from None


def encode_cell(name: str, labels: Sequence[Any], text: str) -> float:
    """The label that a file spells so; or else the only one that pandas, R or a spreadsheet would have written so."""
    number = parse_with_any_mark(text)
    is_gap = number != number
    numbers = (label if isinstance(label, bool) else parse_with_any_mark(str(label)) for label in labels)
    for matches in (
        [str(label).strip() == text.strip() for label in labels],
        [str(label).casefold() == text.strip('"').casefold() for label in labels],
        [type(label) in (int, float) and label == number for label in labels],
        [] if number is None else [value == number for value in numbers],
        [label is None and is_gap for label in labels],
    ):
        if sum(matches) == 1:
            return float(label_values(labels)[matches.index(True)])
    return np.nan if is_gap else float(encode(name, labels, [text])[0])


def checked_codes(name: str, labels: Sequence[Any], values: Floats) -> Floats:
    """Values that are codes already, less any rounding."""
    codes = label_values(labels)
    nearest = codes[np.searchsorted((codes[1:] + codes[:-1]) / 2, values)]
    for value in values[abs(values - nearest) > SINGLE_PRECISION * abs(nearest)][:1].tolist():
        if not are_numbers(labels):
            raise InputError(
                f"Input {name!r} has no label {value!r}: an array of floats holds a choice's place in its list, from 0 "
                f"to {len(labels) - 1}; give that, or give labels in a table or a list."
            )
        raise _unknown(name, labels, value)
    return np.where(np.isnan(values), np.nan, nearest)


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return None if np.isnan(number) else number


def _unknown(name: str, labels: Sequence[Any], value: Any) -> InputError:
    return InputError(f"Input {name!r} has no label {value!r}; {suggestion(value, map(str, labels))}")
