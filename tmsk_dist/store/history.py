"""A row for each round: its budget, and how good the surface was after it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tmsk_dist.emulators.fitting.validation import Validation
from tmsk_dist.store.hierarchy import Hierarchy

MEASURES = ("rmse", "constant_rmse", "coverage")
CHUNK_ROWS = 256


def save_round(
    store: Hierarchy,
    outputs: Sequence[str],
    number: int,
    budget: int,
    runs: int,
    validation: Sequence[Validation],
    is_final: bool,
) -> None:
    """`validation` is empty for a round that was not fitted. A final fit's row replaces that of a quick one."""
    earlier = store.read("history/round") if "history/round" in store else np.empty(0, int)
    if not outputs or (number in earlier and not is_final):
        return
    row = {"round": number, "budget": budget, "runs": runs} | {
        name: [getattr(one, name) for one in validation] or [np.nan] * len(outputs) for name in MEASURES
    }
    for name, value in row.items():
        kept: Any = store.read(f"history/{name}")[earlier < number] if len(earlier) else []
        store.put(f"history/{name}", np.array([*kept, value]), CHUNK_ROWS)
    if "history/output" not in store:
        store.put("history/output", outputs)
