"""Results whose names or lengths vary, or that lack some values."""

import itertools

import numpy as np
import pytest
from studies import Project, assert_same_results, command, truth

import tmsk_dist as tmsk
from tmsk_dist.execution.early_stop import EarlyStop
from tmsk_dist.execution.recording import Recorder
from tmsk_dist.observations.runs import Runs, run_identity
from tmsk_dist.simulators.returned import result_of

ONCE = {"runs": 40, "replications": 1, "validation": 6}
RETURNED = [{"a": 0.0}, {"a": [1, 1], "b": 1.0}, None, {"b": 3.0, "a": [3, 3]}, {"a": [4, 4, 4], "b": 4.0}]


def record(runs, order):
    recorder = Recorder(runs, (), 10, lambda: None)
    recorder.open_vote(run_identity(np.arange(len(RETURNED)), np.zeros(len(RETURNED), int)))
    for k in order:
        recorder.record(np.array([k]), np.zeros(1, int), [result_of(0, 0.0, RETURNED[k])])
    return runs


@pytest.mark.parametrize("stop", [2, 5])
def test_the_commonest_form_wins_in_any_order_and_after_an_interruption(stop):
    for order in itertools.permutations(range(len(RETURNED))):
        runs = record(Runs(), order[:stop])
        assert len(runs)
        record(runs, [k for k in order if k not in runs["point"]])
        rows = np.argsort(runs["point"])
        assert set(runs.outputs) == {"a", "b"}
        assert stop == 2 or runs.outputs == ("a", "b")
        assert runs["outcome"][rows].tolist() == [3, 0, 3, 0, 3]
        assert runs.curve("a")[rows[[1, 3]]].tolist() == [[1, 1], [3, 3]]


@pytest.mark.slow
def test_the_first_run_to_arrive_does_not_decide_a_study(tmp_path, client):
    code = """
    def simulate(x, rng):
        is_odd = (x == 0.5).all() or x[0] > 0.8
        if (x == 0.5).all():
            time.sleep(number_in("centre", 0))
        if not is_odd and not os.path.exists("waited"):
            time.sleep(number_in("others", 0))
            note("waited", "")
        return {"level": [1.0, 2.0, 3.0], "spare": 1.0} if is_odd else {"cost": truth(x), "level": [x[0], 1.0]}
    """
    projects = [Project(tmp_path / name, code, budget=ONCE) for name in ("centre", "others")]
    for project in projects:
        project.write(project.folder.name, 0.6)
        runs = project.run(client).runs()
        assert ((runs["outcome"] != "ok") == ((runs["point"] == 0) | (runs["x1"] > 0.8))).all()
    assert_same_results(*projects)


def test_a_study_of_random_lengths_stops_early_and_keeps_its_runs(tmp_path, client):
    code = "def simulate(x, rng):\n    time.sleep(0.01)\n    return logged(x, rng) + np.zeros(rng.integers(2, 400))"
    project = Project(tmp_path, code, budget={"runs": 5000, "replications": 1})
    with pytest.raises(tmsk.SimulatorError, match=r"Nearly all runs fail: 4\d of the first 50.*pad a curve with NaN"):
        project.run(client)
    status = project.status()
    assert status["done"] > 0
    assert 50 <= status["done"] + status["failed"] <= project.calls().total() < 1000


def judged(point, is_good, before=0):
    runs = Runs(["y"])

    def add(rows):
        replication = np.arange(len(point))[rows]
        runs.add(point[rows], replication=replication, outcome=~is_good[rows], value=0.0, message="no")

    add(slice(before))
    early_stop = EarlyStop(runs)
    add(slice(before, None))
    while early_stop.due <= len(point) - before:
        early_stop.judge(runs.identities()[before:][: early_stop.due])


def test_only_failures_nearly_everywhere_stop_a_study():
    point = np.arange(1000)
    judged(point, point % 8 == 0)
    judged(np.where(point < 20, point, 0), (point > 0) & (point < 20))  # the centre's many replications
    with pytest.raises(tmsk.SimulatorError, match="190 of the first 200"):
        judged(point, point < 10)
    with pytest.raises(tmsk.SimulatorError, match="50 of the first 50"):
        judged(point, point < 100, before=100)
    judged(point, point % 50 == 0, before=600)  # one who insists


@pytest.mark.slow
def test_a_run_that_lacks_some_values_keeps_the_others(tmp_path, client):
    code = """
    def simulate(x, rng):
        level = [x[0], 2 * x[0], 3 * x[0] if x[1] < 0.7 else np.nan]
        return {"cost": truth(x), "wait": x[0] + x[2] if x[0] < 0.6 else np.nan, "level": level}
    """
    best = {"long": {"goal": "max", "output": "wait"}}
    study = Project(tmp_path, code, budget=ONCE | {"runs": 70}, model={"kernel": "smooth"}, best=best).run(client)
    runs = study.runs()
    assert (runs["outcome"] == "ok").all()
    assert (runs["wait"].isna() == (runs["x1"] >= 0.6)).all()
    assert (runs["level[index=2]"].isna() == (runs["x2"] >= 0.7)).all()
    np.testing.assert_allclose(runs["level[index=1]"], 2 * runs["x1"])
    x = np.array([[0.9, 0.9, 0.2]])
    assert study.model.predict(x)["prediction"].sel(output="cost").item() == pytest.approx(truth(x)[0], abs=0.01)
    assert study.data["best/long/x"].values.flat[0] < 0.65


@pytest.mark.slow
def test_an_output_that_is_always_nan_is_named_early_and_at_the_end(tmp_path, client):
    code = "def simulate(x, rng): return {'cost': truth(x), 'wait': np.nan}"
    project = Project(tmp_path, code, budget={"runs": 200}, design=None)
    with pytest.raises(tmsk.SimulatorError, match="'wait' is NaN in all of the first 50 runs"):
        project.run(client)
    assert 50 <= project.done() < 150
    with pytest.raises(tmsk.SimulatorError, match="'wait' is NaN in every run"):
        project.run(client)


def test_a_told_run_that_lacks_some_values_keeps_the_others(tmp_path):
    project = Project(tmp_path, simulator={"outputs": ["a", "b"]}, budget=ONCE)
    assert command("ask", project.file, "--output", tmp_path / "asked.csv")[0] == 0
    told = project.write("told.csv", "point,replication,a,b\n0,0,1.5,NaN\n1,0,NaN,NaN\n2,0,inf,2\n")
    for _ in range(2):
        assert command("tell", project.file, told)[0] == 0
        runs = tmsk.open_study(project.store).runs()
        assert runs["outcome"].tolist() == ["ok", "not finite", "not finite"]
        np.testing.assert_equal(runs[["a", "b"]].to_numpy()[0], [1.5, np.nan])
