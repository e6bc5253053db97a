"""What `tmsk fit` makes of its arguments: the columns that they name, and the store."""

import csv
from contextlib import suppress
from pathlib import Path

from tmsk_dist.errors import InputError, StoreError
from tmsk_dist.specification.curve_columns import outputs_in
from tmsk_dist.store.backend.location import locate
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.tables.names import match_columns
from tmsk_dist.tables.reader import header_names

MOST_PARTS = 12  # of one name, between its commas


def column_list(path: Path, texts: list[str], flag: str) -> list[str]:
    """Commas separate the names, but for those in quotes or within a name that the table has."""
    names = []
    for text in texts:
        try:
            parts = next(csv.reader([text], skipinitialspace=True), [])
        except csv.Error:
            raise InputError(f"{flag} takes names with commas between them, on one line; got {text!r:.80}.") from None
        names += _rejoined(path, parts) if len(parts) > 1 and path.is_file() else parts
    return list(dict.fromkeys(filter(None, map(str.strip, names))))


def _rejoined(path: Path, parts: list[str]) -> list[str]:
    wanted = [gap.join(parts[k : k + size]) for k in range(len(parts)) for size in range(1, 4) for gap in (",", ", ")]
    columns = header_names(path, [*wanted, ",".join(parts), ", ".join(parts)])
    columns = [*columns, *(name for name in outputs_in(columns) if name not in columns)]
    if match_columns(columns, parts).keys() >= set(parts):
        return parts
    by_parts = {tuple(part.strip().casefold() for part in name.split(",")): name for name in columns if "," in name}
    names = []
    while parts:
        starts = (tuple(part.strip().casefold() for part in parts[:size]) for size in range(MOST_PARTS, 1, -1))
        start = next((start for start in starts if start in by_parts), ())
        names.append(by_parts[start] if start else parts[0])
        parts = parts[len(start) or 1 :]
    return names


def default_store(runs: Path) -> Path:
    """Beside the table and named after it, unless that is a study's, as when the table is that study's export."""
    beside = runs.parent / f"{runs.stem}.zarr"
    with suppress(StoreError):  # the fit reports it
        store = Hierarchy.open_or_new(locate(str(beside)))
        fitted = Path(store.attrs.get("data", {}).get("file", "")).stem
        if store.attrs.get("identity") and (fitted != runs.stem or store.group_attrs("design").get("rounds")):
            return runs.parent / f"{runs.stem}-fit.zarr"
    return beside
