"""Studies of simulators that give gradients, cheaper fidelities or fields."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from studies import Project, command

import tmsk_dist as tmsk
from tmsk_dist.observations.stored_rows import StoredRows
from tmsk_dist.simulators.gradients import with_gradient
from tmsk_dist.simulators.replies import parse_reply
from tmsk_dist.simulators.returned import result_of
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.record import load_runs
from tmsk_dist.strategies.accuracy.fidelities import _shared_out

INPUTS, NEW = {"a": (0, 1), "b": (0, 2)}, np.random.default_rng(0).random((100, 2)) * [1, 2]
BOX = {"names": ["a", "b"], "lower": [0.0, 0.0], "upper": [1.0, 2.0]}
COSTS = {"coarse": 0.05, "fine": 1.0}


def wave(a, b):
    return np.sin(6 * a + b) + b


def sloped(a, b):
    return wave(a, b), [6 * np.cos(6 * a + b), np.cos(6 * a + b) + 1]


def levelled(a, b, fidelity):
    return wave(a, b) if fidelity == "fine" else 0.8 * wave(a, b) + a / 3


def error(study):
    return np.std(study.model.predict(NEW)["prediction"].values.ravel() - wave(*NEW.T))


def project(folder, code="", runs=14, **simulator):
    return Project(folder, code, simulator=simulator, inputs=BOX, budget={"runs": runs}, design=None, model=None)


@pytest.mark.slow
def test_gradients_are_kept_exported_and_carried_to_other_bounds(client, tmp_path):
    asked = {"gradient": True, "store": tmp_path / "study.zarr", "progress": False}
    study = tmsk.run(sloped, client, inputs=INPUTS, runs=14, **asked)
    assert error(study) < 0.3 * error(tmsk.run(wave, client, inputs=INPUTS, runs=14, progress=False))
    assert command("export", asked["store"], "-o", tmp_path / "runs.csv")[0] == 0
    table = pd.read_csv(tmp_path / "runs.csv")
    assert_allclose(table[["d_y_d_a", "d_y_d_b"]].T, sloped(table.a, table.b)[1])
    assert command("fit", tmp_path / "runs.csv", "--store", tmp_path / "again.zarr")[0] == 0
    assert tmsk.open_study(tmp_path / "again.zarr").data["runs/gradient_0"].shape == (14, 2)
    narrower = tmsk.run(sloped, client, inputs=INPUTS | {"b": (0, 1.5)}, runs=14, **asked).data
    assert np.isfinite(narrower["runs/gradient_0"]).all()
    assert np.isfinite(narrower["set_aside/gradient_0"]).all()
    with pytest.raises(tmsk.InputError, match="gradient was True"):
        tmsk.run(sloped, client, inputs=INPUTS, runs=14, **asked | {"gradient": False})


@pytest.mark.parametrize(
    ("value", "gradient", "wanted"),
    [
        (1.0, {"b": 3}, {"y": [np.nan, 3]}),
        (1.0, pd.Series({"b": 3, "a": np.inf}), {"y": [np.nan, 3]}),
        ({"u": 1, "v": 2}, {"v": [2, None]}, {"v": [2, np.nan]}),
        ({"u": 1, "v": 2}, [[1, 2], [3, 4]], {"u": [1, 2], "v": [3, 4]}),
        ({"u": 1, "c": [1, 2]}, np.array([[1], [2]]), {"u": [1, 2]}),
        (1.0, [1, 2, 3], "a derivative for each of the 2 inputs"),
        (1.0, {"aa": 1}, "names 'aa'"),
        (1.0, ["x", "y"], "must hold numbers"),
        ({"u": 1, "v": 2}, [1, 2], "as a dict by output"),
        ([1, 2, 3], [1, 2], "gradients of curves and fields are not used"),
    ],
)
def test_the_forms_of_a_gradient(value, gradient, wanted):
    _, outcome, _, found = with_gradient(result_of(0, 0.0, value), gradient, ["a", "b"])
    if isinstance(wanted, str):
        assert outcome
        assert wanted in found
    else:
        assert_allclose([found[name].gradient for name in wanted], list(wanted.values()))


def test_a_misspelt_derivative_is_not_taken_for_an_input_in_silence(tmp_path):
    a, b = NEW[:6].T
    pd.DataFrame({"a": a, "b": b, "lift": a * b, "dlift_da": b**2, "depth": a**2}).to_csv(
        tmp_path / "runs.csv", index=False
    )
    code, _, err = command("fit", tmp_path / "runs.csv", "--outputs", "lift")
    assert code == 0
    assert "'dlift_da' is taken as an input. If it is a derivative, name it as in 'd_lift_d_a'" in err


def test_a_programs_reply_may_have_a_gradient_or_a_field():
    assert parse_reply('log\n{"value": 1D0, "gradient": [2, NaN]}', True)[0] == 1.0
    assert parse_reply('{"u": 1, "v": 2, "gradient": {"u": [3, 4]}}', True) == ({"u": 1, "v": 2}, {"u": [3, 4]})
    assert parse_reply("[1, [2, 3]]", True) == (1, [2, 3])
    assert parse_reply("1.5", True) is None
    assert parse_reply('{"t": [[1, 2], [3, 4]]}') == {"t": [[1, 2], [3, 4]]}
    assert parse_reply("[[1, 2], [3]]") is None


@pytest.mark.slow
def test_a_program_gets_its_level_and_gives_its_gradient(client, tmp_path):
    line = [sys.executable, "-S", "model.py", "{a}", "{b}", "{fidelity}"]
    study = project(tmp_path, runs=12, command=line, gradient=True, fidelities={"coarse": 0.25, "fine": 1.0})
    study.write(
        "model.py",
        "import sys\na, b = map(float, sys.argv[1:3])\nk = 1 if sys.argv[3] == 'fine' else 2\n"
        """print('{"value": %r, "gradient": [%r, %r]}' % (k * a * b, k * b, k * a))""",
    )
    found = study.run(client)
    assert_allclose(found.model.predict(NEW)["prediction"].values.ravel(), NEW.prod(axis=1), atol=0.02)
    runs, design = found.data["runs"], found.data["design"].dataset.isel(point=found.data["runs/point"].values)
    assert_allclose(runs["gradient_0"], (1 + design["depth"].values[:, None]) * design["x"].values[:, ::-1])


def test_a_vectorised_simulator_gives_a_gradient_for_each_point(client, tmp_path):
    code = "def many(x, rng):\n    return x[:, 0] * x[:, 1], x[:, ::-1]"
    data = project(tmp_path, code, python="sim.py:many", vectorized=True, gradient=True).run(client).data
    assert_allclose(data["runs/gradient_0"], data["design/x"].values[data["runs/point"].values, ::-1])


@pytest.mark.slow
def test_gradients_and_levels_are_told(client, tmp_path):
    study = project(tmp_path, gradient=True, fidelities=COSTS)

    def results(table):
        a, b, factor = table.a.astype(float), table.b.astype(float), np.where(table.fidelity == "fine", 1.0, 0.5)
        return {"y": factor * wave(a, b), "D_Y_D_A": factor * sloped(a, b)[1][0]}

    study.ask_and_tell(results)
    found = study.run(client)
    assert error(found) < 0.05
    assert np.isnan(found.data["runs/gradient_0"].sel(input="b")).all()
    for text, said in [("point,y\n1,2\n", "d_y_d_a"), ("a,b,y\n0,0,1\n", 'the column "point"')]:
        code, _, err = command("tell", study.file, study.write("bad.csv", text))
        assert code
        assert said in err


def test_the_linear_program_gives_its_duals(tmp_path):
    from tmsk_dist.simulators.linear_program import LinearProgram

    lines = ["NAME t", "ROWS", " N c", " G r1", " L r2", "COLUMNS", " u c 2 r1 1", " u r2 1", " v c 5 r1 1", "RHS"]
    (tmp_path / "t.mps").write_text("\n".join([*lines, " b r1 1 r2 1", "ENDATA", ""]))
    program, rng = LinearProgram(tmp_path / "t.mps", gradient=True), np.random.default_rng(0)
    for x, wanted in [([1.0, 0.25], (4.25, 5, -3)), ([0.2, 0.9], (0.4, 2, 0))]:
        assert_allclose(np.r_[program(np.array(x), rng)], wanted, atol=1e-9)


@pytest.mark.slow
def test_a_budget_is_a_cost_that_goes_where_it_helps(client, tmp_path):
    asked = {"inputs": INPUTS, "fidelities": COSTS, "store": tmp_path / "study.zarr", "progress": False}
    assert not tmsk.run(levelled, client, runs=6, **asked).data["design/depth"].any()  # too little to try a level
    study = tmsk.run(levelled, client, runs=16, **asked)
    assert command("export", asked["store"], "-o", tmp_path / "runs.csv")[0] == 0
    table, status = pd.read_csv(tmp_path / "runs.csv"), study.status()
    assert 15 < table.fidelity.map(COSTS).sum() <= 16 + 1e-9
    assert_allclose(table.y, [levelled(*row) for row in table[["a", "b", "fidelity"]].values])
    assert error(study) < 0.02
    assert 10 <= status["validation"]["y"]["points"] <= (table.fidelity == "fine").sum()
    assert "Every figure and answer is of fine" in status["notes"][0]
    depths = study.data["design/depth"].values
    for lost in ("design/depth", "design/depth_copy"):
        (asked["store"] / next(iter(Hierarchy.open(study._root).chunks(lost)))).unlink()
        study = tmsk.run(levelled, client, runs=16, **asked)
        assert study.data[lost].values.tolist() == depths.tolist()
    with pytest.raises(tmsk.InputError, match="cannot carry its runs over"):
        tmsk.run(levelled, client, runs=16, **asked | {"inputs": INPUTS | {"b": (0, 1)}})
    again = project(tmp_path / "again", runs=4, fidelities=COSTS).change(data={"file": "../runs.csv"}).run(client)
    assert again.data["design/depth"].sum() == study.data["design/depth"].sum()


@pytest.mark.slow
def test_workers_fit_several_outputs_at_three_levels_under_noise(client):
    def simulate(a, b, fidelity, rng):
        mean = wave(a, b) + a / fidelity
        return {"y": mean + rng.normal(scale=0.02), "curve": mean * np.arange(1.0, 4.0), "flag": float(a > 0.5)}

    study = tmsk.run(
        simulate, client, inputs=INPUTS, runs=60, fidelities={1: 0.02, 2: 0.2, 4: 2}, validation=2, progress=False
    )
    found, wanted = study.model.predict(NEW), wave(*NEW.T) + NEW[:, 0] / 4
    assert np.std(found["prediction"].sel(output="y") - wanted) < 0.05
    assert np.std(found["curve_prediction"][:, 0] - wanted) < 0.05
    assert study.runs().query("role == 'validation'").fidelity.tolist() == [4, 4]


def test_a_level_that_teaches_nothing_gets_no_more_runs():
    have, prices = np.array([10, 40, 40]), np.array([1.0, 0.1, 0.01])
    assert _shared_out(np.array([1.0, 0.0, 0.0]), have, prices, 10.0).tolist() == [10, 0, 0]
    counts = _shared_out(np.array([0.2, 0.8, 0.0]), have, prices, 10.0)
    assert counts[1] > 5 * counts[0] > counts[2] == 0
    assert 9.9 < counts @ prices <= 10 + 1e-9


@pytest.mark.slow
def test_a_search_uses_the_gradients_of_its_goal_and_its_limit(client):
    weights, names = np.array([1.0, 3.0, 10.0, 2.0, 5.0, 1.0]), list("abcdef")

    def bowl(x):
        moved = np.cumsum(x - 0.3)
        return {"cost": -weights @ moved**2, "load": x[0]}, {
            "cost": -2 * np.cumsum((weights * moved)[::-1])[::-1],
            "load": np.eye(6)[0],
        }

    asked = {"output": "cost", "goal": "max", "subject_to": ["load >= 0.5"], "gradient": True, "progress": False}
    found = tmsk.optimize(bowl, client, inputs=dict.fromkeys(names, (-1, 1)), runs=20, **asked)
    assert_allclose(found.data["best/optimum/x"], [0.5, 0.1, 0.3, 0.3, 0.3, 0.3], atol=0.03)


@pytest.mark.slow
def test_reliability_uses_gradients(client):
    def margin(u, v):
        return 3 - u - v**3 / 20, [-1, -3 * v**2 / 20]

    inputs = {"u": stats.norm(), "v": stats.norm()}
    found = tmsk.reliability(
        margin, client, inputs=inputs, event="2 * y + v < v", runs=14, gradient=True, progress=False
    )
    wanted = stats.norm.expect(lambda v: stats.norm.sf(3 - v**3 / 20))
    assert found.data["reliability/probability"].item() == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize(
    ("start", "arguments", "said"),
    [
        (tmsk.optimize, {"fidelities": COSTS}, r"tmsk\.optimize does not use fidelities"),
        (tmsk.calibrate, {"gradient": True, "observed": 1.0, "error": 0.1}, r"tmsk\.calibrate does not use gradient"),
        (tmsk.reliability, {"fidelities": COSTS, "event": "y > 1"}, r"tmsk\.reliability does not use fidelities"),
        (tmsk.run, {"gradient": True, "overrides": ["design.strategy=random"]}, "does not use gradient"),
        (tmsk.run, {"gradient": True, "overrides": ["model.kernel=laplace"]}, "the default model alone"),
        (tmsk.run, {"fidelities": {"fine": 1.0, "coarse": 0.1}}, "from the cheapest to the most costly"),
        (tmsk.run, {"fidelities": {"fine": 1.0}}, "takes 2 to 5"),
        (tmsk.run, {"fidelities": {"coarse": 0, "fine": 1}}, "fidelities.coarse"),
        (tmsk.run, {"fidelities": {"coarse": 1, "fine": 100}}, "runs is the total cost"),
        (tmsk.run, {"fidelities": COSTS}, "gets the level as fidelity="),
    ],
)
def test_what_is_not_built_is_refused_before_any_run(client, tmp_path, start, arguments, said):
    with pytest.raises(tmsk.InputError, match=said):
        start(wave, client, inputs=INPUTS, runs=20, store=tmp_path / "study.zarr", **arguments)
    assert not (tmp_path / "study.zarr" / "runs").exists()


FIELD = """
import xarray as xr
def plate(a, b):
    x, y = np.linspace(0, 1, SIDE + 1), np.linspace(0, 2, SIDE)
    return {"heat": xr.DataArray(a * x + b**2 * y[:, None], {"y": y, "x": x}), "mass": a + b}
