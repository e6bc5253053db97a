"""`dask scheduler` and `dask worker` processes with TLS, whose workers differ from the driver, come and go."""

import shutil
import ssl
import subprocess

import pytest
from distributed import Client, Security
from services import ROOT, end, listeners, require_namespaces
from studies import PATIENCE, RUNS, WORKFLOWS, Project, assert_same_results, command, is_alive, wait_until

import tmsk_dist as tmsk
from tmsk_dist.errors import ClusterError, SimulatorError

pytestmark = pytest.mark.slow


def run(project, *overrides):
    return tmsk.run(project.file, overrides=overrides, progress=False)


def test_a_study_runs_over_tls_and_only_with_the_certificate(project, cluster, reference, tmp_path, monkeypatch):
    cluster.add_worker()
    subprocess.run([ROOT / "cluster/tls/make-certificates.sh", tmp_path / "other"], check=True, capture_output=True)
    stranger = {"tls_cert": str(tmp_path / "other/cert.pem"), "tls_key": str(tmp_path / "other/key.pem")}
    for table in ({}, cluster.tls | stranger):
        project.change(cluster={"address": cluster.address, "wait": 1.0, **table})
        with pytest.raises(ClusterError, match=r"Cannot connect to the scheduler at tls://.*tls_cert"):
            run(project)
    trusting = ssl.create_default_context(cafile=cluster.tls["tls_ca_file"])
    trusting.check_hostname = False
    security = Security(require_encryption=True, extra_conn_args={})
    monkeypatch.setattr(Security, "get_connection_args", lambda *_: {"ssl_context": trusting})
    with pytest.raises(OSError, match=r"onnect|closed|Stream"):  # the scheduler itself refuses one with no certificate
        Client(cluster.address, security=security, timeout=1, set_as_default=False)
    monkeypatch.undo()
    assert not project.calls()

    project.change(cluster={"workers": 7})
    for key, path in cluster.tls.items():
        monkeypatch.setenv(f"TMSK_CLUSTER_{key.upper()}", path)
    code, _, log = command("run", project.file, "--scheduler-file", cluster.file)
    assert (code, "Warning" in log) == (0, False), log
    assert_same_results(project, reference)
    assert listeners(cluster.processes()) == {"127.0.0.1"}
    assert [process.poll() for process in cluster.started] == [None, None]
    assert not any(str(cluster.keys).encode() in content for content in project.files().values())


def test_the_simulators_files_reach_workers_that_do_not_see_them(cluster, tmp_path):
    require_namespaces()
    folder, store = tmp_path / "study", tmp_path / "shared"
    project = Project(
        folder,
        f"""
        from parts.scale import FACTOR
        def simulate(x, rng):
            note({str(store / "calls.log")!r}, os.getcwd())
            while os.path.exists({str(store / "gate")!r}):
                time.sleep(0.02)
            return FACTOR * float(pathlib.Path("data/offset.txt").read_text()) + x[0]
        """,
        store=str(store / "study.zarr"),
        simulator={"python": "sim.py:simulate", "files": ["data"]},
        cluster=cluster.table,
    )
    project.write("parts/__init__.py", "")
    project.write("parts/scale.py", "FACTOR = 3")
    project.write("data/offset.txt", 2)
    project.store = store / "study.zarr"
    project.write("../shared/gate", "")
    first = cluster.add_worker(hidden=folder)
    with project.driver("run", "study.toml") as driver:
        wait_until(lambda: project.lines("../shared/calls.log"), "a run has begun")
        end(first)
        cluster.add_worker(hidden=folder)  # it joins late
        (store / "gate").unlink()
        assert driver.wait(PATIENCE) == 0, project.output()
    tree = project.tree()
    assert (tree["observations/sample_mean"][:, 0] == 6 + tree["design/x"][:, 0]).all()
    assert len(set(project.lines("../shared/calls.log")) - {str(folder)}) == 2

    shutil.copytree(WORKFLOWS / "external", folder / "external", ignore=shutil.ignore_patterns("runs"))
    table = ", ".join(f"{key} = '{value}'" for key, value in cluster.table.items())
    settings = [f"store={store}/perl.zarr", "budget={runs=12}", "model.kernel=laplace", f"cluster={{{table}}}"]
    now = tmsk.run(folder / "external/study.toml", overrides=settings, progress=False).status()
    assert (now["done"], now["failed"]) == (12, 0)

    inside = Project(folder / "inside", cluster=cluster.table)
    with pytest.raises(ClusterError, match=r"The worker tls://.* cannot write to the store .*study.zarr.*share"):
        run(inside)
    assert inside.done() == 0


def test_what_a_worker_lacks_is_reported_before_any_run(project, cluster, tmp_path):
    project.change(cluster=cluster.table)
    own = tmp_path / "site" / "tmsk_dist" / "__init__.py"
    own.parent.mkdir(parents=True)
    own.write_text("raise ModuleNotFoundError(\"No module named 'tmsk_dist'\")")
    (tmp_path / "site" / "solver.py").touch()
    cluster.add_worker()
    odd = cluster.add_worker(environment={"PYTHONPATH": str(tmp_path / "site")})
    with pytest.raises(ClusterError, match=r"The worker tls://.* cannot import tmsk-dist .*install tmsk-dist=="):
        run(project)
    own.write_text("__version__ = '0.0.1'")
    with pytest.raises(ClusterError, match=f"has tmsk-dist 0.0.1, and this process has {tmsk.__version__}"):
        run(project)
    end(odd)
    shutil.rmtree(own.parent)
    cluster.add_worker(environment={"PYTHONPATH": str(tmp_path / "site")})
    project.write("sim.py", "import solver\n" + (project.folder / "sim.py").read_text())
    with pytest.raises(SimulatorError, match=r"No module named 'solver'.*on the worker tls://"):
        run(project)
    assert not project.calls()


def test_no_workers_and_a_lost_scheduler_end_clearly_and_the_study_resumes(project, cluster, reference):
    project.change(cluster=cluster.table)
    code, _, log = command("run", project.file, "--set", "cluster.wait=1")
    assert (code, "has had no worker for 1 s" in log) == (1, True), log

    worker = cluster.add_worker()
    project.write("gate", 30)
    with project.driver("run", "study.toml", "--set", "cluster.wait=3") as driver:
        wait_until(lambda: project.held() and project.done() == 30, "the runs before the gate are saved")
        end(worker)
        assert driver.wait(PATIENCE) == 1
    assert "has had no worker for 3 s" in project.output().splitlines()[-1]

    cluster.add_worker()
    project.write("gate", 61)
    with project.driver("run", "study.toml", "--set", "cluster.wait=5") as driver:
        wait_until(lambda: len(project.held()) == 2 and project.done() == 60, "more runs are saved")
        end(cluster.scheduler)
        assert driver.wait(PATIENCE) == 1
    assert "connection to the scheduler was lost" in project.output().splitlines()[-1]
    assert "Traceback" not in project.output()

    # The driver can be the first to notice the loss, and a simulator that outlived the gate would go on with its batch.
    wait_until(lambda: not any(map(is_alive, project.held().values())), "the worker has stopped its simulator")
    (project.folder / "gate").unlink()
    cluster.start_scheduler()
    cluster.add_worker()
    assert run(project).status()["done"] == RUNS
    assert project.repeated() == set(project.held())
    assert_same_results(project, reference)


def test_a_scheduler_file_that_never_comes_is_not_awaited_for_ever(project):
    with pytest.raises(ClusterError, match=r"No scheduler wrote .*none.json within 0.2 s"):
        run(project.change(cluster={"scheduler_file": "none.json", "wait": 0.2}))
