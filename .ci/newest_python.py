"""Prints the path of the newest released CPython on the PATH or under pyenv."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

DESCRIBE = "import sys; v = sys.version_info; print(sys.implementation.name, v.releaselevel, *v[:3])"


def candidates() -> Iterator[Path]:
    folders = [Path(folder) for folder in os.get_exec_path()]
    if shutil.which("pyenv"):  # its shims run only the version that is selected
        root = subprocess.run(["pyenv", "root"], capture_output=True, text=True, check=True).stdout.strip()
        folders = [*Path(root).glob("versions/*/bin"), *(one for one in folders if one != Path(root, "shims"))]
    yield Path(sys.executable)
    for folder in folders:
        yield from (path for path in folder.glob("python3.*") if re.fullmatch(r"python3\.\d\d", path.name))


def version(python: Path) -> list[int]:
    words = subprocess.run([python, "-c", DESCRIBE], capture_output=True, text=True).stdout.split()
    return [int(word) for word in words[2:]] if words[:2] == ["cpython", "final"] else []


print(max(candidates(), key=version))
