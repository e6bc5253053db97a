"""Simulators that fail in regions, return sentinels, or repeat themselves, under the default study."""

import numpy as np
import pytest
from studies import Project, command

import tmsk_dist as tmsk
from tmsk_dist.emulators.fitting.failures import fit_success
from tmsk_dist.emulators.fitting.sentinels import sentinel_warning
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.runs import Runs

PLANE = {"names": ["load", "size"], "lower": 0.0, "upper": 1.0}


def project_of(folder, code, runs, **tables):
    return Project(folder, code, **{"inputs": PLANE, "budget": {"runs": runs}, "design": None, "model": None} | tables)


def success_of(fails, d=4, n=300, seed=0):
    rng, experiment = np.random.default_rng(seed), Experiment.start(tmsk.Space.unit(d), "dyadic")
    experiment.add_scattered(rng.random((n, d)))
    point = np.r_[np.zeros(4, int), experiment.scattered_points]
    failed, experiment.runs = fails(experiment.x(point), rng), Runs(["y"])
    replication = np.r_[np.arange(4), np.zeros(n, int)]
    experiment.runs.add(point, replication=replication, value=np.where(failed, np.nan, 1.0)[:, None], outcome=failed)
    return fit_success(experiment.observations())


@pytest.mark.slow
def test_a_region_of_failure_is_learnt_named_and_avoided(tmp_path, client):
    code = """
    def simulate(x, rng):
        if x[0] > 0.7:
            raise ValueError("unstable")
        return (x[1] - 0.5) ** 2 - x[0] + 0.01 * rng.normal()
    """
    project = project_of(tmp_path, code, 200, best={"low": {"goal": "min"}}, predict={"some": {"random": 20}})
    study = project.run(client)
    assert study.status()["failed"] <= 0.2 * 200
    assert 0.6 < study.data["best/low/x"].values.flat[0] <= 0.7
    inside, outside = study.model.predict([[0.9, 0.5], [0.3, 0.5]]).success
    assert inside < 0.1 < 0.9 < outside
    assert "success" in study.data["predictions/some"]
    assert command("report", project.store, "--output", tmp_path / "report.html")[0] == 0
    for text in (command("status", project.store)[1], (tmp_path / "report.html").read_text().replace("&gt;", ">")):
        assert "Runs fail where load > 0.7" in text or "Runs fail where load > 0.69" in text


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_failures_at_random_or_at_the_centre_are_no_region(seed):
    at_random = success_of(lambda x, rng: rng.random(len(x)) < 0.3, seed=seed)
    assert (at_random.region, at_random.surface) == ("", None)
    assert 0.6 < at_random.usual < 0.8
    assert success_of(lambda x, rng: (x == 0.5).all(axis=1), seed=seed).surface is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fails", "d", "named"),
    [
        (lambda x, rng: (x[:, 1] > 0.6) & (x[:, 2] < 0.4), 4, ["x2 > 0.", "x3 < 0."]),
        (lambda x, rng: x[:, 0] + x[:, 1] > 1.2, 4, ["x1 > 0.", "x2 > 0."]),
        (lambda x, rng: (x[:, 30] < 0.25) | (rng.random(len(x)) < 0.05), 60, ["x31 < 0.2"]),
    ],
)
def test_regions_of_other_shapes_are_found(fails, d, named):
    success, rng = success_of(fails, d), np.random.default_rng(5)
    new = rng.random((500, d))
    assert np.mean((success(new) < success.safe) == fails(new, rng)) > 0.9
    assert all(words in success.region for words in named)


@pytest.mark.slow
def test_a_sentinel_is_named_and_can_be_marked_afterwards(tmp_path, client):
    project = project_of(tmp_path, "def simulate(x, rng): return 1e10 if x[0] > 0.85 else x[0] + x[1]", 60)
    study = project.run(client)
    count = int((study.data["runs/value"] == 1e10).sum())
    assert f"{count} runs gave exactly 1e+10" in study.model.predict([[0.5, 0.5]]).attrs["warning"]
    assert "failed_values" in command("status", project.store)[1]
    study = project.change(simulator={"python": "sim.py:simulate", "failed_values": [1e10]}).run(client)
    assert study.status()["failed"] == count
    assert abs(study.model.predict([[0.5, 0.5]]).prediction.item() - 1) < 0.01


@pytest.mark.parametrize("seed", range(5))
def test_a_heavy_tail_or_a_floor_is_no_sentinel(seed):
    rng = np.random.default_rng(seed)
    for values in (rng.lognormal(sigma=3, size=300), np.maximum(rng.normal(size=300), 0), rng.poisson(2, 300)):
        assert not sentinel_warning(values.astype(float), np.arange(300))
    assert "-999" in sentinel_warning(np.r_[rng.normal(size=50), -999, -999], np.arange(52))


def test_too_few_good_runs_is_an_error_that_gives_the_commonest_failure(tmp_path, client):
    code = """
    def simulate(x, rng):
        if (x != 0.5).any():
            raise ValueError("no licence")
        return 1.0
    """
    with pytest.raises(tmsk.SimulatorError, match="no licence"):
        project_of(tmp_path, code, 40).run(client)


@pytest.mark.slow
def test_identical_repeats_are_pointed_out(tmp_path, client):
    project = project_of(tmp_path, "def simulate(x, rng): return x[0] + np.random.default_rng(0).normal()", 40)
    project.run(client)
    assert "were identical" in command("status", project.store)[1]


@pytest.mark.slow
@pytest.mark.parametrize(("upper", "fewest"), [(6, 102), (3, 27)])
def test_a_noiseless_point_is_run_again_only_to_learn_that(tmp_path, client, upper, fewest):
    inputs = {"count": 3, "lower": 1, "upper": upper, "integer": True}
    project = project_of(tmp_path, "def simulate(x, rng): return x[0] ** 0.5 * x[1] + np.sin(x[2])", 105, inputs=inputs)
    study = project.run(client)
    points = len(np.unique(study.data["runs/point"]))
    assert study.status()["state"] == "finished"
    assert fewest <= points <= upper**3
    assert study.status()["done"] <= points + 3


@pytest.mark.slow
def test_an_input_with_equal_bounds_is_held_fixed(tmp_path, client):
    inputs = {"names": ["load", "size"], "lower": [0.0, 2.5], "upper": [1.0, 2.5]}
    code = "def simulate(x, rng): return np.sin(3 * x[0]) if x[1] == 2.5 else np.nan"
    study = project_of(tmp_path, code, 40, inputs=inputs, sensitivity={}, best={"top": {"goal": "max"}}).run(client)
    assert study.status()["failed"] == 0
    np.testing.assert_allclose(study.data["best/top/x"].values.ravel(), [np.pi / 6, 2.5], atol=0.02)
