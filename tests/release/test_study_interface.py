"""The study file's keys, the commands, their flags and their exit codes, as release 0.1.0 documents them."""

import json
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from studies import Project, command, on, rows_of, truth, wait_until

import tmsk_dist as tmsk
from tmsk_dist import report

MPS = "NAME t\nROWS\n N cost\n G need\nCOLUMNS\n    w cost 1 need 1\nRHS\n    rhs need 1\nENDATA\n"
ACCEPTED = [
    {"simulator": {"builtin": "schwefel", "options": {"zeta": 0}}, "inputs": {"count": 3}},
    {"simulator": {"builtin": "griewank"}},
    {"simulator": {"builtin": "production-line", "options": {"arrival_rate": 2.0, "capacity": 5, "horizon": 9}}},
    {"simulator": {"builtin": "linear-program", "options": {"path": "lp.mps", "noise_variance": 1}}, "inputs": None},
    {"inputs": {"file": "inputs.csv"}},
    {"inputs": [{"name": "n", "lower": 1, "upper": 99, "integer": True}, {"name": "r", "lower": 1, "upper": 9}]},
    {"inputs": {"names": ["n", "r"], "lower": 1, "upper": [99, 9], "log": True, "integer": [True, False]}},
    {"design": {"strategy": "auto", "nodes": "dyadic"}, "budget": {"runs": 99, "target_rmse": 0.1}},
    {"design": None, "budget": {"runs": 99, "validation": 9, "target_rmse": {"y": 0.1}}},
    {"design": {"strategy": "random", "allocation": "rough"}, "budget": {"runs": 99}},
    {"design": {"strategy": "random", "allocation": "smooth"}, "budget": {"runs": 99}},
    {"model": {"kernel": "anchored-brownian", "gamma": [1, 2, 3], "variance": 2, "mean": 0, "noise": {"y": 0.1}}},
    {"model": {"kernel": "laplace", "theta": 1, "trend": "constant"}},
    {"model": {"kernel": "brownian-field", "theta0": 0, "theta1": 1}},
    *({"model": {"kernel": name}} for name in ("brownian-motion", "brownian-bridge", "smooth")),
    {"cluster": {"kind": "local", "workers": 1, "memory_limit": "1GB", "wait": 5}},
    {"cluster": {"scheduler_file": "scheduler.json"}},
    {"cluster": {"kind": "slurm", "workers": 2, "host": "127.0.0.1", "tls": False, "options": {"cores": 1}}},
    {"cluster": {"address": "tls://127.0.0.1:1", "tls_ca_file": "pem", "tls_cert": "pem", "tls_key": "pem"}},
]
POINTS = np.array([[0.2, 0.4, 0.6], [0.7, 0.1, 0.3]])
WIDTH_90 = 2 * 1.644854  # of a 90% interval, in standard deviations
TWO_OUTPUTS = """
def simulate(x, rngs, scale):
    y = truth(x.T) + 0.01 * np.array([rng.normal() for rng in rngs])
    return {"up": y, "down": scale * y, "unused": y}
"""


def near(found, expected):
    assert_allclose(np.asarray(found, dtype=float), expected, atol=0.05)


def rows(*arguments):
    code, out, err = command(*arguments)
    assert code == 0, err
    return rows_of(out)


def column(table, name):
    return [float(row[name]) for row in table]


@pytest.fixture(scope="module")
def project(tmp_path_factory, client):
    simulator = {"python": "sim.py:simulate", "options": {"scale": -1}, "timeout": 60, "outputs": ["up", "down"]}
    made = Project(
        tmp_path_factory.mktemp("release"),
        TWO_OUTPUTS,
        simulator=simulator | {"files": ["data.txt"], "vectorized": True, "points_per_call": 16},
        inputs={"names": ["a", "b", "c"], "lower": 0, "upper": 1, "log": False, "integer": False},
        design={"strategy": "random", "nodes": "wide"},
        model={"gamma": 0.01, "variance": 1.0, "trend": "linear", "noise": 1e-4},
        predict={
            "all": {"random": 6, "levels": 3, "interval": 0.9, "gradient": True, "samples": 2, "covariance": True},
            "file": {"points": "outside.csv", "allow_outside": True, "mse": False},
            "array": {"points": "points.npy"},
            "cut": {"slice": ["a", "b"], "size": 2, "at": {"c": 1}},
        },
        sensitivity={"samples": 256, "size": 3},
        best={"top": {"goal": "max", "output": "up", "fixed": {"a": 0.5}, "among": "box"}},
    )
    made.write("data.txt", "1")
    made.write("outside.csv", "c,a,b\n0,2,1\n")
    np.save(made.folder / "points.npy", POINTS)
    flags = {"add_runs": 0, "confirm": 2, "retry_failed": False, "accept_edit": False, "progress": False}
    tmsk.run(study_file=made.file, client=client, overrides=["seed=1"], **flags)
    return made


