"""Runs that nobody watches, and the recipes that start them."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from services import PATH, require_programs
from studies import PATIENCE, RUNS, WORKFLOWS, Project, assert_same_results, command, on, rows_of, wait_until

from tmsk_dist.store.backend.location import locate
from tmsk_dist.store.backend.lock import locked

pytestmark = pytest.mark.slow
NIGHTLY = WORKFLOWS / "nightly"


def test_max_time_stops_cleanly_with_dated_lines_and_loses_no_finished_run(project, client, reference):
    project.write("gate", 40)
    with project.driver("run", "study.toml", "--max-time", "0.2m", *on(client)) as driver:
        assert driver.wait(PATIENCE) == 3
    lines = project.output().splitlines()
    assert all(re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d [ -~]+", line) for line in lines), lines
    assert "Stopped by --max-time" in lines[-1]
    assert project.done() == len(project.calls()) - len(project.held())
    (project.folder / "gate").unlink()
    project.run(client)
    assert_same_results(project, reference)


def test_sigterm_collects_the_runs_that_workers_still_hold(project, client):
    project.write("gate", 60)
    with project.driver("run", "study.toml", *on(client)) as driver:
        wait_until(project.held, "a run is at the gate")
        driver.terminate()
        assert driver.wait(PATIENCE) == 3
    assert project.done() >= len(project.calls()) - 2  # one in flight on each worker


@pytest.mark.parametrize("time", ["0", "soon", "-5", "1:75:00", "5:00"])
def test_a_bad_time_is_refused(project, time):
    code, _, log = command("run", project.file, f"--max-time={time}")
    assert (code, "--max-time must be a time above 0" in log) == (2, True)


def test_each_night_adds_its_runs_once_and_readers_keep_a_whole_version(tmp_path, client):
    project = Project(tmp_path, budget={"runs": RUNS}, design=None, predict={"sample": {"points": "points.csv"}})
    project.write("points.csv", "x1,x2,x3\n0.1,0.2,0.3\n")
    assert project.run(client, add_runs=200).status()["done"] == RUNS
    before, reader = project.tree(), xr.open_datatree(project.store, engine="zarr")

    project.write("gate", RUNS + 10)
    with project.driver("run", "study.toml", "--add-runs", "200", *on(client)) as driver:
        wait_until(project.held, "a run is at the gate")
        for path in ("predictions/sample/prediction", "model/y", "validation/rmse"):
            xr.testing.assert_equal(project.tree()[path], before[path])
        driver.terminate()
        assert driver.wait(PATIENCE) == 3
    (project.folder / "gate").unlink()
    assert project.run(client, add_runs=200).status()["done"] == RUNS + 200
    assert project.run(client).status()["budget"] == RUNS + 200

    after, reader = project.tree(), reader.load()
    for group in ("predictions/sample", "model", "observations", "runs"):
        xr.testing.assert_equal(reader[group].to_dataset(), before[group].to_dataset())
    assert after["predictions/sample"].attrs["model"] == after["model"].attrs["fingerprint"]
    assert after["model"].attrs["fingerprint"] != before["model"].attrs["fingerprint"]

    history, first = after["history"], before["history"].sizes["round"]
    assert history["round"].values.tolist() == list(range(1, after["design"].attrs["rounds"] + 1))
    assert history["budget"].values.tolist() == [RUNS] * first + [RUNS + 200] * (history.sizes["round"] - first)
    assert history["runs"][[first - 1, -1]].values.tolist() == [RUNS, RUNS + 200]
    assert history["rmse"][first - 1, 0] == before["validation/rmse"][0]
    assert history["rmse"][-1, 0] == after["validation/rmse"][0]
    assert np.isfinite(history["rmse"]).sum() > 2


@pytest.fixture
def nightly(tmp_path):
    folder = shutil.copytree(NIGHTLY, tmp_path / "my study", ignore=shutil.ignore_patterns("runs", "results", ".*"))
    small = (folder / "study.toml").read_text().replace("runs = 1000", "runs = 40\n[model]\nkernel = 'laplace'")
    (folder / "study.toml").write_text(small)
    for recipe in (folder / "crontab", folder / "tmsk-nightly.service"):
        text = recipe.read_text().replace("/srv/study/.venv/bin", str(Path(sys.executable).parent))
        recipe.write_text(text.replace("/srv/study", str(folder)))
    return folder


def call(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, **options)
    return done.returncode, done.stdout + done.stderr


def test_the_cron_recipe_is_valid_and_speaks_only_of_failure(nightly, client):
    require_programs("crontab")
    assert call("crontab", "-n", nightly / "crontab")[0] == 0
    script = (nightly / "crontab").read_text().replace("0 1 * * * ", "")
    environment = {"PATH": "/usr/bin:/bin", "TMSK_CLUSTER_ADDRESS": client.scheduler.address}
    assert call("sh", "-c", script, env=environment) == (0, "")
    assert "Runs: 40 done" in (nightly / "nightly.log").read_text()
    with locked(locate(nightly / "runs/nightly.zarr"), 0):
        code, mail = call("sh", "-c", script, env=environment)
    assert (code, "Another run is using" in mail) == (1, True)
    (nightly / "candidates.csv").unlink()
    code, mail = call("sh", "-c", script, env=environment)
    assert (code, "Error: Cannot read" in mail) == (1, True)


def test_the_systemd_units_are_valid(nightly):
    assert {"SuccessExitStatus=3", "OOMPolicy=continue"} <= set((nightly / "tmsk-nightly.service").read_text().split())
    require_programs("systemd-analyze")
    assert call("systemd-analyze", "verify", nightly / "tmsk-nightly.service", nightly / "tmsk-nightly.timer") == (
        0,
        "",
    )


def test_snakemake_runs_the_study_once_and_predicts(nightly):
    require_programs("snakemake")
    options = {"cwd": nightly, "env": {"PATH": PATH, "HOME": str(nightly)}}
    code, log = call("snakemake", "--cores", "1", **options)
    assert code == 0, log
    assert len([float(row["mse"]) for row in rows_of((nightly / "results/candidates.csv").read_text())]) == 3
    assert "Nothing to be done" in call("snakemake", "--cores", "1", **options)[1]
