import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog
from studies import Project, command

from tmsk_dist.errors import InputError
from tmsk_dist.simulators.builtin import input_names
from tmsk_dist.simulators.linear_program import LinearProgram, NoOptimum

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"

TINY = """\
NAME tiny
OBJSENSE
    MAX
ROWS
 N profit
 E balance
 N remark
 L labour
 G demand
 L band
 L unlimited
COLUMNS
 a profit 3 balance 1
 a labour 2 band 1
 a remark 5 unlimited 1
 b profit 1 balance 1
 b labour 1 demand 1
 c profit -1 balance 1
 c demand 1 band -1
RHS
 rhs profit -7 balance 4
 rhs labour 5 demand 1
 rhs band 2 unlimited 1e30
RANGES
 range band 1.5
BOUNDS
 UP bound b 3
ENDATA
"""
CENTRE = np.array([4.0, 5.0, 1.0, 2.0])


def by_scipy(x, integrality=0):
    balance, labour, demand, band = x
    result = linprog(
        [-3, -1, 1],
        A_ub=[[2, 1, 0], [0, -1, -1], [1, 0, -1], [-1, 0, 1]],
        b_ub=[labour, -demand, band, 1.5 - band],
        A_eq=[[1, 1, 1]],
        b_eq=[balance],
        bounds=[(0, None), (0, 3), (0, None)],
        integrality=integrality,
    )
    return 7 - result.fun if result.success else None


def or_none(program, x):
    try:
        return program.optimum(x)
    except NoOptimum:
        return None


def public_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in ../shared/data")
    return DATA / name


@pytest.fixture
def path(tmp_path):
    (tmp_path / "tiny.mps").write_text(TINY)
    return tmp_path / "tiny.mps"


def test_every_kind_of_row_agrees_with_scipy_across_infeasible_points(path):
    program, rng, x = LinearProgram(path), np.random.default_rng(0), CENTRE.copy()
    found, expected = [], []
    for _ in range(300):
        x[:] = CENTRE + rng.uniform(-2, 2, 4) * (rng.random(4) < 0.5)  # the caller reuses its array
        found.append(or_none(program, x))
        expected.append(by_scipy(x))
    assert found == pytest.approx(expected, abs=1e-8)
    assert 10 < expected.count(None) < 200
    assert program.anchor is not None


def test_integer_columns_stay_integer(path):
    marked = TINY.replace(" b profit", " m 'MARKER' 'INTORG'\n b profit")
    path.write_text(marked.replace(" c profit", " m 'MARKER' 'INTEND'\n c profit"))
    program = LinearProgram(path)
    points = CENTRE + np.random.default_rng(1).uniform(-0.5, 0.5, (25, 4))
    expected = [by_scipy(x, integrality=[0, 1, 0]) for x in points]
    assert [or_none(program, x) for x in points] == pytest.approx(expected, abs=1e-5)


def test_an_infeasible_point_fails_each_time_and_spoils_nothing(path):
    program = LinearProgram(path)
    for _ in range(2):
        with pytest.raises(NoOptimum, match="infeasible"):
            program.optimum(-CENTRE)
    assert program.optimum(CENTRE) == pytest.approx(by_scipy(CENTRE))


def test_an_unbounded_program_says_so(path):
    path.write_text("NAME\nROWS\n N cost\n G floor\nCOLUMNS\n a cost -1 floor 1\nRHS\nENDATA\n")
    with pytest.raises(NoOptimum, match="unbounded"):
        LinearProgram(path).optimum(np.ones(1))


def test_earlier_use_of_highs_on_more_threads_does_no_harm(path):
    script = f"""
import highspy
from tmsk_dist.simulators.linear_program import LinearProgram
other = highspy.Highs()
other.setOptionValue("output_flag", False)
other.setOptionValue("threads", 2)
other.run()
print(LinearProgram({str(path)!r}).optimum({CENTRE.tolist()}))
"""
    assert float(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(by_scipy(CENTRE))


def test_noise_is_added_and_nothing_is_printed(path, capfd):
    program, rng = LinearProgram(path, noise_variance=4), np.random.default_rng(2)
    runs = np.array([program(CENTRE, rng) for _ in range(4000)])
    assert runs.mean() == pytest.approx(by_scipy(CENTRE), abs=0.15)
    assert runs.var() == pytest.approx(4, rel=0.1)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(TINY.encode()),
        TINY.encode("utf-16"),
        TINY.encode("utf-8-sig"),
        TINY.replace("\n", "\r\n").encode(),
    ],
    ids=["gzip", "utf-16", "byte-order mark", "crlf"],
)
def test_the_contents_decide_how_a_file_is_read(tmp_path, data):
    (tmp_path / "no suffix").write_bytes(data)
    assert LinearProgram(tmp_path / "no suffix").optimum(CENTRE) == pytest.approx(by_scipy(CENTRE))


