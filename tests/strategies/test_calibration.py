"""Calibrations against exact posteriors, without a cluster or a store."""

from types import SimpleNamespace

import numpy as np
import pytest
from aimed import calibrated, distance, draws, warning
from scipy import special, stats

import tmsk_dist as tmsk
from tmsk_dist.analysis.calibration.verdict import about_gaps
from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.strategies.calibration import Calibration

TIME = np.linspace(0, 3, 12)
BOX = {"size": (1, 3), "rate": (0.2, 2), "drift": (-1, 1)}
COVARIANCE = 0.02 * (np.exp(-abs(TIME[:, None] - TIME)) + 0.1 * np.eye(12))


def decay(x, rng=None):
    return x[..., :1] * np.exp(-x[..., 1:2] * TIME) + 0.3 * x[..., 2:3] * TIME


def by_label(x, rng=None):
    return decay(np.concatenate([x[..., :2], np.array([0.3, -1, 0.2, 1])[x[..., 2:].astype(int)]], axis=-1))


OBSERVED = decay(np.array([2, 0.8, 0.2])) + 0.12 * np.random.default_rng(5).standard_normal(12)


def normal(residuals, variance=0.15**2):
    return -(residuals**2).sum(axis=-1) / (2 * variance)


def exact(log_likelihood=normal, inputs=BOX, simulate=decay, **prior):
    """Draws of the prior, and their weights."""
    space = tmsk.Space.of(inputs, **prior)
    x = space.from_unit(spread_points(space, 1 << 16, np.random.default_rng(1)))
    return x, special.softmax(log_likelihood(simulate(x) - OBSERVED)) + 1e-300


SHAPED = {"size": stats.norm(2, 0.2), "rate": stats.lognorm(0.3), "drift": stats.triang(0.5, -1, 2)}
PRIORS = {
    "uniform": {"inputs": BOX},
    "correlated": {"inputs": SHAPED, "correlation": {("size", "rate"): -0.8}},
    "inequality": {"inputs": BOX, "constraints": ["size + rate <= 2.75"]},
    "equality": {"inputs": BOX, "constraints": ["size + rate + drift == 3"]},
    "labels": {"inputs": BOX | {"drift": list("wxyz")}, "simulate": by_label},
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", PRIORS)
def test_each_kind_of_prior_gives_its_posterior(kind):
    found = calibrated(**{"simulate": decay} | PRIORS[kind], runs=70, observed=OBSERVED, error=0.15)
    assert distance(draws(found), *exact(**PRIORS[kind])) < 0.15
    assert not warning(found)


@pytest.mark.slow
def test_whole_numbers_that_the_data_rule_out_get_no_draws():
    inputs = BOX | {"size": range(6), "drift": [-1, 0, 0.25, 0.3, 1]}
    x, (prior, weights) = draws(calibrated(decay, inputs, 80, observed=OBSERVED, error=0.15)), exact(inputs=inputs)
    assert (x[:, 0] == 2).mean() > 0.98
    assert distance(x[:, 1:], prior[:, 1:], weights) < 0.15


ERRORS = {
    "covariance": ({"error": COVARIANCE}, stats.multivariate_normal(cov=COVARIANCE).logpdf),
    "unknown": ({}, lambda residuals: -6 * np.log((residuals**2).sum(axis=1))),
    "own": ({"likelihood": lambda y: -abs(y - OBSERVED).sum() / 0.12}, lambda r: -abs(r).sum(axis=1) / 0.12),
}


@pytest.mark.parametrize("kind", ERRORS)
def test_each_kind_of_error_gives_its_posterior(kind):
    aim, log_likelihood = ERRORS[kind]
    found = calibrated(decay, BOX, 70, observed=OBSERVED, **aim)
    assert distance(draws(found), *exact(log_likelihood)) < 0.15
    if kind == "unknown":
        assert np.median(found["posterior/error"]) == pytest.approx(0.11, rel=0.35)


@pytest.mark.slow
def test_a_simulators_noise_widens_the_posterior():
    found = calibrated(lambda x, rng: decay(x) + rng.normal(0, 0.3, 12), BOX, 200, observed=OBSERVED, error=0.02)
    assert distance(draws(found), *exact(lambda residuals: normal(residuals, 0.3**2))) < 0.35
    assert not warning(found)


@pytest.mark.slow
def test_failed_runs_mark_where_the_posterior_is_not():
    found = calibrated(lambda x, _: decay(x) * (1 if x[0] < 1.95 else np.nan), BOX, 120, observed=OBSERVED, error=0.15)
    x, weights = exact()
    assert distance(draws(found), x[x[:, 0] < 1.95], weights[x[:, 0] < 1.95]) < 0.25


@pytest.mark.slow
def test_separate_modes_get_their_weights():
    inputs = {"signed": stats.norm(0.3), "other": stats.norm()}
    x = draws(calibrated(lambda x, _: [x[0] ** 2, x[1]], inputs, 100, observed=[1.69, 0.5], error=0.05))
    assert (x[:, 0] > 0).mean() == pytest.approx(special.expit(2 * 0.3 * 1.3), abs=0.07)


@pytest.mark.slow
def test_inputs_that_the_data_cannot_tell_apart_fill_their_ridge():
    found = calibrated(lambda x, _: x.sum(), dict.fromkeys("abcdef", (0, 1)), 60, observed=3.0, error=0.002)
    x = np.random.default_rng(0).random((400_000, 6))
    assert distance(draws(found), x[abs(x.sum(axis=1) - 3) < 0.02]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("prior", [stats.norm(), stats.uniform(-(3**0.5), 12**0.5)], ids=["normal", "uniform"])
def test_hundreds_of_inputs_give_the_posterior_of_a_linear_model(prior):
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(8, 200)) / 200**0.5
    observed, gain = rng.normal(size=8), np.linalg.solve(slopes @ slopes.T + 0.01 * np.eye(8), slopes).T
    found = calibrated(lambda x, _: slopes @ x, {f"x{j}": prior for j in range(200)}, 600, observed=observed, error=0.1)
    np.testing.assert_allclose(draws(found).mean(axis=0), gain @ observed, atol=0.12)
    np.testing.assert_allclose((draws(found) @ slopes.T).std(axis=0), 0.1, rtol=0.15)
    assert not warning(found)


@pytest.mark.slow
def test_a_discrepancy_keeps_the_truth_within_reach_of_a_wrong_model():
    time = np.linspace(0, 1, 200)
    observed = 2 * time + 0.1 * np.sin(9 * time + 1) + np.random.default_rng(0).normal(0, 0.02, 200)
    plain, allowed = (
        calibrated(lambda x, _: x[0] * time + x[1], {"slope": (0, 4), "level": (-1, 1)}, 30, observed=observed, **aim)
        for aim in ({}, {"discrepancy": True})
    )
    assert "correlated along the series" in warning(plain)
    assert not warning(allowed)
    assert draws(allowed)[:, 0].std() > 4 * draws(plain)[:, 0].std()
    assert np.median(allowed["posterior/error"]) == pytest.approx(0.02, rel=0.4)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"observed": OBSERVED + 0.6 * (-1) ** np.arange(12)}, "No setting of the inputs explains the observed y"),
        ({"inputs": BOX | {"size": (1, 1.65)}}, "'size' presses on the upper bound"),
        ({"runs": 10, "error": 1e-3, "observed": decay(np.array([2, 0.8, 0.2]))}, "Add runs"),
    ],
)
def test_it_says_when_not_to_trust_it(change, said):
    aim = {"inputs": BOX, "runs": 50, "observed": OBSERVED, "error": 0.15} | change
    assert said in warning(calibrated(decay, **aim))


