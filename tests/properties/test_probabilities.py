"""A model of any kinds of input and output gives an event's probability, with inputs held or not."""

import numpy as np
import pytest
from properties.cases import case_of, first, model_of

SEEDS = [pytest.param(k, marks=pytest.mark.xdist_group(f"case {k}")) for k in range(6)]


def event_of(case, threshold):
    assert threshold != 0
    curve = f"max(y) > {2 * threshold}" if threshold > 0 else f"min(y) > {2 * threshold}"
    return {"one": f"y > {threshold}", "several": f"up > {threshold} and down < 1e9", "curve": curve}[case.output]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("holds", [False, True])
def test_a_linear_simulator_gives_its_exact_chances(seed, holds):
    case, model = case_of(seed), model_of(seed)
    draws = case.draws(50_000, np.random.default_rng(1))
    at = {name: case.new[name].iloc[0] for name in ("mode", "rate") if holds}
    totals = case.total(draws.assign(**{name: [value] * len(draws) for name, value in at.items()}).astype(object))
    threshold = np.quantile(totals, 0.95) - 1e-2
    exact = np.mean(totals > threshold)
    found = model.probability(event_of(case, threshold), at=at, samples=20_000)
    assert found["probability"] == pytest.approx(exact, rel=0.15)
    assert 0.9 * found["lower"] < exact < 1.1 * found["upper"]
    assert found["importance"].sum() == pytest.approx(1)
    assert not found["importance"].sel(input=list(at)).any()
    spread = first(model.propagate(above=threshold, at=at))
    assert spread["exceedance"] == pytest.approx(exact, rel=0.15)
    assert spread["mean"] == pytest.approx(totals.mean(), abs=0.03)
