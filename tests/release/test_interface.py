"""A program written against release 0.1.0. Later releases may add names and arguments, and may estimate better."""

import inspect
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import tmsk_dist as tmsk
from tmsk_dist import errors, report
from tmsk_dist.tables import read_table


def released_run(
    study_file,
    client=None,
    *,
    overrides=(),
    add_runs=0,
    confirm=0,
    retry_failed=False,
    accept_edit=False,
    progress=True,
): ...


# Each value records a signature as released.
CALLS = {
    "AnchoredBrownian": lambda gamma=1.0, variance=1.0: ...,
    "BrownianBridge": lambda variance=1.0: ...,
    "BrownianField": lambda theta0=1.0, theta1=1.0, variance=1.0: ...,
    "BrownianMotion": lambda variance=1.0: ...,
    "Laplace": lambda theta=1.0, variance=1.0: ...,
    "Laplace.__call__": lambda self, a, b=None: ...,
    "MarkovKernel": lambda p, q, variance=1.0: ...,
    "PerInput": lambda kernels, variance=1.0: ...,
    "Space": lambda lower, upper, names=None, *, log=False, integer=False: ...,
    "Space.unit": lambda d: ...,
    "Space.to_unit": lambda self, x, inputs=slice(None): ...,
    "Space.from_unit": lambda self, unit, inputs=slice(None): ...,
    "Design": lambda space, parent, last_input, last_node, placement: ...,
    "Design.from_points": lambda space, x, nodes="dyadic": ...,
    "Design.points": lambda self, rows=slice(None): ...,
    "Model": lambda surfaces, outputs=None: ...,
    "Model.best": lambda self, goal, *, output=None, fixed=None, among="box", seed=0: ...,
    "Model.covariance": lambda self, x, other=None, *, allow_outside=False: ...,
    "Model.effects": lambda self, inputs=None, *, size=21, samples=None, seed=0: ...,
    "Model.gradient": lambda self, x, *, allow_outside=False: ...,
    "Model.interval": lambda self, x, level=0.95, *, allow_outside=False: ...,
    "Model.predict": lambda self, x, mse=True, *, allow_outside=False: ...,
    "Model.regressor": lambda self, *, allow_outside=False: ...,
    "Model.sample": lambda self, x, count=1, seed=0, *, allow_outside=False: ...,
    "Model.slice": lambda self, *inputs, at=None, size=41, mse=True: ...,
    "Model.sobol": lambda self, *, samples=None, seed=0: ...,
    "Study": lambda root: ...,
    "Study.status": lambda self: ...,
    "fit": lambda design, y, noise=None, *, kernel=None, mean=None, trend="constant", extra=None: ...,
    "open_study": lambda path: ...,
    "precision": lambda design, kernel, client=None, *, method="lattices": ...,
    "run": released_run,
    "sparse_grid": lambda space, n=None, *, level=None, seed=0, nodes="dyadic": ...,
    "report.plot_budget": lambda study, ax=None: ...,
    "report.plot_coverage": lambda study, output=None, ax=None: ...,
    "report.plot_effect": lambda effects, input, output=None, ax=None: ...,
    "report.plot_history": lambda study, output=None, ax=None: ...,
    "report.plot_noise": lambda study, output=None, ax=None: ...,
    "report.plot_slice": lambda found, output=None, ax=None, *, error=False: ...,
    "report.plot_sobol": lambda indices, output=None, ax=None, *, count=12: ...,
    "report.plot_validation": lambda study, output=None, ax=None: ...,
    "report.write_report": lambda study, path: ...,
    "tables.read_table": lambda path, required, optional=(): ...,
}
ERRORS = {
    "TmskError": [Exception],
    "InputError": [errors.TmskError, ValueError],
    "NumericalError": [errors.TmskError, ArithmeticError],
    "SimulatorError": [errors.TmskError],
    "ClusterError": [errors.TmskError],
    "StoreError": [errors.TmskError],
    "StorageError": [errors.TmskError],
    "StoreBusyError": [errors.StoreError],
}
# Each kernel in one input, for s <= t.
FORMULAS = [
    (tmsk.AnchoredBrownian(gamma=2.0), lambda s, t: 1 + 2 * (np.maximum(s - 0.5, 0) + np.maximum(0.5 - t, 0))),
    (tmsk.Laplace(theta=2.0), lambda s, t: np.exp(2 * (s - t))),
    (tmsk.BrownianField(theta0=0.5, theta1=2.0), lambda s, t: 0.5 + 2 * s),
    (tmsk.BrownianMotion(), lambda s, t: s),
    (tmsk.BrownianBridge(), lambda s, t: s * (1 - t)),
    (tmsk.MarkovKernel(p=np.exp, q=np.cos), lambda s, t: np.exp(s) * np.cos(t)),
    (tmsk.PerInput(kernels=[tmsk.BrownianMotion()] * 3), lambda s, t: s),
]
SPACE = tmsk.Space(lower=0.0, upper=[1.0, 2.0, 1.0], names=["a", "b", "c"])
DESIGN = tmsk.sparse_grid(space=SPACE, level=3)
X = SPACE.from_unit(np.random.default_rng(0).uniform(size=(5, 3)))
SLOPES = np.array([1.0, 2.0, -1.0])