@pytest.mark.parametrize("tables", ACCEPTED, ids=lambda tables: next(iter(tables)))
def test_keys_that_are_accepted(tmp_path, tables):
    project = Project(tmp_path, **tables)
    project.write("inputs.csv", "name,lower,upper,log,integer\nn,1,99,false,true\nr,1,9,true,false\n")
    project.write("lp.mps", MPS)
    project.write("pem", "")
    wanted = rows("ask", project.file)
    assert 0 < len(wanted) <= project.settings["budget"]["runs"]
    assert list(wanted[0])[:3] == ["point", "replication", "seed"]


def test_the_answers_that_a_study_file_asks_for(project):
    study = tmsk.open_study(path=project.store)
    assert (type(study), type(study.model), study.path) == (tmsk.Study, tmsk.Model, project.store)
    assert study.model.outputs == ("up", "down")
    tree = study.data.load()

    def up(path):
        return tree[path].sel(output="up")

    every = tree["predictions/all"].to_dataset().sel(output="up")
    assert set(every["x"].values.ravel()) <= {0.25, 0.5, 0.75}
    near(every["prediction"], truth(every["x"].values))
    assert_allclose(every["upper"] - every["lower"], WIDTH_90 * np.sqrt(every["mse"]), rtol=1e-5)
    near(every["gradient"].mean("point"), [1, 2, -1])
    assert every.sizes["sample"] == 2
    assert (abs(every["samples"] - every["prediction"]) < 5 * np.sqrt(every["mse"])).all()
    assert_allclose(np.diag(every["covariance"]), every["mse"], rtol=1e-6)
    assert "mse" not in tree["predictions/file"]
    near(up("predictions/file/prediction"), [3])
    near(up("predictions/array/prediction"), truth(POINTS))
    near(up("predictions/cut/prediction"), [[-1, 1], [0, 2]])
    near(up("sensitivity/total"), [1 / 6, 4 / 6, 1 / 6])
    near(up("sensitivity/effect").sel(input="b"), [-1, 0, 1])
    near(tree["best/top/x"], [0.5, 1, 0])


def test_status(project):
    code, out, _ = command("status", project.store, "--json")
    now = json.loads(out)
    assert (code, now) == (0, project.status())
    expected = {"store": str(project.store), "state": "finished", "budget": 120, "done": 120, "failed": 0, "left": 0}
    expected |= {"failures": [], "outdated_predictions": [], "damaged": []}
    assert {key: now[key] for key in expected} == expected
    assert sorted(now["predictions"]) == ["all", "array", "cut", "file"]
    assert {"points", "rmse", "constant_rmse", "r2", "coverage", "noise_rmse", "warning"} <= {*now["validation"]["up"]}
    assert now["validation"]["up"]["r2"] > 0.99
    best = now["best"]["top"]
    assert {"prediction", "mse", "x", "confirmed_mean", "confirmed_error"} <= set(best)
    assert (best["goal"], best["of"], best["confirmed_runs"]) == ("max", "up", 2)
    assert "finished" in command("status", project.file)[1]


def test_predict(project, tmp_path):
    flags = "--interval", 0.9, "--gradient", "--samples", 2, "--covariance", "--seed", 1, "--mse"
    found = rows("predict", project.store, project.folder / "points.npy", *flags)
    near(column(found, "up_prediction"), truth(POINTS))
    near(column(found, "down_gradient_b"), [-2, -2])
    mse = column(found, "up_mse")
    width = np.subtract(column(found, "up_upper"), column(found, "up_lower"))
    assert_allclose(width, WIDTH_90 * np.sqrt(mse), rtol=1e-5)
    assert_allclose(column(found, "up_covariance_1")[0], mse[0], rtol=1e-6)
    assert column(found, "up_sample_1") != column(found, "up_sample_2")
    rows("predict", project.file, project.folder / "outside.csv", "--no-mse", "--allow-outside", "-o", tmp_path / "p")
    [row] = rows_of((tmp_path / "p").read_text(encoding="utf-8-sig"))
    assert list(row) == ["a", "b", "c", "up_prediction", "down_prediction"]
    near(row["down_prediction"], -3)


def test_questions(project):
    first = rows("sobol", project.store, "--samples", 256, "--seed", 1, "--output", "-")[0]
    assert (first["output"], first["input"]) == ("up", "b")
    near([first[name] for name in ("first_order", "total", "first_order_error", "total_error")], [2 / 3, 2 / 3, 0, 0])
    pair = rows("sobol", project.store, "--pairs", "-o", "-")[0]
    assert {pair["pair_first"], pair["pair_second"]} < {"a", "b", "c"}
    near([pair["second_order"], pair["second_order_error"]], [0, 0])
    effects = rows("sobol", project.store, "--effects")[:3]
    near([column(effects, name) for name in ("x", "effect", "effect_error")], [[0, 0.5, 1], [-0.5, 0, 0.5], [0, 0, 0]])
    cut = rows("slice", project.store, "a", "b", "--at", "c=1", "--size", 2, "-o", "-")[:4]
    near([column(cut, name) for name in ("a", "prediction", "mse")], [[0, 0, 1, 1], [-1, 1, 0, 2], [0] * 4])
    flags = "--of", "down", "--fixed", "c=1", "--among", "box", "--seed", 1, "-o", "-"
    [best] = rows("best", project.store, "min", *flags)
    near([best[name] for name in ("a", "b", "c", "down_prediction")], [1, 1, 1, -2])


