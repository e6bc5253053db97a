"""The limits of a best point, and a front, in words. They take parts of a status."""

from collections.abc import Mapping
from typing import Any

from tmsk_dist.checks import value_text

SHOWS = 0.95  # the confidence at which fresh runs count as showing that a limit holds


def point_text(best: Mapping[str, Any], most: int) -> str:
    at = [f"{name} = {value_text(value)}" for name, value in best["x"].items()]
    drawn = f", on average over {', '.join(best['uncertain'][:most])}" if best["uncertain"] else ""
    return ", ".join(at[:most]) + ", ..." * (len(at) > most) + drawn


def limit_lines(best: Mapping[str, Any]) -> list[str]:
    return [f"{text}: {_verdict(limit, best['confirmed_runs'])}" for text, limit in best["limits"].items()]


def front_lines(front: Mapping[str, Any]) -> list[str]:
    spans = "; ".join(f"{name} from {low:.6g} to {high:.6g}" for name, (low, high) in front["ranges"].items())
    lines = [f"The front has {front['points']:,} point{'s' * (front['points'] != 1)}, with {spans}."]
    lines += [
        f"{text}: "
        + (
            "every point keeps it."
            if least == 1
            else f"the model is {_sure(least)} sure of it, at the least sure point."
        )
        for text, least in front["confidence"].items()
        if not front["doubt"]
    ]
    return lines + [front["doubt"]] * bool(front["doubt"])


def _verdict(limit: Mapping[str, Any], fresh_runs: int) -> str:
    value, shown = limit["value"], limit.get("confirmed_confidence") or 0.0
    model = f"model is {_sure(limit['confidence'])} sure that it holds."
    if value is None:
        return f"the {model}"
    if "lower" in limit and limit["lower"] == limit["upper"] and shown == limit["confidence"]:
        return f"it {'holds' if shown else 'does not hold'}, at {value:.4g}."
    if limit.get("lower") is None:
        return f"it is estimated as {value:.3g}, and the {model}"
    fresh = f"{fresh_runs:,} fresh runs give {value:.3g} (95% interval: {limit['lower']:.3g} to {limit['upper']:.3g})"
    finding = "shows that it holds" if shown >= SHOWS else "refutes it" if shown <= 1 - SHOWS else "leaves it open"
    return f"{fresh}, which {finding}. From the search's other runs, the {model}"


def _sure(confidence: float) -> str:
    """A model is never certain."""
    return "over 99%" if confidence > 0.99 else "under 1%" if confidence < 0.01 else f"{confidence:.0%}"
