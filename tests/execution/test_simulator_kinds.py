"""Python callables and external programs, through the whole pipeline."""

import shutil
import sys

import numpy as np
import pytest
from studies import RUNS, WORKFLOWS, Project, assert_same_results, command, is_alive, on, truth, wait_until

import tmsk_dist as tmsk
from tmsk_dist.errors import InputError

X = np.random.default_rng(0).uniform(0.2, 0.8, (20, 3))
SMALL = {"runs": 9, "replications": 1, "validation": 2}


@pytest.fixture(scope="module")
def plain(tmp_path_factory, client):
    project = Project(tmp_path_factory.mktemp("plain"))
    project.run(client)
    return project


def test_a_function_gives_its_surface_and_the_command_reports_the_error(plain):
    np.testing.assert_allclose(tmsk.open_study(plain.store).model.predict(X)["prediction"], truth(X), atol=0.05)
    code, out, _ = command("run", plain.file)
    found = plain.status()["validation"]["y"]
    assert code == 0
    assert "study.zarr (finished)" in out
    interval = f"{found['rmse_lower']:.2g} to {found['rmse_upper']:.2g}"
    assert (
        f"on 5 held-out points: RMSE {found['rmse']:.4g} ({interval}; constant baseline: {found['constant_rmse']:.4g})"
        in out
    )
    assert found["rmse"] < 0.5 * found["constant_rmse"]


@pytest.mark.slow
def test_a_class_in_a_package_is_built_once_for_each_worker(plain, tmp_path, client):
    project = Project(tmp_path, simulator={"python": "plant.line:Line", "options": {"label": "built"}})
    project.write("plant/__init__.py", "")
    project.write(
        "plant/line.py",
        "from sim import *\nclass Line:\n"
        "    def __init__(self, label): note(label, os.getpid())\n"
        "    def __call__(self, x, rng): return logged(x, rng)\n",
    )
    project.run(client)
    assert 1 <= len(project.lines("built")) <= 2
    assert_same_results(project, plain)
    assert not any(is_alive(int(pid)) for pid in project.lines("built"))


@pytest.mark.slow
def test_a_vectorised_simulator_gives_the_same_runs_in_fewer_calls(plain, tmp_path, client):
    code = "def simulate(x, rngs):\n    note('sizes', len(x))\n    return np.array(list(map(logged, x, rngs)))"
    project = Project(
        tmp_path, code, simulator={"python": "sim.py:simulate", "vectorized": True, "points_per_call": 16}
    )
    project.run(client)
    sizes = list(map(int, project.lines("sizes")))
    assert (max(sizes), sum(sizes)) == (16, RUNS)
    assert len(sizes) < RUNS / 4
    assert_same_results(project, plain)


@pytest.mark.slow
def test_a_vectorised_call_that_fails_costs_only_the_point_at_fault(tmp_path, client):
    code = """
    def simulate(x, rngs):
        assert not (x == 0.5).all(axis=1).any(), "the centre"
        return {"a": truth(x.T), "b": x[:, 0]}
    """
    project = Project(tmp_path, code, simulator={"python": "sim.py:simulate", "vectorized": True})
    now = project.run(client).status()
    assert (now["done"], [failure["point"] for failure in now["failures"]]) == (RUNS - 4, [0] * 4)


@pytest.mark.slow
def test_each_named_output_has_its_own_fit(tmp_path, client):
    code = """
    def simulate(x, rng):
        y = logged(x, rng)
        return {"cost": 1.0} if tuple(x) == (0.25, 0.5, 0.5) else {"cost": y, "wait": 100 * x[2] + rng.normal()}
    """
    project = Project(tmp_path, code, predict={"sample": {"random": 5}})
    study = project.run(client)
    found = study.model.predict(X)
    np.testing.assert_allclose(found["prediction"].sel(output="cost"), truth(X), atol=0.05)
    np.testing.assert_allclose(found["prediction"].sel(output="wait"), 100 * X[:, 2], atol=5)
    assert (found["mse"].sel(output="wait") > 10 * found["mse"].sel(output="cost")).all()
    assert project.tree()["predictions/sample/mse"].output.values.tolist() == ["cost", "wait"]
    assert [failure["outcome"] for failure in study.status()["failures"]] == ["wrong type"] * 4
    with pytest.raises(InputError, match="did you mean 'wait'"):
        project.run(client, "model.noise.wiat=1")


@pytest.mark.slow
def test_outputs_that_are_not_chosen_can_be_anything(plain, tmp_path, client):
    code = "def simulate(x, rng):\n    return {'trace': [1, 2], 'ratio': np.nan, 'y': logged(x, rng)}"
    project = Project(tmp_path, code, simulator={"python": "sim.py:simulate", "outputs": ["y"]})
    project.run(client)
    assert_same_results(project, plain)


