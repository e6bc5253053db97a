"""Draws the guides' pictures by running their own examples. Name some guides to draw only those."""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image

DOCS = Path(__file__).resolve().parent
GUIDES = ("predicting", "sensitivity", "reliability", "optimising", "calibrating")


def draw(guide: str) -> None:
    """A guide's example saves a picture of the guide's name, which is kept with fewer colours."""
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / f"{guide}.md").read_text(encoding="utf-8"), re.DOTALL)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        tempfile.tempdir = folder  # for the studies that name no store
        try:
            exec("\n".join(blocks), {"__name__": "__main__"})
        finally:
            tempfile.tempdir = None
        with Image.open(f"{guide}.png") as picture:
            picture.convert("RGB").quantize(256).save(DOCS / f"{guide}.png", optimize=True)


if __name__ == "__main__":
    matplotlib.use("agg")
    for name in sys.argv[1:] or GUIDES:
        draw(name)
