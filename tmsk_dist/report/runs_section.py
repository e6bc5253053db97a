"""What the report says of the runs: where they went, and why some failed."""

from collections import Counter
from functools import partial
from typing import Any

from tmsk_dist.inputs.space import Space
from tmsk_dist.report.drawing import picture
from tmsk_dist.report.study_plots import draw_budget, run_counts
from tmsk_dist.report.text import point_text
from tmsk_dist.simulators.spec import Outcome
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.record import load_runs

FAILURES = 10


def runs_section(store: Hierarchy, space: Space) -> dict[str, Any]:
    """The failures are the commonest messages, each with its count, its outcome and a point where it occurred."""
    runs = load_runs(store, curves=False)
    counts, rows = run_counts(store, runs), runs.failed()
    kinds = list(zip(runs["outcome"][rows].tolist(), runs["message"][rows], strict=True))
    example = dict(zip(kinds[::-1], runs["point"][rows].tolist()[::-1], strict=True))
    inches = 5.2, 0.6 + 0.3 * len(counts)
    return {
        "picture": picture(partial(draw_budget, counts), "Where the runs went", inches) if len(counts) > 1 else "",
        "failures": [
            (count, Outcome(kind[0]).name.lower().replace("_", " "), kind[1], _inputs_at(store, space, example[kind]))
            for kind, count in Counter(kinds).most_common(FAILURES)
        ],
    }


def _inputs_at(store: Hierarchy, space: Space, point: int) -> str:
    path, row = ("design/x", point) if point >= 0 else ("validation/x", -1 - point)
    return point_text(space, store.read(path, slice(row, row + 1))[0])
