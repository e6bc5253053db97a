"""Pictures of predicted against simulated curves and fields."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from markupsafe import Markup
from matplotlib.axes import Axes

from tmsk_dist.emulators.fitting.components import Components
from tmsk_dist.emulators.fitting.validation import Z_95
from tmsk_dist.inputs.space import Space
from tmsk_dist.report.curve_checks import CurveChecks
from tmsk_dist.report.distribution_plots import thinned
from tmsk_dist.report.drawing import picture
from tmsk_dist.report.field_plots import plot_map
from tmsk_dist.report.stored_results import narrowed
from tmsk_dist.report.style import ACCENT, LIGHT, MAIN, axes, label
from tmsk_dist.report.text import point_text
from tmsk_dist.report.ticks import mark, title_of, with_plain_times

MOST_DOTS = 60  # a curve with more values is a line


def curve_cases(checks: CurveChecks, curve: Components, space: Space, name: str) -> list[dict[str, Any]]:
    """The best, the median and the worst prediction of a curve, or the median one of a field, each with its inputs."""
    last, dims = len(checks.x) - 1, curve.axis.dims
    bounds = narrowed((curve.bounds[0], curve.bounds[1]), checks.simulated, checks.predicted)
    titles = {0: "Smallest error", last: "Largest error"} if last and not curve.axis.inner else {}
    cases: list[dict[str, Any]] = []
    for row, title in sorted(({last // 2: "Median error"} | titles).items()):
        predicted, margin = checks.predicted[row], Z_95 * np.sqrt(checks.variance[row])
        lower, upper = np.clip([predicted - margin, predicted + margin], *bounds)
        # The spaces keep these names apart from those of the axes.
        values = {" simulated": checks.simulated[row], " predicted": predicted, " lower": lower, " upper": upper}
        case = xr.Dataset(
            {key: ([dim.name for dim in dims], one.reshape(curve.axis.shape)) for key, one in values.items()},
            {dim.name: (dim.name, dim.labels) for dim in dims},
        )
        if curve.axis.inner:
            drawn = _maps(case, checks.method)
        else:
            plot = partial(plot_case, case, f"{title} ({checks.method})", name, not cases)
            drawn = [picture(plot, f"Predicted against simulated: {title.lower()}", (3.7, 3.0))]
        cases.append({"pictures": drawn, "at": point_text(space, checks.x[row])})
    return cases


def plot_case(case: xr.Dataset, title: str, name: str, has_legend: bool, ax: Axes) -> None:
    case = thinned(with_plain_times(case), dim := case[" predicted"].dims[0])
    ax, places = axes(ax, title, title_of(case[dim]), label(name)), case[dim].values
    ax.fill_between(places, case[" lower"], case[" upper"], color=LIGHT, linewidth=0, label="95% interval")
    ax.plot(places, case[" predicted"], color=MAIN, label="predicted")
    style = "." if len(places) <= MOST_DOTS else "--"
    ax.plot(places, case[" simulated"], style, color=ACCENT, markersize=4, linewidth=1.2, label="simulated")
    mark(ax.xaxis, places)
    if has_legend:
        ax.legend(frameon=False)


def _maps(case: xr.Dataset, method: str) -> list[Markup]:
    simulated, predicted = case[" simulated"], case[" predicted"]
    both, error = np.array([simulated, predicted]), predicted - simulated
    shared, reach = {"vmin": np.nanmin(both), "vmax": np.nanmax(both)}, float(abs(error).max())
    maps: list[tuple[xr.DataArray, str, dict[str, Any]]] = [
        (simulated, "Simulated", shared),
        (predicted, f"Predicted ({method})", shared),
        *[(error, "Predicted less simulated", {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach})] * (reach > 0),
    ]
    return [picture(partial(plot_map, one, title, **colours), title, (3.7, 3.0)) for one, title, colours in maps]