"""


@pytest.mark.slow
@pytest.mark.parametrize("side", [5, pytest.param(320, marks=pytest.mark.slow)])
def test_a_field_keeps_its_coordinates_through_a_study(client, tmp_path, side):
    study = project(tmp_path, f"SIDE = {side}\n{FIELD}", runs=20, python="sim.py:plate")
    study.change(predict={"some": {"random": 3}}).run(client)
    found, store = study.run(client, "budget.runs=26"), Hierarchy.open(tmsk.open_study(study.store)._root)
    runs, some = found.data["runs"].dataset, study.tree()["predictions/some"].dataset
    a, b = (xr.DataArray(column, dims="run") for column in found.data["design/x"].values[runs["point"].values].T)
    xr.testing.assert_allclose(runs["curve_0"], (a * runs["x"] + b**2 * runs["y"]).transpose("run", "y", "x"))
    assert isinstance(load_runs(store).curve("heat"), StoredRows) == (side > 5)
    wanted = some["x"].sel(input="a") * some["x_axis"] + some["x"].sel(input="b") ** 2 * some["y"]
    assert_allclose(some["heat_prediction"], wanted.transpose("point", "y", "x_axis"), atol=0.02)
    assert found.model.predict(NEW[:2])["heat_mse"].dims == ("point", "y", "x")
    assert command("report", study.store, "-o", tmp_path / "report.html")[0] == 0
    assert 'aria-label="Total index of b"' in (tmp_path / "report.html").read_text()
    if side > 5:  # a lost chunk is one lost run, which is made again
        (study.store / next(iter(store.chunks("runs/curve_0")))).unlink()
        assert study.run(client, "budget.runs=26").data["runs/curve_0"].notnull().all()
