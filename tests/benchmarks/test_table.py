import pandas as pd
import pytest

from benchmarks.accuracy import run_product, run_rivals, table
from benchmarks.accuracy.problems import PROBLEMS


def test_the_accuracy_table_is_made_from_both_sets_of_rows(tmp_path, capsys):
    rivals, product = str(tmp_path / "rivals.csv"), str(tmp_path / "product.csv")
    case = ["--problems", "borehole", "--seeds", "0"]
    run_rivals.main([*case, "--budgets", "100", "--methods", "constant", "--output", rivals])
    run_product.main([*case, "--sizes", "0", "--output", product])
    table.main(["--suite", "formulas", "--held-back", "--rivals", rivals, "--product", product])
    assert "| borehole | 8 | 100 | 1 |" in capsys.readouterr().out
    table.main(["--suite", "formulas", "--each-rival", "--rivals", rivals])
    assert "| borehole | 100 | 1" in capsys.readouterr().out


def test_figures_need_no_common_seeds():
    rivals = pd.DataFrame(
        [(100, 0, "a", 1.0), (100, 1, "a", 7.0), (100, 0, "b", 6.0), (1000, 0, "a", 9.0), (1000, 0, "b", 8.0)],
        columns=["budget", "seed", "method", "rmse"],
    ).assign(problem="borehole")
    product = pd.DataFrame(
        [(100, 5, 2.0, 0.99), (100, 6, 14.0, 0.91), (1000, 5, 1.0, 0.5), (7, 5, 1.0, 0.5)],
        columns=["budget", "seed", "rmse", "coverage"],
    ).assign(problem="borehole", warned=0)
    cases = table.summarise(rivals, product, [PROBLEMS["borehole"]])
    assert list(cases.rival) == ["a", "b"]
    assert cases.error[0] == pytest.approx(10 / PROBLEMS["borehole"].test_set()[1].std())
    assert list(table.figures(cases).values()) == ["0.50", "2.00", "2.80", "90%; 90% (borehole)", "1 of 2", "1 of 3"]
