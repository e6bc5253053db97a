"""One study with every kind of input and output, through Python, the store, the command line and the report."""

import json
import os
import shutil
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from damage import damage_in_turn, last_chunks
from scipy import stats
from studies import command, on, rows_of

import tmsk_dist as tmsk

pytestmark = pytest.mark.xdist_group("python call")

SOURCE = """
import numpy as np
import pandas as pd

HOURS = pd.Index([0.0, 0.5, 1.0, 2.0], name="time")

def simulate(rate, demand, servers, policy, rng):
    cost = demand / 100 + (rate - 1) ** 2 + 0.1 * servers + {"fifo": 1.0, "priority": 0.0, "random": 2.0}[policy]
    return {"cost": cost + rng.normal(scale=0.01), "level": pd.Series(demand / 100 + rate * HOURS, HOURS)}
"""
INPUTS = {
    "rate": (0.5, 3.0),
    "demand": stats.lognorm(0.3, scale=100),
    "servers": range(1, 13),
    "policy": ["fifo", "priority", "random"],
}
STUDY = """
store = "file.zarr"
seed = 1
constraints = ["rate - 0.2 * servers <= 0"]  # which the centre breaks
simulator = { python = "sim.py:simulate" }
inputs = [
    { name = "rate", lower = 0.5, upper = 3.0 },
    { name = "demand", distribution = { name = "lognorm", s = 0.3, scale = 100 } },
    { name = "servers", lower = 1, upper = 12, integer = true },
    { name = "policy", choices = ["fifo", "priority", "random"] },
]
budget = { runs = 70 }
model = { kernel = "warped" }
sensitivity = { samples = 256, size = 5 }
propagate = { quantiles = [0.5], above = 3.0, samples = 1024 }
best.cheap = { goal = "min", output = "cost", fixed = { demand = 100.0 } }
predict.some = { random = 20, gradient = true }
predict.cut = { slice = ["policy"], at = { servers = 12 } }
"""


def simulator(source=SOURCE):
    exec(source, names := {"__name__": "__main__"})
    return names["simulate"]


def call(client, store, source=SOURCE, **more):
    given = {"inputs": INPUTS, "runs": 70, "seed": 1, "constraints": ["rate - 0.2 * servers <= 0"], "progress": False}
    return tmsk.run(simulator(source), client, store=store, overrides=['model.kernel="warped"'], **given | more)


@pytest.fixture(scope="module")
def study(client, tmp_path_factory):
    return call(client, tmp_path_factory.mktemp("call") / "line.zarr")


