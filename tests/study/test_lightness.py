"""What keeps a study light: a quick start, one copy of the model for each worker, few tasks and few threads."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from studies import Project

import tmsk_dist as tmsk
from tmsk_dist.checks import memory_limit
from tmsk_dist.cluster.workers import Workers


@pytest.fixture(scope="module")
def project(tmp_path_factory, client):
    project = Project(tmp_path_factory.mktemp("light"))
    project.run(client)
    return project


@pytest.mark.parametrize("arguments", ["--help", "status study.zarr", "status study.toml --json", "run study.toml"])
def test_a_quick_command_loads_no_compiler_and_no_dask(project, arguments):
    code = "import atexit, sys, tmsk_dist.cli as cli; atexit.register(lambda: print(*sys.modules)); cli.main()"
    command = [sys.executable, "-c", code, *arguments.split()]
    loaded = subprocess.run(command, cwd=project.folder, capture_output=True, text=True, check=True).stdout.split()
    assert "tmsk_dist.cli" in loaded
    assert not {"numba", "dask", "distributed"} & set(loaded)


@pytest.mark.parametrize("has_home", [True, False])
def test_an_install_that_cannot_be_written_compiles_and_caches_where_it_can(tmp_path, has_home):
    package = shutil.copytree(
        Path(tmsk.__file__).parent, tmp_path / "site" / "tmsk_dist", ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not bind root, but nobody can make a folder where a file is.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if has_home else home.touch()
    environment = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    code = "import tmsk_dist as t; print(t.__file__, len(t.sparse_grid(t.Space.unit(2), level=3)))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=package.parent, env=environment | {"HOME": str(home)}, capture_output=True
    )
    assert done.stdout.decode().split() == [str(package / "__init__.py"), "17"], done.stderr
    assert bool(list(tmp_path.rglob("*.nbc"))) == has_home


def test_a_shared_value_reaches_each_worker_once_and_few_tasks_exist_at_a_time(client, tmp_path):
    class Noted:
        def __init__(self, log):
            self.log = log

        def __setstate__(self, state):
            self.log = state["log"]
            with open(self.log, "a") as file:
                print(os.getpid(), file=file)

    def items():
        for item in range(30):
            assert item - len(results) % 30 <= 4
            yield item

    shared, results = Noted(tmp_path / "log"), []
    with Workers(client) as workers:
        for _ in range(2):
            assert workers.map(lambda _, k: 2 * k, shared, items(), results.append) == list(range(0, 60, 2))
    arrivals = [int(pid) for pid in shared.log.read_text().split() if int(pid) != os.getpid()]
    assert sorted(arrivals) == sorted(client.run(os.getpid).values())


def test_tasks_get_one_thread_and_leave_the_limits_as_they_were():
    code = """
from concurrent.futures import ThreadPoolExecutor
import scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits
from tmsk_dist.cluster.threads import one_thread

def show():
    print(*{pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"})

first, second = ((one_thread(), ThreadPoolExecutor(1)) for _ in range(2))
show()
for task, thread in (first, second):
    thread.submit(task.__enter__).result()
for task, thread in (first, second):
    show()
    thread.submit(task.__exit__, None, None, None).result()
show()
with threadpool_limits(1):
    show()
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    at_first, *later = done.stdout.split()
    assert later == ["1", "1", at_first, "1"]


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/jobs/7/step", {"jobs/7/step/memory.max": "max", "jobs/7/memory.max": "1000"}),
        ("0::/", {"memory.max": "1000"}),
        ("4:memory:/jobs/7", {"memory/jobs/7/memory.limit_in_bytes": "1000"}),
    ],
)
def test_the_memory_limit_of_a_job_or_a_container_counts(tmp_path, line, files):
    for name, text in {"proc/self/cgroup": line, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory_limit(tmp_path) == 1000