def test_the_inputs_are_the_rows_that_limit_something(path):
    assert input_names("linear-program", {"path": str(path)}) == ["balance", "labour", "demand", "band"]


def test_repeated_row_names_are_replaced(path):
    path.write_text("NAME\nROWS\n N cost\n G same\n L same\nCOLUMNS\n a cost 1 same 1\nRHS\nENDATA\n")
    assert input_names("linear-program", {"path": path}) == ["row1", "row2"]


@pytest.mark.parametrize(
    "data",
    [b"", b"some,other\nfile,1\n", TINY[:200].encode(), gzip.compress(TINY.encode())[:60]],
    ids=["empty", "csv", "cut", "cut gzip"],
)
def test_a_damaged_file_is_refused_by_name(path, data):
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"tiny\.mps"):
        LinearProgram(path)


def test_bad_options_and_points_are_refused(path):
    with pytest.raises(InputError, match="No such file"):
        LinearProgram(path.with_name("absent.mps"))
    with pytest.raises(InputError, match="option path"):
        input_names("linear-program", {})
    with pytest.raises(InputError, match="noise_variance"):
        LinearProgram(path, noise_variance=-1)
    with pytest.raises(InputError, match="4 rows, but got 3"):
        LinearProgram(path).optimum(np.ones(3))
    with pytest.raises(InputError, match="input 2 is nan"):
        LinearProgram(path).optimum(np.array([1, np.nan, 1, 1]))


def test_the_order_of_points_does_not_change_their_values():
    path, rng = public_file("stocfor1.mps"), np.random.default_rng(3)
    d = len(input_names("linear-program", {"path": path}))
    points = 0.5 + 0.25 * np.concatenate([np.eye(d), -np.eye(d)])
    points[::20] = rng.random(points[::20].shape)
    program = LinearProgram(path)
    from_scratch = [or_none(LinearProgram(path), x) for x in points]
    assert [or_none(program, x) for x in points] == pytest.approx(from_scratch, rel=1e-9)
    assert np.array_equal(program.anchor.x, np.full(d, 0.5))


def test_the_centre_of_stocfor3():
    program = LinearProgram(public_file("stocfor3.mps.gz"))
    assert program.optimum(np.full(16_675, 0.5)) == pytest.approx(-9374.44001, abs=1e-5)


SMALL = "NAME small\n{}ROWS\n N gain\n L room\nCOLUMNS\n a gain 2 room 1\nRHS\n rhs room 4\nENDATA\n"


@pytest.mark.parametrize(
    ("above", "below", "optimum"),
    [
        ("*SENSE:Maximize\n", "", 8),
        ("* Sense: max\r\n", "", 8),
        ("*SENSE:Minimize\n", "", 0),
        ("OBJSENSE\n MAX\n", "", 8),
        ("", "OBJSENSE MAXIMIZE\n", 8),
        ("", "objsense\tmaximise \n", 8),
        ("", "OBJSENS\n* which?\n\n    MAXIMIZE\n", 8),
        ("", "OBJSENSE MINIMIZE\n", 0),
        ("", "", 0),
    ],
)
def test_each_writers_sense_is_followed(path, caplog, above, below, optimum):
    path.write_text(above + SMALL.format(below))
    assert LinearProgram(path).optimum(np.array([4.0])) == optimum
    assert not caplog.text


def test_the_named_objective_is_used_and_the_others_are_named(path, caplog):
    text = SMALL.format("OBJSENSE MAX\nOBJNAME\n other\n").replace("COLUMNS", " N other\nCOLUMNS")
    path.write_text(text.replace("RHS", " a other 5\nRHS"))
    assert LinearProgram(path).optimum(np.array([4.0])) == 20
    assert "not used: 'gain'" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SMALL.format("").replace("rhs room", "rhs rom"), 'HiGHS warns: Row name "rom"'),
        ("* Max problem is converted into Min one\n" + SMALL.format(""), "is minimised, although"),
        ("*SENSE:Maximize\n" + SMALL.format("OBJSENSE MIN\n"), "a comment says otherwise"),
    ],
)
def test_doubts_about_a_file_reach_the_user(path, caplog, text, words):
    path.write_text(text)
    assert input_names("linear-program", {"path": path}) == ["room"]
    assert words in caplog.text


@pytest.mark.parametrize("lines", ["OBJSENSE BEST\n", "OBJSENSE MAX\nOBJSENSE MIN\n", "OBJNAME room\n"])
def test_an_unclear_objective_is_refused(path, lines):
    path.write_text(SMALL.format(lines))
    with pytest.raises(InputError, match=r"OBJ\w+ must"):
        LinearProgram(path)


def test_inputs_in_another_order_than_the_rows_are_refused(path):
    simulator = {"builtin": "linear-program", "options": {"path": path.name}}
    project = Project(path.parent, simulator=simulator, inputs={"names": ["labour", "balance", "demand", "band"]})
    code, _, err = command("run", project.file)
    assert code == 2
    assert "'labour' is input 1 and row 2" in err