@pytest.fixture(scope="module")
def plane():
    y = DESIGN.points() @ SLOPES
    return tmsk.fit(design=DESIGN, y=y, noise=1e-4, kernel=tmsk.AnchoredBrownian(), trend="linear")


@pytest.mark.parametrize("name", CALLS)
def test_a_released_call_still_binds_alike(name):
    released, now = (inspect.signature(call).parameters for call in (CALLS[name], attrgetter(name)(tmsk)))
    for place, old in enumerate(released.values()):
        assert now[old.name].default == old.default, old.name
        if old.kind is old.KEYWORD_ONLY:
            assert now[old.name].kind in (old.KEYWORD_ONLY, old.POSITIONAL_OR_KEYWORD), old.name
        else:
            assert (list(now).index(old.name), now[old.name].kind) == (place, old.kind), old.name
    for added in (now[key] for key in now.keys() - released.keys()):
        assert added.default is not added.empty or added.kind in (added.VAR_POSITIONAL, added.VAR_KEYWORD)


def test_the_names_are_exported():
    assert {name for name in CALLS if "." not in name} | {"InputError", "TmskError"} <= set(tmsk.__all__)
    assert {name.removeprefix("report.") for name in CALLS if name.startswith("report.")} <= set(report.__all__)
    assert (tmsk.InputError, tmsk.TmskError) == (errors.InputError, errors.TmskError)
    assert tmsk.__version__[0].isdigit()


@pytest.mark.parametrize("name", ERRORS)
def test_an_error_is_caught_by_its_bases(name):
    assert all(issubclass(getattr(errors, name), base) for base in ERRORS[name])


def test_spaces():
    space = tmsk.Space(lower=[0.1, 1], upper=[10, 9], names=["r", "n"], log=[True, False], integer=[False, True])
    assert (len(space), space.names, space.lower.tolist(), space.upper.tolist()) == (2, ("r", "n"), [0.1, 1], [10, 9])
    assert (space.log.tolist(), space.integer.tolist()) == ([True, False], [False, True])
    assert_allclose(space.from_unit(unit=np.array([[0.5, 0.52], [1.0, 0.0]])), [[1, 5], [10, 1]])
    assert_allclose(space.to_unit(x=np.array([[1.0, 5.0]])), [[0.5, 0.5]])
    assert tmsk.Space.unit(d=2).names == ("x1", "x2")
    with pytest.raises(tmsk.InputError):
        tmsk.Space([1.0], [0.0])


def test_designs():
    assert (type(DESIGN), len(DESIGN), DESIGN.space.names) == (tmsk.Design, 31, SPACE.names)
    assert_allclose(DESIGN.points(rows=slice(1)), [[0.5, 1.0, 0.5]])
    assert_allclose(tmsk.Design.from_points(space=SPACE, x=DESIGN.points(), nodes="dyadic").points(), DESIGN.points())
    assert_allclose(np.unique(tmsk.sparse_grid(SPACE, level=2, nodes="wide").points()[:, 0]), [0.05, 0.5, 0.95])
    small, large = (set(map(tuple, tmsk.sparse_grid(SPACE, n=n, seed=1).points())) for n in (12, 20))
    assert (len(small), len(large), small < large) == (12, 20, True)


@pytest.mark.parametrize(("kernel", "formula"), FORMULAS, ids=[type(kernel).__name__ for kernel, _ in FORMULAS])
def test_kernels_and_their_inverses(kernel, formula):
    u = SPACE.to_unit(DESIGN.points())
    dense = formula(np.minimum(u[:, None], u), np.maximum(u[:, None], u)).prod(axis=2)
    assert_allclose(kernel(a=u, b=u), dense)
    for method in ("lattices", "paper"):
        inverse = tmsk.precision(design=DESIGN, kernel=kernel, client=None, method=method)
        assert_allclose(inverse @ dense, np.eye(len(u)), atol=1e-9)


def test_kernels_show_their_parameters():
    field, own = tmsk.BrownianField(2, 3, 4), tmsk.MarkovKernel(np.exp, np.cos)
    assert (field.theta0, field.theta1, field.variance, own.p, own.q) == (2, 3, 4, np.exp, np.cos)
    assert (tmsk.Laplace(2).theta, tmsk.AnchoredBrownian([1, 2]).gamma.tolist()) == (2, [1, 2])
    assert tmsk.PerInput([field, own]).kernels == (field, own)


