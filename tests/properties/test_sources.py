"""Gradients, cheaper fidelities and fields, with every kind of input and output."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from properties.cases import case_of, predicted

import tmsk_dist as tmsk

pytestmark = pytest.mark.parametrize("seed", range(6))
CLOSE = 0.1  # the outputs' deviation is about 3


def test_exact_gradients_keep_a_linear_simulator_exact_or_are_refused(seed):
    case = case_of(seed)
    x = case.x[:24]
    slopes = pd.DataFrame({name: effect for name, effect in case.effects.items() if name != "mode"}, x.index)
    gradient = {"up": slopes, "down": -slopes} if case.output == "several" else slopes
    if case.output == "curve":
        with pytest.raises(tmsk.InputError, match="Gradients of curves"):
            tmsk.fit(x, case.y(x), gradient=gradient, space=case.inputs)
        return
    model = tmsk.fit(x, case.y(x), gradient=gradient, space=case.inputs)
    np.testing.assert_allclose(predicted(model, case.new), case.total(case.new), atol=CLOSE)
    assert "disagree" not in str(model.validation["warning"].values)


def test_a_few_dear_runs_correct_a_cheap_level_that_is_scaled_and_shifted(seed):
    case = case_of(seed)
    is_dear = np.arange(len(case.x)) < 8
    y = case.y()
    y = (y.T * np.where(is_dear, 1.0, 0.5) + np.where(is_dear, 0.0, 1.0)).T
    model = tmsk.fit(case.x, y, fidelity=is_dear, space=case.inputs)
    np.testing.assert_allclose(predicted(model, case.new), case.total(case.new), atol=CLOSE)


def test_a_field_is_predicted_at_each_of_its_places(seed):
    case, shape = case_of(seed), xr.DataArray([[1.0, 2.0, 3.0], [0.0, -1.0, 0.5]], {"row": [5, 7], "time": [0.1, 1, 2]})
    total = xr.DataArray(case.total(case.x), dims="point")
    found = tmsk.fit(case.x, total * shape, space=case.inputs).predict(case.new)["prediction"]
    np.testing.assert_allclose(found, np.multiply.outer(case.total(case.new), shape.values), atol=CLOSE)
    assert found.dims == ("point", "row", "time")
