"""Where a study stands, read without disturbing a run and without loading compiled code or Dask."""

from pathlib import Path
from typing import Any

import numpy as np

from tmsk_dist.errors import StoreError
from tmsk_dist.simulators.spec import Outcome
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.lock import is_locked
from tmsk_dist.store.record import load_runs

SHOWN_FAILURES = 10
MEASURES = ("rmse", "constant_rmse", "r2", "coverage", "noise_rmse")


def status(root: Path, verify: bool = True) -> dict[str, Any]:
    """Plain values, ready for JSON."""
    store, running = Hierarchy.open(root), is_locked(root)
    # A running study replaces arrays as it goes, and checked them all when it began.
    damaged = [key for chunks in store.damage().values() for key in chunks] if verify and not running else []
    runs = load_runs(store, salvage=bool(damaged))
    failed, finished = runs.failed(), bool(store.attrs.get("finished")) and not damaged
    budget = store.attrs["settings"]["budget"]["runs"]
    return {
        "store": str(root),
        "state": "running" if running else "damaged" if damaged else "finished" if finished else "unfinished",
        "budget": budget,
        "done": int((runs["outcome"] == 0).sum()),
        "failed": len(failed),
        "left": 0 if finished else max(0, budget - runs.spent()),
        "failures": [
            {
                "point": int(runs["point"][row]),
                "replication": int(runs["replication"][row]),
                "outcome": Outcome(runs["outcome"][row]).name.lower().replace("_", " "),
                "message": runs["message"][row],
            }
            for row in failed[:SHOWN_FAILURES]
        ],
        "validation": _validation(store),
        "predictions": [path.split("/")[1] for path in store.below("predictions") if path.count("/") == 1],
        "damaged": damaged,
    }


def _validation(store: Hierarchy) -> dict[str, dict[str, Any]]:
    try:
        outputs, warnings = store.read("validation/output"), store.read("validation/warning")
        values = np.array([store.read(f"validation/{name}") for name in MEASURES]).T
    except StoreError:  # not fitted yet, being replaced, or listed as damaged
        return {}
    return {
        output: {
            **{name: None if np.isnan(value) else float(value) for name, value in zip(MEASURES, row, strict=True)},
            "points": store.shape("validation/x")[0],
            "warning": warning,
        }
        for output, row, warning in zip(outputs, values, warnings, strict=True)
    }
