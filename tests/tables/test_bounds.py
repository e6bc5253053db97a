import pytest
from SALib.util import read_param_file

from tmsk_dist.errors import InputError
from tmsk_dist.tables.bounds import read_bounds


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "bounds.txt").write_text(text, encoding="utf-8")
        entries = read_bounds(tmp_path / "bounds.txt")
        keys = {key for entry in entries for key in entry}
        return {"names" if key == "name" else key: [entry.get(key, False) for entry in entries] for key in keys}

    return read


@pytest.mark.parametrize(
    "text",
    [
        "a -3.142 3.142\nb 1 2\n",
        "a,-3.142,3.142\nb,1,2",
        "\ufeff# the name, lower and upper bounds\r\n\r\n  a   -3.142\t3.142 \r\nb 1 2.0D0\r\n",
        "a\t-3.142\t3.142\nb\t1\t2\n",
        '"a", -3.142, 3.142, NA, unif\nb, 1, 2, b\n',
        "sep=;\na;-3,142;3,142\nb;1;2\n",
        "upper lower name\n3.142 -3.142 a\n2 1 b\n",
        "# name upper lower\na 3.142 -3.142\nb 2 1\n",
    ],
)
def test_forms(read, caplog, text):
    found = read(text)
    assert (found["names"], found["lower"], found["upper"]) == (["a", "b"], [-3.142, 1], [3.142, 2])
    assert not any(found.get("log", ()))
    assert not caplog.text


def test_salibs_groups_are_named_and_its_log_scale_is_used(read, tmp_path, caplog):
    found = read("flow rate,0.1,10,pipes,logunif\nb,1,2,pumps,unif\n")
    theirs = read_param_file(tmp_path / "bounds.txt", ",")
    assert found["names"] == theirs["names"]
    assert [list(pair) for pair in zip(found["lower"], found["upper"], strict=True)] == theirs["bounds"]
    assert found["log"] == [True, False]
    assert "group, is not used: 'pipes', 'pumps'" in caplog.text


def test_further_columns_are_named(read, caplog):
    assert read(",name,lower,upper,dist,\n0,a,1,2,norm,\n") == {"names": ["a"], "lower": [1], "upper": [2]}
    assert "not used: 'column_1', 'dist';" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a 0 1 g unif\nb 0 1 h gauss\n", "line 2, column 'dist': .* 'gauss'"),
        ("a 0 1 g truncnorm\n", "line 1, column 'dist': .* lower, upper, mean, deviation"),
        ("name,lower,upper,distribution\na,0,1,norm\n", r"line 2, column 'distribution': .* lognorm\(s=0.3"),
        ('name,distribution\na,"norm(3, 1)"\n', "named arguments"),
        ("name,lower,upper,choices\na,0,,\nb,,,x|y\n", "line 2, .* needs lower and upper"),
        ("name,lower,upper,choices\nb,0,1,x|y\n", "has no bounds"),
        ("name,choices\nb,x y\n", "separated by"),
        ("name;choices\nb;0,5|1,5\n", "decimal points"),
        ("a,#REF!,1\nb,0,1\n", "line 1, column 'lower'"),
        ("a 0 1\nb 0\n", "line 2: a row holds name, lower, upper"),
        ("a 0 1\nb 0 1 g unif 7\n", "line 2: a row holds"),
        ("a 0 1\nflow rate 0 1\n", "line 2, column 'lower'"),
        ("a,0,1\nname,lower,upper\nb,0,1\n", "rows belong below the header"),
        ("parameter,min,max\na,0,1\n", "no column 'name'"),
    ],
)
def test_refusals(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("text", "choices"),
    [("TRUE|false", [True, False]), ("1e-3|.5|+2", [0.001, 0.5, 2]), ("01|02", ["01", "02"]), ("1|a", ["1", "a"])],
)
def test_choices_have_the_type_that_they_are_written_in(read, text, choices):
    assert repr(read(f"name,choices\na,{text}\n")["choices"]) == repr([choices])
