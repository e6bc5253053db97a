"""A store never gives a wrong value in silence."""

import shutil
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from damage import FAULTS, damage_in_turn, last_chunks
from numpy.testing import assert_array_equal
from studies import PATIENCE, RUNS, Project, assert_same_results, command

import tmsk_dist as tmsk
from tmsk_dist.compat.migrations import MIGRATIONS
from tmsk_dist.emulators.markov.system import GridSystem
from tmsk_dist.errors import StoreError
from tmsk_dist.store import layout
from tmsk_dist.store.backend.location import locate
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.study.predictions import PredictionSet
from tmsk_dist.variables import Variable

RESULT_COLUMNS = {"runs/point", "runs/replication", "runs/outcome", "runs/value"}
OF_DISTRIBUTIONS = ("distribution", "is_scored", "table", "quantiles", "correlated", "correlation", "cdf", "intervals")
NOT_IN_A_PLAIN_STUDY = (
    "propagation",
    "search",
    "set_aside",
    "design/aimed_x",
    "design/depth",
    "model/constant_noise",
    *(f"inputs/{name}" for name in OF_DISTRIBUTIONS),
)
COMPACT = {"design/parent", "design/last_input", "design/last_node", "design/scattered_x"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory, client):
    """With a point off the grid, so that no kind of array is empty."""
    sets = {"sample": {"random": 300}, "cut": {"slice": ["x1", "x2"], "size": 3}}
    project = Project(tmp_path_factory.mktemp("finished"), predict=sets)
    assert command("ask", project.file)[0] == 0
    assert command("tell", project.file, project.write("own.csv", "x1,x2,x3,y\n0.1,0.2,0.3,0.2\n"))[0] == 0
    project.run(client)
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path)


@pytest.mark.slow
def test_damage_to_any_array_is_reported_by_name_and_never_read(project):
    chunks = last_chunks(project.store)
    declared = {f"{group}/{name}" for group, names in layout.GROUPS.items() if group != "predictions" for name in names}
    optional = ("best", "sensitivity", "confirm", "cross_validation", *NOT_IN_A_PLAIN_STUDY)
    assert {path for path in declared if not path.startswith(optional)} <= chunks.keys()
    refused_by_model = damage_in_turn(project.store, chunks, np.full((1, 3), 0.3))
    assert {"model/y", "model/noise", "inputs/lower", *COMPACT} <= refused_by_model <= chunks.keys()


def test_status_names_the_chunk_and_fails(project):
    key = last_chunks(project.store)["design/x"]
    FAULTS["cut"](project.store / key)
    code, out, _ = command("status", project.store)
    assert code == 1
    assert f"Missing or damaged chunk: {key}" in out


@pytest.mark.parametrize("group", ["inputs", "design", "observations", "model", "validation", "predictions", "all"])
def test_what_can_be_recomputed_is_without_a_run(project, finished, client, group):
    for k, (array, key) in enumerate(last_chunks(project.store).items()):
        if (group == "all" or array.startswith(group)) and not array.startswith("runs") and array not in COMPACT:
            list(FAULTS.values())[k % 3](project.store / key)
    assert project.run(client).status()["state"] == "finished"
    assert_same_results(project, finished)
    assert project.calls().total() == RUNS


@pytest.mark.parametrize("arrays", [*([name] for name in sorted(COMPACT)), ["runs/output", "runs/message"]], ids=str)
def test_the_compact_design_and_the_runs_labels_are_restored(project, finished, client, arrays):
    for array in arrays:
        FAULTS["altered"](project.store / last_chunks(project.store)[array])
    assert project.run(client).status()["state"] == "finished"
    assert_same_results(project, finished)
    assert project.calls().total() == RUNS


def test_a_run_outlives_the_loss_of_its_time_and_source(project, finished, client):
    for array in ("runs/seconds", "runs/source"):
        FAULTS["missing"](project.store / last_chunks(project.store)[array])
    assert project.run(client).status()["state"] == "finished"
    xr.testing.assert_equal(project.tree()["runs/value"], finished.tree()["runs/value"])
    assert project.calls().total() == RUNS


