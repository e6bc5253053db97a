"""Columns that never changed in a table, and so are no inputs. The fit holds only where they keep their values."""

from collections.abc import Iterable, Mapping

import numpy as np

from tmsk_dist.errors import InputError
from tmsk_dist.tables.names import folded, match_columns
from tmsk_dist.tables.numerals import parse_number

Constants = Mapping[str, float | str]
ROUNDED = 1e-6


def refuse_other_values(
    constants: Constants, columns: Mapping[str, Iterable[object]], source: str, remedy: str
) -> None:
    names = list(columns)
    for name, places in match_columns(names, constants).items():
        for value in dict.fromkeys(columns[names[places[0]]]):
            if not _agrees(constants[name], str(value)):
                raise InputError(
                    f"{source} has {value} for {name!r}, which was {constants[name]} in every run that was fitted, "
                    f"and so is no input; {remedy}."
                )


def _agrees(constant: float | str, text: str) -> bool:
    if isinstance(constant, str):
        return folded(text) in ("", folded(constant))
    numbers = [number for mark in ".," if (number := parse_number(text, mark)) is not None]
    return any(np.isnan(number) or np.isclose(number, constant, rtol=ROUNDED, atol=0) for number in numbers)
