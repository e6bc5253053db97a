"""Pictures as SVG text, to stand inside the page."""

import io
from collections.abc import Callable, Mapping

from markupsafe import Markup
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

PAD = 0.4  # around a figure, in heights of its text


def picture(draw: Callable[..., object], title: str, inches: tuple[float, float]) -> Markup:
    """Blank if there was nothing to draw."""
    figure = Figure(figsize=inches)
    draw(ax := figure.subplots())
    return svg(figure, title) if ax.has_data() else Markup()


def pictures(plots: Mapping[str, Callable[..., object]], inches: tuple[float, float]) -> list[Markup]:
    """Of the plots, by their titles, that have something to draw."""
    return list(filter(None, (picture(draw, title, inches) for title, draw in plots.items())))


def svg(figure: Figure, title: str) -> Markup:
    """Matplotlib has escaped the text in it."""
    text = io.StringIO()
    # Once, and from outside: a figure that has a layout engine of its own is drawn twice as it is saved.
    TightLayoutEngine(pad=PAD).execute(FigureCanvasSVG(figure).figure)
    figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return Markup('<svg role="img" aria-label="{}"').format(title) + Markup(text.getvalue().partition("<svg")[2])
