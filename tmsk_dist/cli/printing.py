"""What the command says of a study, and how it ends."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from tmsk_dist.terms import warning_lines

FAILED, BAD_INPUT, UNFINISHED, BUSY, INTERRUPTED = 1, 2, 3, 4, 130


def print_status(now: dict[str, Any]) -> None:
    from tmsk_dist.store.answer_text import answer_lines, own_answer
    from tmsk_dist.store.decision_text import limit_lines, point_text

    print(f"Store: {now['store'].removeprefix(os.path.join(Path.cwd(), ''))} ({now['state']})")
    print(f"Runs: {now['done']:,} done, {now['failed']:,} failed, {now['left']:,} left")
    for failure in now["failures"][:3]:
        message = " ".join(failure["message"].split())
        print(f"  point {failure['point']}, replication {failure['replication']}: {failure['outcome']}: {message}")
    if now["failed"]:
        print(
            "  Failed runs are left out of the fit. `tmsk export` lists them all; `tmsk run --retry-failed` makes "
            "them again."
        )
    if now["failure_region"]:
        print(f"  {now['failure_region']}")
    for key in now["damaged"]:
        print(f"Missing or damaged chunk: {key}; `tmsk run` makes again what it can.")
    for key, title in (("predictions", "Predictions"), ("outdated_predictions", "From an earlier model")):
        if now[key]:
            print(f"{title}: " + ", ".join(f"predictions/{name}" for name in now[key]))
    for output, measures in ({} if own_answer(now) else now["validation"]).items():
        if measures["rmse"] is not None:
            kind = "cross-validated" if measures["cross_validated"] else "held-out"
            r2 = "" if measures["r2"] is None else f"; R² {measures['r2']:.3f}"
            ends = "" if measures["rmse_lower"] is None else "{rmse_lower:.2g} to {rmse_upper:.2g}; ".format(**measures)
            print(
                f"{output}, on {measures['points']:,} {kind} points: RMSE {measures['rmse']:.4g} ({ends}constant "
                f"baseline: {measures['constant_rmse']:.4g}){r2}; 95% intervals cover {measures['coverage']:.0%}"
            )
    for line in warning_lines({} if own_answer(now) else now["validation"]):
        print(line)
    if now["cuts"]:
        cuts = [f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in now["cuts"].items()]
        print(
            "Ranges of the inputs' distributions, with the far tails cut off: "
            f"{'; '.join(cuts[:8])}{'; ...' * (len(cuts) > 8)}"
        )
    for note in now["notes"]:
        print(f"Note: {note}")
    for name, best in now["best"].items():
        line = f"best/{name}: the {best['goal']} of {best['of']} is {best['prediction']:.6g}"
        line += "" if not best["mse"] else f" ± {best['mse'] ** 0.5:.2g}"
        if best["confirmed_runs"]:
            error = "" if best["confirmed_error"] is None else f" ± {best['confirmed_error']:.2g}"
            line += f"; {best['confirmed_runs']:,} fresh runs give {best['confirmed_mean']:.6g}{error}"
        print(line, f"at {point_text(best, 8)}", *limit_lines(best), *filter(None, [best["doubt"]]), sep="\n  ")
    for line in answer_lines(now):
        print(line)


def print_warnings(now: dict[str, Any]) -> None:
    for line in warning_lines(now["validation"]):
        logging.getLogger("tmsk_dist").warning("%s", line)


@contextmanager
def leaving_to_status() -> Iterator[None]:
    """Keeps out of the log what the status that follows will say."""

    def is_news(record: logging.LogRecord) -> bool:
        return not getattr(record, "is_in_status", False)

    handlers = list(logging.getLogger("tmsk_dist").handlers)
    for handler in handlers:
        handler.addFilter(is_news)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_news)


def fail(message: str, code: int) -> NoReturn:
    logging.getLogger("tmsk_dist").error("%s", " ".join(message.split("\n")))
    sys.exit(code)
