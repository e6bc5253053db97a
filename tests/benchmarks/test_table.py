"""The accuracy benchmark runs, at a size where its figures mean nothing."""

from benchmarks.accuracy import run_peers, run_product, table


def test_the_accuracy_table_is_made_from_both_sets_of_rows(tmp_path, capsys):
    peers, product = str(tmp_path / "peers.csv"), str(tmp_path / "product.csv")
    run_peers.main(["--tiny", "--methods", "constant", "--output", peers])
    run_product.main(["--problems", "borehole", "--seeds", "0", "--budgets", "30", "--output", product])
    table.main(["--peers", peers, "--product", product])
    assert "| borehole | 30 |" in capsys.readouterr().out
