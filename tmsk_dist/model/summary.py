"""What a notebook shows of a study or a model."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from tmsk_dist.inputs.space import Space
from tmsk_dist.store.answer_text import answer_lines, best_lines, own_answer
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.inputs import load_space
from tmsk_dist.terms import warning_lines

if TYPE_CHECKING:
    from tmsk_dist.model.model import Model

SHOWN = 12  # inputs, and constraints
MEASURES = {"rmse": "RMSE", "constant_rmse": "Constant baseline", "r2": "R²", "coverage": "In 95% intervals"}


def study_html(store: Hierarchy, now: Mapping[str, Any]) -> str:
    counts = f"{now['done']:,} runs done, {now['failed']:,} failed, {now['left']:,} left"
    title = f"{now['store']} ({now['state']}): {counts}"
    failures = [f"A run failed ({run['outcome']}): {run['message']}" for run in now["failures"][:1]]
    notes = [*failures, now["failure_region"], *now["notes"], *best_lines(now)]
    if own_answer(now):
        return _page("Study", title, load_space(store), {}, [*notes, *answer_lines(now)])
    return _page("Study", title, load_space(store), now["validation"], notes)


def model_html(model: "Model") -> str:
    figures, names = model.validation, model.outputs or ("y",)
    rows = {name: {key: figure.values.ravel()[k] for key, figure in figures.items()} for k, name in enumerate(names)}
    curves = [
        f"{names[k]} is a {'field' if curve.axis.inner else 'curve'} of {curve.axis}, in {len(curve.basis)} components."
        for k, curve in model._readout.curves.items()
    ]
    return _page("Model", repr(model).removeprefix("Model(").removesuffix(")"), model.space, rows, curves)


def _page(kind: str, title: str, space: Space, validation: Mapping[Any, Any], notes: Iterable[str]) -> str:
    inputs = [[name, space.describe(j)] for j, name in enumerate(space.names[:SHOWN])]
    inputs += [["...", f"{len(space) - SHOWN:,} more"]] * (len(space) > SHOWN)
    inputs += [["subject to", text[:200]] for text in (space.constraints.texts[:SHOWN] if space.constraints else ())]
    inputs += [["correlated", f"{len(space.correlation.inputs):,} inputs"]] if space.correlation else []
    errors = [[name, *(_figure(key, row[key]) for key in MEASURES)] for name, row in validation.items()]
    warnings = warning_lines(validation)
    tables = _table(["Input", ""], inputs) + (_table(["Output", *MEASURES.values()], errors) if errors else "")
    lines = "".join(f"<p>{escape(line)}</p>" for line in (*warnings, *notes) if line)
    return f"<div><p><strong>{kind}</strong> {escape(title)}</p>{tables}{lines}</div>"


def _figure(key: str, value: float | None) -> str:
    return "n/a" if value is None or value != value else format(value, {"coverage": ".0%", "r2": ".4f"}.get(key, ".4g"))


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def row(cells: Sequence[Any], tag: str) -> str:
        inside = "".join(f'<{tag} style="text-align: left">{escape(str(cell))}</{tag}>' for cell in cells)
        return f"<tr>{inside}</tr>"

    return f"<table>{row(header, 'th')}{''.join(row(cells, 'td') for cells in rows)}</table>"
