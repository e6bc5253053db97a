import numpy as np
import pytest

from tmsk_dist.errors import InputError
from tmsk_dist.tables import read_table


def numbers_of(tmp_path, text, missing=False):
    path = tmp_path / "in.csv"
    path.write_bytes(text.encode())
    return read_table(path, ["x"]).numbers(["x"], missing)[:, 0].tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,y\n1.234,1\n", [1.234]),
        ("x\n1.234\n", [1.234]),
        ("x\n1,5\n2\n", [1.5, 2]),
        ("x;y\n1,234;1\n", [1.234]),
        ("x;y\n1.234;1\n0,5;1\n", [1234, 0.5]),
        ("x;y\n1.234;0,5\n", [1234]),
        ("x;y\n1.234;0.5\n", [1.234]),
        ("x\ty\n1,234\t1\n0.5\t1\n", [1234, 0.5]),
        ('x,y\n"1,234",2.5\n', [1234]),
        ('x,y\n"1,234,567.5",1\n"12,34,567",1\n', [1234567.5, 1234567]),
        ("x;y\n\u22121\xa0234,5;1\n1,5E-3;1\n1.234.567;1\n", [-1234.5, 0.0015, 1234567]),
        ("x,y\n1'234.5,1\n1.5D+02,1\n+.5\xa0,1\n'-2,1\n", [1234.5, 150, 0.5, -2]),
        ("x,y\n\uff0d\uff11\uff0e\uff15,1\n", [-1.5]),
        ("x,y\n0.25-102,1\n-.1+101,1\n1.-100,1\n1.5Q2,1\n", [0.25e-102, -1e100, 1e-100, 150]),
        ("x;y\n0,250-102;1\n", [0.25e-102]),
        ("label;x\n1.1;0,5\n", [0.5]),
    ],
)
def test_spellings(tmp_path, text, expected):
    assert numbers_of(tmp_path, text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;y\n1;1\n1.234;1\n", r"line 3, column 'x': '1.234' may mean 1.234 or 1234.* write 1.2340"),
        ('x,y\n"1,234",1\n', "'1,234' may mean"),
        ("x\ty\n1,234\t1\n", "'1,234' may mean"),
        ("x;y\n1,234;1\n1.234;1\n", "may mean"),
        ('x,label\n1.234,"1,2"\n', "may mean"),
        ("x;y\n0,5;1\n0.5;1\n", "line 3, .*'0.5' does not fit the decimal comma"),
        ("x,y\n,1\n", "line 2, column 'x': .* is blank"),
        ("x,y\nnan,1\n", "finite number .* 'nan'"),
        ("x,y\n1e999,1\n", "finite number .* '1e999'"),
        *(
            (f"x,y\n{cell},1\n", "a number is needed")
            for cell in ("1_0", "10²", "5%", "1 2", "1.2.3", "0x1", "2024-100", "1.5-10")
        ),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        numbers_of(tmp_path, text)


def test_missing_values(tmp_path):
    values = numbers_of(tmp_path, "x,y\n,1\nNA,1\nNaN,1\n#N/A,1\n-Inf,1\n2,1\n", missing=True)
    np.testing.assert_array_equal(values, [np.nan] * 4 + [-np.inf, 2])
    with pytest.raises(InputError, match="line 2, column 'x'"):
        numbers_of(tmp_path, "x,y\nfailed,1\n", missing=True)


@pytest.mark.parametrize("mark", ".,")
def test_fast_and_slow_blocks_are_both_exact(tmp_path, mark):
    generator = np.random.default_rng(1)
    values = (generator.normal(size=10_000) * 10.0 ** generator.integers(-300, 300, 10_000)).tolist()
    cells = [repr(value).replace(".", mark) for value in values]
    cells[5000], values[5000] = "\u22121", -1.0
    assert numbers_of(tmp_path, "x;y\n" + "".join(f"{cell};1\n" for cell in cells)) == values
