"""The tutorial and the README's example, block by block."""

import os
import re
import subprocess
import tempfile

import matplotlib
import numpy as np
import pytest
from services import PATH, ROOT
from studies import command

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


@pytest.mark.tutorial
def test_the_readme_opens_with_a_short_call_whose_answers_hold(tmp_path, client, monkeypatch):
    language, call = re.search(
        r"```(\w+)\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL
    ).groups()
    assert language == "python"
    assert len(call.splitlines()) <= 10
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMSK_CLUSTER_ADDRESS", client.scheduler.address)
    exec(call, found := {})
    model = found["study"].model
    np.testing.assert_allclose(model.predict({"rate": 1, "demand": 12, "policy": "fifo"})["prediction"], 15, atol=0.2)
    np.testing.assert_allclose(model.propagate()["mean"], 10 * np.exp(0.3**2 / 2) * np.log(4) / 1.5 + 1.5, atol=0.1)


@pytest.mark.tutorial
def test_the_optimisers_example_keeps_its_limit_at_a_low_cost(client, monkeypatch, tmp_path):
    monkeypatch.setenv("TMSK_CLUSTER_ADDRESS", client.scheduler.address)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    exec(blocks("python", (ROOT / "docs/optimising.md").read_text(encoding="utf-8")), found := {"__name__": "__main__"})
    rate, servers = found["study"].data["best/optimum/x"].values
    assert 10 / (rate * servers) < 3.3
    assert rate**2 + servers < 5.5  # the least is 4.23
    assert found["both"].data["best/front"].sizes["point"] > 1
    assert 2.5 < found["safe"].data["best/optimum/x"].values[0] < 5  # the limit is just kept at about 3.2


@pytest.mark.tutorial
def test_the_calibrations_example_fits_its_data(client, monkeypatch, tmp_path):
    monkeypatch.setenv("TMSK_CLUSTER_ADDRESS", client.scheduler.address)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    exec(blocks("python", (ROOT / "docs/calibrating.md").read_text(encoding="utf-8")), found := {"__name__": "main"})
    data = found["study"].data
    np.testing.assert_allclose(data["posterior_predictive/y"].mean(["chain", "draw"]), found["observed"], atol=0.3)
    assert not data["calibration"].attrs["warning"]


@pytest.mark.tutorial
@pytest.mark.parametrize(("page", "point"), [("gradients", (1.0, 2.0)), ("fidelities", (0.5, 0.8, "fine"))])
def test_the_examples_of_further_sources_predict_their_simulators(client, monkeypatch, tmp_path, page, point):
    monkeypatch.setenv("TMSK_CLUSTER_ADDRESS", client.scheduler.address)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    exec(blocks("python", (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")), found := {"__name__": "main"})
    wanted = found["simulate"](*point)
    predicted = found["study"].model.predict([point[:2]])["prediction"].item()
    assert predicted == pytest.approx(wanted[0] if page == "gradients" else wanted, abs=0.03)