@pytest.mark.slow
def test_log_and_integer_inputs_reach_the_simulator_in_the_users_units(tmp_path, client):
    code = "def simulate(x, rng):\n    note('seen', f'{x[0]} {x[1]}')\n    return np.log10(x[0]) + x[1]"
    project = Project(tmp_path, code, inputs={"file": "inputs.csv"}, predict={"sample": {"random": 50}})
    project.write("inputs.csv", "Name;Lower;Upper;Log;Integer\nrate;0,01;100;yes;\nservers;1;9;;yes\n")
    study = project.run(client)
    seen, tree = np.loadtxt(tmp_path / "seen"), project.tree()
    np.testing.assert_allclose(tree["design/x"][0], [1, 5])
    assert {tuple(x) for x in seen} == {tuple(x) for group in ("design", "validation") for x in tree[group].x.values}
    assert set(seen[:, 1]) | set(tree["predictions/sample/x"].values[:, 1]) <= set(range(1, 10))
    assert study.model.predict({"rate": 10, "servers": 4})["prediction"].item() == pytest.approx(5, abs=0.2)

    project.write("inputs.csv", "name,lower,upper,log,integer\nrate,0.01,100,yes,\nservers,1,8,,yes\n")
    narrowed = project.run(client)
    assert narrowed.model.space.upper.tolist() == [100, 8]
    assert {tuple(x) for x in seen} <= {tuple(x) for x in narrowed.runs()[["rate", "servers"]].to_numpy()}


@pytest.mark.slow
def test_a_timeout_ends_a_programs_whole_group(tmp_path, client):
    simulator = {"command": ["sh", "sim.sh", "{x1}", "{study_folder}"], "timeout": 3}
    project = Project(tmp_path, simulator=simulator, budget=SMALL)
    project.write("sim.sh", 'if [ $1 = 0.25 ]; then sleep 600 & echo $! $$ > "$2/pids"; wait; fi\necho $1\n')
    now = project.run(client).status()
    assert (now["done"], [failure["outcome"] for failure in now["failures"]]) == (8, ["timeout"])
    pids = project.lines("pids")[0].split()
    wait_until(lambda: not any(is_alive(int(pid)) for pid in pids), "the program and its child have ended")

    project.write("sim.sh", "echo 1\n")
    with pytest.raises(InputError, match=r"source sim\.sh has changed"):
        project.run(client)


def test_a_program_does_not_inherit_the_hosts_import_path(tmp_path, client):
    script = "import os; print(int('site-packages' in os.environ.get('PYTHONPATH', '')))"
    project = Project(tmp_path, simulator={"command": [sys.executable, "-S", "-c", script]}, budget=SMALL)
    project.run(client)
    assert project.tree()["runs/value"].values.ravel().tolist() == [0] * 9


@pytest.mark.slow
def test_a_program_gets_16675_inputs(tmp_path, client):
    script = "import json, sys; x = json.load(sys.stdin)['inputs']; print(sum(x.values()) + len(x))"
    project = Project(
        tmp_path,
        simulator={"command": [sys.executable, "-S", "-c", script]},
        inputs={"count": 16_675, "lower": 0, "upper": 1},
        budget=SMALL,
    )
    project.run(client)
    tree = project.tree()
    for group in ("design", "validation"):
        means = tree["observations" if group == "design" else group]["sample_mean"]
        np.testing.assert_allclose(means[:, 0], tree[group].x.sum("input") + 16_675, rtol=1e-12)


def run_workflow(name, client, tmp_path):
    settings = [
        f"store={tmp_path / 'study.zarr'}",
        "budget.runs=150",
        "budget.replications=2",
        "design.strategy=random",
    ]
    arguments = [word for setting in settings for word in ("--set", setting)]
    code, out, err = command("run", WORKFLOWS / name / "study.toml", *arguments, *on(client))
    assert code == 0, err
    assert "Runs: 150 done, 0 failed, 0 left" in out
    return tmsk.open_study(tmp_path / "study.zarr").data


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("perl"), reason="perl is not installed")
def test_the_external_workflow_runs(client, tmp_path):
    found = run_workflow("external", client, tmp_path)["predictions/policy/prediction"]
    assert found.dims == ("reorder_point", "order_size", "output")
    assert set(found.output.values) == {"daily_cost", "fill_rate"}


def test_the_simopt_workflow_runs(client, tmp_path):
    pytest.importorskip("simopt", reason="simoptlib is not installed")
    assert (run_workflow("simopt", client, tmp_path)["runs/value"] > 0).all()
