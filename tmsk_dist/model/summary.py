"""What a notebook shows of a study or a model."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from tmsk_dist.checks import value_text
from tmsk_dist.inputs.space import Space
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.inputs import load_space

if TYPE_CHECKING:
    from tmsk_dist.model.model import Model

SHOWN = 12  # inputs, and constraints
MEASURES = {"rmse": "RMSE", "constant_rmse": "Of a constant", "r2": "R²", "coverage": "In 95% intervals"}


def study_html(store: Hierarchy, now: Mapping[str, Any]) -> str:
    counts = f"{now['done']:,} runs done, {now['failed']:,} failed, {now['left']:,} left"
    failures = [f"A run failed ({own['outcome']}): {own['message']}" for own in now["failures"][:1]]
    best = [
        f"Best point {name}: the {own['goal']} of {own['of']} is predicted as {own['prediction']:.6g}"
        + (
            f", and {own['confirmed_runs']:,} fresh runs give {own['confirmed_mean']:.6g}"
            if own["confirmed_runs"]
            else ""
        )
        + f", at {', '.join(f'{key} = {value_text(x)}' for key, x in own['x'].items())}. {own['doubt']}"
        for name, own in now["best"].items()
    ]
    notes = [*failures, now["failure_region"], *now["notes"], *best]
    return _page("Study", f"{now['store']} ({now['state']}): {counts}", load_space(store), now["validation"], notes)


def model_html(model: "Model") -> str:
    found, names = model.validation, model.outputs or ("y",)
    rows = {name: {key: own.values.ravel()[k] for key, own in found.items()} for k, name in enumerate(names)}
    curves = [
        f"{names[k]} is a curve of {own.axis}, in {len(own.basis)} components."
        for k, own in model._readout.curves.items()
    ]
    return _page("Model", repr(model).removeprefix("Model(").removesuffix(")"), model.space, rows, curves)


def _page(kind: str, title: str, space: Space, validation: Mapping[Any, Any], notes: Iterable[str]) -> str:
    inputs = [[name, space.describe(j)] for j, name in enumerate(space.names[:SHOWN])]
    inputs += [["...", f"{len(space) - SHOWN:,} more"]] * (len(space) > SHOWN)
    inputs += [["subject to", text[:200]] for text in (space.constraints.texts[:SHOWN] if space.constraints else ())]
    inputs += [["correlated", f"{len(space.correlation.inputs):,} inputs"]] if space.correlation else []
    errors = [[name, *(_figure(key, own[key]) for key in MEASURES)] for name, own in validation.items()]
    warnings = [f"Warning for {name}: {own['warning']}" for name, own in validation.items() if own["warning"]]
    tables = _table(["Input", ""], inputs) + (_table(["Output", *MEASURES.values()], errors) if errors else "")
    lines = "".join(f"<p>{escape(line)}</p>" for line in (*warnings, *notes) if line)
    return f"<div><p><strong>{kind}</strong> {escape(title)}</p>{tables}{lines}</div>"


def _figure(key: str, value: float | None) -> str:
    return "n/a" if value is None or value != value else format(value, {"coverage": ".0%", "r2": ".4f"}.get(key, ".4g"))


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def row(cells: Sequence[Any], tag: str) -> str:
        return (
            "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(str(own))}</{tag}>' for own in cells) + "</tr>"
        )

    return f"<table>{row(header, 'th')}{''.join(row(cells, 'td') for cells in rows)}</table>"
