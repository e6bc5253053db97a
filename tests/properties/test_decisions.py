"""Limits and uncertain inputs, with every kind of input and output: in a model's best point, and in a search."""

import numpy as np
import pandas as pd
import pytest
from aimed import answered
from properties.cases import TIME, case_of, first, model_of

import tmsk_dist as tmsk
from tmsk_dist.strategies.budget import Budget
from tmsk_dist.strategies.optimum import Optimum

DRAWS = 4000


def totals(case, space, x):
    """Of the simulator at one decision, over draws of the inputs that have no value."""
    draws, written = case.draws(DRAWS, np.random.default_rng(0)), space.written(np.where(np.isnan(x), space.lower, x))
    for name, value, code in zip(space.names, written, x, strict=True):
        if not np.isnan(code):
            labels = case.inputs[name] if name == "mode" else None
            value = next(one for one in labels if space.codes(name, [one])[0] == code) if labels else value
            draws[name] = pd.Series([value] * DRAWS, dtype=object)
    return case.total(draws)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_a_models_best_point_keeps_a_chance_over_any_kind_of_input(seed):
    case, model, uncertain = case_of(seed), model_of(seed), ["rate", "mode"][: 1 + seed % 2]
    bound = float(np.median(case.total(case.x)) + 2)
    name = "up" if case.output == "several" else "y"
    asked = {"output": name if case.output == "several" else None, "uncertain": uncertain}
    if case.output == "curve":
        with pytest.raises(tmsk.InputError, match="is a curve"):
            model.best("max", **asked)
        return
    best = model.best("max", subject_to=[f"P({name} > {bound}) <= 0.2"], **asked)
    assert best["input"][best["x"].isnull()].values.tolist() == uncertain
    found = totals(case, model.space, best["x"].values)
    assert np.mean(found > bound) < 0.215
    assert np.quantile(found, 0.8) > bound - 0.5
    assert first(best["prediction"]).item() == pytest.approx(found.mean(), abs=0.1)
    assert best["confidence"].item() > 0.85


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_a_search_keeps_a_chance_on_any_kind_of_output(seed):
    case, uncertain = case_of(seed), ["rate", "mode"][: 1 + seed % 2]
    space, bound = tmsk.Space.of(case.inputs), float(np.median(case.total(case.x)) + 2)
    shift = abs(bound) + 50  # so that a curve's peak is at its end

    def simulate(x, rng):
        total = case.total(pd.DataFrame([space.as_given().columns(x)], columns=space.names, dtype=object))[0]
        return {
            "total": total,
            "watched": (total + shift) * TIME / TIME[-1] if case.output == "curve" else total + shift,
        }

    event = f"{'max(watched)' if case.output == 'curve' else 'watched'} > {bound + shift}"
    aim = Optimum(goal={"total": "max"}, subject_to=[f"P({event}) <= 0.2"], uncertain=uncertain)
    # Over a discrete input the chance rises in steps, so the least overshoot fails. With 80 runs, rounding decides it.
    best = answered(aim, simulate, space, Budget(120, seed, width=12))["best/optimum"]
    found = totals(case, space, best["x"].values)
    assert np.mean(found > bound) < 0.22
    assert np.quantile(found, 0.8) > bound - 0.7
