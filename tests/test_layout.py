"""Imports point one way, and the public names are the declared ones."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import tmsk_dist

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "tmsk_dist"
# A part may import those that come after it.
FLOW = [
    *("__main__", "cli", "__init__", "study", "execution", "report", "stored_study", "specification", "model"),
    *("export", "questions", "store", "cluster", "strategies", "extension", "analysis", "emulators", "measurements"),
    *("observations", "designs", "inputs"),
    *("simulators", "tables", "interrupts", "progress", "cores", "importing", "compat"),
    *("public", "variables", "checks", "terms", "compiled", "errors"),
]
NUMERICS = ["export", "strategies", "analysis", "emulators", "observations", "designs", "inputs"]
FRAMEWORKS = {"dask", "distributed", "pandas", "typer", "xarray", "zarr"}
PARTS = sorted({path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")})


def imports(part):
    """The dotted name of all that a part imports, inside functions too."""
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def libraries(part):
    return {name.split(".")[0] for name in imports(part)} - {"tmsk_dist", *sys.stdlib_module_names}


def normalised(distribution):
    return re.sub(r"[-_.]+", "-", distribution).lower()


@pytest.mark.parametrize("part", PARTS)
def test_imports_point_down_the_flow(part):
    used = {name.split(".")[1] for name in imports(part) if name.startswith("tmsk_dist.")}
    assert used - {"__version__"} <= set(FLOW[FLOW.index(part) :])


@pytest.mark.parametrize("part", NUMERICS)
def test_numerics_work_on_plain_arrays(part):
    assert "numpy" in libraries(part)
    assert not libraries(part) & FRAMEWORKS


@pytest.mark.slow
def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [lines for name, lines in project["optional-dependencies"].items() if name not in ("test", "lint")]
    declared = {normalised(re.split(r"[^\w.-]", line)[0]) for line in sum(extras, project["dependencies"])}
    providers = packages_distributions()
    used = {library for part in PARTS for library in libraries(part)}
    assert not {name for name in used if declared.isdisjoint(map(normalised, providers.get(name, [name])))}


def test_the_public_names_are_those_declared():
    declared = sorted(tmsk_dist.__all__)
    assert [name for name in dir(tmsk_dist) if not name.startswith("_")] == declared
    imported = {name.rpartition(".")[2] for name in imports("__init__") if name.startswith("tmsk_dist.")}
    assert sorted(imported - {"old_names", "without_collecting"}) == declared
    assert [getattr(tmsk_dist, name).__name__ for name in declared] == declared
    assert not hasattr(tmsk_dist, "Basis")


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, tmsk_dist; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "tmsk_dist" in loaded
    assert not {*FRAMEWORKS, "numba", "scipy"} & set(loaded)


@pytest.mark.slow
def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count, and those only for type checking do not."""
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        tree.body = [node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING")]
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        nodes = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        graph[module] = [(node.module, f"{node.module}.{alias.name}") for node in nodes for alias in node.names]
    edges = {module: {whole if whole in graph else part for part, whole in used} for module, used in graph.items()}
    assert set(graphlib.TopologicalSorter(edges).static_order()) >= graph.keys()