@pytest.mark.slow
def test_the_report_and_its_plots(project, tmp_path):
    study = tmsk.open_study(project.store)
    for plot in (report.plot_validation, report.plot_coverage, report.plot_history, report.plot_noise):
        assert plot(study=study, output="up", ax=Figure().subplots()).has_data()
    assert report.plot_budget(study=study, ax=Figure().subplots()).has_data()
    assert command("report", project.store, "-o", tmp_path / "page.html")[0] == 0
    assert "</html>" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_flags_of_run(project, tmp_path, client):
    twin = project.copy(tmp_path).change(predict=None, sensitivity=None)
    twin.write("sim.py", (project.folder / "sim.py").read_text() + "\nEDITED = True\n")
    assert command("run", twin.file, *on(client))[0] == 2
    assert command("run", twin.file, "--address", client.scheduler.address, "--accept-edit", "--retry-failed")[0] == 0
    # Dask's own writer fails whenever a worker's latest metrics have a tuple as a key.
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    flags = "--scheduler-file", tmp_path / "scheduler.json", "--add-runs", 8, "--confirm", 3, "--max-time", "1h"
    assert command("run", twin.file, *flags)[0] == 0
    now = twin.status()
    assert (now["done"], now["best"]["top"]["confirmed_runs"]) == (128, 3)
    assert sorted(now["outdated_predictions"]) == ["all", "array", "cut", "file"]
    assert command("run", twin.file, "--workers", 1)[0] == 0


def test_an_external_program(tmp_path, client):
    program = [sys.executable, "-S", "-c", "import shutil; shutil.copy('deck.in', 'result.txt')"]
    project = Project(
        tmp_path,
        simulator={"command": program, "template": "deck.in", "output": "result.txt"},
        budget={"runs": 7, "replications": 1, "validation": 0},
        model={"theta": 1.0, "variance": 1.0, "mean": 0.0, "noise": 0},
        best={"low": {"goal": "min", "among": "design"}},
    )
    project.write("deck.in", "{x2}\n")
    study = project.run(client)
    assert_allclose(study.data["best/low/x"], [0.5, 0.25, 0.5])
    assert_allclose(study.data["best/low/prediction"], [0.25])


def test_ask_and_tell(tmp_path, client):
    project, flags = Project(tmp_path, simulator=None), ("--set", "budget.runs=60", "--accept-edit")
    assert command("ask", project.file, "-o", tmp_path / "wanted.csv", *flags)[0] == 0
    wanted = rows_of((tmp_path / "wanted.csv").read_text(encoding="utf-8-sig"))
    assert (len(wanted), list(wanted[0])) == (60, ["point", "replication", "seed", "x1", "x2", "x3"])
    y = [np.nan, *truth(np.transpose([column(wanted, name) for name in ("x1", "x2", "x3")]))[1:]]
    lines = [f"{row['point']},{row['replication']},{value}\n" for row, value in zip(wanted, y, strict=True)]
    for part, code in ((lines[:-1], 3), (lines[-1:], 0)):
        results = project.write("y.csv", "point,replication,y\n" + "".join(part))
        assert command("tell", project.file, results, *flags)[0] == 0
        assert command("run", project.file, *flags, *on(client))[0] == code
    [failure] = project.status()["failures"]
    assert {"point", "replication", "message"} <= set(failure)
    assert failure["outcome"] == "not finite"
    [row] = rows("predict", project.store, project.write("p.csv", "x1,x2,x3\n0.5,0.5,0.5\n"))
    near([row["prediction"], row["mse"]], [1, 0])
    assert rows("ask", project.file, "--retry-failed", *flags) == wanted[:1]


def test_init(tmp_path):
    assert command("init", tmp_path)[0] == 0
    assert (tmp_path / "simulator.py").is_file()
    assert rows("ask", tmp_path / "study.toml")
    assert command("init", tmp_path)[0] == 2


def test_damage_and_bad_input_have_their_exit_codes(project, tmp_path):
    twin = project.copy(tmp_path)
    assert command("run", twin.file, "--set", "budget.rnus=5")[0] == 2
    for chunk in (twin.store / "runs/value").rglob("*"):
        if chunk.is_file() and chunk.name != "zarr.json":
            chunk.unlink()
    code, out, _ = command("status", twin.store, "--json")
    assert (code, json.loads(out)["state"]) == (1, "damaged")


@pytest.mark.slow
def test_a_second_writer_has_its_exit_code(tmp_path, client):
    project = Project(tmp_path)
    gate = project.write("gate", 0)
    with project.driver("run", "study.toml", *on(client)) as first:
        try:
            wait_until(project.held, "a run is under way")
            assert project.status()["state"] == "running"
            assert command("run", project.file, *on(client))[0] == 4
        finally:
            gate.unlink()
        assert first.wait(60) == 0
