"""The site's configuration. `make docs` builds it into build/site.

Its source is the whole repository, so that a link between any two pages, or to an example's file, is the same here as
on a code host.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

project = "tmsk-dist"
release = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]

extensions = ["myst_parser"]
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "benchmarks/README.md", "cluster/README.md"]
exclude_patterns = [".*", "build", "**/*.zarr"]  # these are large, and need not be searched
myst_heading_anchors = 4
nitpicky = True
highlight_language = "none"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False


def add_sidebar(app, name, source):
    """Makes the sidebar from the tables of the first page, which so stays plain Markdown."""
    if name != root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = [f"{title} <{page}>" for title, page in re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", section, re.M)]
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""])


def add_front_door(app, error):
    if error is None:
        page = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html"><title>{project}</title>\n'
        Path(app.outdir, "index.html").write_text(page, encoding="utf-8")


def setup(app):
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", add_front_door)
