"""The answer of a study that has an aim of its own, in words, for the command and a notebook."""

import math
from collections.abc import Mapping
from typing import Any

from tmsk_dist.checks import value_text
from tmsk_dist.store.decision_text import front_lines, limit_lines, point_text
from tmsk_dist.store.posterior_text import posterior_lines
from tmsk_dist.terms import by_caller

SHOWN_INPUTS = 8


def own_answer(now: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """Of a status. Such a study checks that answer itself, and its runs were not chosen to predict well elsewhere."""
    return now.get("calibration") or now.get("reliability") or now.get("front")


def answer_lines(now: Mapping[str, Any]) -> list[str]:
    if "calibration" in now:
        return posterior_lines(now["calibration"])
    if "front" in now:
        where = by_caller('study.data["best/front"] has them all.', "`tmsk front` writes them all as CSV.")
        return [*front_lines(now["front"]), where]
    if (found := now.get("reliability")) is None:
        return []
    lines = [probability_line(found)]
    if inputs := list(found["inputs"].items())[:SHOWN_INPUTS]:
        shown = (f"{name} = {value_text(one['x'])} ({one['importance']:.0%})" for name, one in inputs)
        lines.append(f"The design point, with each input's importance: {', '.join(shown)}.")
    return lines + [f"Warning: {found['warning']}"] * bool(found["warning"])


def best_lines(now: Mapping[str, Any], most_inputs: int | None = None) -> list[str]:
    lines = []
    for name, best in now["best"].items():
        text = f"Best point {name}: the {best['goal']} of {best['of']} is predicted as {best['prediction']:.6g}"
        if best["confirmed_runs"]:
            text += f", and {best['confirmed_runs']:,} fresh runs give {best['confirmed_mean']:.6g}"
        at = point_text(best, most_inputs or len(best["x"]))
        lines.append(" ".join([f"{text}, at {at}.", *limit_lines(best), best["doubt"]]).strip())
    return lines


def probability_line(found: Mapping[str, Any]) -> str:
    value, lower, upper = (_probability_text(found[name]) for name in ("probability", "lower", "upper"))
    return f"The probability of {found['event']} is {value} (95% interval: {lower} to {upper})."


def _probability_text(value: float) -> str:
    """With a further digit for each leading nine."""
    return f"{value:.{3 + (int(-math.log10(1 - value)) if value < 1 else 0)}g}"
