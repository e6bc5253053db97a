"""An answer does not depend on how the question, or the data, are written down."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from properties.cases import case_of, first, model_of, predicted
from studies import command

import tmsk_dist as tmsk

pytestmark = pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=pytest.mark.xdist_group(f"case {k}")) for k in range(6)]
)
CLOSE = 0.02  # where another order or unit changes the fit's rounding; the outputs' deviation is about 3


def as_polars(frame):
    """Its columns have one type, so mixed labels are text."""
    is_mixed = len({type(label) for label in frame["mode"] if label is not None}) > 1
    modes = [str(label) if is_mixed else label for label in frame["mode"]]
    return pl.DataFrame(frame.drop(columns="mode").to_dict("list") | {"mode": modes})


def containers(frame):
    return {
        "inferred types": pd.DataFrame(frame.to_dict("list")),
        "nullable types": frame.convert_dtypes(),
        "categories": frame.astype({"mode": "category"}),
        "reversed columns": frame.iloc[:, ::-1],
        "numbered columns": frame.set_axis(range(4), axis=1).iloc[:, ::-1],
        "dict": frame.to_dict("list"),
        "records": frame.to_dict("records"),
        "lists": frame.to_numpy(object).tolist(),
        "array": frame.to_numpy(object),
        "DataArray": xr.DataArray(frame.to_numpy(object).T, {"input": list(frame)}, ("input", "run")),
        "Dataset": xr.Dataset({name: ("run", frame[name].to_numpy()) for name in frame}),
        "Polars": as_polars(frame),
        "lazy Polars": as_polars(frame).lazy(),
        "Arrow": as_polars(frame).to_arrow(),
    }


@pytest.mark.slow
def test_a_linear_simulator_gives_its_exact_answers(seed):
    case, model = case_of(seed), model_of(seed)
    np.testing.assert_allclose(predicted(model, case.new), case.total(case.new), atol=CLOSE)
    indices = first(model.sobol())
    for name in ("first_order", "total"):
        np.testing.assert_allclose(indices[name], case.variances() / case.variances().sum(), atol=0.01)
    totals = case.total(case.draws(100_000, np.random.default_rng(1)))
    found = first(model.propagate([0.5], above=np.quantile(totals, 0.9)))
    assert found["exceedance"] == pytest.approx(0.1, abs=0.005)
    assert found["std"] == pytest.approx(case.variances().sum() ** 0.5, rel=0.01)


def test_points_in_any_container_get_one_answer(seed):
    case, model = case_of(seed), model_of(seed)
    for name, points in containers(case.new).items():
        np.testing.assert_allclose(predicted(model, points), predicted(model, case.new), atol=1e-9, err_msg=name)


@pytest.mark.slow
def test_runs_in_any_container_give_one_model(seed):
    case = case_of(seed)
    for name, runs in list(containers(case.x).items())[seed::6]:
        model = tmsk.fit(runs, case.y(), space=case.inputs)
        np.testing.assert_allclose(
            predicted(model, case.new), predicted(model_of(seed), case.new), atol=1e-9, err_msg=name
        )


def test_the_order_of_rows_columns_and_choices_does_not_matter(seed):
    case, rng = case_of(seed), np.random.default_rng(seed)
    inputs = dict(reversed(case.inputs.items())) | {"mode": case.inputs["mode"][::-1]}
    x, others = (case.x.iloc[rng.permutation(len(case.x))] for _ in range(2))
    model = tmsk.fit(x, case.y(others), space=inputs)
    np.testing.assert_allclose(predicted(model, case.new), predicted(model_of(seed), case.new), atol=CLOSE)


@pytest.mark.slow
def test_units_shifts_and_the_names_of_labels_do_not_matter(seed):
    case = case_of(seed)
    names = {label: f"kind {-k}" for k, label in enumerate(case.inputs["mode"])}

    def rewritten(x):
        return (x.drop(columns="mode") * 1e-4 + 7).assign(mode=[names[label] for label in x["mode"]])

    plain = tmsk.fit(case.x.assign(mode=[f"is {label}" for label in case.x["mode"]]), case.y())
    model = tmsk.fit(rewritten(case.x), 1e6 * case.y() - 3e7)
    wanted = predicted(plain, case.new.assign(mode=[f"is {label}" for label in case.new["mode"]]))
    np.testing.assert_allclose((predicted(model, rewritten(case.new)) + 3e7) / 1e6, wanted, atol=CLOSE)


def test_saving_and_pickling_change_no_answer(seed, tmp_path):
    case, model = case_of(seed), model_of(seed)
    model.save(tmp_path / "model")
    for copy in (tmsk.open_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert copy.space == model.space
        xr.testing.assert_allclose(copy.interval(case.new), model.interval(case.new), atol=1e-6)


def test_every_way_to_ask_for_a_prediction_gives_one_answer(seed, tmp_path):
    case, model = case_of(seed), model_of(seed)
    found, point = model.predict(case.new), case.new.iloc[0].to_dict()
    xr.testing.assert_allclose(model.interval(case.new)[["prediction", "mse"]], found)
    np.testing.assert_allclose(np.diag(first(model.covariance(case.new))), first(found["mse"]), rtol=1e-3, atol=1e-7)
    np.testing.assert_allclose(model.regressor().predict(case.new), found["prediction"])
    np.testing.assert_allclose(
        first(model.sample(case.new, 200)).mean("sample"), first(found["prediction"]), atol=CLOSE
    )
    along = first(model.slice("mode", at={name: value for name, value in point.items() if name != "mode"}))
    place = along["mode"].values.tolist().index(point["mode"])
    assert along["prediction"][place] == pytest.approx(first(found["prediction"])[0].item())

    model.save(tmp_path / "model")
    case.new.to_csv(tmp_path / "new.csv", index=False)
    assert command("predict", tmp_path / "model", tmp_path / "new.csv", "-o", tmp_path / "out.csv")[0] == 0
    written = pd.read_csv(tmp_path / "out.csv").filter(like="prediction")
    np.testing.assert_allclose(written.to_numpy().reshape(found["prediction"].shape), found["prediction"], atol=1e-6)


def test_the_best_point_has_the_best_label_and_its_own_prediction(seed):
    case, model = case_of(seed), model_of(seed)
    output = "up" if case.output == "several" else None
    if case.output == "curve":
        with pytest.raises(tmsk.InputError, match="is a curve"):
            model.best("max")
        return
    best, effects = first(model.best("max", output=output)), case.effects["mode"]
    assert best["label"].sel(input="mode") == str(max(effects, key=effects.get))
    point = dict(zip(case.inputs, best["x"].values, strict=True)) | {"mode": max(effects, key=effects.get)}
    assert predicted(model, point) == pytest.approx(best["prediction"].item())
    assert predicted(model, best["x"]) == pytest.approx(best["prediction"].item())
