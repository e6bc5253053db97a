"""A model of any kinds of input and output can be calibrated."""

import numpy as np
import pandas as pd
import pytest
from properties.cases import case_of, first, model_of


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(k, marks=pytest.mark.xdist_group(f"case {k}")) for k in range(6)])
def test_a_linear_simulator_gives_its_exact_posterior(seed):
    case, model = case_of(seed), model_of(seed)
    prior = case.draws(50_000, np.random.default_rng(1))
    totals = case.total(prior)
    seen = np.quantile(totals, 0.8)
    observed = {"one": seen, "several": {"down": -seen}, "curve": pd.Series([seen], [1.0])}[case.output]
    found, weights = model.calibrate(observed, error=0.5), np.exp(-2 * (totals - seen) ** 2)
    for name, distribution in case.distributions.items():
        exact = np.average(prior[name], weights=weights)
        assert found["calibration/mean"].sel(input=name) == pytest.approx(exact, abs=0.1 * distribution.std())
    chances = [np.average([one is label for one in prior["mode"]], weights=weights) for label in case.inputs["mode"]]
    np.testing.assert_allclose(found["calibration/probability"][-len(chances) :], chances, atol=0.05)
    forecast = first(model.propagate(posterior=found))
    assert forecast["mean"] == pytest.approx(np.average(totals, weights=weights), abs=0.06)
