"""A study grows on the runs that it has, and refuses what would make them invalid."""

import numpy as np
import pytest
from studies import RUNS, Project, assert_same_results, command

import tmsk_dist as tmsk
from tmsk_dist.specification import identity
from tmsk_dist.study.keywords import specification_of

CODE = """
import beside

def simulate(x, rng, shift=0.0):
    return logged(x, rng) + shift + beside.OFFSET
"""
SIMULATOR = {"python": "sim.py:simulate", "options": {"shift": 1.0}}


@pytest.fixture(scope="module")
def finished(tmp_path_factory, client):
    project = Project(tmp_path_factory.mktemp("finished"), CODE, simulator=SIMULATOR, predict={"old": {"random": 5}})
    project.write("beside.py", "OFFSET = 0.0\n")
    project.run(client)
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path)


class NoCluster:
    def __getattr__(self, name):
        raise AssertionError("There was no work for a cluster.")


def test_a_moved_study_is_still_finished_whatever_its_cluster(project):
    before = project.files()
    assert project.run(NoCluster(), "cluster.workers=7").status()["state"] == "finished"
    assert project.files() == before


def test_retrying_nothing_starts_no_cluster(project):
    assert project.run(NoCluster(), retry_failed=True).status()["state"] == "finished"


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["budget.replications=6", "budget.validation=42"]], ids=["points", "everything"])
def test_a_larger_budget_reuses_every_run(project, finished, client, more):
    project.run(client, "budget.runs=300", *more)
    old, new = finished.tree(), project.tree()
    assert sorted(project.calls().values()) == [1] * 300
    assert project.status()["done"] == 300
    np.testing.assert_array_equal(new["runs/value"][:RUNS], old["runs/value"])
    np.testing.assert_array_equal(new["design/x"][:25], old["design/x"])
    assert set(new["observations/replications"].values) == {6 if more else 4}
    assert new["predictions/old/mse"].mean() != old["predictions/old/mse"].mean()


def test_a_smaller_budget_deletes_nothing(project, finished):
    assert project.run(NoCluster(), "budget.runs=60").status()["left"] == 0
    assert_same_results(project, finished)


def test_a_new_prediction_set_leaves_the_rest_as_it_is(project, client):
    before = project.files()
    assert project.run(client, "predict.new.random=7").status()["predictions"] == ["new", "old"]
    assert {path.name for path, data in project.files().items() if before.get(path, data) != data} == {"zarr.json"}
    assert project.calls().total() == RUNS


def test_a_new_model_is_fitted_to_the_same_runs(project, finished, client):
    study = project.run(client, "model.kernel=laplace", "model.theta=0.5")
    assert isinstance(study.model.kernel, tmsk.Laplace)
    assert (project.tree()["predictions/old/prediction"] != finished.tree()["predictions/old/prediction"]).all()
    assert project.calls().total() == RUNS


def test_a_set_that_is_no_longer_asked_for_is_kept_and_shown_as_outdated(project, client):
    now = project.change(predict=None, model={"noise": 0.5}).run(client).status()
    assert (now["predictions"], now["outdated_predictions"]) == ([], ["old"])
    assert "From an earlier model: predictions/old" in command("status", project.store)[1]


def test_new_settings_make_a_study_unfinished_until_they_are_carried_out(project):
    assert command("ask", project.file, "--set", "model.noise=0.5")[0] == 0
    assert project.status()["state"] == "unfinished"


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("seed=2", "seed was 1 and is now 2"),
        ("inputs.count=4", "inputs.count was 3 and is now 4"),
        ('inputs.names=["a", "b", "c"]', "inputs.names of 'x1' was 'x1' and is now 'a'"),
        ("inputs.integer=true", "inputs.integer of 'x1' was False"),
        ("design.nodes=wide", "design.nodes was 'dyadic' and is now 'wide'"),
        ("simulator.python=sim.py:logged", "simulator.python was 'sim.py:simulate'"),
        ("simulator.options.shift=2", "simulator.options.shift was 1.0 and is now 2"),
        ("simulator.options.extra=2", "simulator.options.extra was not set"),
        ('simulator.outputs=["z"]', "simulator.outputs was"),
    ],
)
def test_a_change_that_invalidates_runs_is_refused_by_name(project, override, named):
    before = project.files()
    code, _, err = command("run", project.file, "--accept-edit", "--set", override)
    assert (code, len(err.splitlines())) == (2, 1)
    assert named in err
    assert project.files() == before


@pytest.mark.parametrize("name", ["sim.py", "beside.py"])
def test_an_edit_to_the_source_is_refused_until_it_is_accepted(project, finished, name):
    project.write(name, (project.folder / name).read_text() + "# harmless\n")
    before = project.files()
    code, _, err = command("run", project.file)
    assert code == 2
    assert f"source {name} has changed" in err
    assert project.files() == before
    assert command("run", project.file, "--accept-edit") == command("run", project.file)
    assert project.status()["state"] == "finished"
    assert_same_results(project, finished)
    assert project.calls().total() == RUNS


def sources(simulator, **given):
    settings = specification_of(simulator, None, given.pop("overrides", ()), "run", None, **given)
    return identity.source_digests(settings), settings


@pytest.mark.parametrize("name", ["lib/__init__.py", "lib/part.py", "lib/near.py", "plain/late.py", "tables/new.csv"])
def test_each_file_that_a_script_reaches_is_watched(tmp_path, name):
    code = "import lib.part\ndef simulate(x, rng):\n    from plain import late"
    project = Project(tmp_path, code, simulator={"python": "sim.py:simulate", "files": ["tables"]})
    for path in ("lib/__init__.py", "lib/near.py", "plain/late.py", "tables/old.csv"):
        project.write(path, "")
    project.write("lib/part.py", "from . import near\n")
    before, _ = sources(project.file)
    project.write("tables/.DS_Store", "")
    identity.refuse_edits(before, *sources(project.file))
    project.write(name, "K = 2")
    with pytest.raises(tmsk.InputError, match=f"{name.removesuffix('new.csv')} has changed"):
        identity.refuse_edits(before, *sources(project.file))


def test_files_are_watched_beside_a_function(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = {"inputs": {"a": (0, 1)}, "runs": 9, "overrides": 'simulator.files=["demand.csv"]'}
    (tmp_path / "demand.csv").write_text("1")
    before, _ = sources(abs, **given)
    (tmp_path / "demand.csv").write_text("2")
    with pytest.raises(tmsk.InputError, match=r"demand\.csv has changed.*accept_edit=True"):
        identity.refuse_edits(before, *sources(abs, **given))
