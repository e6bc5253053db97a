"""The default strategy plans each round from the last one's results, and keeps the same promises."""

import random
import signal
import time

import numpy as np
import pandas as pd
import pytest
from studies import PATIENCE, Project, assert_same_results, command, on, truth, wait_until

RUNS = 300
TABLES = {"budget": {"runs": RUNS}, "design": None, "model": None, "predict": {"sample": {"random": 20}}}


@pytest.fixture(scope="module")
def reference(tmp_path_factory, client):
    project = Project(tmp_path_factory.mktemp("reference"), **TABLES)
    project.run(client)
    assert project.tree()["design"].attrs["rounds"] >= 2
    return project


@pytest.mark.slow
def test_kills_in_and_between_rounds_end_with_the_uninterrupted_result(reference, client, tmp_path):
    project, rng = Project(tmp_path, **TABLES), random.Random(5)
    for calls in sorted(rng.sample(range(1, reference.done()), 3)):
        with project.driver("run", "study.toml", *on(client)) as driver:
            wait_until(lambda calls=calls: driver.poll() is not None or len(project.calls()) >= calls, "it is time")
            time.sleep(rng.uniform(0, 0.3))
            driver.kill()
            assert driver.wait(PATIENCE) in (0, -signal.SIGKILL), project.output()
    project.run(client)
    assert_same_results(project, reference)
    assert project.calls().keys() == reference.calls().keys()


@pytest.mark.slow
def test_a_set_made_from_the_stored_model_equals_one_made_from_the_fit(reference, client, tmp_path):
    project = reference.copy(tmp_path)
    (project.store / "predictions/sample/mse/c/0/0").unlink()
    project.run(client)
    assert_same_results(project, reference)


@pytest.mark.slow
def test_a_larger_budget_reuses_every_run(reference, client, tmp_path):
    project, made = reference.copy(tmp_path), reference.done()
    assert project.run(client, f"budget.runs={RUNS + 100}").status()["state"] == "finished"
    assert made < project.calls().total() == project.done() <= RUNS + 100
    assert not project.repeated()
    np.testing.assert_array_equal(project.tree()["runs/value"][:made], reference.tree()["runs/value"])


@pytest.mark.slow
def test_asking_and_telling_goes_round_by_round_within_the_budget(client, tmp_path):
    project, path = Project(tmp_path, **TABLES, simulator=None), tmp_path / "round.csv"
    rng, sizes = np.random.default_rng(0), []
    while command("ask", project.file, "-o", path)[0] == 0 and len(asked := pd.read_csv(path)):
        told = asked[["x1", "x2", "x3"]].sample(frac=1, random_state=0)
        told.assign(y=truth(told.to_numpy()) + 0.01 * rng.normal(size=len(told))).to_csv(path, index=False)
        assert command("tell", project.file, path)[1].startswith(f"Added {len(told)} runs.\nNext")
        sizes.append(len(told))
    study, x = project.run(client), rng.uniform(0.2, 0.8, (10, 3))
    assert len(sizes) >= 2
    assert study.status()["state"] == "finished"
    assert project.done() == sum(sizes) <= RUNS
    np.testing.assert_allclose(study.model.predict(x)["prediction"], truth(x), atol=0.05)
