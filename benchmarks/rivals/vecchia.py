"""GPBoost's Vecchia approximation of a Matérn 5/2 process with a length for each input."""

from typing import Any

import numpy as np

from benchmarks.harness.trials import Array
from benchmarks.rivals.gaussian_process import MATERN, tune_with_prior
from benchmarks.rivals.polynomials import screen

# GPBoost takes minutes to fit the lengths of more inputs or points than these; a dense process then gives them.
MOST_LENGTHS, LENGTH_FIT_POINTS = 10, 1500
SCALE_FIT_POINTS, ITERATIONS = 5000, 30
# The usual 140 neighbours for a prediction are too few where tens of inputs matter.
FIT_NEIGHBOURS, PREDICTION_NEIGHBOURS = 30, 300


def process(x: Array, covariance: str) -> Any:
    from gpboost import GPModel

    settings = {"cov_function": covariance, "cov_fct_shape": 2.5, "gp_approx": "vecchia", "num_parallel_threads": 1}
    return GPModel(gp_coords=x, num_neighbors=min(FIT_NEIGHBOURS, len(x) - 1), **settings)


def fitted_parameters(x: Array, y: Array, covariance: str, start: list[float] | None = None) -> Array:
    """The noise's variance, the process's, and the length or lengths."""
    model = process(x, covariance)
    model.fit(y, params={"maxit": ITERATIONS} | ({"init_cov_pars": np.array(start)} if start else {}))
    return np.ravel(model.get_cov_pars(format_pandas=False))


def vecchia(x: Array, y: Array, targets: Array) -> Array:
    inputs = screen(x, y)
    x, targets = x[:, inputs], targets[:, inputs]
    if len(inputs) <= MOST_LENGTHS:
        noise, variance, *lengths = fitted_parameters(x[:LENGTH_FIT_POINTS], y[:LENGTH_FIT_POINTS], "matern_ard")
    else:
        dense = tune_with_prior(MATERN, x, y)
        variance = dense.condition(x[:LENGTH_FIT_POINTS], y[:LENGTH_FIT_POINTS]).variance
        noise, lengths = variance * dense.nugget, dense.rates**-0.5
    # On inputs divided by their lengths, a point's neighbours are the nearest in the fitted metric.
    x, targets = x / lengths, targets / lengths
    parameters = fitted_parameters(x[:SCALE_FIT_POINTS], y[:SCALE_FIT_POINTS], "matern", [noise, variance, 1.0])
    model = process(x, "matern")
    model.set_prediction_data("order_obs_first_cond_obs_only", min(PREDICTION_NEIGHBOURS, len(y)))
    return model.predict(y=y, cov_pars=parameters, gp_coords_pred=targets)["mu"]
