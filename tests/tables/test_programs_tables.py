"""Tables as other programs save them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tmsk_dist.errors import InputError
from tmsk_dist.specification.data_file import read_data
from tmsk_dist.specification.study_file import parse
from tmsk_dist.tables import read_table

X = np.random.default_rng(0).uniform(1, 9, (12, 2)).round(4)
Y = (X @ [1.0, -2.0]).round(4)
NETLOGO = (
    '"BehaviorSpace results (NetLogo 6.4.0)"{}\n"Fire.nlogo"\n"sweep"\n"03/14/2025 10:11:12:131 +0100"\n'
    '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"-125","125","-125","125"\n'
    '"[run number]","a","b","wrap?","[step]","count turtles","y"\n'
)
COMSOL = "% Model:{0}pipe.mph\n% Version:{0}COMSOL 6.1.0.252\n% Date:{0}Mar 3 2025, 10:11\n% Table:{0}Table 1 - Probe\n"
# The lines above the rows, and the form of a row.
LAYOUTS = {
    "dakota": ("%eval_id interface      a      b      y  response_fn_2 \n", "{k:<8} NO_ID {a:14} {b:14} {y:14} {z} "),
    "dakota without interface": ("%eval_id      a      b      y\n", "{k:8} {a:14} {b:14} {y:14}"),
    "netlogo": (NETLOGO.format(""), '"{k}","{a}","{b}","true","{steps}","{z}","{y}"'),
    "netlogo 6.3": (NETLOGO.format(',"Table version 2.0"'), '"{k}","{a}","{b}","true","100","{z}","{y}"'),
    "comsol csv": (COMSOL.format(",") + "% a,b,y\n", "{a},{b},{y}"),
    "comsol saved again": ('"% Model:","pipe.mph",""\n\n"% a","b","y"\n', "{a},{b},{y}"),
    "comsol text": (COMSOL.format("      ") + "% a         b        y\n", "{a:<20} {b:<20} {y}"),
    "comsol data": ("% Dimension,2\n% Nodes,12\n% Expressions,1\n% Description,y\n% a,b,y\n", "{a},{b},{y}"),
    "numpy": ("# a b y\n", "{a:.18e} {b:.18e} {y:.18e}"),
    "openfoam": ("# Forces\n# CofR : (0 0 0)\n#\n# a    \tb    \ty\n", "{a}    \t{b:e}\t{y:e}"),
    "r": ('"a" "b" "y"\n', '"{k}" {a} {b} {y}'),
    "r csv": ('"","a","b","y"\n', '"{k}",{a},{b},{y}'),
    "pandas": (",a,b,y\n", "{k},{a},{b},{y}"),
    "pandas twice": (",Unnamed: 0,a,b,y\n", "{k},{k},{a},{b},{y}"),
    "fortran": (
        " Results of 12 cases\n\n   a      b      y\n  ----   ----   ----\n",
        "  {a:12.5E} {b:12.5E} {y:13.6E}",
    ),
    "tecplot": ('TITLE = "sweep"\nVARIABLES = "a", "b", "y"\nZONE T="all", I=12, F=POINT\n', "{a} {b} {y}"),
    "markdown": ("| a | b | y |\n|---|--:|:-:|\n", "| {a} | {b} | {y} |"),
}


def table_text(layout):
    head, row = LAYOUTS[layout]
    rows = (
        row.format(k=k + 1, a=a, b=b, y=y, z=a * b, steps=int(40 * a))
        for k, ((a, b), y) in enumerate(zip(X, Y, strict=True))
    )
    return head + "\n".join(rows) + "\n"


def runs_in(folder, text, outputs=None):
    (folder / "runs.dat").write_text(text, encoding="utf-8", newline="")
    document = {"store": "s.zarr", "data": {"file": "runs.dat", "outputs": outputs}}
    return read_data(parse(document, folder / "study.toml"), None)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("outputs", [None, ["y"]])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_each_layout_gives_the_same_runs(tmp_path, layout, outputs, newline):
    runs = runs_in(tmp_path, table_text(layout).replace("\n", newline), outputs)
    assert runs.space.names == ("a", "b")
    assert_allclose(runs.x, X)
    assert_allclose(runs.y[:, 0], Y)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_two_files_joined_give_the_rows_of_both(tmp_path, layout):
    assert_allclose(runs_in(tmp_path, table_text(layout) * 2).y[:, 0], np.tile(Y, 2))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_missing_output_is_refused_with_the_key_and_the_columns(tmp_path, layout):
    text = table_text(layout).replace("y", "q")
    with pytest.raises(InputError, match=r"outputs in \[data\].*'a', 'b'.*'q'"):
        runs_in(tmp_path, text)


def test_names_with_spaces_and_commas_above_lined_up_columns(tmp_path):
    names = ["U in (m/s)", "Temperature (K), Point: (0.1, 0.2)"]
    (tmp_path / "t.txt").write_text(COMSOL.format("   ") + f"% {names[0]}      {names[1]}\n1     300.5\n2     310\n")
    assert read_table(tmp_path / "t.txt", names).numbers(names).tolist() == [[1, 300.5], [2, 310]]


def test_a_short_row_among_lined_up_columns_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 14.*needs 3 cells"):
        runs_in(tmp_path, table_text("numpy") + "1.5 2.5\n")


def test_netlogos_spreadsheet_is_refused_by_name(tmp_path):
    head = NETLOGO.format("").rsplit("\n", 2)[0]
    with pytest.raises(InputError, match="save its table output"):
        runs_in(
            tmp_path, head + '\n"[run number]","1","2"\n"a","1","2"\n"[initial & final values]","y","y"\n,"3","4"\n'
        )


@pytest.mark.parametrize(
    "text",
    ["\x0c\na y\n1 2\n3 4\n", "a" + " " * 100_000 + "y\n1 2\n3 4\n", "# note\n" * 5_000 + "a y\n1 2\n3 4\n"],
    ids=["form feed", "wide gap", "many notes"],
)
def test_odd_white_space_and_notes_are_passed_over(tmp_path, text):
    assert runs_in(tmp_path, text).y.tolist() == [[2], [4]]
