"""The report: one HTML file, with no script and nothing to fetch."""

import os
import warnings
from collections import Counter
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from tmsk_dist import __version__
from tmsk_dist.errors import InputError, StoreError
from tmsk_dist.extension import EXTENSIONS
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.model import coarsened, number_alone
from tmsk_dist.model.readout import of_output
from tmsk_dist.model.slices import TAKEN_NAMES
from tmsk_dist.progress import counted, tracking
from tmsk_dist.report import study_plots, surface_plots
from tmsk_dist.report.distribution_plots import plot_distribution, plot_indices_along
from tmsk_dist.report.drawing import picture, svg
from tmsk_dist.report.field_plots import maps_of, plot_map
from tmsk_dist.report.front_section import front_section
from tmsk_dist.report.posterior_section import posterior_section
from tmsk_dist.report.reliability_section import reliability_section
from tmsk_dist.report.search_plots import plot_search, stored_steps
from tmsk_dist.report.style import ACCENT
from tmsk_dist.simulators.spec import Outcome
from tmsk_dist.store.backend.location import Folder
from tmsk_dist.store.decision_text import limit_lines
from tmsk_dist.store.hierarchy import Hierarchy, refuse_inside_a_store
from tmsk_dist.store.inputs import load_space
from tmsk_dist.store.record import load_runs
from tmsk_dist.stored_study import Study, stored_sensitivity
from tmsk_dist.strategies.optimum import Optimum

OPTIMUM = Optimum.group.removeprefix("best/")
CURVES, PAIRS, FAILURES, SLICE_SIZE = 6, 6, 10, 33
FAN, CHANCES, DRAWS = [0.05, 0.25, 0.5, 0.75, 0.95], [0.001, *np.arange(1, 100) / 100, 0.999], 1 << 14
MAPS, MAPPED = 4, 10_000  # inputs with a map of their index; and the most values of a field that are computed for it
NEAR = 0.15  # of an input's range: the least that is shown on each side of an optimum
DESCRIBED = 12  # inputs, and constraints
MOMENTS = {"mean": "Mean", "std": "Standard deviation"}
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "tmsk", "font.size": 9.5, "axes.formatter.useoffset": False}


@tracking("Writing the report")
def write_report(study: Study, path: str | os.PathLike[str]) -> None:
    """Write one HTML page: whether the surface can be trusted, what it shows, and where the runs went.

    Parameters
    ----------
    study : Study
        From `run` or `open_study`.
    path : str or path-like
        The file to write.

    Raises
    ------
    InputError
        If `path` is a folder, or names another kind of file.
    StoreError
        If the store is damaged.

    Examples
    --------
    >>> report.write_report(study, "report.html")
    >>> Path("report.html").is_file()
    True
    """
    path, status = Path(path).expanduser(), study.status()
    if path.is_dir():
        raise InputError(f"{path}: a file is needed, but this is a folder; name a file in it.")
    if path.suffix.lower() not in ("", ".htm", ".html"):
        raise InputError(f"The report is an HTML page, but got the name {path.name}; end it in .html.")
    refuse_inside_a_store(path)
    if status["damaged"]:
        raise StoreError(f"Chunk {status['damaged'][0]} is missing or damaged; `tmsk run` makes again what it can.")
    store = Hierarchy.open(study._root)
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser's fonts draw the text
        space, found = load_space(store), status.get("calibration")
        event, front = status.get("reliability"), status.get("front")
        # Runs with such an aim say little of the rest of the space, so their emulator is shown only where it is used.
        is_shown = "model" in store and (
            not (found or event or front) or any(key in store for key in ("sensitivity", "propagation"))
        )
        content = {
            "name": Path(str(study.path)).stem,
            "version": __version__,
            "status": status,
            "inputs": store.shape("inputs/input")[0],
            "space": _described(space),
            "optimum": _optimum(study, store, status["best"].get(OPTIMUM)) if "search" in store and not front else None,
            "front": front and front_section(study.data, front),
            "posterior": found and posterior_section(study.data, space, found),
            "event": event and reliability_section(store, event, status["done"] + status["failed"]),
            "answers": _answers(store),
            "outputs": _outputs(study, store, status) if is_shown else [],
            "budget": picture(lambda ax: study_plots.plot_budget(study, ax), "Where the runs went", (5.2, 2.4)),
            "failures": _failures(store),
        }
    templates = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    templates.filters |= {"count": "{:,}".format, "number": _number, "share": _share, "limit_lines": limit_lines}
    page = templates.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8")).render(content)
    Folder(path.parent).write(path.name, page.encode(errors="replace"), durable=False)


