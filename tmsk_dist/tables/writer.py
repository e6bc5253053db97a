"""Writing CSV that is safe to open in a spreadsheet and reads back exactly."""

import csv
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

import numpy as np

from tmsk_dist.errors import InputError
from tmsk_dist.tables.guard import guard
from tmsk_dist.tables.numerals import parse_with_any_mark

Cell = float | int | str


def write_table(path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Write UTF-8 CSV that is safe to open in a spreadsheet and reads back exactly.

    Parameters
    ----------
    path : str or path-like
        The file, which appears only when it is complete; or "-" for the standard output.
    header : sequence of str
        The columns' names.
    rows : iterable of sequences
        Numbers and text, taken a row at a time. NaN is written as a blank.

    Raises
    ------
    InputError
        If the file cannot be written.

    Examples
    --------
    >>> tables.write_table("-", ["name", "y"], [["first", 0.1]])
    name,y
    first,0.1
    """
    write_bytes(path, _lines(header, rows))


def write_bytes(path: str | os.PathLike[str], lines: Iterable[bytes]) -> None:
    if os.fspath(path) == "-":
        _write_stdout(lines)
        return
    path = Path(path)
    with _reporting(path):
        is_folder, is_stream = path.is_dir(), path.exists() and not path.is_file()
    if is_folder:
        raise InputError(f"{path}: a file is needed, but this is a folder; name a file in it")
    if is_stream:  # A rename would replace the pipe or the device.
        _write_file(path, path, lines)
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        _write_file(temporary, path, lines)
        with _reporting(path):
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()


class Copied(str):
    """A cell from another file. If it is a number, it must not become text by getting a guard."""


class _Echo:
    """Makes a csv writer return each line."""

    write: Callable[[str], str] = staticmethod(str)


def _lines(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Iterator[bytes]:
    # csv quotes only the newline characters of its own terminator, so it keeps "\r\n" and "\r" is cut here.
    writer = csv.writer(_Echo())
    for row in chain([header], rows):
        cells = row.tolist() if isinstance(row, np.ndarray) else row
        line = writer.writerow(map(_formatted, cells))
        yield line.removesuffix("\r\n").encode(errors="backslashreplace") + b"\n"


def _formatted(cell: Cell) -> str:
    if isinstance(cell, Copied) and cell.startswith(("-", "+")) and parse_with_any_mark(cell) is not None:
        return cell
    if isinstance(cell, str):
        return guard(cell.replace("\0", "\ufffd"))
    if isinstance(cell, (float, np.floating)):
        return repr(float(cell)) if cell == cell else ""
    return str(cell)


def _write_stdout(lines: Iterable[bytes]) -> None:
    # Bytes where possible, since the console's own encoding may not be UTF-8.
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.writelines(lines)
    else:
        sys.stdout.writelines(line.decode() for line in lines)
    sys.stdout.flush()


def _write_file(destination: Path, path: Path, lines: Iterable[bytes]) -> None:
    """Report this file's failures under `path`, and leave those of the rows' source as they are."""
    with _reporting(path):
        file = destination.open("wb")
    try:
        for line in lines:
            try:
                file.write(line)
            except OSError as error:
                raise _unwritable(path, error) from None
        with _reporting(path):
            file.flush()
            if destination.is_file():
                os.fsync(file.fileno())
    finally:
        with suppress(OSError):
            file.close()


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: the file cannot be written ({error.strerror}); choose a folder that exists, is writable and has room"
    )