@pytest.mark.slow
def test_an_input_that_the_data_say_nothing_about_is_named_without_a_warning():
    found = calibrated(decay, BOX | {"idle": stats.expon()}, 60, observed=OBSERVED, error=0.15)
    assert found["calibration/is_informed"].values.tolist() == [True, True, True, False]
    assert not warning(found)


def discharge(x, rng=None):
    charge = np.clip(1 - np.linspace(0, 1, 30) / (0.6 + 0.5 * x[..., :1]), 1e-9, None)
    voltage = 3.4 + 0.7 * charge ** (0.5 + x[..., 2:]) - 0.15 * x[..., 1:2] - 0.02 / charge
    return {"y": np.maximum(voltage, 2.5)}


@pytest.mark.slow
@pytest.mark.parametrize("last", [(0, 1), [0.0, 0.25, 0.5, 0.75, 1.0]])
def test_the_runs_of_a_calibration_give_its_posterior_again_without_its_particles(last, monkeypatch):
    inputs, observed = {"charge": (0, 1), "drop": (0, 1), "shape": last}, discharge(np.array([0.6, 0.4, 0.5]))["y"]
    first, results = calibrated(discharge, inputs, 100, observed=observed, error=0.003), Calibration.results
    monkeypatch.setattr(Calibration, "results", lambda self, seen, state, budget: results(self, seen, {}, budget))
    again = calibrated(discharge, inputs, 100, observed=observed, error=0.003)
    assert distance(draws(again)[:, :2], draws(first)[:, :2]) < 0.25
    assert not warning(again)


def test_a_misfit_names_the_runs_that_were_ruled_out_for_lacking_a_value():
    found = SimpleNamespace(misfits=[("y", 200.0, 30)])
    assert "as in 7 runs" in "".join(about_gaps(found, 7))
    assert not [*about_gaps(found, 0), *about_gaps(SimpleNamespace(misfits=[("y", 30.0, 30)]), 7)]
