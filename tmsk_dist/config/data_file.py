"""Runs that exist already, in the CSV file that [data] names."""

import re
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, suggestion
from tmsk_dist.config.curve_columns import curves_in, outputs_in, read_results, read_with_outputs
from tmsk_dist.config.study_file import Settings
from tmsk_dist.errors import InputError
from tmsk_dist.experiment.earlier import EarlierRuns, earlier_runs, space_of
from tmsk_dist.grid.space import Space
from tmsk_dist.tables import Table

# What `tmsk ask` writes, and so is no input unless it is named as one.
BOOKKEEPING = ("point", "replication", "seed")
EXPORTED = ("outcome", "seconds", "role", "message")  # likewise, by `tmsk export`
NUMERAL = re.compile(r"[-+\u2212]?[\d.,'\s]+([eEdD][-+]?\d+|[-+]\d{3})?|(?i:nan?|n/a|#n/a)")
LOOKED_AT = 200  # cells of a column


def read_data(settings: Settings, space: Space | None) -> EarlierRuns:
    """Without a space, every column that is no output is an input, with the data's own range."""
    data = settings.file.data
    assert data is not None
    path = settings.resolve(data.file)
    inputs = list(space.names if space else settings.file.inputs_named or ())
    outputs = list(data.outputs or settings.file.simulator.outputs or ())
    optional = ("y", *BOOKKEEPING) if inputs and not outputs else ()
    table = read_with_outputs(path, inputs, outputs or ([] if inputs else ["y"]), optional)
    own = (*BOOKKEEPING, *(EXPORTED if set(EXPORTED) <= set(table.other_columns) else ()))
    others = [name for name in table.other_columns if name not in own]
    has_y = ("y" in table or "y" in curves_in(others)) and "y" not in inputs
    outputs = outputs or (["y"] if has_y else outputs_in(others))
    if not outputs:
        raise InputError(f"{path} has no column of results; add one named y, or one for each output.")
    if twice := [name for name in outputs if name in inputs]:
        raise InputError(f"{twice[0]!r} cannot be both an input and an output; {suggestion('', others)}")
    y, curves, columns = read_results(table, outputs)
    used = set(columns)
    inputs = inputs or [name for name in others if name not in used]
    expected = own if own != BOOKKEEPING else ()  # in an exported table
    table.warn_of_unused("name it as an input or an output if it is one", {*inputs, *used, *expected})
    if space is None:
        space, x = space_of(_columns(table, inputs), str(path))
    else:
        x = input_columns(table, space, missing=True)
    return earlier_runs(space, x, y, outputs, str(path), leave_out=True, curves=curves)


def input_columns(table: Table, space: Space, missing: bool = False, names: Sequence[str] | None = None) -> Floats:
    """The points of a table that has a column for each input, or for each of these `names`."""
    names = space.names if names is None else names
    is_number = np.array([not _has_words(space.choices.get(name, ())) for name in names])
    if is_number.all():
        return table.numbers(names, missing)
    x = np.empty((len(table), len(names)))
    x[:, is_number] = table.numbers(list(compress(names, is_number)), missing) if is_number.any() else 0.0
    for j in np.flatnonzero(~is_number).tolist():
        texts, first, which = np.unique(table.text(names[j]), return_index=True, return_inverse=True)
        x[:, j] = np.array(
            [_code(table, space, names[j], *own, missing) for own in zip(texts.tolist(), first.tolist(), strict=True)]
        )[which]
    return x


def _has_words(labels: Sequence[Any]) -> bool:
    return any(type(label) not in (int, float) for label in labels)


def _code(table: Table, space: Space, name: str, text: str, row: int, missing: bool) -> float:
    try:
        code = float(space.codes(name, [text])[0])
    except InputError as error:
        raise table.error(row, name, str(error)) from None
    if np.isnan(code) and not missing:
        raise table.error(row, name, "a choice is needed, but the cell is blank; give one or delete the row")
    return code


def _columns(table: Table, names: list[str]) -> dict[str, Any]:
    """As numbers where most cells have a number's form, so that a mistyped one is refused and not taken for text."""

    def is_numeric(name: str) -> bool:
        cells = [cell for cell in table.text(name) if cell]
        return sum(bool(NUMERAL.fullmatch(cell)) for cell in cells[:LOOKED_AT]) >= min(len(cells), LOOKED_AT) / 2

    numeric = [name for name in names if is_numeric(name)]
    numbers = dict(zip(numeric, table.numbers(numeric, missing=True).T, strict=True)) if numeric else {}
    return {name: numbers[name] if name in numbers else np.array(table.text(name), object) for name in names}
