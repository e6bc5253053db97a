"""A Parquet file, as the header and the rows that its CSV form would have."""

from collections.abc import Sequence
from pathlib import Path

from tmsk_dist.errors import InputError
from tmsk_dist.tables.guard import guard
from tmsk_dist.tables.header import Header
from tmsk_dist.tables.names import match_columns
from tmsk_dist.tables.records import CELL_BREAK


def is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(5) == b"PAR1\x15"
    except OSError:
        return False


def read_parquet(path: Path, wanted: Sequence[str], with_rows: bool = True) -> tuple[Header, list[str]]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{path}: Parquet needs pyarrow; install tmsk-dist[parquet], or use a CSV file") from None
    rows: list[str] = []
    try:
        with path.open("rb") as stream:
            file = pyarrow.parquet.ParquetFile(stream)
            names = file.schema_arrow.names
            for batch in file.iter_batches(max(1, 2**20 // max(1, len(names)))) if with_rows else ():
                columns = (map(_cell, column.to_pylist()) for column in batch.columns)
                rows += map(CELL_BREAK.join, zip(*columns, strict=True))
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        problem = str(error).partition("\n")[0]
        raise InputError(f"{path}: the Parquet file cannot be read ({problem}); write it again") from None
    return Header(names, ",", 1, 1, match_columns(names, wanted)), rows


def _cell(value: object) -> str:
    if isinstance(value, str):
        return guard(value.replace(CELL_BREAK, "\ufffd"))
    return "" if value is None else str(value)
