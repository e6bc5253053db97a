"""A digest changes with the simulator, and with nothing else."""

import importlib
import itertools
import linecache
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tmsk_dist.simulators.digests import digest, is_same

PRELUDE = """
import dataclasses, enum, functools, importlib, random, typing
import numpy as np, pandas as pd
from scipy import stats
"""
# Each script, with the text to replace for a change. Modules follow their names in [brackets].
CHANGES = {
    "a keyword": ("f = lambda a, rng: rng.normal(loc=5)", "loc=", "scale="),
    "two known values": ("LO, HI = [1], [2]\nCASE = LO\nf = lambda a: LO + HI + CASE", "CASE = LO", "CASE = HI"),
    "two lambdas on a line": ("f = [lambda a: a, lambda a: -a][0]", "[0]", "[1]"),
    "a default": ("K = 1\ndef f(a, k=K): return k", "K = 1", "K = 2"),
    "a closure": ("def make(k): return lambda a: k\nf = make(1)", "make(1)", "make(1.0)"),
    "an attribute": ("def f(a): return f.k\nf.k = 1", "k = 1", "k = 2"),
    "a partial": ("def g(a, k): return k\nf = functools.update_wrapper(functools.partial(g, k=1), g)", "k=1", "k=2"),
    "a cache": ("@functools.cache\ndef g(a): return 1\nf = lambda a: g(a)", "return 1", "return 2"),
    "a dispatcher": ("@functools.singledispatch\ndef f(a): return 1", "return 1", "return 2"),
    "a decorator's state": (
        "class Scaled:\n def __init__(s, g, k): functools.update_wrapper(s, g); s.k = k\nf = Scaled(abs, 1)",
        "abs, 1",
        "abs, 2",
    ),
    "a bound method": (
        "@dataclasses.dataclass\nclass M:\n k: int\n def run(s, a): return s.k\nf = M(1).run",
        "(1)",
        "(2)",
    ),
    "a field's default": ("class P(typing.NamedTuple):\n k: int = 1\nf = lambda a: P().k", "= 1", "= 2"),
    "a base class": ("class A:\n @staticmethod\n def g(): return 1\nclass f(A): pass", "return 1", "return 2"),
    "an enum": ("class E(enum.Enum):\n A = 1\n B = 2\nK = E.A\nf = lambda a: K.value", "E.A", "E.B"),
    "a mask": ("K = np.ma.array([1, 2], mask=[0, 1])\nf = lambda a: K.sum()", "[0, 1]", "[1, 0]"),
    "a frame": ("K = pd.DataFrame({'a': [1, 2], 'b': ['x', 'y']})\nf = lambda a: K", "'y'", "'z'"),
    "a frozen distribution": ("D = stats.gamma(2, scale=3)\nf = lambda a: D.rvs()", "scale=3", "loc=3"),
    "its family": ("D = stats.norm(2)\nf = lambda a: D.rvs()", "norm", "expon"),
    "a histogram": ("D = stats.rv_histogram(([1, 2], [0, 1, 2]))\nf = lambda a: D.rvs()", "([1, 2]", "([1, 3]"),
    "a random variable": ("D = stats.Normal(mu=1, sigma=2)\nf = lambda a: D.sample()", "mu=1", "mu=2"),
    "a generator's method": ("from numpy.random import normal as g\nf = lambda a: g()", "normal", "laplace"),
    "a library's function": ("from math import sin as g\nf = lambda a: g(a)", "sin", "cos"),
    "a cycle": ("A, B = {'k': 1}, {'k': 2}\nA['to'], B['to'] = B, A\nf = lambda a: A", "2}", "3}"),
    "a private name": ("import cfg\nf = lambda a: cfg._K\n[cfg]\n_K = 1", "= 1", "= 2"),
    "a computed name": ("import cfg\nf = lambda a: getattr(cfg, f'_K{a}')\n[cfg]\n_K1 = 1", "= 1", "= 2"),
    "a value set from outside": ("import cfg\ncfg.K = 3\nf = lambda a: cfg.K\n[cfg]\nK = 1", "= 3", "= 4"),
    "no __init__.py": ("import lib.part\nf = lambda a: lib.part.K\n[lib/part]\nK = 1", "= 1", "= 2"),
    "an import within": ("def f(a):\n from lib import part\n[lib/part]\nimport cfg\n[cfg]\nK = 1", "= 1", "= 2"),
    "an __init__.py": ("def f(a):\n import lib.part\n[lib/part]\n[lib/__init__]\nK = 1", "= 1", "= 2"),
    "a relative import": (
        "from lib.inner.part import f\n[lib/inner/part]\ndef f(a):\n from ..cfg import K\n[lib/cfg]\nK = 1",
        "= 1",
        "= 2",
    ),
    "an import by name": ("N = 'cfg'\nf = lambda a: importlib.import_module(N).K\n[cfg]\nK = 1", "= 1", "= 2"),
}
STEADY = '''
from random import gauss
from numpy.random import normal
from scipy.stats import norm
from scipy.sparse import csr_array
import cfg
LINKS = csr_array([[1, 5]])
RNG, DEMAND, PRICE = np.random.default_rng(), stats.lognorm(0.3), stats.Normal(mu=1, sigma=2)
TABLE = pd.DataFrame({"a": [1.0, 2.0]}, index=["x", "y"])
class Node:
    @functools.cached_property
    def size(self):
        return 1
NODES = {Node() for _ in range(3)}
for k, node in enumerate(NODES):
    node.k, node.others = k, NODES
runs = 20
def f(a):
    """One."""
    import late
    if a in {"fifo", "lifo", "random"}:
        return a.runs
    noise = gauss(0, 1) + normal() + norm.rvs() + RNG.normal() + DEMAND.rvs() + PRICE.sample() + PRICE.mean()
    return noise + LINKS.sum() + TABLE.loc["x", "a"] + sum(node.size for node in NODES) + cfg.K + late.K
[cfg]
import time
K, _loaded = 1, time.time()
[late]
K = 2
'''


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives `f` of a script as a new process would have it, each time from a new folder."""
    folders = (tmp_path / str(k) for k in itertools.count())

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] in ("lib", "cfg", "late")]:
            del sys.modules[name]

    def load(text, has_source=True):
        forget()
        folder, (script, *modules) = next(folders), text.split("\n[")
        for name, _, source in [("script", "", PRELUDE + script), *(module.partition("]") for module in modules)]:
            (path := folder / f"{name}.py").parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source)
        monkeypatch.setattr(sys, "path", [str(folder), *(own for own in sys.path if str(tmp_path) not in own)])
        importlib.invalidate_caches()
        code = compile(PRELUDE + script, str(folder / "script.py") if has_source else "<stdin>", "exec")
        exec(code, names := {"__name__": "__main__"})
        return names["f"]

    yield load
    forget()


@pytest.mark.parametrize("has_source", [True, False])
@pytest.mark.parametrize("name", CHANGES)
def test_a_change_is_noticed(load, name, has_source):
    text, old, new = CHANGES[name]
    first = digest(load(text, has_source))
    assert digest(load("unread = 1\n" + text, has_source)) == first
    assert not is_same(digest(load(text.replace(old, new), has_source)), first)


@pytest.mark.parametrize("has_source", [True, False])
def test_use_comments_and_the_rest_of_the_script_change_nothing(load, has_source):
    first = digest(function := load(STEADY, has_source))
    function(1)
    assert digest(function) == first
    edited = STEADY.replace("runs = 20", "runs = 40\nprint(runs)").replace('"""One."""', "# two")
    assert is_same(digest(load(edited.replace("K = 2", '"""Three."""\nK = (2)'), has_source)), first)


def test_a_package_that_is_installed_in_any_folder_counts_by_name(load):
    def digest_with(value):
        function = load(f"import lib\nf = lambda a: lib.K\n[lib/__init__]\nK = {value}")
        (record := Path(sys.path[0], "lib-1.0.dist-info")).mkdir()
        (record / "RECORD").touch()
        return digest(function)

    assert digest_with(1) == digest_with(2)


def test_code_counts_as_it_was_loaded(load):
    first = digest(function := load(text := "def f(a):\n    return a + 1"))
    with open(function.__code__.co_filename, "w") as file:
        file.write(PRELUDE + text.replace("1", "10"))
    linecache.clearcache()
    assert is_same(stale := digest(function), first)
    assert not is_same(stale, digest(load(text.replace("1", "10"))))


def test_layout_that_changes_the_compiled_code_is_no_change(load):
    one, two = (digest(load(f"def f(a):\n    try:{gap}return a\n    finally:{gap}pass")) for gap in (" ", "\n        "))
    assert one != two
    assert is_same(one, two)


def test_it_is_the_same_in_another_process(load):
    first, folder = digest(load(STEADY)), sys.path[0]
    code = """
        from tmsk_dist.simulators.digests import digest
        print(digest(f))
        """
    with open(f"{folder}/script.py", "a") as script:
        script.write(textwrap.dedent(code))
    environment = os.environ | {"PYTHONHASHSEED": "12"}
    assert subprocess.check_output([sys.executable, script.name], text=True, env=environment).strip() == first
