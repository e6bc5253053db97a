"""A new strategy and a new question, each added from this file alone, as CONTRIBUTING.md shows."""

import io
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import command

import tmsk_dist as tmsk
from tmsk_dist.extension import EXTENSIONS
from tmsk_dist.observations.batch import Batch
from tmsk_dist.questions.question import Question
from tmsk_dist.report import write_report
from tmsk_dist.strategies.strategy import Strategy
from tmsk_dist.variables import Result

STUDY = """
store = "study.zarr"
[simulator]
python = "simulator.py:simulate"
[inputs]
names = ["a"]
lower = 0
upper = 1
[budget]
runs = 12
[bisect]
level = 0.09
[rise]
start = 0.1
"""


@pytest.fixture
def planned():
    """Declares the two, and gives the rounds that the strategy has planned."""
    rounds = []

    class Bisect(Strategy):
        level: float
        table: ClassVar[str] = "bisect"
        group: ClassVar[str] = "crossing"
        title: ClassVar[str] = "Where it crosses the level"

        def plan(self, observations, pending, state, budget):
            rounds.append(budget.rounds)
            ends = state.get("ends", np.array([0.0, 1.0])).copy()
            if state:
                ends[int(observations.values[-1, 0] > self.level)] = ends.mean()
            batch = Batch(observations, pending)
            batch.add(np.array([[ends.mean()]]))
            return batch, {"ends": ends}

        def result(self, observations, state, budget):
            return Result({"a": state["ends"].mean()})

    class Rise(Question):
        """How far the mean rises along the one input."""

        start: float = 0.0
        table: ClassVar[str] = "rise"
        group: ClassVar[str] = "rise"
        verb: ClassVar[str] = "rise"
        title: ClassVar[str] = "The rise"

        def answer(self, model, seed):
            ends = model.predict([[self.start], [0.5]])["prediction"]
            return xr.Dataset({"rise": ends.isel(point=1) - ends.isel(point=0)})

    yield rounds
    del EXTENSIONS["bisect"], EXTENSIONS["rise"]


@pytest.mark.slow
def test_a_study_of_a_new_strategy_and_question_resumes_and_reports(tmp_path, client, planned):
    (path := tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "simulator.py").write_text("def simulate(a):\n    return a**2\n")
    tmsk.run(path, client, runs=7, progress=False)
    study = tmsk.run(path, client, progress=False)
    assert planned == list(range(12))  # it went on from its stored state
    assert study.data["crossing/a"].item() == pytest.approx(0.3, abs=2**-12)

    rise = study.data["rise/rise"].values[0]
    assert rise == pytest.approx(0.24, abs=0.05)
    assert study.model.rise(start=0.1)["rise"].item() == pytest.approx(rise)
    assert pd.read_csv(io.StringIO(command("rise", path, "--start", "0.1")[1]))["rise"][0] == pytest.approx(rise)
    with pytest.raises(tmsk.InputError, match="rise: unknown key 'strat'; did you mean 'start'"):
        study.model.rise(strat=0.1)

    write_report(study, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<h2>Where it crosses the level</h2>" in page
    assert f">{rise:.4g}<" in page.partition("<h2>The rise</h2>")[2]

    other = tmsk.run(path, client, runs=20, overrides=["bisect.level=0.49"], progress=False)
    assert other.data["crossing/a"].item() == pytest.approx(0.7, abs=2**-8)
    with pytest.raises(tmsk.InputError, match="one aim"):
        tmsk.optimize(path, client)
