import numpy as np
import pandas as pd
import pytest
from studies import command, rows_of

import tmsk_dist as tmsk
from tmsk_dist.simulators.returned import axis_of
from tmsk_dist.specification.curve_columns import column_names, read_results, read_with_outputs


@pytest.mark.parametrize(
    ("header", "coordinates", "values"),
    [
        ("level[t=1],level[t=10],level[t=2]", [1, 2, 10], [4, 6, 5]),
        ("level[t=10],level[t=2],level[t=1]", [10, 2, 1], [4, 5, 6]),
        ("LEVEL[t=1],LEVEL[t=2],LEVEL[t=10]", [1, 2, 10], [4, 5, 6]),
    ],
)
def test_a_curve_is_found_whatever_the_case_and_order_of_its_columns(tmp_path, header, coordinates, values):
    (tmp_path / "runs.csv").write_text(f"a,{header}\n0,4,5,6\n")
    curve = read_results(read_with_outputs(tmp_path / "runs.csv", ["a"], ["level"], ()), ["level"]).curves["level"]
    assert (curve.axis.coordinates.tolist(), curve.values.tolist()) == (coordinates, [values])


@pytest.mark.parametrize("second", ["2024-01-02", "2024-01-01T06:00:00", "2024-01-01T00:00:00.000000001"])
def test_dates_in_column_names_have_no_more_digits_than_they_need(second):
    axis = axis_of("day", np.array(["2024-01-01", second], "M8[ns]"))
    assert column_names("level", axis)[1] == f"level[day={second}]"


def test_the_whole_curves_index_has_a_blank_date(tmp_path):
    x, days = np.linspace(0, 1, 12)[:, None], pd.date_range("2024-01-01", periods=2, name="day")
    tmsk.fit(x, pd.DataFrame(x * [1, 2], columns=days), kernel="smooth").save(tmp_path / "m.zarr")
    rows = rows_of(command("sobol", tmp_path / "m.zarr", "--samples", "64")[1])
    assert [row["day"][:10] for row in rows] == ["", "2024-01-01", "2024-01-02"]