@pytest.mark.slow
def test_only_the_runs_of_a_damaged_chunk_are_made_again(tmp_path, client):
    whole = Project(tmp_path / "whole", budget={"runs": 1050, "replications": 50, "validation": 100})
    whole.run(client)
    for array in sorted(RESULT_COLUMNS):
        project = whole.copy(tmp_path / array)
        FAULTS["cut"](project.store / last_chunks(project.store)[array])
        assert project.status()["left"] == 1050 - 1024
        project.run(client)
        assert_same_results(project, whole)
        assert len(project.repeated()) == 1050 - 1024


def test_an_older_copy_of_a_chunk_is_damage(project, client):
    key = last_chunks(project.store)["runs/value"]
    older = (project.store / key).read_bytes()
    project.run(client, "budget.runs=160")
    (project.store / key).write_bytes(older)
    assert project.status()["damaged"] == [key]


def test_a_design_lost_in_both_forms_is_refused_and_the_runs_are_kept(project, client):
    keys = [last_chunks(project.store)[array] for array in ("design/x", "design/parent")]
    for key in keys:
        FAULTS["missing"](project.store / key)
    before = project.files()
    with pytest.raises(StoreError, match="cannot be made again") as refusal:
        project.run(client)
    assert all(key in str(refusal.value) for key in keys)
    assert project.files() == before


@pytest.mark.parametrize("name", ["sample", "new"])
def test_a_half_written_prediction_set_never_shows(project, finished, client, monkeypatch, name):
    def stop_after_a_chunk(*arguments):
        def advance(count):
            raise KeyboardInterrupt

        return write(*arguments[:-1], advance)

    write, before = PredictionSet.write, project.files()
    with monkeypatch.context() as patch:
        patch.setattr(PredictionSet, "write", stop_after_a_chunk)
        with pytest.raises(KeyboardInterrupt):
            project.run(client, f"predict.{name}.random=2000")
    assert any(f"{name}/prediction" in str(path) for path in project.files().keys() - before.keys())
    assert project.status()["state"] == "unfinished"
    assert_same_results(project, finished)
    assert project.run(client, f"predict.{name}.random=2000").status()["damaged"] == []
    assert np.isfinite(project.tree()[f"predictions/{name}/prediction"]).sum() == 2000


def test_what_a_dead_run_left_is_cleared_away(project, client):
    before = project.files().keys()
    for name in ("predictions/gone/mse/c/0/0", "runs/point/c/7", "zarr.json.1234.partial"):
        project.write(f"study.zarr/{name}", "left")
    project.run(client, retry_failed=True)
    assert project.files().keys() == before


@pytest.mark.parametrize("verb", ["run", "status", "ask"])
@pytest.mark.parametrize("kind", ["newer", "folder", "zarr"])
def test_a_store_that_is_not_ours_stays_untouched(project, verb, kind):
    root = project.store / "zarr.json"
    (project.folder / "study.zarr.lock").unlink(missing_ok=True)
    if kind == "newer":
        now, newer = (f'"format_version": {layout.FORMAT_VERSION + step}' for step in (0, 1))
        root.write_text(root.read_text().replace(now, newer))
    else:
        shutil.rmtree(project.store)
        project.write("study.zarr/thesis.txt", "mine")
    if kind == "zarr":
        root.write_text('{"zarr_format": 3, "node_type": "group", "attributes": {}}')
    before, beside = project.files(), set(project.folder.iterdir())
    code, _, err = command(verb, project.file)
    assert (code, len(err.splitlines())) == (1, 1)
    assert (
        f"format version {layout.FORMAT_VERSION + 1}, newer" if kind == "newer" else "is not a study's store"
    ) in err
    assert (project.files(), set(project.folder.iterdir())) == (before, beside)


def test_opening_a_mistyped_path_creates_nothing(tmp_path):
    with pytest.raises(StoreError, match="There is no store"):
        tmsk.open_study(tmp_path / "typo.zarr")
    assert not list(tmp_path.iterdir())