def _outputs(study: Study, store: Hierarchy, status: dict[str, Any]) -> list[dict[str, Any]]:
    stored, asked = stored_sensitivity(study), store.attrs["settings"].get("propagate", {})
    curves = store.attrs.get("curves", {})
    fields = {name for name, pairs in curves.items() if len(pairs) > 2}
    all_indices = coarsened(study.model, MAPPED).sobol() if stored is None else stored
    chances = FAN if curves.keys() == set(store.attrs["outputs"]) else CHANCES
    follows = bool(asked.get("posterior")) and "calibration" in status
    spread = (study.model if follows else coarsened(study.model, 1)).propagate(
        chances,
        asked.get("above"),
        noise=asked.get("noise", False),
        samples=DRAWS,
        posterior=follows,
        at=asked.get("at"),
    )
    sections = []
    for k, name in enumerate(counted("Drawing each output", store.attrs["outputs"])):
        indices, is_curve = of_output(all_indices, name), name in curves
        whole = surface_plots.of_whole(indices)
        shares = whole["shapley" if "shapley" in whole else "total"].values
        order = np.argsort(-shares, kind="stable")
        leading, cumulative = indices["input"].values[order[:CURVES]].tolist(), np.cumsum(shares[order])
        height = 1.3 + 0.22 * min(len(order), 12)
        common = {
            "name": name,
            "is_curve": is_curve,
            "is_dependent": "shapley" in whole,
            "kernel": store.read("model/kernel")[k],
            "validation": status["validation"][name],
            "trust": _trust(study, name, is_curve),
            "varies": bool(indices["variance"].max() > 0),
            "is_sampled": bool(indices["variance_error"].max() > 0),
            "additive": min(float(whole["first_order"].sum()), 1.0),
            "enough": int(np.searchsorted(cumulative, 0.9 * cumulative[-1])) + 1,
            "sobol": picture(partial(surface_plots.plot_sobol, indices, None), "Leading inputs", (5.6, height)),
            "is_field": name in fields,
            "distribution": None if name in fields else _distribution(of_output(spread, name), name),
        }
        if name in fields:
            maps = [
                picture(partial(plot_map, one, title, **colours), title, (3.7, 3.0))
                for one, title, colours in maps_of(indices, leading[:MAPS])
            ]
            sections.append(common | {"along": Markup("").join(maps)})
        elif is_curve:
            along = picture(partial(plot_indices_along, indices, leading), "Indices along the curve", (5.6, 3.2))
            sections.append(common | {"along": along})
        else:
            sections.append(common | _of_number(study, status, k, name, indices, leading))
    return sections


def _trust(study: Study, name: str, is_curve: bool) -> list[Markup]:
    plots = {"Predicted against observed": study_plots.plot_validation, "Coverage": study_plots.plot_coverage}
    plots = ({} if is_curve else plots) | {"Error against budget": study_plots.plot_history}
    return [picture(partial(plot, study, name), title, (3.7, 3.2)) for title, plot in plots.items()]


def _distribution(result: xr.Dataset, name: str) -> dict[str, Any]:
    rows: list[tuple[Any, ...]] = []
    if result["mean"].ndim:
        result = result.sel(probability=FAN, method="nearest")
    else:
        rows = [(title, result[key].item(), result[f"{key}_error"].item()) for key, title in MOMENTS.items()]
        for row in (result.sel(probability=chance, method="nearest") for chance in FAN[::2]):
            title = f"{row['probability'].item():.0%} quantile"
            rows.append((title, row["quantile"].item(), row["quantile_error"].item()))
        if "exceedance" in result:
            chances, errors = (np.atleast_1d(result[key].values) for key in ("exceedance", "exceedance_error"))
            above = result["threshold"].values if "threshold" in result.coords else ["its threshold"] * len(chances)
            exceedances = zip(np.atleast_1d(above), chances, errors, strict=True)
            rows += [(f"Chance above {at}", chance, error) for at, chance, error in exceedances if not np.isnan(chance)]
    drawn = picture(partial(plot_distribution, result, name), "Distribution", (5.6, 3.2))
    return {"picture": drawn, "rows": rows, "notes": result.attrs}


def _of_number(
    study: Study, status: dict[str, Any], k: int, name: str, indices: xr.Dataset, leading: list[str]
) -> dict[str, Any]:
    model, is_search = number_alone(study.model, k), "search" in Hierarchy.open(study._root)
    effects = indices if "effect" in indices else model.effects(leading)
    across = [input for input in leading if input not in TAKEN_NAMES][:2]
    cut = model.slice(*across, size=SLICE_SIZE) if across else None
    pairs = [indices[key].values[:PAIRS] for key in ("pair_first", "pair_second", "second_order", "second_order_error")]
    best = {key: point for key, point in status["best"].items() if point["of"] == name}
    return {
        "indices": {key: indices[key].item() for key in ("mean", "variance")},
        "pairs": [row for row in zip(*pairs, strict=True) if row[2] > max(2 * row[3], 1e-4)],
        "effects": _effects(effects, leading),
        "slices": [
            picture(lambda ax, e=error: surface_plots.plot_slice(cut, ax=ax, error=e), title, (5.2, 3.9))
            for error, title in ((False, "A slice"), (True, "The slice's error"))
            if cut is not None
        ],
        "noise": picture(lambda ax: study_plots.plot_noise(study, name, ax), "Noise", (5.6, 3.2)),
        "best": {key: point for key, point in best.items() if not (key == OPTIMUM and is_search)},
    }