@pytest.fixture(scope="module")
def folder(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("file")
    (folder / "sim.py").write_text(SOURCE)
    (folder / "study.toml").write_text(STUDY)
    code, out, err = command("run", folder / "study.toml", "--confirm", 2, *on(client))
    assert code == 0, err
    assert "policy = priority" in out
    assert "demand 24.03 to 416.2" in out
    return folder


@pytest.mark.slow
def test_runs_are_within_the_constraints_and_the_surface_is_right(study):
    runs = study.runs()
    assert list(runs.columns[:7]) == [*INPUTS, "cost", "level[time=0.0]", "level[time=0.5]"]
    assert len(runs) == 70
    assert set(runs["outcome"]) == {"ok"}
    assert set(runs["role"]) == {"design"}
    assert set(runs["policy"]) == set(INPUTS["policy"])
    assert (runs["rate"] - 0.2 * runs["servers"] <= 0).all()
    np.testing.assert_allclose(runs["level[time=2.0]"], runs["demand"] / 100 + 2 * runs["rate"])
    found = study.model.predict({"rate": 1.0, "demand": 110.0, "servers": 9, "policy": "fifo"})
    assert found["prediction"].sel(output="cost").item() == pytest.approx(3.0, abs=0.05)
    np.testing.assert_allclose(found["level_prediction"][0], 1.1 + found["time"], atol=0.02)
    assert "lognorm(s=0.3, scale=100)" in study._repr_html_()
    assert "level is a curve of 4 values" in study.model._repr_html_()


@pytest.mark.slow
def test_the_same_call_resumes_and_a_change_is_noticed(study, client, tmp_path):
    store = shutil.copytree(study.path, tmp_path / "line.zarr")
    before = (store / "zarr.json").read_bytes()
    call(client, store, "# a comment\n" + SOURCE)
    assert (store / "zarr.json").read_bytes() == before
    for change, words in [
        ({"source": SOURCE.replace('"fifo": 1.0', '"fifo": 1.5')}, "has changed.*accept_edit=True"),
        ({"inputs": dict(reversed(INPUTS.items()))}, "inputs.names of 'rate' was"),
    ]:
        with pytest.raises(tmsk.InputError, match=words):
            call(client, store, **change)
    more = call(client, store, runs=80).runs()
    assert len(more) == 80
    assert set(study.runs()["cost"]) < set(more["cost"])
    wider = call(client, store, runs=80, inputs=INPUTS | {"demand": stats.lognorm(0.4, scale=100)}, constraints=[])
    assert "s=0.4" in repr(wider.model.space)
    assert sorted(wider.runs()["cost"]) == sorted(more["cost"])


@pytest.mark.slow
def test_a_study_file_makes_the_same_study_and_stores_its_answers(study, folder):
    other = tmsk.open_study(folder / "study.toml")
    assert other.model.space == study.model.space
    pd.testing.assert_frame_equal(other.runs()[:70].drop(columns="seconds"), study.runs().drop(columns="seconds"))
    tree = xr.open_datatree(other.path, engine="zarr")
    best, some = tree["best/cheap"], tree["predictions/some"]
    assert best["x"].values == pytest.approx([0.8, 100, 4, 1], abs=0.21)
    assert best["label"].sel(input="policy") == "priority"
    assert best["confirmed_mean"].item() == pytest.approx(1.44, abs=0.08)
    np.testing.assert_allclose(some["level_prediction"], study.model.predict(some["x"])["level_prediction"], rtol=1e-6)
    assert some["level_gradient"].dims == ("point", "input", "time")
    assert tree["predictions/cut"]["prediction"].sel(output="cost", policy="random") > 3
    assert tree["sensitivity/level_shapley"].sel(time=0, input="demand") > 0.9
    wanted = other.model.propagate([0.5], 3.0, samples=1024, seed=1)
    for name in ("quantile", "level_exceedance", "level_mean_error"):
        np.testing.assert_allclose(tree["propagation"][name], wanted[name], rtol=1e-3)


@pytest.mark.slow
def test_the_commands_speak_of_choices_and_curves(folder, tmp_path):
    store = folder / "file.zarr"
    (tmp_path / "at.csv").write_text("policy,servers,rate,demand\nrandom,9,1,100\n")
    (row,) = rows_of(command("predict", store, tmp_path / "at.csv")[1])
    assert row["policy"] == "random"
    assert float(row["level_prediction[time=2.0]"]) == pytest.approx(3.0, abs=0.02)
    assert rows_of(command("best", store, "min", "--of", "cost", "--fixed", "policy=fifo")[1])[0]["policy"] == "fifo"
    rows = rows_of(command("sobol", store)[1])
    assert [rows[0][key] for key in ("output", "input", "time")] == ["cost", "policy", ""]
    assert len(rows) == 4 + 4 + 4 * 4
    rows = rows_of(command("propagate", store, "--above", 2, "--samples", 1024)[1])
    means = [float(row["value"]) for row in rows if (row["output"], row["figure"]) == ("level", "mean")]
    assert means[0] == pytest.approx(INPUTS["demand"].mean() / 100, abs=0.01)
    assert len(rows_of(command("slice", store, "policy", "--at", "rate=1")[1])) == 3 + 3 * 4


@pytest.mark.slow
def test_the_report_draws_the_distributions(folder, tmp_path):
    assert command("report", folder / "file.zarr", "-o", tmp_path / "r.html")[0] == 0
    page = (tmp_path / "r.html").read_text()
    for words in ("How cost is distributed", "Chance above 3.0", "Along the curve", "Shapley", "policy = priority"):
        assert words in page


@pytest.mark.slow
def test_exported_runs_can_be_fitted_again(study, tmp_path, client):
    for name in ("runs.csv", "runs.parquet"):
        assert command("export", study.path, "-o", tmp_path / name)[0] == 0
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "runs.parquet"), study.runs(), check_dtype=False)
    code, _, said = command(
        "fit", tmp_path / "runs.csv", "--outputs", "level,cost", "--set", "model.kernel=warped", *on(client)
    )
    assert code == 0
    assert "not used" not in said
    model = tmsk.open_model(tmp_path / "runs.zarr")
    assert model.space.names == tuple(INPUTS)
    assert model.validation["r2"].min() > 0.99


def test_ask_and_tell_take_choices_and_curves(tmp_path, client):
    file, simulate = tmp_path / "study.toml", simulator()
    file.write_text(
        STUDY.partition("sensitivity")[0].replace('python = "sim.py:simulate"', 'outputs = ["cost", "level"]')
    )
    asked = pd.DataFrame(rows_of(command("ask", file)[1])).astype({"rate": float, "demand": float, "servers": int})
    found = [simulate(*row, np.random.default_rng(0)) for row in asked[list(INPUTS)].itertuples(index=False)]
    curves = pd.DataFrame([own["level"] for own in found], asked.index).rename(columns="level[{}]".format)
    asked.assign(cost=[own["cost"] for own in found]).join(curves).to_csv(tmp_path / "told.csv", index=False)
    assert command("tell", file, tmp_path / "told.csv")[0] == 0
    runs = tmsk.open_study(file).runs()
    assert len(runs) == len(asked)
    np.testing.assert_allclose(runs["level[index=1.0]"], runs["demand"] / 100 + runs["rate"])


