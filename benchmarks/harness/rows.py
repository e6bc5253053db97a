"""A benchmark's kept rows: one CSV file, which several processes may add to at once."""

import csv
import io
import math
import zlib
from pathlib import Path

import pandas as pd
from filelock import FileLock

from benchmarks.harness import files
from benchmarks.harness.trials import Figures, Trial

KEY = ["problem", "budget", "seed", "method"]


class Rows:
    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> dict[tuple[str, ...], dict[str, str]]:
        if not self.path.exists():
            return {}
        reader = csv.DictReader(io.StringIO(self.path.read_text(encoding="utf-8")))
        if (reader.fieldnames or [])[:5] != [*KEY, "stamp"]:
            raise SystemExit(f"{self.path} does not start with the columns {', '.join(KEY)}, stamp; move it away.")
        return {tuple(row[name] for name in KEY): row for row in reader}

    def frame(self) -> pd.DataFrame:
        return pd.read_csv(self.path)

    def lacking(self, trials: list[Trial]) -> list[Trial]:
        """Those whose row is missing or stale."""
        rows = self.read()
        return [trial for trial in trials if rows.get(trial.key, {}).get("stamp") != trial.stamp]

    def put(self, trial: Trial, figures: Figures) -> None:
        """In place of any stale row. A new figure gets a new column."""
        texts = {
            name: value if isinstance(value, str) else "" if math.isnan(value) else f"{value:.12g}"
            for name, value in figures.items()
        }
        with self.lock("rows"):
            rows = self.read() | {trial.key: dict(zip(KEY, trial.key, strict=True), stamp=trial.stamp, **texts)}
            text, columns = io.StringIO(), dict.fromkeys(name for row in rows.values() for name in row)
            writer = csv.DictWriter(text, list(columns), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows.values())
            with files.whole_file(self.path) as file:
                file.write(text.getvalue().encode())

    def lock(self, *about: str, blocking: bool = True) -> FileLock:
        (folder := files.CACHE / "locks").mkdir(parents=True, exist_ok=True)
        name = zlib.crc32(repr((str(self.path.resolve()), about)).encode())
        return FileLock(folder / f"{name:08x}.lock", blocking=blocking)