def _optimum(study: Study, store: Hierarchy, best: dict[str, Any] | None) -> dict[str, Any] | None:
    """A search's answer and course, and a slice through the answer along each input that matters most there."""
    if best is None:
        return None
    model, x = study.model, store.read(f"best/{OPTIMUM}/x")
    space, pictures, is_drawn = model.space, [], np.isnan(x)
    x = np.where(is_drawn, space.from_unit(np.full(len(x), 0.5)), x)
    at, spread = (
        dict(zip(space.names, space.written(x), strict=True)),
        stored_steps(store)[-1].radius + (space.levels == 1),
    )
    for j in [j for j in np.argsort(spread, kind="stable").tolist() if not is_drawn[j]][:CURVES]:
        name, radius = space.names[j], max(NEAR, 2 * spread[j])
        cut = model.slice(name, at={key: value for key, value in at.items() if key != name}, size=10 * SLICE_SIZE)
        ticks = space.to_unit(space.ticks(j, 10 * SLICE_SIZE)[:, None], np.array([j]))[:, 0]
        cut = cut.isel({cut["mse"].dims[0]: abs(ticks - space.to_unit(x)[j]) <= radius})

        def draw(ax: Any, cut: xr.Dataset = cut, place: float = x[j]) -> None:
            surface_plots.plot_slice(cut, best["of"], ax).axvline(place, color=ACCENT, linewidth=0.8)
            ax.set_title("", loc="left")

        pictures.append(picture(draw, f"Near the optimum, along {name}", (3.6, 2.3)))
    return best | {"search": picture(partial(plot_search, store, best), "The search", (5.6, 3.2)), "near": pictures}


def _answers(store: Hierarchy) -> list[tuple[str, list[tuple[str, str]]]]:
    """The stored answers that ask for a section: each one's title, and a line for each variable."""
    sections, model = [], store.group_attrs("model").get("fingerprint")
    for kind in (kind for kind in EXTENSIONS.values() if kind.title):
        paths = [kind.group, *store.below(kind.group)]
        for group in (path for path in paths if model and store.group_attrs(path).get("model") == model):
            arrays = {path.rpartition("/")[2]: store.read(path).ravel() for path in store.below(group)}
            lines = [
                (name, ", ".join(map(_number, values[:DESCRIBED].tolist())) + ", ..." * (len(values) > DESCRIBED))
                for name, values in arrays.items()
            ]
            sections.append((kind.title + group.removeprefix(kind.group).replace("/", ": "), lines))
    return sections


def _described(space: Space) -> list[str]:
    """A line for each of the space's distributions, choices, correlations and constraints."""
    shown = np.flatnonzero(space.is_shaped | np.isin(space.names, list(space.choices)))
    lines = [f"{space.names[j]} {space.describe(j)}" for j in shown[:DESCRIBED]]
    lines += [f"and {len(shown) - DESCRIBED:,} more"] * (len(shown) > DESCRIBED)
    lines += [f"{len(space.correlation.inputs):,} inputs are correlated"] if space.correlation else []
    return lines + [text[:200] for text in (space.constraints.texts[:DESCRIBED] if space.constraints else ())]


def _effects(effects: xr.Dataset, names: list[str]) -> Markup:
    columns, rows = min(len(names), 3), -(-len(names) // 3)
    figure = Figure(figsize=(3.6 * columns, 2.1 * rows))
    for k, ax in enumerate(figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()):
        if k < len(names):
            surface_plots.plot_effect(effects, names[k], ax=ax).set_ylabel("" if k % columns else "main effect")
        else:
            ax.set_visible(False)
    return svg(figure, "Main effects")


def _failures(store: Hierarchy) -> list[tuple[int, str, str, int]]:
    """The commonest messages, each with its count, its outcome and a point where it occurred."""
    runs = load_runs(store, curves=False)
    rows = runs.failed()
    kinds = list(zip(runs["outcome"][rows].tolist(), runs["message"][rows], strict=True))
    example = dict(zip(kinds[::-1], runs["point"][rows].tolist()[::-1], strict=True))
    return [
        (count, Outcome(kind[0]).name.lower().replace("_", " "), kind[1], example[kind])
        for kind, count in Counter(kinds).most_common(FAILURES)
    ]


def _number(value: Any, digits: int = 4) -> str:
    if isinstance(value, str | bool):  # a choice
        return str(value)
    return "n/a" if value is None or np.isnan(value) else f"{float(f'{value:.{digits}g}'):,.12g}"


def _share(value: float) -> str:
    return f"{value:.0%}" if value >= 0.1 else f"{100 * value:.2g}%"
