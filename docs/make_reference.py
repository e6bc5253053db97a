"""Writes docs/reference.md from the docstrings. `make reference` runs it."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import tmsk_dist as tmsk
from tmsk_dist import report, tables
from tmsk_dist.emulators.markov.kernels import Kernel
from tmsk_dist.model.regressor import FrozenRegressor

PAGE = Path(__file__).with_name("reference.md")
MADE_BY_FUNCTIONS = (tmsk.Design, tmsk.Model, tmsk.Study)  # their constructors are internal
# Other methods of these classes serve the package alone. All those of Model and Study are public.
CHOSEN_MEMBERS = {
    tmsk.Space: ("of", "unit", "to_unit", "from_unit"),
    tmsk.Design: ("from_points", "points"),
    tmsk.Regressor: ("fit", "predict"),
    FrozenRegressor: ("fit", "predict"),
}
SETUP = '''\
from pathlib import Path

import numpy as np

import tmsk_dist as tmsk
from tmsk_dist import report, tables

space = tmsk.Space(lower=0.0, upper=2.0, names=["a", "b"])
design = tmsk.sparse_grid(space, level=4)
a, b = design.points().T
y = 3 * a + (b - 1) ** 2
model = tmsk.fit(design, y, noise=0.0, kernel=tmsk.AnchoredBrownian())

Path("bowl.py").write_text("def simulate(x, rng): return (x**2).sum() + rng.normal(scale=0.1)")
Path("study.toml").write_text("""
store = "bowl.zarr"
simulator = { python = "bowl.py:simulate" }
inputs = { count = 2, lower = 0.0, upper = 2.0 }
budget = { runs = 60 }
design = { strategy = "random" }
model = { kernel = "laplace" }
""")
study = tmsk.run("study.toml", client, progress=False)
'''
INTRODUCTION = f"""\
# Reference

`make reference` writes this page from the docstrings. Names are in `tmsk_dist` unless they say otherwise. The examples
follow this set-up, in which `client` is a Dask client, or `None` to start a local cluster:

```python
{SETUP}```"""


def topics() -> dict[str, dict[str, Any]]:
    """Every public callable and property, by topic and name."""
    public = {name: getattr(tmsk, name) for name in tmsk.__all__}

    def take(*names: str) -> dict[str, Any]:
        return {key: member for name in names for key, member in _with_members(name, public.pop(name))}

    def subclasses(base: type) -> list[str]:
        return [name for name, own in public.items() if isinstance(own, type) and issubclass(own, base)]

    found = {
        "Studies": take("run", "optimize", "calibrate", "reliability", "open_study", "Study"),
        "Spaces and designs": take("Space", "sparse_grid", "Design"),
        "Models": take("fit", "open_model", "Model", "Regressor")
        | dict(_with_members("FrozenRegressor", FrozenRegressor)),
        "Kernels": take(*subclasses(Kernel)) | {"kernel": Kernel.__call__} | take("precision"),
        "Reports and plots": {f"report.{name}": getattr(report, name) for name in report.__all__},
        "CSV files": {f"tables.{name}": getattr(tables, name) for name in ("read_table", "write_table")},
        "Errors and warnings": take(*subclasses(Exception)),
    }
    if public:
        raise LookupError(f"Give {list(public)} a topic in {__file__}.")
    return found


def is_error(member: Any) -> bool:
    return isinstance(member, type) and issubclass(member, Exception)


def is_property(member: Any) -> bool:
    return isinstance(member, property | cached_property)


def signature(member: Any) -> inspect.Signature | None:
    """As users call it, without annotations; None for what they do not call."""
    if is_property(member) or is_error(member) or member in MADE_BY_FUNCTIONS:
        return None
    parameters = inspect.signature(member).parameters.values()
    return inspect.Signature([own.replace(annotation=own.empty) for own in parameters if own.name != "self"])


def sections(member: Any) -> dict[str, str]:
    """A NumPy-style docstring's text by heading. Its summary is under ""."""
    summary, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(member.__doc__ or ""), flags=re.MULTILINE)
    return {title: text.strip() for title, text in zip(["", *rest[::2]], [summary, *rest[1::2]], strict=True)}


def entries(section: str) -> list[tuple[str, str]]:
    """Each entry's first line, and its description."""
    found = re.findall(r"^(\S.*)((?:\n +.*)*)", section, flags=re.MULTILINE)
    return [(head, " ".join(text.split())) for head, text in found]


def page() -> str:
    found = topics()
    contents = " · ".join(f"[{topic}](#{topic.lower().replace(' ', '-')})" for topic in found)
    blocks = [INTRODUCTION, contents]
    for topic, members in found.items():
        blocks.append(f"## {topic}")
        errors = [_error(name, member) for name, member in members.items() if is_error(member)]
        blocks += ["\n".join(errors)] if errors else [own for pair in members.items() for own in _described(*pair)]
    return "\n\n".join(blocks) + "\n"


def _with_members(name: str, owner: Any) -> Iterator[tuple[str, Any]]:
    yield name, owner
    whole = [key for key in vars(owner) if not key.startswith("_")] if owner in (tmsk.Model, tmsk.Study) else []
    for key in CHOSEN_MEMBERS.get(owner, whole):
        yield f"{name}.{key}", getattr(owner, key)


def _error(name: str, error: type) -> str:
    bases = ", ".join(base.__name__ for base in error.__bases__)
    return _bullet(f"`{name}` ({bases})", sections(error)[""])


def _described(name: str, member: Any) -> Iterator[str]:
    yield f"### {name}"
    if (call := signature(member)) is not None:
        yield f"`{name}{call}`"
    for title, text in sections(member).items():
        if title == "Examples":
            yield f"```pycon\n{text}\n```"
        elif title in ("Parameters", "Attributes"):
            named = [(*head.partition(" : ")[::2], description) for head, description in entries(text)]
            listed = "\n".join(_bullet(f"`{key}` ({kind})", description) for key, kind, description in named)
            yield listed if title == "Parameters" else f"{title}:\n\n{listed}"
        elif title in ("Returns", "Raises", "Warns"):
            yield "\n".join(_bullet(f"**{title}** `{head}`", description) for head, description in entries(text))
        else:
            yield text


def _bullet(head: str, text: str) -> str:
    return textwrap.fill(f"- {head}: {text}", 128, subsequent_indent="  ", break_on_hyphens=False)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