def test_a_model_loads_without_its_simulator_and_gives_the_stored_predictions(project):
    for name in ("sim.py", "study.toml"):
        (project.folder / name).unlink()
    stored = project.tree()["predictions/sample"]
    found = tmsk.open_study(project.store).model.predict(stored["x"])
    for name in ("prediction", "mse"):
        np.testing.assert_allclose(found[name], stored[name][:, 0], rtol=1e-9)


def test_plain_xarray_reads_it_without_this_package_or_a_warning(finished):
    script = (
        "import sys, xarray; tree = xarray.open_datatree('study.zarr', engine='zarr').load();"
        "print(tree['observations/sample_mean'].dims, tree['design/x'].shape, 'tmsk_dist' in sys.modules)"
    )
    with finished.driver(program=["-W", "error", "-c", script]) as reader:
        assert reader.wait(PATIENCE) == 0, finished.output()
    assert finished.output() == "('point', 'output') (26, 3) False\n"


def test_the_root_holds_the_settings_and_every_array_is_plain(finished):
    tree = finished.tree()
    assert tree.attrs["settings"]["budget"]["runs"] == RUNS
    assert tree.attrs["versions"]["tmsk-dist"] == tmsk.__version__
    kinds = {node.get("data_type") for node in Hierarchy.open(locate(finished.store)).nodes.values()}
    assert kinds <= {None, "string", "bool", "int8", "int32", "int64", "float32", "float64"}


def test_observations_summarise_the_runs(finished):
    tree = finished.tree()
    runs = tree["runs"].to_dataset().squeeze("output").to_dataframe().query("point >= 0").groupby("point")["value"]
    np.testing.assert_allclose(tree["observations/sample_mean"][:, 0], runs.mean())
    np.testing.assert_allclose(tree["observations/sample_variance"][:, 0], runs.var())
    np.testing.assert_array_equal(tree["observations/replications"], runs.count())


def test_a_store_is_read_through_each_migration_in_turn_and_stays_as_it_is(project, monkeypatch):
    now, before = layout.FORMAT_VERSION, project.files()
    monkeypatch.setattr(layout, "FORMAT_VERSION", now + 2)
    for version in (now, now + 1):
        monkeypatch.setitem(
            MIGRATIONS, version, lambda attrs, _: attrs.setdefault("seen", []).append(attrs["format_version"])
        )
    assert Hierarchy.open(locate(project.store)).attrs["seen"] == [now, now + 1]
    assert project.files() == before


def test_the_final_model_is_solved_once_and_loads_with_the_stored_precision(tmp_path, client):
    project = Project(tmp_path, model={"gamma": 1.0, "variance": 1.0, "noise": 1e-4})
    with mock.patch.object(GridSystem, "solve", autospec=True, side_effect=GridSystem.solve) as solve:
        study = project.run(client)
    assert solve.call_count == 1
    with mock.patch.object(GridSystem, "_reduced", autospec=True, side_effect=GridSystem._reduced) as reduced:
        found = study.model.predict(study.data["validation/x"].values)
    assert_array_equal(reduced.call_args.args[1].matrix.data, study.data["model/precision_value"])
    assert_array_equal(found["prediction"], study.data["validation/prediction"][:, 0])


def test_a_single_value_is_replaced_in_one_commit(tmp_path):
    store, variable = Hierarchy.open_or_new(locate(tmp_path)), Variable((), "float64", "a chance")
    for value in (0.1, 0.2, 0.3):
        store.put("answer/chance", np.array(value), variable=variable)
        assert value == 0.1 or Hierarchy.open(locate(tmp_path)).read("answer/chance") == round(value - 0.1, 1)
        store.commit()
        assert Hierarchy.open(locate(tmp_path)).read("answer/chance").tolist() == value
        assert xr.open_zarr(tmp_path, group="answer")["chance"].values.tolist() == value
        assert not store.damage()
    (tmp_path / "answer/chance/c").write_bytes(b"other")
    assert list(store.damage()) == ["answer/chance"]
