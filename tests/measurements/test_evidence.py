"""Observations and their errors, in every form, matched with a simulator's outputs."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tmsk_dist as tmsk
from tmsk_dist.measurements.evidence import Evidence
from tmsk_dist.observations.outputs import Outputs
from tmsk_dist.simulators.returned import UNNAMED, Axis

OUTPUTS = Outputs(["flow", "peak"], {"flow": Axis("hour", np.arange(5.0))})
RESULTS = {"flow": 10 * np.arange(5.0)[None], "peak": np.array([7.0])}
HOURS, VALUES = [3.0, 0.5, 2.0, 4.0], [31.0, 6.0, np.nan, 39.0]
SERIES = pd.Series(VALUES, pd.Index(HOURS, name="hour"), name="flow")


def evidence(observed, error=1.0, outputs=OUTPUTS, results=RESULTS, **more):
    return Evidence(outputs, results, observed, error, **more)


@pytest.mark.parametrize(
    "observed",
    [
        SERIES,
        {"flow": SERIES},
        {"flow": SERIES.rename_axis(None)},
        SERIES.astype("Float64"),
        SERIES.to_frame(),
        SERIES.reset_index(),
        xr.DataArray(SERIES),
        xr.DataArray(SERIES).to_dataset(),
        pl.DataFrame({"flow": [31, 6, None, 39], "hour": HOURS}),
        "hour,flow\n3,31\n0.5,6\n2,\n4,39\n",
        "\ufeffFlow;Hour\r\n31;3\r\n6;0,5\r\nNA;2\r\n39;4\r\n\r\n",
        "output,hour,value\nflow,3,31\nflow,0.5,6\nflow,4,39\n",
    ],
    ids=lambda observed: type(observed).__name__,
)
def test_any_container_gives_the_same_values_between_the_simulators_times(observed, tmp_path):
    if isinstance(observed, str):
        (tmp_path / "gauge.csv").write_bytes(observed.encode())
        observed = tmp_path / "gauge.csv"
    found = evidence(observed)
    assert found.observed.tolist() == [31, 6, 39]
    assert found.compared(RESULTS).tolist() == [[30, 5, 40]]


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_dates_are_matched_as_times(zone, tmp_path):
    days = pd.date_range("2024-03-01", periods=5, name="day", tz=zone)
    model = tmsk.fit([[0.0], [0.5], [1.0]], pd.DataFrame(np.outer([0, 0.5, 1], np.arange(5.0)), columns=days))
    axis = model._readout.parts(None)[0].axis
    observed = pd.Series([1.0, 2.0], days[[1, 3]] + pd.Timedelta(hours=6), name="level")
    observed.to_csv(tmp_path / "gauge.csv")
    for given in (observed, tmp_path / "gauge.csv"):
        found = evidence(given, outputs=Outputs(["y"], {"y": axis}), results={})
        assert found.compared({"y": RESULTS["flow"]}).tolist() == [[12.5, 32.5]]


def test_a_plain_array_is_matched_by_position():
    found = evidence([1, None, 3, np.nan, 5], outputs=Outputs(["y"], {"y": Axis(UNNAMED, np.arange(5))}))
    assert found.compared({"y": RESULTS["flow"]}).tolist() == [[0, 20, 40]]


@pytest.mark.parametrize(
    "error",
    [[1, 2, 9, 3], [1, 2, 3], pd.Series([3, 9, 2, 1], HOURS[::-1]), {"flow": [1, 2, 3]}, np.diag([1, 4, 5, 9]), "sd"],
    ids=str,
)
def test_errors_follow_their_values(error):
    table = SERIES.to_frame().assign(sd=[1, 2, None, 3])
    (model,) = evidence(table if isinstance(error, str) else SERIES, error).errors
    assert (model.covariance if model.covariance.ndim == 1 else model.covariance.diagonal()).tolist() == [1, 4, 9]


@pytest.mark.parametrize(
    ("observed", "more", "said"),
    [
        ({"flwo": SERIES}, {}, "flow"),
        (3.0, {}, "observed must say which"),
        ({"flow": [1, 2]}, {}, "gives 5 values for flow, but 2 were observed"),
        ({"peak": [1, 2]}, {}, "one number for peak"),
        ({"peak": "high"}, {}, "must be a number"),
        ({"peak": np.inf}, {}, "must be finite"),
        ({"peak": np.nan}, {}, "has no value"),
        (SERIES.rename_axis("day"), {}, "observed over 'day', but simulated over 'hour'"),
        (SERIES.rename({4.0: 4.5}), {}, "observed at hour = 4.5"),
        (SERIES.set_axis(pd.date_range("2024", periods=4, name="hour")), {}, "which are dates"),
        (SERIES.to_frame().assign(rain=1), {}, "has the column 'rain'"),
        (SERIES, {"error": 0}, "must be above 0"),
        (SERIES, {"error": [1, 2]}, "one for each of its 4 values"),
        (SERIES, {"error": {"peak": 1}}, "which was not observed"),
        (SERIES, {"error": np.ones((4, 4))}, "positive definite"),
        (SERIES, {"error": np.eye(2)}, "a row and a column"),
        (SERIES, {"error": np.eye(4), "discrepancy": True}, "does not go with a covariance"),
        ({"peak": 7}, {"error": None}, "estimated from 3 or more"),
        ({"peak": 7}, {"discrepancy": True}, "runs along a series"),
        (None, {"error": None, "likelihood": lambda outputs: outputs["flow"]}, "not one number"),
        (None, {"error": None, "likelihood": lambda outputs: outputs["rain"]}, "KeyError"),
    ],
)
def test_what_does_not_match_is_refused(observed, more, said):
    with pytest.raises(tmsk.InputError, match=said):
        evidence(observed, **more)


def test_a_likelihood_gets_what_the_simulator_returns():
    found = evidence(None, None, likelihood=lambda outputs: outputs["flow"].loc[3.0] - outputs["peak"])
    assert found.log_density(found.compared(RESULTS)).tolist() == [23]
