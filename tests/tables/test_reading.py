import subprocess
import sys
import unicodedata

import numpy as np
import pytest

from tmsk_dist.errors import InputError
from tmsk_dist.tables import read_table

COLUMNS = ["name", "lower", "upper"]


def table_of(tmp_path, text, required=COLUMNS, optional=()):
    path = tmp_path / "in.csv"
    path.write_bytes(text.encode())
    return read_table(path, required, optional)


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("name,lower,upper\na,0.5,2\nb,-1,3\n", [2, 3]),
        ("name;lower;upper\r\na;0,5;2\r\nb;-1;3", [2, 3]),
        ("name\tlower\tupper\ra\t0.5\t2\rb\t-1\t3\r", [2, 3]),
        ("name | lower | upper\na | 0.5 | 2\nb | -1 | 3\n", [2, 3]),
        ("sep=:\nname:lower:upper\na:0.5:2\nb:-1:3\n", [3, 4]),
        ('My "bounds, v2\nname,Study\nseed,4\n\nname,lower,upper\na,0.5,2\nb,-1,3\n', [6, 7]),
        ("# name,lower,upper\nname,lower,upper\na,0.5,2\n# a note\nb,-1,3\n", [3, 5]),
        ("# name,lower,upper\na,0.5,2\nb,-1,3\n", [2, 3]),
        (' UPPER ,note,Name,lower\n2,"two\nlines",a,0.5\n3,,b,-1\n', [2, 4]),
        ("name,lower,upper\n,,\na,0.5,2\n \n,,,,\nb,-1,3\n\x1a", [3, 6]),
        ("Title\nname,lower,upper\na,0.5,2\n\ufeffTitle\nName,Lower,Upper\nb,-1,3\n", [3, 6]),
        ("name,lower,upper\na,0.5,2,\nb,-1,3,\n", [2, 3]),
        ("name,lower,upper,,\na,0.5,2\nb,-1,3,,\n", [2, 3]),
        ('"name", "lower", "upper"\n"a", "0,5", "2"\n"b", "-1", "3"\n', [2, 3]),
        ("```csv\nname,lower,upper\na,0.5,2\nb,-1,3\n```\n", [3, 4]),
    ],
)
def test_layouts_give_the_same_table(tmp_path, text, lines):
    table = table_of(tmp_path, text)
    assert table.text("name") == ["a", "b"]
    assert table.numbers(["lower", "upper"]).tolist() == [[0.5, 2], [-1, 3]]
    assert table.lines.tolist() == lines


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\nname,lowr,upper\na,0,1\n", "line 2: .* no column 'lower'; the nearest is 'lowr'"),
        ("a,0,1\nb,0,1\n", "a header row is needed"),
        ("name,lower,upper,upper\na,0,1,2\n", "'upper' is both column 3 and column 4"),
        ("name,lower,upper\na,0,1\nb,0\n", "line 3: a row needs 3 cells .* has 2"),
        ("name,lower,upper\na,0,5,1\n", "line 2: a row needs 3 cells .* has 4"),
        ("name,lower,upper,note\na,0,5,1,\nb,0,1,\n", "line 2: a row needs 4 cells"),
        ('name,lower,upper\n"a,0,1\nb,0,1\n', "line 2: a quoted cell must close"),
        ("name,lower,upper\na,0,1\nname,upper,lower\nb,1,0\n", "line 3: .* another order"),
        ("name,lower,upper\n# a,0,1\n", "line 2: .* a comment or a row"),
        ("a,0,1\nname,lower,upper\nb,0,1\n", "line 1: rows belong below the header"),
        ("name,lower,upper\na,0,1\nb,1,2\nTotal,1,3\n", "line 4: .* totals"),
        (",,\n\n", "empty"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, text).numbers(["lower", "upper"])


def test_an_input_may_be_called_total(tmp_path):
    table = table_of(tmp_path, "name,lower,upper\na,0,1\nb,0,2\ntotal,0,9\n")
    assert table.numbers(["lower", "upper"])[-1].tolist() == [0, 9]


def test_exact_names_win(tmp_path):
    assert table_of(tmp_path, "A,a\n1,2\n", ["a", "A"]).numbers(["a", "A"]).tolist() == [[2, 1]]
    assert table_of(tmp_path, "A,a\n1,2\n", ["a"]).other_columns == ["A"]
    with pytest.raises(InputError, match="no column 'A'"):
        table_of(tmp_path, "a,b\n1,2\n", ["a", "A"])


def test_unicode_forms_match(tmp_path):
    text = unicodedata.normalize("NFD", "DÉBIT\xa0,x\n1,2\n")
    assert table_of(tmp_path, text, ["débit"]).numbers(["débit"]).tolist() == [[1]]


@pytest.mark.parametrize("required", [["x"], []])
def test_optional_and_other_columns(tmp_path, required):
    table = table_of(tmp_path, "Title\n,z,X,log,y\n0,1,2,Yes,3\n1,4,5,,6\n", required, ["x", "log", "int"])
    assert [name in table for name in ("x", "log", "int", "y")] == [True, True, False, False]
    assert table.other_columns == ["z", "y"]
    assert table.numbers(["y", "z"]).tolist() == [[3, 1], [6, 4]]
    assert table.flags("log").tolist() == [True, False]
    assert str(table.error(1, "y", "too big")) == f"{table.path}, line 4, column 'y': too big"
    with pytest.raises(InputError, match="line 3, column 'y': '3' is not a flag"):
        table.flags("y")


def test_a_header_alone_has_no_rows(tmp_path):
    table = table_of(tmp_path, "name,lower,upper\n")
    assert len(table) == 0
    assert table.numbers(["lower", "upper"]).shape == (0, 2)


def test_many_columns_in_another_order_and_case(tmp_path):
    names = [f"x{index}" for index in range(16_675)]
    order = np.random.default_rng(0).permutation(len(names))
    text = ";".join(names[index].upper() for index in order) + "\n" + ";".join(f"{i},5" for i in order)
    assert np.array_equal(table_of(tmp_path, text, names).numbers(names)[0], np.arange(len(names)) + 0.5)


def test_import_is_light():
    code = "import sys, tmsk_dist.tables; assert not {'pandas', 'dask', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
