"""Calibrations as whole studies."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from report.test_report import Page
from studies import WORKFLOWS, Project, assert_same_results, command, on, wait_until

import tmsk_dist as tmsk

pytestmark = pytest.mark.xdist_group("calibrating")
CODE = """
import pandas as pd

def simulate(x, rng):
    logged(x, rng)
    hours = pd.Index(np.arange(7.0), name="hour")
    return {"level": pd.Series(x[0] + x[1] * hours, hours), "next": np.exp(x[0] + 7 * x[1])}

def log_density(outputs):
    return -((outputs["level"].loc[2.0] - 1.0) ** 2) / 0.02
"""
HOURS, LEVELS = np.array([0, 1.5, 3, 4.5]), np.array([0.42, 0.84, 1.31, 1.74])
DESIGN = np.column_stack([np.ones(4), HOURS])
MEAN, COVARIANCE = np.linalg.lstsq(DESIGN, LEVELS)[0], 0.02**2 * np.linalg.inv(DESIGN.T @ DESIGN)
SD = np.sqrt(COVARIANCE.diagonal())


def project_in(folder, **tables):
    settings = {
        "inputs": {"names": ["start", "<b>rise</b>", "idle"], "lower": 0.0, "upper": 1.0},
        "budget": {"runs": 50},
        "calibrate": {"observed": "gauge.csv", "error": 0.02},
        "design": None,
        "model": None,
    }
    project = Project(folder, CODE, **settings | tables)
    project.write("gauge.csv", pd.DataFrame({"hour": HOURS, "level": LEVELS}).to_csv(index=False))
    return project


def check(data, shift=0.0):
    x = data["posterior/x"].values.reshape(-1, 3)[:, :2]
    np.testing.assert_allclose((x.mean(axis=0) - MEAN - [shift, 0]) / SD, 0, atol=0.15)
    np.testing.assert_allclose(x.std(axis=0), SD, rtol=0.1)


@pytest.fixture(scope="module")
def project(tmp_path_factory, client):
    made = project_in(tmp_path_factory.mktemp("calibration"), propagate={"posterior": True})
    code, out, err = command("run", made.file, *on(client))
    assert code == 0, err
    assert "start = 0.4" in out
    assert "leave the prior of 'idle' nearly as it was" in out
    assert "Warning" not in out + err
    return made


@pytest.mark.slow
def test_a_study_file_gives_the_posterior_and_does_nothing_twice(project, client):
    check(project.tree())
    assert "Posterior means" in repr(tmsk.open_study(project.store))
    files = project.files()
    assert project.run(client).status()["calibration"]["fresh_runs"] >= 4
    assert project.files() == files
    assert project.calls().total() == 50


def test_arviz_reads_the_groups(project):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of its next major release
        import arviz

    data = tmsk.open_study(project.store).data
    summary = arviz.summary(arviz.from_datatree(data) if arviz.__version__.startswith("0.") else data, round_to=5)
    np.testing.assert_allclose(summary["mean"].iloc[:2], MEAN, atol=0.003)
    assert summary["r_hat"].max() < 1.02
    assert summary["ess_bulk"].min() > 1000
    np.testing.assert_allclose(data["observed_data/level"], LEVELS)
    assert data["posterior_predictive/level"].dims == ("chain", "draw", "hour")


@pytest.mark.slow
def test_a_forecast_follows_the_posterior(project):
    study, along = tmsk.open_study(project.store), np.array([1, 7])
    median, spread = np.exp(MEAN @ along), (along @ COVARIANCE @ along) ** 0.5
    found = study.model.propagate(posterior=True)
    assert found["mean"].item() == pytest.approx(median, rel=0.15 * spread)
    assert found["std"].item() == pytest.approx(median * spread, rel=0.1)
    for model, posterior in ((study.model, study), (pickle.loads(pickle.dumps(study.model)), True)):
        np.testing.assert_allclose(model.propagate(posterior=posterior)["mean"], found["mean"], rtol=1e-6)
    np.testing.assert_allclose(study.data["propagation/mean"], found["mean"], rtol=1e-6)


@pytest.mark.slow
def test_the_report_opens_with_the_posterior(project):
    assert command("report", project.file, "-o", project.folder / "report.html")[0] == 0
    page = Page((project.folder / "report.html").read_text(encoding="utf-8"))
    assert "b" not in page.tags
    for text in (
        "Prior and posterior",
        "Rank correlation -0.",
        "90% band",
        "<b>rise</b>",
        "They follow the posterior.",
    ):
        assert text in page.text


@pytest.mark.slow
def test_other_data_keep_every_run_and_more_runs_follow_them(project, client, tmp_path):
    twin = project.copy(tmp_path).change(propagate=None)
    twin.write("gauge.csv", pd.DataFrame({"hour": HOURS, "level": LEVELS + 0.2}).to_csv(index=False))
    study = twin.run(client)
    check(study.data, 0.2)
    assert twin.calls().total() == 50
    assert not study.status()["calibration"]["fresh_runs"]
    study = twin.run(client, add_runs=15)
    check(study.data, 0.2)
    assert (twin.calls().total(), twin.repeated()) == (65, set())
    assert study.status()["calibration"]["fresh_runs"]


@pytest.mark.slow
def test_a_likelihood_in_a_file_takes_the_errors_place(project, client, tmp_path):
    twin = project.copy(tmp_path).change(calibrate={"likelihood": "sim.py:log_density"}, propagate=None)
    x = twin.run(client).data["posterior/x"].values
    assert (x @ [1, 2, 0]).std() == pytest.approx(0.1, rel=0.15)
    assert "observed_data" not in twin.tree().children


@pytest.mark.slow
def test_without_the_table_the_runs_stay_and_the_posterior_goes(project, client, tmp_path):
    twin = project.copy(tmp_path).change(calibrate=None, propagate=None)
    assert twin.run(client).status()["done"] == 50
    assert not {"posterior", "calibration", "particles"} & set(twin.tree().children)


@pytest.mark.slow
def test_a_plain_studys_runs_are_the_start(client, tmp_path):
    project = project_in(tmp_path, calibrate=None, budget={"runs": 30})
    model = project.run(client).model
    check(model.calibrate(tmp_path / "gauge.csv", 0.02))
    check(project.change(calibrate={"observed": "gauge.csv", "error": 0.02}).run(client, add_runs=15).data)
    assert project.calls().total() == 45


@pytest.mark.slow
def test_it_is_the_same_on_one_worker_and_after_a_kill(project, client, tmp_path):
    twin = project_in(tmp_path, propagate={"posterior": True}, cluster={"workers": 1})
    twin.write("gate", 25)
    with twin.driver("run", "study.toml"):
        wait_until(twin.held, "a run is held")
    (tmp_path / "gate").unlink()
    twin.run(client)
    assert_same_results(twin, project)


@pytest.mark.slow
def test_ask_and_tell_reach_the_posterior(tmp_path):
    project = project_in(tmp_path, simulator={"outputs": list("abcd")}, budget={"runs": 24})
    project.change(calibrate={"observed": dict(zip("abcd", LEVELS.tolist(), strict=True)), "error": 0.02})
    project.ask_and_tell(
        lambda x: dict(zip("abcd", DESIGN @ x[["start", "<b>rise</b>"]].to_numpy(float).T, strict=True))
    )
    assert command("run", project.file)[0] == 0
    check(project.tree())


@pytest.mark.slow
def test_a_wrong_name_is_refused_at_the_first_results_which_are_kept(client, tmp_path):
    project = project_in(tmp_path, budget={"runs": 400})
    project.write("gauge.csv", "hour,levle\n1,2\n")
    with pytest.raises(tmsk.InputError, match="levle"):
        project.run(client)
    assert 0 < project.done() <= 100


@pytest.mark.parametrize(
    ("aim", "said"),
    [
        ({}, "needs data"),
        ({"observed": "nowhere.csv"}, "nowhere.csv"),
        ({"observed": 1.0, "error": -1}, "above 0"),
        ({"likelihood": abs, "error": 1}, "takes the place of error"),
        ({"likelihood": 3}, "must be a function"),
        ({"observed": 1.0, "error": 1, "discrepancy": "maybe"}, "discrepancy"),
    ],
)
def test_a_bad_setting_is_refused_before_any_run(aim, said, client, tmp_path):
    with pytest.raises(tmsk.InputError, match=said):
        tmsk.calibrate(lambda a: a, client, inputs={"a": (0, 1)}, runs=20, store=tmp_path / "s.zarr", **aim)
    assert not (tmp_path / "s.zarr").exists()


@pytest.mark.slow
def test_a_model_says_when_it_is_too_coarse_for_the_data():
    x = np.random.default_rng(0).random((25, 2))
    model = tmsk.fit(
        x, pd.DataFrame({"a": abs(x - 0.4).sum(axis=1), "b": np.sin(9 * x[:, 0] * x[:, 1])}), space=tmsk.Space.unit(2)
    )
    fine, rough = (
        model.calibrate({"a": 0.5, "b": 0.7}, error)["calibration"].attrs["warning"] for error in (1e-4, 0.5)
    )
    assert "too coarse" in fine
    assert "too coarse" not in rough
    with pytest.raises(tmsk.InputError, match="has no posterior"):
        model.propagate(posterior=True)
    with pytest.raises(tmsk.InputError, match="posterior must be True"):
        model.propagate(posterior=xr.Dataset())


@pytest.mark.slow
def test_among_many_inputs_a_forecast_comes_from_the_last_runs(client):
    slopes, inputs = 1 / np.arange(1, 121), {f"x{j}": (-1, 1) for j in range(120)}
    study = tmsk.calibrate(
        lambda x: {"seen": x @ slopes, "twice": 2 * x @ slopes}, client, inputs=inputs, runs=400,
        observed={"seen": 0.5}, error=0.01, progress=False,
    )  # fmt: skip
    found = study.model.propagate(posterior=True).sel(output="twice")
    assert abs(found["mean"] - 1) < 3 * found["mean_error"] < 0.02
    assert found["std"] == pytest.approx(0.02, rel=0.3)


@pytest.mark.tutorial
def test_the_lynxes_and_hares_have_their_published_posterior(client, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(WORKFLOWS / "lynx_hare")
    monkeypatch.chdir(tmp_path)
    import lynx_hare

    study = lynx_hare.main(client)
    # The reference posterior of posteriordb's hudson_lynx_hare, whose prior on the errors differs a little.
    np.testing.assert_allclose(study.data["calibration/mean"], [0.547, 0.0277, 0.800, 0.0241, 34.0, 5.94], rtol=0.03)
    runs = np.array([lynx_hare.simulate(*x)["lynx"] for x in study.data["posterior/x"].values.reshape(-1, 6)[::4]])
    forecast = study.model.propagate(posterior=True)
    np.testing.assert_allclose((forecast["lynx_mean"] - runs.mean(axis=0)) / runs.std(axis=0), 0, atol=0.2)
    np.testing.assert_allclose(forecast["lynx_std"], runs.std(axis=0), rtol=0.15)
