import csv
import random

import numpy as np
import pytest

from tmsk_dist.errors import InputError
from tmsk_dist.tables import read_table, write_table


def test_stdout(capsys):
    write_table("-", ["é", "=y", "n"], [("a,b", np.float64(-0.1), np.int64(-3)), ("-x", np.nan, 2)])
    assert capsys.readouterr().out == "é,'=y,n\n\"a,b\",-0.1,-3\n'-x,,2\n"


def test_floats_round_trip(tmp_path):
    values = np.frombuffer(np.random.default_rng(0).bytes(8 * 3000)).reshape(-1, 3)
    write_table(tmp_path / "out.csv", ["a", "b", "c"], values)
    table = read_table(tmp_path / "out.csv", ["a", "b", "c"])
    np.testing.assert_array_equal(table.numbers(["a", "b", "c"], missing=True), values)


def test_text_round_trips_and_is_never_a_formula(tmp_path):
    generator = random.Random(0)
    texts = ["".join(generator.choices("=+-@\t\r\n'\",;# `é1", k=3)) + "z" for _ in range(3000)]
    texts += ["'", "''", "\t", "\r", "=", "#", "```", "'=1"]
    path = tmp_path / "out.csv"
    write_table(path, ["=name", "'y"], ((text, 1) for text in texts))
    assert read_table(path, ["=name", "'y"]).text("=name") == texts
    with path.open(encoding="utf-8", newline="") as file:
        assert not any(cell.startswith(tuple("=+-@\t\r")) for row in csv.reader(file) for cell in row)


def test_a_failure_keeps_the_old_file_and_its_own_error(tmp_path):
    def rows():
        yield [1]
        raise FileNotFoundError("the source")

    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(FileNotFoundError, match="the source"):
        write_table(path, ["x"], rows())
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link.csv").symlink_to("real.csv")
    write_table(tmp_path / "link.csv", ["x"], [[1]])
    assert (tmp_path / "real.csv").read_text() == "x\n1\n"


def test_unwritable_paths(tmp_path):
    with pytest.raises(InputError, match=r"out\.csv: the file cannot be written"):
        write_table(tmp_path / "absent" / "out.csv", ["x"], [])
    with pytest.raises(InputError, match="is a folder"):
        write_table(tmp_path, ["x"], [])
