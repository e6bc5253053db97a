"""Questions in the study file and on the command line."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from studies import RUNS, Project, command, on, rows_of

import tmsk_dist as tmsk

CODE = """
def simulate(x, rng):
    return {"gain": logged(x, rng), "cost": x[0] * x[1]}
"""
EXTRAS = {"interval": 0.9, "gradient": True, "samples": 4, "covariance": True}
TABLES = {
    "predict": {"all": {"random": 7, **EXTRAS}, "cut": {"slice": ["x2"], "size": 3, "interval": 0.5}},
    "sensitivity": {"size": 5},
    "best": {
        "top": {"goal": "max", "output": "gain", "fixed": {"x1": 0.25}},
        "seen": {"goal": "min", "output": "gain", "among": "design"},
    },
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory, client):
    project = Project(tmp_path_factory.mktemp("answers"), CODE, **TABLES)
    project.run(client)
    return project


def test_the_store_holds_what_the_library_gives(finished):
    tree, model = finished.tree(), tmsk.open_study(finished.store).model
    found, x = tree["predictions/all"], tree["predictions/all/x"].values
    assert_allclose(found["upper"], model.interval(x, 0.9)["upper"])
    assert_allclose(found["gradient"], model.gradient(x), atol=1e-7)
    assert_allclose(found["covariance"], model.covariance(x), atol=1e-12)
    assert_allclose(found["samples"].transpose("sample", ...), model.sample(x, 4, seed=1), atol=1e-6)
    assert tree["predictions/cut/lower"].dims == ("x2", "output")
    for name, expected in {**model.sobol(seed=1), **model.effects(size=5)}.items():
        (np.testing.assert_equal if "pair_" in name else assert_allclose)(
            tree["sensitivity"][name].values, expected.values
        )
    assert_allclose(tree["sensitivity/first_order"].sel(output="gain"), [1 / 6, 4 / 6, 1 / 6], atol=0.02)
    assert_allclose(tree["best/top/x"], model.best("max", output="gain", fixed={"x1": 0.25}, seed=1)["x"])
    assert (tree["design/x"] == tree["best/seen/x"]).all("input").any()


@pytest.mark.slow
def test_confirming_runs_are_fresh_kept_and_made_once(finished, client, tmp_path):
    project = finished.copy(tmp_path)
    before = project.tree()
    code, said, _ = command("run", project.file, "--confirm", 6, *on(client))
    assert (code, said.count("6 fresh runs give")) == (0, 2)
    project.run(client, confirm=8)
    project.run(client, confirm=8)
    assert project.calls().total() == RUNS + 16
    assert not project.repeated()
    tree, now = project.tree(), project.status()
    xr.testing.assert_equal(tree["model"].to_dataset(), before["model"].to_dataset())
    assert (now["state"], now["done"], now["best"]["top"]["confirmed_runs"]) == ("finished", RUNS, 8)
    x = tree["best/top/x"].values
    assert_allclose(now["best"]["top"]["confirmed_mean"], x @ [1, 2, -1], atol=0.02)
    assert 0 < now["best"]["top"]["confirmed_error"] < 0.01

    project.run(client, f"budget.runs={RUNS + 40}")
    tree = project.tree()
    assert tree["confirmations"].sizes["run"] == 16
    assert {tree[group].attrs["model"] for group in ("sensitivity", "best/top")} == {tree["model"].attrs["fingerprint"]}
    next((project.store / "sensitivity/total").glob("c.*")).unlink()
    assert project.run(client, f"budget.runs={RUNS + 40}").status()["damaged"] == []
    xr.testing.assert_allclose(project.tree()["sensitivity/total"], tree["sensitivity/total"])


@pytest.mark.slow
def test_the_commands_write_the_same_answers(finished):
    model, store = tmsk.open_study(finished.store).model, finished.store
    code, text, summary = command("sobol", store)
    first = next(row for row in rows_of(text) if row["output"] == "gain")
    assert (code, first["input"], "gain: mean " in summary) == (0, "x2", True)
    assert float(first["total"]) == finished.tree()["sensitivity/total"].sel(input="x2", output="gain")
    afresh = next(row for row in rows_of(command("sobol", store, "--seed", 5)[1]) if row["output"] == "gain")
    assert afresh.keys() == first.keys()
    assert float(afresh["total"]) == model.sobol(seed=5)["total"].sel(input="x2", output="gain")
    assert [row["output"] for row in rows_of(text)] == ["gain"] * 3 + ["cost"] * 3
    pair = next(row for row in rows_of(command("sobol", store, "--pairs")[1]) if row["output"] == "cost")
    assert list(pair.values())[:3] == ["cost", "x1", "x2"]
    assert len(rows_of(command("sobol", store, "--effects")[1])) == 2 * 3 * 5
    assert len(rows_of(command("sobol", store, "--effects", "--seed", 5)[1])) == 2 * 3 * 21

    last = rows_of(command("slice", store, "x1", "x2", "--at", "x3=0.2", "--size", 3)[1])[-1]
    assert_allclose(float(last["prediction"]), model.predict([[1, 1, 0.2]])["prediction"].sel(output="cost"))
    (row,) = rows_of(command("best", store, "max", "--of", "gain", "--fixed", "x1=0.25")[1])
    assert float(row["gain_prediction"]) == model.best("max", output="gain", fixed={"x1": 0.25})["prediction"][0]

    points, x = finished.write("points.csv", "x1,x2,x3\n0.1,0.3,0.4\n0.6,0.7,0.8\n"), [[0.1, 0.3, 0.4], [0.6, 0.7, 0.8]]
    row = rows_of(command("predict", store, points, "--gradient", "--interval=0.9", "--samples=2", "--covariance")[1])[
        1
    ]
    assert float(row["cost_gradient_x2"]) == model.gradient(x)[1, 1, 1]
    assert float(row["gain_lower"]) == model.interval(x, 0.9)["lower"][1, 0]
    assert float(row["gain_sample_2"]) == model.sample(x, 2)[1, 1, 0]
    assert float(row["cost_covariance_1"]) == model.covariance(x)[1, 0, 1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "best.top.fixed.x9=1"], "best.top.fixed names the input 'x9'"),
        (["--set", "best.top.fixed.x1=2"], "best.top.fixed.x1: 2.0 is outside"),
        (["--set", "best.top.output=gian"], "did you mean 'gain'"),
        (["--set", "best.new.goal=max"], "best.new.output is missing"),
        (["--set", "predict.cut.gradient=true"], "gradient applies only with random or points"),
        (["--set", "predict.all.random=10000000"], "A joint distribution of 10,000,000 points"),
        (["--set", "best={}", "--confirm", "3"], "Confirming runs need"),
    ],
)
def test_a_bad_question_is_refused_and_changes_nothing(finished, flags, message):
    before = finished.files()
    code, _, log = command("run", finished.file, *flags)
    assert (code, message in log) == (2, True), log
    assert finished.files() == before


def test_a_slip_in_a_command_names_the_remedy_and_overwrites_nothing(finished, tmp_path):
    store, points = finished.store, tmp_path / "points.csv"
    points.write_text(text := "id,x1,x2,x3\na,0.1,0.3,0.4\n")
    for arguments, words in [
        (["predict", store, points, "-o", points], "write them to another file"),
        (["best", store, "min"], "--of must name one of the outputs; none was named"),
        (["slice", store, "x1", "--at", "x2=0.1,x3=0.2"], "repeat --at for each"),
        (["report", store, "-o", tmp_path / "report.pdf"], "end it in .html"),
        (["run", store], "the study file is needed"),
    ]:
        code, _, log = command(*arguments)
        assert (code, words in log) == (2, True), log
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


def test_a_study_file_opens_its_store(finished):
    assert tmsk.open_study(finished.file).path == tmsk.open_study(str(finished.store)).path


@pytest.mark.slow
def test_failed_confirming_runs_are_mentioned_and_can_be_retried(tmp_path, client):
    code = "def simulate(x, rng):\n    return np.nan if os.path.exists('broken') and rng.random() < 0.5 else truth(x)"
    project = Project(tmp_path, code, best={"top": {"goal": "max"}})
    project.run(client)
    broken = project.write("broken", "")
    _, _, log = command("run", project.file, "--confirm", 12, *on(client))
    assert f"{12 - project.status()['best']['top']['confirmed_runs']} of the confirming runs failed" in log
    broken.unlink()
    assert "12 fresh runs" in command("run", project.file, "--confirm", 12, "--retry-failed", *on(client))[1]
