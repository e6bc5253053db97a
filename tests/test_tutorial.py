"""The examples of the README, the tutorial and the guides, block by block."""

import logging
import os
import re
import subprocess
import tempfile

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from services import PATH, ROOT
from studies import command

from tmsk_dist.study import rounds

TEXT = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")


def blocks(language, text=TEXT):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))


@pytest.mark.tutorial
def test_the_tutorial_leads_to_answers_that_hold(tmp_path, client, monkeypatch):
    environment = os.environ | {"PATH": PATH, "TMSK_CLUSTER_ADDRESS": client.scheduler.address}
    done = subprocess.run(["sh", "-ec", blocks("sh")], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    monkeypatch.chdir(tmp_path / "shop")
    matplotlib.use("agg")
    exec(blocks("python"), found := {})

    now = found["study"].status()
    best = now["best"]["profit"]
    assert now["validation"]["y"]["r2"] > 0.95
    assert best["confirmed_runs"] == 50
    assert abs(best["confirmed_mean"] - best["prediction"]) < 4 * (best["mse"] + best["confirmed_error"] ** 2) ** 0.5
    np.testing.assert_allclose(found["problem"].analysis["ST"], found["indices"]["total"], atol=0.03)
    assert (tmp_path / "shop/report.html").stat().st_size > 10_000

    mine = (tmp_path / "shop/study.toml").read_bytes()
    assert command("init")[0] == 2
    assert (tmp_path / "shop/study.toml").read_bytes() == mine


@pytest.fixture
def example(tmp_path, monkeypatch, caplog):
    """Runs a page's Python blocks, and gives their variables. It must not warn, and must draw its picture."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(rounds, "IDLE_SECONDS", np.inf)  # that warning depends on the machine's speed
    matplotlib.use("agg")

    def run(page):
        text = (ROOT / page).read_text(encoding="utf-8")
        exec(code := blocks("python", text), found := {"__name__": "__main__"})
        ours = [record for record in caplog.records if record.name.startswith("tmsk_dist")]
        assert not [record.getMessage() for record in ours if record.levelno >= logging.WARNING]
        for picture in re.findall(r'savefig\("(.+?)"', code):
            assert f"]({picture})" in text
            assert (tmp_path / picture).stat().st_size > 5_000
        return found

    yield run
    plt.close("all")


@pytest.mark.tutorial
def test_the_readme_opens_with_a_short_call_whose_answers_hold(example):
    language, call = re.search(
        r"```(\w+)\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL
    ).groups()
    assert language == "python"
    assert len(call.splitlines()) <= 10
    model = example("README.md")["model"]
    np.testing.assert_allclose(model.predict({"rate": 1, "demand": 12, "policy": "fifo"})["prediction"], 15, atol=0.2)
    np.testing.assert_allclose(model.propagate()["mean"], 10 * np.exp(0.3**2 / 2) * np.log(4) / 1.5 + 1.5, atol=0.1)


@pytest.mark.tutorial
def test_the_predictions_example_follows_the_true_mean(example):
    time, damping = np.random.default_rng(0).uniform([0, 0.1], [5, 0.6], (500, 2)).T
    found = example("docs/predicting.md")["model"].interval({"time": time, "damping": damping})
    truth = np.exp(-damping * time) * np.cos(2 * time)
    assert np.sqrt(np.mean((found["prediction"].values - truth) ** 2)) < 0.05  # the noise of one run
    assert np.mean((found["lower"].values < truth) & (truth < found["upper"].values)) > 0.85


@pytest.mark.tutorial
def test_the_sensitivity_example_gives_the_indices_of_a_product_of_lognormals(example):
    indices = example("docs/sensitivity.md")["indices"]
    alone = np.expm1((np.array([1, 3, 1, 1, 3]) * [0.25, 0.01, 0.1, 0.05, 0.06]) ** 2)
    whole = np.prod(1 + alone)
    np.testing.assert_allclose(indices["first_order"], alone / (whole - 1), atol=0.01)
    np.testing.assert_allclose(indices["total"], alone / (1 + alone) * whole / (whole - 1), atol=0.01)


@pytest.mark.tutorial
def test_the_reliability_example_agrees_with_quadrature(example):
    answer = example("docs/reliability.md")["answer"]
    scores, weights = np.polynomial.hermite_e.hermegauss(60)
    capacity = np.outer(300 * np.exp(0.08 * scores), 1 + 0.02 * scores)
    truth = weights @ stats.gumbel_r(100, 10).sf(capacity) @ weights / (2 * np.pi)
    assert float(answer["probability"]) == pytest.approx(truth, rel=0.1)
    assert answer["importance"].to_series().idxmax() == "load"


@pytest.mark.tutorial
def test_the_optimisers_example_keeps_its_limit_at_a_low_cost(example):
    found = example("docs/optimising.md")
    rate, servers = found["study"].data["best/optimum/x"].values
    assert 10 / (rate * servers) < 3.05
    assert rate**2 + servers < 4.8  # the least is 4.23
    assert found["both"].data["best/front"].sizes["point"] > 1
    assert 2.5 < found["safe"].data["best/optimum/x"].values[0] < 5  # the limit is just kept at about 3.2


@pytest.mark.tutorial
def test_the_calibrations_example_gives_the_posterior_of_a_fine_grid(example):
    found = example("docs/calibrating.md")
    data, observed = found["study"].data, found["observed"]
    np.testing.assert_allclose(data["posterior_predictive/y"].mean(["chain", "draw"]), observed, atol=0.3)
    assert not data["calibration"].attrs["warning"]

    grid = np.reshape(np.meshgrid(np.linspace(8, 12, 200), np.linspace(0.12, 0.26, 200)), (2, -1))
    dose, rate = grid[:, :, None]
    hours = observed.index.values
    series = dose * (np.exp(-rate * np.floor(hours)) + np.exp(-rate * np.ceil(hours))) / 2  # joined by lines
    weights = stats.norm(series, 0.2).pdf(observed.values).prod(axis=1) * found["priors"]["rate"].pdf(grid[1])
    mean, std = np.average(grid, axis=1, weights=weights), np.sqrt(np.diag(np.cov(grid, aweights=weights)))
    assert (abs(data["calibration/mean"].values - mean) < 0.2 * std).all()
    np.testing.assert_allclose(data["calibration/std"], std, rtol=0.2)


@pytest.mark.tutorial
def test_the_exported_example_predicts_its_simulator(example):
    np.testing.assert_allclose(example("docs/exporting.md")["prediction"].ravel(), [15, 8], atol=0.05)


@pytest.mark.tutorial
@pytest.mark.parametrize(("page", "point"), [("gradients", (1.0, 2.0)), ("fidelities", (0.5, 0.8, "fine"))])
def test_the_examples_of_further_sources_predict_their_simulators(example, page, point):
    found = example(f"docs/{page}.md")
    wanted = found["simulate"](*point)
    predicted = found["study"].model.predict([point[:2]])["prediction"].item()
    assert predicted == pytest.approx(wanted[0] if page == "gradients" else wanted, abs=0.03)
