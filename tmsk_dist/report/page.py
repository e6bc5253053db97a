"""The report: one HTML file, with no script and nothing to fetch."""

import io
import os
import warnings
from collections import Counter
from collections.abc import Callable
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
from tmsk_dist.model.slices import TAKEN_NAMES
from tmsk_dist.report import study_plots, surface_plots
from tmsk_dist.report.style import of_output
from tmsk_dist.simulators.spec import Outcome
from tmsk_dist.store.backend.location import Folder
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.record import load_runs
from tmsk_dist.study import Study, stored_sensitivity

CURVES, PAIRS, FAILURES, SLICE_SIZE = 6, 6, 10, 33
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "tmsk", "font.size": 9.5, "axes.formatter.useoffset": False}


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
    if status["damaged"]:
        raise StoreError(f"Chunk {status['damaged'][0]} is missing or damaged; `tmsk run` makes again what it can.")
    store = Hierarchy.open(study._root)
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser's fonts draw the text
        names = store.attrs["outputs"] if "model" in store else []
        content = {
            "name": Path(str(study.path)).stem,
            "version": __version__,
            "status": status,
            "inputs": store.shape("inputs/input")[0],
            "outputs": _outputs(study, store, status) if names else [],
            "budget": _picture(lambda ax: study_plots.plot_budget(study, ax), "Where the runs went", (5.2, 2.4)),
            "failures": _failures(store),
        }
    templates = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    templates.filters |= {"count": "{:,}".format, "number": _number, "share": _share}
    page = templates.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8")).render(content)
    Folder(path.parent).write(path.name, page.encode(errors="replace"), durable=False)


def _outputs(study: Study, store: Hierarchy, status: dict[str, Any]) -> list[dict[str, Any]]:
    stored = stored_sensitivity(study)
    indices = study.model.sobol() if stored is None else stored
    return [_output(study, store, status, k, indices) for k in range(len(store.attrs["outputs"]))]


def _output(study: Study, store: Hierarchy, status: dict[str, Any], k: int, indices: xr.Dataset) -> dict[str, Any]:
    name, model = store.attrs["outputs"][k], study.model
    indices = of_output(indices, name)
    order = np.argsort(-indices["total"].values, kind="stable")
    leading = indices["input"].values[order[:CURVES]].tolist()
    effects = indices if "effect" in indices else of_output(model.effects(leading), name)
    across = [own for own in leading if own not in TAKEN_NAMES][:2]
    cut = of_output(model.slice(*across, size=SLICE_SIZE), name) if across else None
    reach = np.cumsum(indices["total"].values[order])
    trust = {
        "Predicted against observed": study_plots.plot_validation,
        "Coverage": study_plots.plot_coverage,
        "Error against budget": study_plots.plot_history,
    }
    pairs = [indices[key].values[:PAIRS] for key in ("pair_first", "pair_second", "second_order", "second_order_error")]
    return {
        "name": name,
        "kernel": store.read("model/kernel")[k],
        "validation": status["validation"][name],
        "trust": [_picture(lambda ax, f=plot: f(study, name, ax), title, (3.7, 3.2)) for title, plot in trust.items()],
        "indices": {key: indices[key].item() for key in ("mean", "mean_error", "variance", "variance_error")},
        "additive": min(float(indices["first_order"].sum()), 1.0),
        "enough": int(np.searchsorted(reach, 0.9 * reach[-1])) + 1,
        "sobol": _picture(
            lambda ax: surface_plots.plot_sobol(indices, ax=ax),
            "Leading inputs",
            (5.6, 1.3 + 0.22 * min(len(order), 12)),
        ),
        "pairs": [row for row in zip(*pairs, strict=True) if row[2] > max(2 * row[3], 1e-4)],
        "effects": _effects(effects, leading),
        "slices": [
            _picture(lambda ax, e=error: surface_plots.plot_slice(cut, ax=ax, error=e), title, (5.2, 3.9))
            for error, title in ((False, "A slice"), (True, "The slice's error"))
            if cut is not None
        ],
        "noise": _picture(lambda ax: study_plots.plot_noise(study, name, ax), "Noise", (5.6, 3.2)),
        "best": {key: own for key, own in status["best"].items() if own["of"] == name},
    }


def _effects(effects: xr.Dataset, names: list[str]) -> Markup:
    columns, rows = min(len(names), 3), -(-len(names) // 3)
    figure = Figure(figsize=(3.6 * columns, 2.1 * rows), layout="constrained")
    for k, ax in enumerate(figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()):
        if k < len(names):
            surface_plots.plot_effect(effects, names[k], ax=ax).set_ylabel("" if k % columns else "main effect")
        else:
            ax.set_visible(False)
    return _svg(figure, "Main effects")


def _failures(store: Hierarchy) -> list[tuple[int, str, str, int]]:
    """The commonest messages, each with its count, its outcome and a point where it occurred."""
    runs = load_runs(store)
    rows = runs.failed()
    kinds = list(zip(runs["outcome"][rows].tolist(), runs["message"][rows], strict=True))
    example = dict(zip(kinds[::-1], runs["point"][rows].tolist()[::-1], strict=True))
    return [
        (count, Outcome(kind[0]).name.lower().replace("_", " "), kind[1], example[kind])
        for kind, count in Counter(kinds).most_common(FAILURES)
    ]


def _picture(draw: Callable[..., object], title: str, inches: tuple[float, float]) -> Markup:
    figure = Figure(figsize=inches, layout="constrained")
    draw(figure.subplots())
    return _svg(figure, title)


def _svg(figure: Figure, title: str) -> Markup:
    """Matplotlib has escaped the text in it."""
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return Markup('<svg role="img" aria-label="{}"').format(title) + Markup(text.getvalue().partition("<svg")[2])


def _number(value: float | None, digits: int = 4) -> str:
    return "n/a" if value is None or np.isnan(value) else f"{float(f'{value:.{digits}g}'):,.12g}"


def _share(value: float) -> str:
    return f"{value:.0%}" if value >= 0.1 else f"{100 * value:.2g}%"
