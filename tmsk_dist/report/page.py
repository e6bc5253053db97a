"""The report: one HTML file, with no script and nothing to fetch."""

import os
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

import matplotlib
from jinja2 import Environment, FunctionLoader, StrictUndefined

from tmsk_dist import __version__
from tmsk_dist.errors import InputError, StoreError
from tmsk_dist.extension import EXTENSIONS
from tmsk_dist.progress import counted, tracking
from tmsk_dist.report.front_section import front_section
from tmsk_dist.report.optimum_section import OPTIMUM, optimum_section
from tmsk_dist.report.output_section import output_section, propagated
from tmsk_dist.report.overview import Output, detailed, inputs_table, outputs_of, outputs_table
from tmsk_dist.report.posterior_section import posterior_section
from tmsk_dist.report.reliability_section import reliability_section
from tmsk_dist.report.runs_section import runs_section
from tmsk_dist.report.text import counted_as, message, number, share
from tmsk_dist.store.backend.location import Folder
from tmsk_dist.store.decision_text import limit_lines
from tmsk_dist.store.hierarchy import Hierarchy, refuse_inside_a_store
from tmsk_dist.store.inputs import load_space
from tmsk_dist.store.posterior_text import to_its_spread
from tmsk_dist.stored_study import Study, stored_sensitivity

LISTED = 12  # of the values of a stored answer
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "tmsk", "font.size": 9.5, "axes.formatter.useoffset": False}
# A title that finds its own place measures every label again. This one leaves room for a scale such as 1e6.
_STYLE |= {"axes.titley": 1.0, "axes.titlepad": 13}


@tracking("Writing the report")
def write_report(study: Study, path: str | os.PathLike[str]) -> None:
    """Write one HTML page: how good each output's emulator is, what it shows, and where the runs went.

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
        content = _content(study, store, status)
    loader = FunctionLoader(lambda name: resources.files(__package__).joinpath(name).read_text("utf-8"))
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {"count": "{:,}".format, "of": counted_as, "number": number, "share": share}
    templates.filters |= {"message": message, "limit_lines": limit_lines, "to_its_spread": to_its_spread}
    page = templates.get_template("page.html").render(content)
    Folder(path.parent).write(path.name, page.encode(errors="replace"), durable=False)


def _content(study: Study, store: Hierarchy, status: dict[str, Any]) -> dict[str, Any]:
    space, outputs, best = load_space(store), outputs_of(store, status), dict(status["best"])
    found, event, front = (status.get(key) for key in ("calibration", "reliability", "front"))
    optimum = best.pop(OPTIMUM, None) if "search" in store and not front else None
    # Runs with such an aim say little of the rest of the space, so their emulator is shown only where it is used.
    is_shown = not (found or event or front) or any(key in store for key in ("sensitivity", "propagation"))
    return {
        "name": Path(str(study.path)).stem,
        "version": __version__,
        "status": status,
        "inputs": len(space),
        "overview": outputs_table(outputs),
        "space": inputs_table(store, space),
        "optimum": optimum and optimum_section(study.model, store, optimum),
        "front": front and front_section(study.data, store, front),
        "posterior": found and posterior_section(study.data, store, space, found),
        "event": event and reliability_section(store, event, status["done"] + status["failed"]),
        "best": best,
        "answers": _answers(store),
        "outputs": _sections(study, store, status, outputs) if is_shown else [],
        "runs": runs_section(store, space),
    }


def _sections(study: Study, store: Hierarchy, status: dict[str, Any], outputs: list[Output]) -> list[dict[str, Any]]:
    asked = store.attrs["settings"].get("propagate", {})
    thresholds = asked["above"] if isinstance(asked.get("above"), dict) else ()
    if not (shown := detailed(outputs, [*(point["of"] for point in status["best"].values()), *thresholds])):
        return []
    follows = asked.get("posterior") and "calibration" in status
    indices, forecast = stored_sensitivity(study), propagated(store, study.model) if follows else None
    return [output_section(store, study.model, one, indices, forecast) for one in counted("Drawing each output", shown)]


def _answers(store: Hierarchy) -> list[tuple[str, list[tuple[str, str]]]]:
    """The stored answers that ask for a section: each one's title, and a line for each variable."""
    sections, model = [], store.group_attrs("model").get("fingerprint")
    for kind in (kind for kind in EXTENSIONS.values() if kind.title):
        paths = [kind.group, *store.below(kind.group)]
        for group in (path for path in paths if model and store.group_attrs(path).get("model") == model):
            arrays = {path.rpartition("/")[2]: store.read(path).ravel() for path in store.below(group)}
            lines = [
                (name, ", ".join(map(number, values[:LISTED].tolist())) + ", ..." * (len(values) > LISTED))
                for name, values in arrays.items()
            ]
            sections.append((kind.title + group.removeprefix(kind.group).replace("/", ": "), lines))
    return sections
