"""Gradients in a table: a column for each derivative, named as in d_thrust_d_mach."""

import logging
import re
from collections.abc import Collection, Sequence

import numpy as np

from tmsk_dist.checks import Floats, listed
from tmsk_dist.tables import Table
from tmsk_dist.tables.exports import derivative_name

log = logging.getLogger(__name__)


def derivative_names(output: str, inputs: Sequence[str]) -> list[str]:
    return [derivative_name(output, name) for name in inputs]


def all_derivative_names(outputs: Sequence[str], inputs: Sequence[str]) -> list[str]:
    """For the reader to find, however a header spells them. An output that has no name is y."""
    return [name for output in outputs or ["y"] for name in derivative_names(output, inputs)]


def derivative_columns(columns: Sequence[str], inputs: Collection[str] = ()) -> list[str]:
    """Those that name another column as their output, and another or one of these `inputs` as their input."""
    outputs, known = set(columns), {*columns, *inputs}

    def is_derivative(name: str) -> bool:
        parts = name[2:].split("_d_") if name.startswith("d_") else []
        return any("_d_".join(parts[:k]) in outputs and "_d_".join(parts[k:]) in known for k in range(1, len(parts)))

    return list(filter(is_derivative, columns))


def warn_of_misspelt(source: str, inputs: Sequence[str], outputs: Sequence[str]) -> None:
    """Of columns that were taken for inputs, though they look like derivatives. They would explain much of a result."""
    pattern = re.compile(rf"d[_ ]?({'|'.join(map(re.escape, outputs))})[_ /]?d[_ ]?\w.*", re.IGNORECASE)
    if misspelt := list(filter(pattern.fullmatch, inputs)):
        log.warning(
            "%s: %s is taken as an input. If it is a derivative, name it as in %r; if not, name the inputs yourself.",
            *(source, listed(misspelt), derivative_name(outputs[0], inputs[0])),
        )


def read_gradients(
    table: Table, columns: Collection[str], outputs: Sequence[str], inputs: Sequence[str]
) -> dict[str, Floats]:
    """Of the outputs that have any of these columns, with NaN for a blank and for a column that is not there."""
    gradients, columns = {}, set(columns)
    for output in outputs:
        names = derivative_names(output, inputs)
        if places := [j for j, name in enumerate(names) if name in columns]:
            values = table.numbers([names[j] for j in places], missing=True)
            gradients[output] = np.full((len(table), len(inputs)), np.nan)
            gradients[output][:, places] = np.where(np.isfinite(values), values, np.nan)
    return gradients
