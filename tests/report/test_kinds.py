"""What the page shows for each kind of output."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from studies import Project, command

import tmsk_dist as tmsk
from tmsk_dist import report
from tmsk_dist.report.curve_checks import curve_checks
from tmsk_dist.report.one_output import model_of
from tmsk_dist.store.hierarchy import Hierarchy

pytestmark = pytest.mark.slow
X = pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["a", "b"])
DAYS = pd.date_range("2030-01-01", periods=20, name="day")


def saved(folder, model):
    model.save(folder / "model.zarr")
    return tmsk.open_study(folder / "model.zarr")


def page_of(study, folder):
    """Its text, with each picture as its title in brackets. No heading may be left without content."""
    report.write_report(study, folder / "page.html")
    html = (folder / "page.html").read_text(encoding="utf-8")
    page = re.sub(r'<svg role="img" aria-label="(.*?)".*?</svg>', r"[\1]", html, flags=re.DOTALL)
    assert not re.search(r'</h3>\s*<(h2|h3|/details)|</h2>\s*<h2|<div class="row">\s*</div>', page)
    return page


def rows_in(page, table):
    rows = page.partition(f'<table id="{table}">')[2].partition("</table>")[0].split("<tr>")[2:]
    return [[re.sub("<.*?>", "", cell) for cell in re.findall("<td.*?>(.*?)</td>", row)] for row in rows]


def test_a_noiseless_table_has_no_noise_history_or_budget(tmp_path):
    X.assign(y=np.sin(3 * X["a"]) + X["b"]).to_csv(tmp_path / "runs.csv", index=False)
    assert command("fit", tmp_path / "runs.csv", "--store", tmp_path / "runs.zarr")[0] == 0
    page = page_of(study := tmsk.open_study(tmp_path / "runs.zarr"), tmp_path)
    assert rows_in(page, "outputs")[0][:3] == ["y", "number", "Good"]
    assert "[Predicted against observed]" in page
    for absent in ("[Noise]", "The noise", "[Error against budget]", "[Where the runs went]", "Failed runs", "surface"):
        assert absent not in page
    for plot in (report.plot_noise, report.plot_history):
        assert not plot(study, ax=Figure().subplots()).has_data()


def test_thirty_outputs_get_a_row_each_and_three_sections(tmp_path, monkeypatch):
    y = pd.DataFrame({f"y{k}": X["a"] + k * X["b"] for k in range(30)})
    y["y17"] = np.random.default_rng(1).normal(size=len(X))
    study, asked, sobol = saved(tmp_path, tmsk.fit(X, y, kernel="anchored-brownian")), [], tmsk.Model.sobol
    monkeypatch.setattr(tmsk.Model, "sobol", lambda model: asked.append(len(model._surfaces)) or sobol(model))
    page = page_of(study, tmp_path)
    assert page.index('<table id="outputs">') == page.index("<table") < page.index("[Predicted")
    assert [row[0] for row in rows_in(page, "outputs")] == list(y)
    assert rows_in(page, "outputs")[17][2] == "Poor"
    assert re.findall(r'<summary id="output-(\d+)"', page) == ["0", "1", "17"]
    assert asked == [1, 1, 1]


def test_the_inputs_are_listed_and_a_chance_stays_within_0_and_1(tmp_path, monkeypatch):
    space = {"a": (0, 1), "servers": range(1, 4), "policy": ["fifo", "random"]}
    x = pd.DataFrame({"a": X["a"], "servers": np.arange(30) % 3 + 1, "policy": ["fifo", "random"] * 15})
    study, drawn = saved(tmp_path, tmsk.fit(x, 1.0 * (X["a"] + 0.3 * X["b"] > 0.6), space=space)), []
    savefig = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda one, *a, **k: drawn.append(one.axes[0]) or savefig(one, *a, **k))
    page = page_of(study, tmp_path)
    assert [row[:3] for row in rows_in(page, "inputs")] == [
        ["a", "continuous", "0 to 1"],
        ["servers", "integer", "1 to 3"],
        ["policy", "categorical", "fifo, random"],
    ]
    assert rows_in(page, "outputs")[0][1] == "0 or 1"
    assert "[Coverage]" not in page
    assert drawn[0].get_title("left") == "Predicted against observed"
    assert 0 <= drawn[0].dataLim.ymin < drawn[0].dataLim.ymax <= 1


def test_a_tables_whole_column_gets_whole_ticks(tmp_path, monkeypatch):
    x, drawn, savefig = X.assign(servers=np.arange(30) % 4 + 1), [], Figure.savefig
    study = saved(tmp_path, tmsk.fit(x, x["a"] / x["servers"], kernel="smooth"))
    monkeypatch.setattr(Figure, "savefig", lambda one, *a, **k: drawn.extend(one.axes) or savefig(one, *a, **k))
    page_of(study, tmp_path)
    sides = [axis for ax in drawn for axis in (ax.xaxis, ax.yaxis) if axis.get_label_text() == "servers"]
    assert [axis.get_majorticklocs().tolist() for axis in sides] == [[1, 2, 3, 4]] * 3


def test_a_time_series_is_predicted_without_its_own_run(tmp_path):
    y = pd.DataFrame(np.sin(np.outer(1 + X["a"], np.linspace(0, 2, len(DAYS)))) + X[["b"]].values, columns=DAYS)
    y.iloc[7] += 5.0  # which only a prediction that had seen this run could know
    study = saved(tmp_path, tmsk.fit(X, y, noise=0.0, kernel="smooth"))
    checks = curve_checks(Hierarchy.open(study._root), model_of(study.model, 0), 0)
    assert checks.method == "cross-validated"
    np.testing.assert_allclose(checks.x[-1], X.iloc[7])
    np.testing.assert_allclose(checks.simulated[-1], y.iloc[7])
    assert (checks.simulated - checks.predicted)[-1].min() > 3
    page = page_of(study, tmp_path)
    assert rows_in(page, "outputs")[0][1] == "time series"
    assert page.count("[Predicted against simulated") == 3
    assert "each made without that point's runs" in page


@pytest.mark.parametrize(("validation", "method"), [(12, "held out"), (0, "fitted")])
def test_curves_are_labelled_for_what_they_are(tmp_path, client, monkeypatch, validation, method):
    code = "simulate = lambda x, rng: {'top': x[0], 'level': x[1] + x[0] * np.arange(4.0)}"
    study = Project(tmp_path, code, budget={"runs": 40, "replications": 1, "validation": validation}).run(client)
    monkeypatch.setattr("tmsk_dist.report.curve_checks._left_out", lambda *_: None)
    checks = curve_checks(Hierarchy.open(study._root), model_of(study.model, 1), 1)
    assert checks.method == method
    np.testing.assert_allclose(checks.simulated, checks.x[:, [1]] + checks.x[:, [0]] * np.arange(4.0))
    np.testing.assert_allclose(checks.predicted, study.model.predict(checks.x)["level_prediction"])
    assert ("that the emulator was fitted to" in page_of(study, tmp_path)) == (method == "fitted")


def test_a_stored_network_has_no_cross_validated_curves_but_their_averages(tmp_path):
    y = pd.DataFrame(X[["a"]].values * [1, 2], columns=DAYS[:2])
    page = page_of(saved(tmp_path, tmsk.fit(X, y, kernel="network")), tmp_path)
    assert "that the emulator was fitted to" in page
    assert "[Averages]" in page