def test_a_given_model_is_dense_kriging():
    kernel, extra = tmsk.Laplace(0.7, 2.0), SPACE.from_unit(np.random.default_rng(1).uniform(size=(6, 3)))
    x, n = np.vstack([DESIGN.points(), extra]), len(DESIGN)
    y = np.sin(x @ SLOPES)
    model = tmsk.fit(design=DESIGN, y=y[:n], noise=0.01, kernel=kernel, mean=0.3, extra=(extra, y[n:], 0.01))
    assert (model.mean, model.kernel.theta, model.outputs) == (0.3, 0.7, None)
    assert (len(model.design), model.space.names) == (n, SPACE.names)
    old, new = SPACE.to_unit(x), SPACE.to_unit(X)
    weights = np.linalg.solve(kernel(old) + 0.01 * np.eye(len(x)), kernel(old, new)).T
    mean, covariance = 0.3 + weights @ (y - 0.3), kernel(new) - weights @ kernel(old, new)
    deviation = np.sqrt(np.diag(covariance))

    found = model.interval(x=X, level=0.9)
    assert_allclose([found["prediction"], found["mse"]], [mean, deviation**2])
    assert_allclose([found["lower"], found["upper"]], mean + np.outer([-1.644854, 1.644854], deviation), atol=1e-6)
    assert_allclose(model.covariance(x=X, other=X[:2]), covariance[:, :2], atol=1e-10)
    draws = model.sample(x=X, count=2000, seed=1)
    assert draws.dims == ("sample", "point")
    assert_allclose([draws.mean("sample"), draws.std("sample")], [mean, deviation], atol=0.1 * deviation.max())
    regressor = model.regressor().fit(X, mean)
    assert_allclose(regressor.predict(X=X, return_std=True), [mean, deviation])
    assert_allclose(regressor.predict(X, return_cov=True)[1], covariance, atol=1e-10)
    assert regressor.score(X, mean) == pytest.approx(1)


def test_predictions_at_labelled_and_outside_points(plane):
    frame = pd.DataFrame(X, columns=SPACE.names, index=list("vwxyz"))
    found = plane.predict(x=frame[["c", "a", "b"]], mse=False)
    assert (list(found.data_vars), found["point"].values.tolist()) == (["prediction"], list("vwxyz"))
    assert_allclose(found["prediction"], X @ SLOPES, atol=1e-6)
    assert_allclose(plane.predict([[3.0, 1.0, 0.0]], allow_outside=True)["prediction"], [3.0], atol=1e-6)
    with pytest.raises(tmsk.InputError):
        plane.predict([[3.0, 1.0, 0.0]])


def test_questions(plane):
    assert_allclose(plane.gradient(x=X).sel(input=["a", "b", "c"]), np.tile(SLOPES, (5, 1)), atol=1e-5)
    indices = plane.sobol(samples=256, seed=1)
    assert_allclose([indices["first_order"], indices["total"]], np.tile([1, 16, 1], (2, 1)) / 18, atol=1e-6)
    assert_allclose([indices["mean"], indices["variance"]], [2.0, 1.5], atol=1e-6)
    assert {"second_order", "pair_first", "pair_second", "first_order_error", "total_error"} <= set(indices.variables)
    effects = plane.effects(inputs=["b"], size=3, samples=256, seed=1)
    assert_allclose([effects["x"][0], effects["effect"][0]], [[0, 1, 2], [-2, 0, 2]], atol=1e-6)
    cut = plane.slice("a", "b", at={"c": 1.0}, size=2, mse=True)
    assert_allclose(cut["prediction"], [[-1, 3], [0, 4]], atol=1e-6)
    best = plane.best(goal="max", fixed={"a": 0.5}, among="box", seed=1)
    assert_allclose([*best["x"].values, best["prediction"]], [0.5, 2, 0, 4.5], atol=1e-5)
    assert_allclose(plane.best("min", among="design")["prediction"], (DESIGN.points() @ SLOPES).min(), atol=1e-6)
    for draw in (
        lambda ax: report.plot_sobol(indices=indices, ax=ax, count=2),
        lambda ax: report.plot_effect(effects=effects, input="b", ax=ax),
        lambda ax: report.plot_slice(found=cut, ax=ax, error=True),
    ):
        assert draw(Figure().subplots()).has_data()


@pytest.mark.parametrize("kernel", [None, "anchored-brownian", "smooth"])
def test_estimated_models_of_named_outputs(kernel):
    x = DESIGN.points()
    model = tmsk.fit(DESIGN, pd.DataFrame({"up": x @ SLOPES, "down": -x @ SLOPES}), kernel=kernel)
    assert list(model.outputs) == list(model.kernel) == list(model.mean) == ["up", "down"]
    inner = (X + x[0]) / 2
    found = model.predict(inner)["prediction"]
    assert found.dims == ("point", "output")
    assert_allclose(found.sel(output="down"), -inner @ SLOPES, atol=0.1)


def test_a_trend_of_ones_own():
    model = tmsk.fit(DESIGN, DESIGN.points()[:, 1] ** 3, 0.0, kernel=[tmsk.Laplace()] * 3, trend=lambda x: x**3)
    assert_allclose(model.predict(X)["prediction"], X[:, 1] ** 3, atol=1e-6)


def test_tables(tmp_path):
    (tmp_path / "t.csv").write_text("name;lower;log\na;1,5;true\nb;2;false\n")
    table = read_table(path=tmp_path / "t.csv", required=["name", "lower"], optional=["log", "integer"])
    assert (len(table), "log" in table, "integer" in table) == (2, True, False)
    assert (table.text(name="name"), table.flags(name="log").tolist()) == (["a", "b"], [True, False])
    assert table.numbers(names=["lower"], missing=False).tolist() == [[1.5], [2.0]]
