"""Numbers and points, as the page writes them."""

import re
from typing import Any

import numpy as np
from markupsafe import Markup, escape

from tmsk_dist.checks import Floats
from tmsk_dist.inputs.space import Space

NAMED_INPUTS = 6


def number(value: Any, digits: int = 4) -> str:
    if isinstance(value, str | bool):  # a choice
        return str(value)
    if isinstance(value, int):
        return f"{value:,}"
    return "n/a" if value is None or np.isnan(value) else f"{float(f'{value:.{digits}g}'):,.12g}"


def share(value: float) -> str:
    return f"{value:.0%}" if value >= 0.1 else f"{100 * max(value, 0.0):.2g}%"


def message(text: str) -> Markup:
    """With what stands between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def counted_as(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def point_text(space: Space, x: Floats) -> str:
    values = zip(space.names[:NAMED_INPUTS], space.written(x), strict=False)
    return ", ".join(f"{name} = {number(value)}" for name, value in values) + ", …" * (len(space) > NAMED_INPUTS)
