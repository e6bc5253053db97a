"""Files of results, to which several processes may add rows at once."""

import csv
from collections.abc import Sequence
from pathlib import Path


def append_row(output: Path, row: Sequence[object]) -> None:
    with output.open("a", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(row)


def read_rows(output: Path, columns: Sequence[str]) -> list[dict[str, str]]:
    """The rows so far. A missing or empty file is started with its header."""
    output.parent.mkdir(parents=True, exist_ok=True)
    with output.open("a+", newline="") as file:
        if file.tell() == 0:
            csv.writer(file, lineterminator="\n").writerow(columns)
        file.seek(0)
        reader = csv.DictReader(file)
        if reader.fieldnames != list(columns):
            raise ValueError(f"{output} has the columns {reader.fieldnames}, not {list(columns)}; name another file.")
        return list(reader)
