"""Runs that exist already, in the CSV file that [data] names."""

import re
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, suggestion
from tmsk_dist.config.study_file import Settings
from tmsk_dist.errors import InputError
from tmsk_dist.experiment.earlier import EarlierRuns, earlier_runs, space_of
from tmsk_dist.grid.space import Space
from tmsk_dist.tables import Table, read_table

# What `tmsk ask` writes, and so is no input unless it is named as one.
BOOKKEEPING = ("point", "replication", "seed")
NUMERAL = re.compile(r"[-+\u2212]?[\d.,'\s]+([eEdD][-+]?\d+|[-+]\d{3})?|(?i:nan?|n/a|#n/a)")
LOOKED_AT = 200  # cells of a column


def read_data(settings: Settings, space: Space | None) -> EarlierRuns:
    """Without a space, every column that is no output is an input, with the data's own range."""
    data = settings.file.data
    assert data is not None
    path = settings.resolve(data.file)
    inputs = list(space.names if space else settings.file.inputs_named or ())
    outputs = list(data.outputs or settings.file.simulator.outputs or ())
    table = read_table(path, [*inputs, *outputs] or ["y"], ("y", *BOOKKEEPING) if inputs and not outputs else ())
    others = [name for name in table.other_columns if name not in BOOKKEEPING]
    outputs = outputs or (["y"] if "y" in table and "y" not in inputs else others)
    if not outputs:
        raise InputError(f"{path} has no column of results; add one named y, or one for each output.")
    if twice := [name for name in outputs if name in inputs]:
        raise InputError(f"{twice[0]!r} cannot be both an input and an output; {suggestion('', others)}")
    y, inputs = table.numbers(outputs, missing=True), inputs or others
    table.warn_of_unused("name it as an input or an output if it is one", [*inputs, *outputs])
    if space is None:
        space, x = space_of(_columns(table, inputs), y, str(path))
    else:
        x = input_columns(table, space, missing=True)
    return earlier_runs(space, x, y, outputs, str(path), leave_out=True)


def input_columns(table: Table, space: Space, missing: bool = False) -> Floats:
    """The points of a table that has a column for each input."""
    is_number = np.array([name not in space.choices for name in space.names])
    if is_number.all():
        return table.numbers(space.names, missing)
    x = np.empty((len(table), len(space)))
    x[:, is_number] = table.numbers(np.array(space.names)[is_number].tolist(), missing) if is_number.any() else 0.0
    for j in np.flatnonzero(~is_number):
        x[:, j] = space.codes(space.names[j], table.text(space.names[j]))
    return x


def _columns(table: Table, names: list[str]) -> dict[str, Any]:
    """As numbers where most cells have a number's form, so that a mistyped one is refused and not taken for text."""

    def is_numeric(name: str) -> bool:
        cells = [cell for cell in table.text(name) if cell]
        return sum(bool(NUMERAL.fullmatch(cell)) for cell in cells[:LOOKED_AT]) >= min(len(cells), LOOKED_AT) / 2

    numeric = [name for name in names if is_numeric(name)]
    numbers = dict(zip(numeric, table.numbers(numeric, missing=True).T, strict=True)) if numeric else {}
    return {name: numbers[name] if name in numbers else np.array(table.text(name), object) for name in names}