@pytest.mark.slow
def test_damage_to_the_arrays_of_distributions_and_curves_is_named_and_never_read(folder, tmp_path):
    copy = shutil.copytree(folder / "file.zarr", tmp_path / "copy.zarr")
    kinds = ("inputs/", "propagation/", "axes/", "design/aimed", "curve")
    chunks = {path: key for path, key in last_chunks(copy).items() if any(kind in path for kind in kinds)}
    assert {"inputs/table", "propagation/quantile", "runs/curve_1"} <= chunks.keys()
    x = {"rate": 1.0, "demand": 100.0, "servers": 9, "policy": "fifo"}
    assert {"inputs/table"} <= damage_in_turn(copy, chunks, x) <= chunks.keys()


@pytest.mark.slow
def test_a_curve_of_another_length_fails_alone_and_a_damaged_chunk_is_made_again(client, tmp_path):
    def simulate(a, n):
        return a * np.arange(3 + (n == 9 and a > 0.8))

    given = {"inputs": {"a": (0, 1), "n": range(10)}, "runs": 60, "store": tmp_path / "s.zarr", "progress": False}
    overrides = ["design.strategy=random", "model.kernel=laplace", "budget.replications=1"]
    runs = tmsk.run(simulate, client, overrides=overrides, **given).runs()
    failed = runs[runs["outcome"] != "ok"]
    assert len(failed) == ((runs["n"] == 9) & (runs["a"] > 0.8)).sum() > 0
    assert "as 3 values over index from 0 to 2; got 4 values" in failed["message"].iloc[0]
    for path in ("runs/curve_0", "runs/index"):
        shutil.rmtree(tmp_path / "s.zarr" / path)
    again = tmsk.run(simulate, client, overrides=overrides, **given)
    pd.testing.assert_frame_equal(again.runs().drop(columns="seconds"), runs.drop(columns="seconds"))
    assert again.model.predict([[0.5, 2]])["prediction"].dims == ("point", "index")


@pytest.mark.slow
def test_a_program_gets_its_choice_as_text_and_gives_a_list(client, tmp_path):
    script = "case $1 in low) echo '[1, 2]';; high) echo '[3, 5]';; esac"
    (tmp_path / "study.toml").write_text(
        f'store = "s.zarr"\nsimulator.command = {json.dumps(["sh", "-c", script, "sh", "{mode}"])}\nbudget.runs = 20\n'
        '[[inputs]]\nname = "mode"\nchoices = ["low", "high"]\n'
    )
    found = tmsk.run(tmp_path / "study.toml", client, progress=False).model.predict({"mode": ["high", "low"]})
    np.testing.assert_allclose(found["prediction"], [[3, 5], [1, 2]], atol=1e-6)


LOCK = threading.Lock()


@pytest.mark.parametrize(
    ("function", "given", "words"),
    [
        (lambda a: a, {"runs": None}, "runs is missing"),
        (lambda a: a, {"constraints": ["a >= 2"]}, "No point within the bounds"),
        (lambda a, b: a, {}, "argument: 'b'"),
        ((lambda lock: lambda a: lock)(LOCK), {}, "sent to other processes"),
        (3.0, {}, "needs a simulator to call"),
        (lambda a: a, {"workers": 2}, "client or workers"),
    ],
)
def test_refusals_come_before_a_store(function, given, words, client, tmp_path):
    with pytest.raises(tmsk.InputError, match=words):
        tmsk.run(function, client, **{"inputs": {"a": (0, 1)}, "runs": 20, "store": tmp_path / "s.zarr"} | given)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_script_without_a_guard_runs_its_own_modules_as_they_are_in_memory(tmp_path):
    (tmp_path / "parts.py").write_text("SLOPE = 1\ndef line(a):\n    return SLOPE * a\n")
    (tmp_path / "script.py").write_text(
        "import parts, tmsk_dist as tmsk\nparts.SLOPE = 4\n"
        "study = tmsk.run(lambda a, k: parts.line(a) + k, inputs={'a': (0, 1)}, runs=20, options={'k': 1})\n"
        "print(study.model.predict([[0.5]])['prediction'].round(2).item(), study.path.parent)\n"
    )
    found = subprocess.check_output(
        [sys.executable, "script.py"], cwd=tmp_path, text=True, env=os.environ | {"TMPDIR": str(tmp_path)}
    )
    assert found.split() == ["3.0", str(tmp_path)]
