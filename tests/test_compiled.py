"""No fault of numba's cache costs a result."""

import importlib
import resource
import subprocess
import sys
from contextlib import contextmanager

import numba
import pytest

from tmsk_dist import compiled

SOURCE = """
from tmsk_dist.compiled import compiled

@compiled
def inner(x):
    return 2 * x

@compiled
def outer(x):
    return inner(x) + 1
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the loop as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "two_loops.py").write_text(SOURCE)
    module = importlib.import_module("two_loops")
    yield lambda: importlib.reload(module).outer
    del sys.modules["two_loops"]


@contextmanager
def no_room():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk(load, tmp_path):
    outer = load()
    with no_room():
        result = outer(3)
    assert (result, list(tmp_path.rglob("*.nb[ic]"))) == (7, [])


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_anew(load, tmp_path, suffix):
    load()(3)
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:40])
    assert load()(3) == 7
    assert ((outer := load())(3), outer.stats.cache_hits.total()) == (7, 1)


def test_a_cache_that_can_be_neither_read_nor_cleared(load, tmp_path):
    load()(3)
    for path in list(tmp_path.rglob("*.nbi")):  # permissions would not bind root
        path.unlink()
        path.mkdir()
    outer = load()
    assert [outer(3), outer(4), outer(0.25), len(outer.signatures)] == [7, 9, 1.5, 2]
    with pytest.raises(numba.TypingError):
        outer(None)


def test_a_cache_that_another_process_is_writing_is_left_alone(load, tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "LOCK_SECONDS", 0.05)
    outer = load()
    code = "import fcntl, sys; fcntl.lockf(file := open(sys.argv[1], 'ab'), fcntl.LOCK_EX); print(flush=True); input()"
    lock = f"{outer.stats.cache_path}/two_loops.outer.lock"
    with subprocess.Popen([sys.executable, "-c", code, lock], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        result = outer(3)
        other.communicate(b"\n")
    assert (result, list(tmp_path.rglob("*outer*.nb[ic]"))) == (7, [])
    assert load()(3) == 7
    assert list(tmp_path.rglob("*outer*.nbi"))
