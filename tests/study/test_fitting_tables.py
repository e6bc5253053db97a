"""Which columns `tmsk fit` takes, from our own tables and from others."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from studies import Project, command, on, rows_of

import tmsk_dist as tmsk
from tmsk_dist.cli.arguments import named_values
from tmsk_dist.cli.fit_arguments import column_list
from tmsk_dist.specification.data_file import read_data
from tmsk_dist.specification.study_file import parse, read_study_file
from tmsk_dist.study import ask_and_tell

QUICK = ("--set", "model.kernel=anchored-brownian")
SIMULATOR = """
def simulate(a, seed, depth, rng):
    wait = a + seed + (depth or 0)
    return {"cost": 3 * a + seed**2, "wait": wait, "queue": 2 * wait + 0.01 * rng.normal()}
"""
INPUTS = [
    {"name": "a", "lower": 0.0, "upper": 1.0},
    {"name": "seed", "lower": 1, "upper": 5, "integer": True},
    {"name": "depth", "choices": [1, 2, 4]},
]


@pytest.fixture(scope="module")
def project(tmp_path_factory, client):
    budget = {"runs": 60, "replications": 2, "validation": 10}
    project = Project(tmp_path_factory.mktemp("exported"), SIMULATOR, inputs=INPUTS, budget=budget)
    project.run(client)
    return project


def runs_in(path, outputs=None, inputs=None):
    document = {"store": "s.zarr", "data": {"file": path.name, "outputs": outputs}, "inputs": {"names": inputs}}
    return read_data(parse(document, path.parent / "study.toml"), None)


def table(count=20, seed=0):
    rows = pd.DataFrame(np.random.default_rng(seed).random((count, 2)), columns=["a", "b"])
    return rows.assign(y=rows.a + 2 * rows.b)


@pytest.mark.parametrize("outputs", [["cost"], ["wait"], ["queue"], None])
@pytest.mark.parametrize("name", ["runs.csv", "runs.parquet", "frame.csv"])
def test_an_exports_other_outputs_and_record_are_no_inputs(project, tmp_path, name, outputs):
    rows = tmsk.open_study(project.store).runs()
    if name == "frame.csv":
        rows.to_csv(tmp_path / name)
    else:
        assert command("export", project.store, "-o", tmp_path / name)[0] == 0
    runs = runs_in(tmp_path / name, outputs)
    assert runs.space.names == ("a", "seed", "depth")
    assert runs.outputs == (outputs or ["cost", "wait", "queue"])
    assert_allclose(runs.y, rows[runs.outputs])


def test_an_export_is_fitted_beside_its_study_and_exported_again(project, client):
    assert command("export", project.store, "-o", project.folder / "study.csv")[0] == 0
    before = project.files()
    code, _, err = command("fit", project.folder / "study.csv", "--outputs", "cost,wait", *QUICK, *on(client))
    assert code == 0, err
    assert "the inputs are 'a', 'seed', 'depth'." in err
    assert project.files() == before
    assert command("export", project.folder / "study-fit.zarr", "-o", project.folder / "again.csv")[0] == 0
    assert runs_in(project.folder / "again.csv", ["wait"]).space.names == ("a", "seed", "depth")


def test_asked_runs_and_predictions_are_known_too(project, tmp_path):
    asking = Project(tmp_path, simulator=None)
    ask_and_tell.ask(read_study_file(asking.file), tmp_path / "asked.csv")
    rows = pd.read_csv(tmp_path / "asked.csv").eval("cost = x1 + x2 * x3").eval("wait = x1 - x3")
    rows.to_csv(tmp_path / "asked.csv", index=False)
    assert runs_in(tmp_path / "asked.csv", ["wait"]).space.names == ("x1", "x2", "x3")

    tmsk.open_study(project.store).runs()[["a", "seed", "depth"]].to_csv(tmp_path / "points.csv", index=False)
    assert command("predict", project.store, tmp_path / "points.csv", "-o", tmp_path / "predicted.csv")[0] == 0
    pd.read_csv(tmp_path / "predicted.csv").rename(columns={"seed": "b"}).to_csv(tmp_path / "predicted.csv")
    assert runs_in(tmp_path / "predicted.csv", ["wait_prediction"]).space.names == ("a", "b", "depth")


def test_a_sweep_that_looks_like_a_counter_can_be_named_as_an_input(tmp_path, caplog):
    table().assign(index=range(1, 21)).to_csv(tmp_path / "runs.csv", index=False)
    assert runs_in(tmp_path / "runs.csv").space.names == ("a", "b")
    assert "list them with names in [inputs]" in caplog.text
    assert runs_in(tmp_path / "runs.csv", inputs=["index", "a"]).space.names == ("index", "a")


@pytest.mark.parametrize(("fitted", "other"), [("fifo", "edd"), (20, 30.5)])
def test_a_constant_is_not_demanded_but_another_value_of_it_is_refused(tmp_path, client, fitted, other):
    store, points = tmp_path / "all.zarr", tmp_path / "points.csv"
    for day, value in enumerate([fitted, other]):
        table(seed=day).assign(setting=value).to_csv(tmp_path / "runs.csv", index=False)
        code, _, err = command("fit", tmp_path / "runs.csv", "--store", store, *QUICK, *on(client))
        assert code == 2 * day
    assert f"has {other} for 'setting'" in err
    assert tmsk.open_study(store).status()["done"] == 20
    for columns in ({}, {"setting": fitted}):
        table(3).assign(**columns).to_csv(points, index=False)
        predicted = [float(row["prediction"]) for row in rows_of(command("predict", store, points)[1])]
        assert_allclose(predicted, table(3).y, atol=0.02)
    table(3).assign(setting=other).to_csv(points, index=False)
    assert f"has {other} for 'setting'" in command("predict", store, points)[2]


@pytest.mark.parametrize(
    ("texts", "names"),
    [
        (["T (K), outlet"], ["T (K), outlet"]),
        (["a,T (K), outlet, u(0,1)"], ["a", "T (K), outlet", "u(0,1)"]),
        (['a, "T (K), outlet"'], ["a", "T (K), outlet"]),
        (["u(0,1)", "b"], ["u(0,1)", "b"]),
        (["a, b,"], ["a", "b"]),
        (["v,w"], ["v,w"]),
    ],
)
def test_a_name_in_a_flag_may_hold_commas(tmp_path, texts, names):
    (tmp_path / "runs.csv").write_text('a,b,"T (K), outlet","u(0,1)","v,w[0]","v,w[1]"\n1,2,3,4,5,6\n')
    assert column_list(tmp_path / "runs.csv", texts, "--outputs") == names


def test_names_and_labels_in_other_flags_may_hold_commas_and_equals_signs(tmp_path):
    space = tmsk.Space.of({"T, x=0.5, top": (0, 1), "rule": ["k=1, fast", "k=2"]})
    held = named_values(["T, x=0.5, top=0.25", "rule=k=1, fast"], "--at", space)
    assert held == {"T, x=0.5, top": 0.25, "rule": "k=1, fast"}
    file = read_study_file(Project(tmp_path).file, ['model.transform."T, x=0.5"=log'])
    assert file.model.transform == {"T, x=0.5": "log"}


@pytest.mark.parametrize("labels", [["None", "l1", "l2"], ["NA", "EU", "US"], ["0", "1", "auto"], ["1", "2", "None"]])
def test_labels_that_look_like_gaps_or_numbers_stay_labels(tmp_path, labels):
    table(21).assign(kind=labels * 7).to_csv(tmp_path / "runs.csv", index=False)
    runs = runs_in(tmp_path / "runs.csv")
    assert [runs.space.written(point)[2] for point in runs.x] == labels * 7


def test_an_export_that_has_been_edited_is_still_known(project, tmp_path):
    rows, path = tmsk.open_study(project.store).runs(), tmp_path / "runs.csv"
    for edited in (rows.rename(columns=str.title), rows.drop(columns="outcome"), rows.eval("total = cost + wait")):
        edited.to_csv(path, index=False)
        assert [name.lower() for name in runs_in(path, ["wait"]).space.names] == ["a", "seed", "depth"]
    rows[sorted(rows)].to_csv(path, index=False)
    with pytest.raises(tmsk.InputError, match=r"have been moved.*names in \[inputs\]"):
        runs_in(path, ["wait"])
    assert runs_in(path, ["wait"], ["a", "seed", "depth"]).x.shape == (len(rows), 3)


@pytest.mark.parametrize("dropped", [["wait"], ["cost", "wait", "queue"]])
def test_the_table_of_runs_is_known_in_python_too(project, dropped):
    rows = tmsk.open_study(project.store).runs()
    model = tmsk.fit(rows.drop(columns=dropped), rows["wait"], kernel="anchored-brownian")
    assert model.space.names == ("a", "seed", "depth")


def test_empty_cells_of_an_inactive_input_serve_in_runs_and_in_points(tmp_path, client):
    rows = table(60).assign(rule=["plain", "tuned", "tuned"] * 20, shape=["", "flat", "steep"] * 20)
    rows = rows.assign(b=rows.b.where(rows.rule == "tuned")).assign(y=lambda new: new.a + new.b.fillna(-5))
    rows.to_csv(tmp_path / "runs.csv", index=False)
    code, _, err = command("fit", tmp_path / "runs.csv", *on(client))
    assert code == 0, err
    code, out, err = command("predict", tmp_path / "runs.zarr", tmp_path / "runs.csv")
    assert code == 0, err
    assert_allclose([float(row["prediction"]) for row in rows_of(out)], rows.y, atol=0.02)
    assert [(row["b"], row["shape"]) for row in rows_of(out)[::3]] == [("", "")] * 20
    rows.assign(rule="tuned").to_csv(tmp_path / "points.csv", index=False)
    assert "line 2, column 'b'" in command("predict", tmp_path / "runs.zarr", tmp_path / "points.csv")[2]


@pytest.mark.parametrize("verb", ["fit", "tell"])
def test_a_curve_that_stopped_early_keeps_the_values_that_it_has(tmp_path, client, verb):
    project, path = Project(tmp_path, simulator=None, budget={"runs": 40}, model=None), tmp_path / "study.csv"
    ask_and_tell.ask(read_study_file(project.file), path)
    rows = pd.read_csv(path)
    curves = {f"level[time={time}]": (time * rows.x1).where((rows.x1 > 0.3) | (time < 3)) for time in range(5)}
    rows.assign(**curves).to_csv(path, index=False)
    store = project.store if verb == "tell" else tmp_path / "study-fit.zarr"
    if verb == "tell":
        assert "Added 40 runs." in command("tell", project.file, path)[1]
        project.run(client)
    else:
        assert command("fit", path, "--outputs", "level", *on(client))[0] == 0
    assert tmsk.open_study(store).runs()["level[time=2]"].notna().sum() == 40
    predicted = tmsk.open_model(store).predict([0.25, 0.5, 0.5])
    assert_allclose(predicted["prediction"].values.ravel()[:3], [0, 0.25, 0.5], atol=0.02)
