from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.__main__ import main
from benchmarks.comparisons import few_runs
from benchmarks.harness.rows import Rows
from benchmarks.problems.published_runs import FOLDER_VARIABLE, TABLES, published


@pytest.fixture
def airfoil(tmp_path, monkeypatch):
    """A smooth stand-in for the published table, and a copy of its problem that has read nothing yet."""
    x = np.linspace(0.1, 0.9, 60)
    pd.DataFrame({"x_1": x, TABLES[0].output: 9e4 + 1e4 * np.sin(5 * x)}).to_csv(tmp_path / "transonic_airfoil.csv")
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    return replace(TABLES[0])


def test_the_summary_counts_honest_studies_and_needless_warnings():
    ours = pd.DataFrame(
        [
            (8, 0, 0.1, 0.15, 1, 0.94, 1.0),
            (8, 1, 0.7, 0.40, 1, 0.96, 2.0),
            (20, 0, 0.1, np.nan, 0, 0.80, 3.0),
            (20, 1, 0.1, 0.07, 0, 0.90, 9.0),
        ],
        columns=["budget", "seed", "rmse", "reported_rmse", "warned", "coverage", "seconds"],
    ).assign(method="tmsk")
    rivals = pd.DataFrame([(8, "a", 0.25), (8, "b", 0.3), (20, "b", 0.8)], columns=["budget", "method", "rmse"])
    made = few_runs.tables(pd.concat([ours, rivals]).assign(problem="line"), [published("line", 1, "y", (8, 20))])
    figures = [line.split(" | ")[1].removesuffix(" |") for line in made["Summary"].splitlines()[2:]]
    assert figures == ["0.50", "2.00", "2 of 4", "1 of 2", "1 of 3", "2.5; 9.0"]
    assert "| line | 1 | 8 | 2 | 0.5 | a | 0.25 | **2.00** | 95% | 0.57 to 1.50 | 2 | 1.5 |" in made["Development"]


def test_a_table_is_scored_on_the_rows_that_no_method_saw(airfoil):
    x, y, targets, truth = airfoil.split(8, seed=0)
    assert len(x) == 8
    np.testing.assert_allclose(np.sort(np.r_[x, targets].ravel()), np.linspace(0, 1, 60), atol=1e-12)
    assert np.r_[y, truth].std() == pytest.approx(airfoil.deviation())
    np.testing.assert_array_equal(airfoil.split(8, seed=0).x, x)
    assert set(airfoil.split(8, seed=1).y) != set(y)
    with pytest.raises(ValueError, match="leaves none to score on"):
        airfoil.split(60, seed=0)
    with pytest.raises(ValueError, match="the column y_0"):
        replace(airfoil, output="y_0").split(8, seed=0)


def test_tables_are_skipped_without_their_folder_and_shown_without_it(airfoil, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(vars(TABLES[0]), "runs", airfoil.runs)
    case = ["tables", "--problems", airfoil.name, "--sizes", "1", "--results", str(tmp_path)]
    main(["run", *case, "--seeds", "0", "--methods", "tmsk", "gp_matern"])
    monkeypatch.delenv(FOLDER_VARIABLE)
    main(["run", *case])
    main(["table", *case])
    printed = capsys.readouterr().out
    assert f"transonic_airfoil (${FOLDER_VARIABLE})" in printed
    assert "| transonic_airfoil | 1 | 20 | 1 |" in printed
    assert (Rows(tmp_path / "tables.csv").frame().rmse < 0.05).tolist() == [True, True]
