"""A model's best point under limits on its outputs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tmsk_dist as tmsk

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("limited_best")]


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(0.2 + 2.8 * rng.random((200, 2)), columns=["a", "b"])
    y = {"cost": x.a + 2 * x.b, "wait": 1 / x.a + 1 / x.b, "late": 3 - x.a + 0.3 * rng.normal(size=len(x))}
    return tmsk.fit(x, pd.DataFrame(y), space={"a": (0.2, 3), "b": (0.2, 3)})


def test_a_limit_on_a_mean_gives_the_point_of_lagranges_rule(model):
    best = model.best("min", output="cost", subject_to="wait <= 3")
    assert best["x"].values == pytest.approx((1 + 2**0.5) / 3 * np.array([1, 0.5**0.5]), abs=0.03)
    assert 2.95 < best["limit_value"].item() == pytest.approx(best["prediction"].sel(output="wait").item())
    assert 0.9 < best["confidence"].sel(limit="wait <= 3") < 0.99
    assert "doubt" not in best.attrs


def test_a_chance_counts_one_runs_noise_and_among_the_design_gives_a_run(model):
    asked = {"output": "cost", "subject_to": ["P(late > 2) <= 0.05", "3 >= wait >= 1"]}
    best, run = model.best("min", **asked), model.best("min", among="design", **asked)
    assert 0.02 < stats.norm.sf(best["x"].values[0] - 1, scale=0.3) < 0.06
    assert best["limit_value"].values == pytest.approx([0.04, 3, 3], abs=0.05)
    assert (run["limit_value"].values[:2] < [0.05, 3]).all()
    assert run["prediction"].values[0] > best["prediction"].values[0]


def test_a_limit_that_is_only_likely_to_hold_is_said(model, caplog):
    least = model.best("min", output="late").sel(output="late")
    limit = f"late <= {(least['prediction'] + 0.3 * least['mse'] ** 0.5).item():.4f}"
    best = model.best("min", output="cost", subject_to=limit)
    assert 0.5 < (confidence := best["confidence"].item()) < 0.9
    assert f"only {confidence:.0%} sure that {limit} holds" in best.attrs["doubt"] in caplog.text


def test_a_limit_that_cannot_be_kept_is_said_and_a_wrong_one_refused(model, caplog):
    best = model.best("min", output="cost", subject_to=["wait <= 0.1"])
    assert best["x"].values == pytest.approx([3, 3], abs=0.1)
    assert "No point was found that meets wait <= 0.1" in best.attrs["doubt"] in caplog.text
    for wrong, words in [({"subject_to": ["wiat <= 3"]}, "did you mean 'wait'"), ({"uncertain": [0]}, "valid string")]:
        with pytest.raises(tmsk.InputError, match=words):
            model.best("min", output="cost", **wrong)
