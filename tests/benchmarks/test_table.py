import pandas as pd
import pytest

from benchmarks import comparisons
from benchmarks.__main__ import main
from benchmarks.comparisons import accuracy
from benchmarks.harness import files
from benchmarks.harness.rows import Rows
from benchmarks.harness.tables import COPY, with_copies
from benchmarks.problems.to_predict import FORMULAS

PROBLEMS = {problem.name: problem for problem in FORMULAS}
PAGES = "".join(page.read_text(encoding="utf-8") for page in sorted((files.ROOT / "docs").glob("*.md")))


@pytest.mark.parametrize("name", sorted({copy["benchmark"] for copy in COPY.finditer(PAGES)}))
def test_the_tables_in_the_docs_come_from_the_kept_rows(name):
    benchmark = comparisons.load(name)
    tables = benchmark.tables(Rows(files.RESULTS / f"{name}.csv").frame(), benchmark.problems)
    for copy in COPY.finditer(PAGES):
        if copy["benchmark"] == name:
            assert copy["table"] == tables[copy["title"]] + "\n", f"Run `python -m benchmarks table {name} --docs`."


def test_only_a_benchmarks_own_copies_are_rewritten():
    page = "Text\n\n<!-- a: One -->\n| old |\n| old |\n\n<!-- b: One -->\n| other |\n"
    assert with_copies(page, "a", {"One": "| new |"}) == page.replace("| old |\n| old |", "| new |")


@pytest.mark.slow
def test_the_accuracy_tables_are_made_from_the_rows_of_a_real_study_and_a_rival(tmp_path, capsys):
    case = ["formulas", "--problems", "borehole", "--sizes", "0", "--seeds", "0", "--results", str(tmp_path)]
    main(["run", *case, "--methods", "constant", "tmsk"])
    main(["table", *case])
    printed = capsys.readouterr().out
    assert "| borehole | 8 | 100 | 1 |" in printed
    assert "| borehole | 100 | 1" in printed.partition("## Each rival")[2]
    rmse = Rows(tmp_path / "formulas.csv").frame().set_index("method").rmse
    assert rmse["tmsk"] < rmse["constant"] / 20


def test_figures_need_no_common_seeds():
    rivals = pd.DataFrame(
        [(100, 0, "a", 1.0), (100, 1, "a", 7.0), (100, 0, "b", 6.0), (1000, 0, "a", 9.0), (1000, 0, "b", 8.0)],
        columns=["budget", "seed", "method", "rmse"],
    ).assign(problem="borehole")
    product = pd.DataFrame(
        [(100, 5, 2.0, 0.99), (100, 6, 14.0, 0.91), (1000, 5, 1.0, 0.5), (7, 5, 1.0, 0.5)],
        columns=["budget", "seed", "rmse", "coverage"],
    ).assign(problem="borehole", warned=0)
    cases = accuracy.summarise(rivals, product, [PROBLEMS["borehole"]])
    assert list(cases.rival) == ["a", "b"]
    assert cases.error[0] == pytest.approx(10 / PROBLEMS["borehole"].test_set()[1].std())
    assert list(accuracy.figures(cases).values()) == ["0.50", "2.00", "2.80", "90%; 90% (borehole)", "1 of 2", "1 of 3"]
