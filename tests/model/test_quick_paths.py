"""One point at a time, a wide grid in one pass, and several cores: each gives what the plain way gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tmsk_dist as tmsk
from tmsk_dist import cores
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.trend import FAR, SHARED, Trend

RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.random(24), "b": RNG.random(24), "kind": RNG.choice(["p", "q", "r"], 24)})
Y = np.sin(4 * X.a.values) + X.b.values + (X.kind.values == "q")
WAVES = np.sin(np.outer(1 + 4 * X.a, np.linspace(0, 3, 12))) + Y[:, None]
OUTPUTS = {
    "a number": Y,
    "several, with failures": pd.DataFrame({"skewed": np.exp(4 * Y), "flag": 1.0 * (Y > 1)}).where(X.a < 0.9),
    "dated curves": xr.DataArray(WAVES, {"day": pd.date_range("2020-01-01", periods=12)}, ("point", "day")),
    "a masked field": np.where(np.arange(12) == 5, np.nan, WAVES).reshape(-1, 3, 4),
}


@pytest.mark.parametrize("kind", OUTPUTS)
def test_one_point_gets_the_values_and_labels_that_it_gets_among_others(kind):
    model = tmsk.fit(X, OUTPUTS[kind])
    points = X[:3].assign(a=[0.3, 0.6, X.a.min() - 0.01])
    for ask in (model.predict, model.interval, lambda x: model.predict(x, mse=False, noise=True)):
        together = ask(points)
        for k in range(3):
            alone = ask(points.iloc[k].to_dict())
            xr.testing.assert_allclose(alone, together.isel(point=[k]), rtol=1e-5, atol=1e-7)
            assert alone.attrs == together.attrs


def test_changing_one_prediction_changes_no_later_one():
    model, point = tmsk.fit(X[:8], Y[:8]), X.iloc[0].to_dict()
    first, size = model.predict(point), len(pickle.dumps(model))
    expected = first.copy(deep=True)
    first["prediction"][:], first["mse"].attrs["mine"], first.attrs["mine"] = 0.0, 1, 1
    xr.testing.assert_identical(model.predict(point), expected)
    model.interval(point)
    assert len(pickle.dumps(model)) == size


@pytest.mark.parametrize("nodes", ["wide", "dyadic"])
@pytest.mark.parametrize("trend", [Trend(), Trend(known_mean=2.0), Trend(terms=(SHARED, FAR), slopes=RNG.random(600))])
def test_a_wide_grids_mean_in_one_pass_is_that_of_its_basis(nodes, trend):
    space = tmsk.Space(np.arange(600.0), 2 * np.arange(600.0) + 3)
    design = tmsk.sparse_grid(space, 1220, nodes=nodes)
    kernel = tmsk.AnchoredBrownian(RNG.uniform(0.5, 2, 600))
    data = tmsk.fit(design, RNG.normal(size=len(design)), 0.1, kernel=kernel)._surfaces[0].data
    surface, x = MarkovSurface(data, kernel, trend), space.from_unit(RNG.random((40, 600)))
    x[0], x[1] = space.lower, space.upper
    assert_allclose(surface.mean_in_one_pass(x), surface.predict(space.to_unit(x))[0], rtol=1e-9, atol=1e-9)
    for value, fault in ((np.nan, "not a finite number"), (-1.0, "outside the bounds")):
        x[39, 599] = value
        with pytest.raises(tmsk.InputError, match=f"Point 39, input 'x600'.*{fault}"):
            tmsk.Model([surface]).predict(x, mse=False)


@pytest.mark.parametrize("constraints", [[], ["a + b <= 1.5"]])
def test_indices_are_the_same_on_any_number_of_cores(monkeypatch, constraints):
    space = tmsk.Space.of({"a": (0, 1), "b": (0, 1)}, constraints=constraints)
    model = tmsk.fit(0.7 * X[["a", "b"]][:12], xr.DataArray(WAVES[:12], dims=("point", "time")), space=space)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    several = model.sobol(samples=32)
    monkeypatch.setattr(cores, "MOST_THREADS", 1)
    xr.testing.assert_identical(model.sobol(samples=32), several)
