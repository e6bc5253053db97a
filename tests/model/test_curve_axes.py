"""A curve's axis is kept as it was given."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from studies import Project, command, rows_of

import tmsk_dist as tmsk
from tmsk_dist import report
from tmsk_dist.simulators.returned import axis_of, curve_of
from tmsk_dist.specification.curve_columns import column_names, read_results, read_with_outputs
from tmsk_dist.store.backend.location import locate
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.naming import put_coordinates, read_coordinates, with_times_as_given

DISTANT = np.array(["1500-01-01", "2100-06-01", "2300-01-01"], "M8[s]")
AXES = {
    "distant dates": pd.Index(DISTANT),
    "distant dates with a zone": pd.Index(DISTANT[1:]).tz_localize("Asia/Tokyo"),
    "the hour that comes twice": pd.date_range("2030-10-27 01:00", periods=3, freq="h", tz="Europe/Paris"),
    "an offset": pd.to_datetime(["2030-01-01T00:00-03:30", "2030-01-02T00:00-03:30"]),
    "UTC": pd.date_range("2030-01-01", periods=3, tz="UTC"),
    "nanoseconds": pd.to_datetime([2 * 10**18, 2 * 10**18 + 1]),
    "durations": pd.to_timedelta([0, 90, 180], "min"),
    "long durations": pd.Index(np.array([0, 10**10, 10**11], "m8[s]")),
    "months": pd.period_range("2030-01", periods=3, freq="M"),
    "fiscal quarters": pd.period_range("2030Q1", periods=3, freq="Q-MAR"),
    "weeks": pd.period_range("2030-01-01", periods=3, freq="W"),
    "distant years": pd.period_range("2299", periods=3, freq="Y"),
}


def assert_kept(labels, given):
    pd.testing.assert_series_equal(pd.Series(pd.Index(labels).array), pd.Series(given.array))


@pytest.mark.parametrize("name", AXES)
def test_an_axis_outlasts_a_store_and_a_table(tmp_path, name):
    series = pd.Series(1.0, given := AXES[name].rename("t"))
    axis = curve_of(series).axis
    assert curve_of(xr.DataArray(series)).axis == axis
    store = Hierarchy.open_or_new(locate(tmp_path / "s.zarr"))
    put_coordinates(store, "axes", "t", axis)
    store.commit()
    times, calendar = read_coordinates(store, "axes/t")
    assert_kept(calendar.labels(times), given)
    assert_kept(with_times_as_given(xr.open_zarr(tmp_path / "s.zarr", group="axes")).indexes["t"], given)
    (tmp_path / "t.csv").write_text(",".join(column_names("y", axis)) + "\n" + ",".join("1" * len(given)))
    assert read_results(read_with_outputs(tmp_path / "t.csv", [], ["y"], ()), ["y"]).curves["y"].axis.matches(axis)


def test_other_spellings_of_times_are_known():
    assert_kept(
        axis_of("t", pd.Index([datetime.date(2300, 1, 1), datetime.date(2300, 1, 2)])).labels[:1], pd.Index(DISTANT[2:])
    )
    assert_kept(axis_of("t", np.array(["2300", "2301"], "M8[Y]")).labels[:1], pd.Index(DISTANT[2:]))
    assert axis_of("t", pd.date_range("2030", periods=2, tz="dateutil/Europe/Paris")).calendar.zone == "Europe/Paris"
    assert axis_of("t", DISTANT) == axis_of("t", DISTANT.astype("M8[us]")) != axis_of("t", DISTANT.astype(int))


@pytest.mark.parametrize("name", ["distant dates", "the hour that comes twice", "months", "long durations"])
def test_a_model_answers_over_it(tmp_path, name):
    x, given = np.linspace(0, 1, 12)[:, None], AXES[name].rename("t")
    model = tmsk.fit(x, pd.DataFrame(x * [1, 2, 3], columns=given), kernel="smooth")
    model.save(tmp_path / "m.zarr")
    for copy in (model, tmsk.open_model(tmp_path / "m.zarr"), pickle.loads(pickle.dumps(model))):
        assert_kept(copy.predict(x).indexes["t"], given)
    report.plot_slice(model.slice("x1", size=3), ax=Figure().subplots())
    assert len(report.plot_distribution(model.propagate(samples=64), ax=Figure().subplots()).lines[0].get_xdata()) == 3
    rows = rows_of(command("sobol", tmp_path / "m.zarr", "--samples", "64")[1])
    assert [row["t"] for row in rows] == ["", *map(str, given)]


@pytest.mark.slow
def test_a_study_keeps_each_curves_own(tmp_path, client):
    code = """
    import pandas as pd
    HOURS = pd.date_range("2030-01-01", periods=3, freq="h", tz="Asia/Tokyo", name="hour")
    YEARS = pd.period_range("2299", periods=3, freq="Y", name="year")
    def simulate(x, rng):
        return {"load": pd.Series(x[0] * np.arange(3), HOURS), "stock": pd.Series(x[1] * np.arange(3), YEARS)}
    """
    tables = {"predict": {"some": {"random": 3}}, "propagate": {"samples": 64}, "sensitivity": {"samples": 64}}
    project = Project(tmp_path, code, budget={"runs": 20, "replications": 1, "validation": 4}, **tables)
    study = project.run(client)
    for group in ("runs", "predictions/some", "propagation", "sensitivity"):
        assert str(study.data[group].indexes["hour"][0]) == "2030-01-01 00:00:00+09:00"
        assert study.data[group].indexes["year"].year.tolist() == [2299, 2300, 2301]
    assert project.tree()["runs/year"].values[1] == "2300-01-01T00:00:00"
    assert "load[hour=2030-01-01T00:00:00+09:00]" in study.runs()
