"""A real Slurm of one node."""

import shutil
import tempfile
import tomllib
from pathlib import Path

import pytest
from services import NAMESPACE_ADDRESS, ROOT, Slurm
from studies import PATIENCE, RUNS, WORKFLOWS, Project, assert_same_results, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]
TABLE = tomllib.loads((ROOT / "cluster/slurm.toml").read_text())["cluster"] | {"workers": 2}


@pytest.fixture(scope="module")
def slurm():
    with tempfile.TemporaryDirectory() as folder, Slurm(Path(folder)) as started:  # a socket's path must be short
        started.start()
        yield started


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "Ann's 100% study", predict={"sample": {"random": 600}})


def drive(project, slurm, *flags):
    quick = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s"}
    return project.driver("run", "study.toml", *flags, within=slurm.within, environment=slurm.environment | quick)


def test_jobs_follow_the_work_are_replaced_and_are_released(project, slurm, reference):
    project.change(cluster=TABLE).write("gate", 0)
    with drive(project, slurm) as driver:
        wait_until(lambda: len(slurm.jobs("running")) == 2, "a slow run has called for a second job")
        assert slurm.listeners() == {"127.0.0.1"}
        first = slurm.jobs()
        slurm.call("scancel", *first)  # as at the end of a walltime
        wait_until(lambda: set(slurm.jobs("running")) - set(first), "a job has taken their place")
        (project.folder / "gate").unlink()
        assert driver.wait(PATIENCE) == 0, project.output()
    assert not slurm.jobs()
    assert "without TLS" not in project.output()
    assert list(project.folder.glob("worker-logs/*.err"))
    assert_same_results(project, reference)


def test_a_scheduler_beyond_loopback_has_tls_or_a_warning(project, slurm):
    project.change(cluster=TABLE | {"host": NAMESPACE_ADDRESS}, predict=None).write("gate", 10)
    with drive(project, slurm) as driver:
        wait_until(project.held, "a run has begun")
        script = slurm.call("scontrol", "write", "batch_script", slurm.jobs()[0], "-")
        assert f"tls://{NAMESPACE_ADDRESS}" in script
        assert NAMESPACE_ADDRESS in slurm.listeners()
        driver.terminate()
        assert driver.wait(PATIENCE) == 3
    assert not slurm.jobs()
    assert "without TLS" not in project.output()
    assert not list(project.folder.glob(".tmsk-tls-*"))
    with drive(project, slurm, "--set", "cluster.tls=false") as driver:
        wait_until(lambda: "listens without TLS" in project.output(), "it warns")
        driver.terminate()
        assert driver.wait(PATIENCE) == 3
    assert not slurm.jobs()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"queue": "nowhere"}, "nvalid partition"), ({"qeue": "main"}, "unexpected keyword argument 'qeue'")],
)
def test_a_job_that_slurm_refuses_is_reported_at_once_without_secrets(project, slurm, options, message):
    project.change(cluster=TABLE | {"options": {"job_script_prologue": ["export TOKEN=hush"], **options}})
    with drive(project, slurm) as driver:
        assert driver.wait(PATIENCE) == 1
    assert message in project.output().splitlines()[-1]
    assert "hush" not in project.output()
    assert "Traceback" not in project.output()
    assert not any(b"hush" in content for content in project.files().values())


def test_the_recipe_requeues_itself_until_the_study_is_finished(project, slurm):
    shutil.copy(WORKFLOWS / "nightly/requeue.sbatch", project.folder)
    project.change(predict=None).write("gate", 0)
    flags = ["--parsable", "--output=job.log", "requeue.sbatch", "study.toml", "--workers", "1"]
    job = slurm.call("sbatch", *flags, cwd=project.folder, environment={"MAX_TIME": "12"})
    wait_until(lambda: "Restarts=1" in slurm.call("scontrol", "show", "job", job), "the job is requeued")
    (project.folder / "gate").unlink()
    wait_until(lambda: project.done() == RUNS, "the runs are made")
    wait_until(lambda: "JobState=COMPLETED" in slurm.call("scontrol", "show", "job", job), "the job has ended")
    assert "Stopped by --max-time" in (project.folder / "job.log").read_text()
    assert project.status()["state"] == "finished"
