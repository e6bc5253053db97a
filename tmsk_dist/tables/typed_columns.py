"""Which of a table's columns are numbers, and which are labels, where nothing declares it."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from tmsk_dist.errors import InputError
from tmsk_dist.tables.column_roles import MOST_LABELS, has_few_labels
from tmsk_dist.tables.exports import Column
from tmsk_dist.tables.numerals import parse_with_any_mark
from tmsk_dist.tables.table import Table

NUMERAL = re.compile(r"[-+\u2212]?[\d.,'\s]+([eEdDqQ][-+]?\d+|[-+]\d{3})?|(?i:[-+]?inf)")
GAP = re.compile(r"(?i)|[-+]?nan|na|n/a|#n/a|<na>|none|null")
CODE = re.compile(r"0\d+")
SUSPECT = re.compile(rf"(?i){CODE.pattern}|none|null")
LOOKED_AT = 200  # rows


def typed_columns(table: Table, names: Sequence[str], is_exact: bool = False) -> dict[str, Column]:
    """A mistyped number is NaN here, since its column may not be needed; `checked_columns` refuses it.

    `is_exact` says that a program wrote each value in its one spelling, so that any other is a label.
    """
    samples = table.cells(names, LOOKED_AT)
    numeric = dict.fromkeys(name for name, cells in zip(names, samples, strict=True) if _has_numbers(cells))
    suspects = {name for name, cells in zip(names, samples, strict=True) if any(map(SUSPECT.fullmatch, cells))}
    try:
        numbers = dict(zip(numeric, table.numbers(list(numeric), missing=True).T, strict=True))
    except InputError:
        numbers, suspects = {}, set(numeric)
    columns = {}
    for name in names:
        if name in numbers and name not in suspects and not (is_exact and _has_few(numbers[name])):
            columns[name] = numbers[name]
            continue
        (cells,) = table.cells([name])
        if name not in numeric or _are_labels(cells, is_exact):
            columns[name] = np.array(cells, object)
        else:
            columns[name] = numbers[name] if name in numbers else np.array(list(map(parse_with_any_mark, cells)), float)
    return columns


def checked_columns(table: Table, columns: dict[str, Column]) -> dict[str, Column]:
    """Those that are used, read again with every check."""
    numeric = [name for name, values in columns.items() if values.dtype != object]
    numbers = dict(zip(numeric, table.numbers(numeric, missing=True).T, strict=True))
    return {name: numbers[name] if name in numbers else np.array(table.text(name), object) for name in columns}


def _has_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not GAP.fullmatch(cell)]
    return 2 * sum(bool(NUMERAL.fullmatch(cell)) for cell in filled) >= len(filled)


def _has_few(numbers: Column) -> bool:
    return len(np.unique(numbers)) <= MOST_LABELS


def _are_labels(cells: Sequence[str], is_exact: bool) -> bool:
    """Whether a column that is mostly numbers holds choices, such as 1, 2, None, or 1 and 01."""
    counts = Counter(filter(None, cells))
    values = {cell: parse_with_any_mark(cell) for cell in counts}
    words = [cell for cell, value in values.items() if value is None or cell.lower() in ("none", "null")]
    numbers = [value for value in values.values() if value is not None and value == value]
    has_code, has_respellings = any(map(CODE.fullmatch, counts)), len(set(numbers)) < len(numbers)
    if is_exact:
        has_words = bool(words) and all(counts[word] > 1 or word.isalpha() for word in words)
        return len(counts) <= MOST_LABELS and (has_words or has_code or has_respellings or "NA" in counts)
    if not has_few_labels(counts, len(cells)):
        return False
    if words:  # a slip is not repeated, and has digits in it
        return all(counts[word] > 1 and word[0].isalpha() for word in words)
    return has_code and has_respellings
