"""What the report says of one output: its checks, what it depends on, its distribution and its noise."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmsk_dist.checks import Floats
from tmsk_dist.model.model import Model, coarsened, solved_parts
from tmsk_dist.model.readout import of_output
from tmsk_dist.model.slices import TAKEN_NAMES
from tmsk_dist.report import study_plots, surface_plots
from tmsk_dist.report.curve_checks import curve_checks
from tmsk_dist.report.curve_plots import curve_cases
from tmsk_dist.report.distribution_plots import draw_distribution, plot_indices_along
from tmsk_dist.report.drawing import picture, pictures, svg
from tmsk_dist.report.field_plots import maps_of, plot_map
from tmsk_dist.report.one_output import model_of, slice_of
from tmsk_dist.report.overview import Output
from tmsk_dist.report.stored_results import Bounds, bounds_of, checks_of, history_of, noise_of, whole_columns
from tmsk_dist.report.ticks import mark
from tmsk_dist.store.hierarchy import Hierarchy

LEADING, PAIRS, SLICE_SIZE = 6, 6, 33
FAN, CHANCES, DRAWS = [0.05, 0.25, 0.5, 0.75, 0.95], [0.001, *np.arange(1, 100) / 100, 0.999], 1 << 14
MAPS, MAPPED = 4, 10_000  # inputs with a map of their index; and the most values of a field that are computed for it
VISIBLE = 1e-3  # of the variance: an input with less would get a flat line or a blank map
MOMENTS = {"mean": "Mean", "std": "Standard deviation"}


def output_section(
    store: Hierarchy, whole: Model, output: Output, indices: xr.Dataset | None, forecast: xr.Dataset | None
) -> dict[str, Any]:
    """`indices` and `forecast` are of all outputs, where the study has them."""
    model, bounds, name = model_of(whole, output.place), bounds_of(store, output.place), output.name
    is_curve = name in store.attrs.get("curves", {})
    indices = coarsened(model, MAPPED).sobol() if indices is None else of_output(indices, name)
    varies = bool(indices["variance"].max() > (1e-12 * abs(indices["mean"]).max()) ** 2)
    spread, has_noise = None, bool(store.attrs["settings"].get("propagate", {}).get("noise"))
    if varies and output.kind != "field":
        spread = propagated(store, model, name) if forecast is None else of_output(forecast, name)
    cases = _cases(store, model, output) if is_curve else None
    return output._asdict() | {
        "is_curve": is_curve,
        "checks": _checks(store, output, bounds, is_curve, cases is None or cases["method"] == "fitted"),
        "cases": cases,
        "depends": _dependence(store, model, output, indices, bounds) if varies else None,
        "distribution": None if spread is None else _distribution(spread, name, bounds, has_noise),
        "noise": None if is_curve or output.kind == "0 or 1" else _noise(store, output.place),
    }


def propagated(store: Hierarchy, model: Model, name: str | None = None) -> xr.Dataset:
    """As the study asks: of the model of one named output, or of all outputs under the posterior."""
    asked = store.attrs["settings"].get("propagate", {})
    above, curves = asked.get("above"), store.attrs.get("curves", {})
    return model.propagate(
        FAN if curves.keys() >= set([name] if name else store.attrs["outputs"]) else CHANCES,
        above.get(name) if name and isinstance(above, dict) else above,
        noise=asked.get("noise", False),
        samples=DRAWS,
        posterior=not name,
        at=asked.get("at"),
    )


def _checks(store: Hierarchy, output: Output, bounds: Bounds, is_curve: bool, needs_dots: bool) -> list[Markup]:
    """A curve needs dots, of its average, where no whole curve can be predicted without its runs."""
    plots: dict[str, Any] = {}
    if output.figures["rmse"] is None:
        return []
    if needs_dots:
        checks = checks_of(store, output.place)
        if is_curve:
            draw, title = partial(study_plots.draw_validation, checks, bounds), f"Averages of the {output.kind}"
            plots["Averages"] = lambda ax: draw(ax).set_title(title, loc="left", fontsize="medium", fontweight="bold")
        elif output.kind == "0 or 1":  # a normal interval says nothing of such a run
            plots["Predicted against observed"] = partial(study_plots.draw_frequencies, checks)
        else:
            plots["Predicted against observed"] = partial(study_plots.draw_validation, checks, bounds)
            plots["Coverage"] = partial(study_plots.draw_coverage, checks)
    if len(np.unique((history := history_of(store, output.place))[0])) > 1:
        plots["Error against budget"] = partial(study_plots.draw_history, history)
    return pictures(plots, (3.7, 3.2))


def _cases(store: Hierarchy, model: Model, output: Output) -> dict[str, Any] | None:
    if (checks := curve_checks(store, model, output.place)) is None:
        return None
    shown = curve_cases(checks, solved_parts(model)[2].curves[0], model.space, output.name)
    return {"method": checks.method, "points": len(checks.x), "shown": shown}


def _dependence(store: Hierarchy, model: Model, output: Output, indices: xr.Dataset, bounds: Bounds) -> dict[str, Any]:
    whole = surface_plots.of_whole(indices)
    shares = whole["shapley" if "shapley" in whole else "total"].values
    order = np.argsort(-shares, kind="stable")
    count = int(np.clip((shares >= VISIBLE).sum(), 1, LEADING))
    leading, cumulative = indices["input"].values[order[:count]].tolist(), np.cumsum(shares[order])
    has_rivals, inches = (model.space.levels > 1).sum() > 1, (5.6, 1.3 + 0.22 * min(len(order), 12))
    ranking = {"Leading inputs": partial(surface_plots.plot_sobol, indices, None)} if has_rivals else {}
    found = {
        "has_rivals": has_rivals,
        "leader": leading[0],
        "is_dependent": "shapley" in whole,
        "is_sampled": bool(indices["variance_error"].max() > 0),
        "additive": float(np.clip(whole["first_order"].sum(), 0.0, 1.0)),
        "enough": int(np.argmax(cumulative >= 0.9 * cumulative[-1])) + 1,
        "pictures": pictures(ranking, inches),
        "maps": [],
        "pairs": [],
        "effects": "",
        "slices": [],
    }
    if output.kind == "field":
        maps = maps_of(indices, leading[: MAPS * has_rivals])
        plots = {title: partial(plot_map, one, title, **colours) for one, title, colours in maps}
        return found | {"maps": pictures(plots, (3.7, 3.0))}
    if indices["mean"].ndim:
        along = {"Indices along the curve": partial(plot_indices_along, indices, leading)} if has_rivals else {}
        return found | {"pictures": found["pictures"] + pictures(along, (5.6, 3.2))}
    counts = whole_columns(store, model.space)
    if has_rivals:
        keys = ("pair_first", "pair_second", "second_order", "second_order_error")
        pairs = zip(*(indices[key].values[:PAIRS] for key in keys if key in indices), strict=True)
        found["pairs"] = [row for row in pairs if row[2] > max(2 * row[3], VISIBLE)]
        found["effects"] = _effects(indices if "effect" in indices else model.effects(leading), leading, counts)
    return found | {"slices": _slices(model, leading, bounds, counts)}


def _effects(effects: xr.Dataset, names: list[str], counts: dict[str, Floats]) -> Markup:
    columns, rows = min(len(names), 3), -(-len(names) // 3)
    figure = Figure(figsize=(3.6 * columns, 2.1 * rows))
    first = None
    for k, name in enumerate(names):
        ax = figure.add_subplot(rows, columns, k + 1, sharey=first)
        surface_plots.plot_effect(effects, name, ax=ax).set_ylabel("" if k % columns else "main effect")
        if name in counts:
            mark(ax.xaxis, counts[name])
        ax.tick_params(labelleft=not k % columns)
        first = first or ax
    return svg(figure, "Main effects")


def _slices(model: Model, leading: list[str], bounds: Bounds, counts: dict[str, Floats]) -> list[Markup]:
    if not (across := [name for name in leading if name not in TAKEN_NAMES][:2]):
        return []
    cut = slice_of(model, across, bounds, SLICE_SIZE)

    def draw(error: bool, ax: Axes) -> None:
        surface_plots.plot_slice(cut, ax=ax, error=error)
        for name, axis in zip(across, (ax.xaxis, ax.yaxis), strict=False):
            if name in counts:
                mark(axis, counts[name])

    plots = {"A slice": partial(draw, False)}
    if len(across) == 2 and cut["mse"].max() > 0:  # over one input, the band shows the error
        plots["The slice's error"] = partial(draw, True)
    return pictures(plots, (5.2, 3.6))


def _distribution(result: xr.Dataset, name: str, bounds: Bounds, has_noise: bool) -> dict[str, Any]:
    rows: list[tuple[Any, ...]] = []
    if result["mean"].ndim:
        result = result.sel(probability=FAN, method="nearest")
    else:
        rows = [(title, result[key].item(), result[f"{key}_error"].item()) for key, title in MOMENTS.items()]
        for row in (result.sel(probability=chance, method="nearest") for chance in FAN[::2]):
            title = f"{row['probability'].item():.0%} quantile"
            rows.append((title, float(np.clip(row["quantile"].item(), *bounds)), row["quantile_error"].item()))
        if "exceedance" in result:
            chances, errors = (np.atleast_1d(result[key].values) for key in ("exceedance", "exceedance_error"))
            above = result["threshold"].values if "threshold" in result.coords else ["its threshold"] * len(chances)
            exceedances = zip(np.atleast_1d(above), chances, errors, strict=True)
            rows += [(f"Chance above {at}", chance, error) for at, chance, error in exceedances if not np.isnan(chance)]
    drawn = picture(partial(draw_distribution, result, name, bounds), "Distribution", (5.6, 3.0))
    return {"picture": drawn, "rows": rows, "notes": result.attrs, "has_noise": has_noise}


def _noise(store: Hierarchy, k: int) -> dict[str, Any]:
    """Only replications make a picture of it: without them it would show an assumption."""
    noise = noise_of(store, k)
    drawn = picture(partial(study_plots.draw_noise, noise), "Noise", (5.6, 3.0)) if noise.is_measured else ""
    return {"picture": drawn, "is_absent": noise.is_absent, "typical": noise.typical}
