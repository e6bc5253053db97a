"""Pictures as SVG text, to stand inside the page."""

import io
from collections.abc import Callable

from markupsafe import Markup
from matplotlib.figure import Figure


def picture(draw: Callable[..., object], title: str, inches: tuple[float, float]) -> Markup:
    figure = Figure(figsize=inches, layout="constrained")
    draw(figure.subplots())
    return svg(figure, title)


def svg(figure: Figure, title: str) -> Markup:
    """Matplotlib has escaped the text in it."""
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return Markup('<svg role="img" aria-label="{}"').format(title) + Markup(text.getvalue().partition("<svg")[2])
