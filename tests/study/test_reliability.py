"""Studies of a small probability, as whole studies."""

import numpy as np
import pytest
from report.test_report import Page
from scipy import stats
from studies import Project, assert_same_results, command, on, rows_of, wait_until

import tmsk_dist as tmsk

pytestmark = pytest.mark.xdist_group("reliability")
CODE = """
def simulate(x, rng):
    logged(x, rng)
    return {"margin": 3 * x[0] - 4 * x[1]}
"""
NORMAL = {"name": "norm"}
INPUTS = [
    {"name": "strength", "distribution": NORMAL},
    {"name": "<b>load</b>", "distribution": NORMAL},
    {"name": "idle", "lower": 0.0, "upper": 1.0},
]


def project_in(folder, **tables):
    settings = {
        "inputs": INPUTS,
        "budget": {"runs": 30},
        "reliability": {"event": "margin < -30"},
        "design": None,
        "model": None,
    }
    return Project(folder, CODE, **settings | tables)


def check(found, index=6.0):
    truth = stats.norm.sf(index)
    assert found["probability"].item() == pytest.approx(truth, rel=0.1)
    assert truth / 2 < found["lower"] < found["probability"] < found["upper"] < 2 * truth
    np.testing.assert_allclose(found["x"][:2], [-0.6 * index, 0.8 * index], atol=0.1)
    np.testing.assert_allclose(found["importance"], [0.36, 0.64, 0], atol=0.05)


@pytest.fixture(scope="module")
def project(tmp_path_factory, client):
    made = project_in(tmp_path_factory.mktemp("reliability"), probability={"event": "margin < -25"})
    code, out, err = command("run", made.file, *on(client))
    assert code == 0, err
    assert "The probability of margin < -30 is" in out
    assert "Warning" not in out + err
    return made


@pytest.mark.slow
def test_a_study_file_gives_one_in_a_billion_and_does_nothing_twice(project, client):
    check(project.tree()["reliability"])
    assert "The probability of margin < -30 is" in repr(tmsk.open_study(project.store))
    files = project.files()
    assert project.run(client).status()["reliability"]["runs_in_event"] > 0
    assert project.files() == files
    assert project.calls().total() == 30


@pytest.mark.slow
def test_its_model_answers_the_same_in_python_the_store_and_the_command(project):
    study = tmsk.open_study(project.store)
    check(study.model.probability("margin < -25"), 5.0)
    check(study.data["probability"], 5.0)
    code, out, err = command("probability", project.file, "margin < -10", "--at", "strength=2")
    assert code == 0, err
    rows = rows_of(out)
    assert [row["input"] for row in rows] == [one["name"] for one in INPUTS]
    assert float(rows[0]["probability"]) == pytest.approx(stats.norm.sf(4), rel=0.1)
    np.testing.assert_allclose([float(row["x"]) for row in rows[:2]], [2, 4], atol=0.05)


@pytest.mark.slow
def test_the_report_draws_the_course_and_the_drivers(project):
    assert command("report", project.file, "-o", project.folder / "report.html")[0] == 0
    page = Page((project.folder / "report.html").read_text(encoding="utf-8"))
    assert "b" not in page.tags
    for text in ("The probability of margin < -30", "The estimate's course", "What drives the event", "<b>load</b>"):
        assert text in page.text


@pytest.mark.slow
def test_another_event_keeps_every_run(project, client, tmp_path):
    twin = project.copy(tmp_path).change(reliability={"event": "margin < -35"}, probability=None)
    check(twin.run(client, add_runs=8).data["reliability"], 7.0)
    assert (twin.calls().total(), twin.repeated()) == (38, set())
    assert twin.change(reliability=None).run(client).status()["done"] == 38
    assert not {"reliability", "estimates"} & set(twin.tree().children)


@pytest.mark.slow
def test_a_plain_studys_runs_are_the_start(client, tmp_path):
    project = project_in(tmp_path, reliability=None, budget={"runs": 20})
    x = project.run(client).data["design/x"].values
    study = project.change(reliability={"event": "margin < -30"}).run(client, add_runs=20)
    check(study.data["reliability"])
    assert abs(study.data["design/x"].values[:, None] - x).max(axis=2).min(axis=0).max() < 1e-12
    assert (project.calls().total(), project.repeated()) == (40, set())


@pytest.mark.slow
def test_it_is_the_same_on_one_worker_and_after_a_kill(project, client, tmp_path):
    twin = project_in(tmp_path, probability={"event": "margin < -25"}, cluster={"workers": 1})
    twin.write("gate", 18)
    with twin.driver("run", "study.toml"):
        wait_until(twin.held, "a run is held")
    (tmp_path / "gate").unlink()
    twin.run(client)
    assert_same_results(twin, project)


@pytest.mark.slow
def test_ask_and_tell_reach_the_probability(tmp_path):
    project = project_in(tmp_path, simulator={"outputs": ["margin"]}, budget={"runs": 24})
    project.ask_and_tell(lambda x: {"margin": x[["strength", "<b>load</b>"]].to_numpy(float) @ [3, -4]})
    assert command("run", project.file)[0] == 0
    check(project.tree()["reliability"])


@pytest.mark.slow
def test_runs_that_raise_can_count_as_the_event(client, tmp_path):
    def simulate(a, b):
        if b > 0.9:
            raise ArithmeticError("no convergence")
        return a

    call = {"inputs": {"a": (0, 1), "b": (0, 1)}, "runs": 60, "store": tmp_path / "s.zarr", "progress": False}
    found = tmsk.reliability(simulate, client, event="y > 0.95 or failed", **call).data["reliability"]
    assert found["lower"] < 1 - 0.95 * 0.9 < found["upper"] < 0.25
    found = tmsk.reliability(simulate, client, event="y > 0.95", **call).data["reliability"]
    assert found["probability"].item() == pytest.approx(0.05, rel=0.1)
    assert '"or failed"' in found.attrs["warning"]


def test_a_wrong_name_is_refused_at_the_first_results_which_are_kept(client, tmp_path):
    project = project_in(tmp_path, budget={"runs": 400}, reliability={"event": "margni < 0"})
    with pytest.raises(tmsk.InputError, match=r"margni.*margin"):
        project.run(client)
    assert 0 < project.done() <= 100


@pytest.mark.parametrize(
    ("aim", "said"),
    [
        ({}, "event"),
        ({"event": ""}, "must compare outputs"),
        ({"event": "__import__('os').getcwd() < 1"}, "must compare outputs"),
        ({"event": abs}, "event"),
        ({"event": "y < 0", "noise": "maybe"}, "noise"),
    ],
)
def test_a_bad_setting_is_refused_before_any_run(aim, said, client, tmp_path):
    with pytest.raises(tmsk.InputError, match=said):
        tmsk.reliability(lambda a: a, client, inputs={"a": (0, 1)}, runs=20, store=tmp_path / "s.zarr", **aim)
    assert not (tmp_path / "s.zarr").exists()
