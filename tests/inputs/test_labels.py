"""Labelled arguments are matched by name, and flags are never guessed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmsk_dist as tmsk
from tmsk_dist import InputError, Space
from tmsk_dist.model.points import as_points

SPACE = Space([1, 2], [10, 20], ["a", "b"], log=[True, False])
FORMS = [dict, pd.Series, lambda given: xr.DataArray(list(given.values()), {"input": list(given)})]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("names", [None, ["a", "b"]])
def test_bounds_and_flags_are_matched_by_label(form, names):
    lower = form({"b": 2, "a": 1} if names else {"a": 1, "b": 2})
    assert Space(lower, form({"b": 20, "a": 10}), names, log=form({"b": False, "a": True})) == SPACE
    assert Space(lower, form({"b": 20, "a": 10}), names, log=form({"a": True})) == SPACE


def test_labels_that_are_no_names_go_by_position(caplog):
    assert Space(pd.Series([1, 2], [7, 3]), [10, 20], pd.Series(["a", "b"], [7, 3]), log=["yes", "False"]) == SPACE
    assert not caplog.text
    assert Space(pd.Series({"p": 1, "q": 2}), pd.Series({"q": 20, "p": 10}), ["a", "b"], log=[1, 0]) == SPACE
    assert "'p', 'q' are not among the names" in caplog.text
    tmsk.Laplace(pd.Series({"b": 1, "a": 2}))
    assert "theta is taken in the order given" in caplog.text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lower": pd.Series({"a": 1, "B": 2})}, "label 'B', which is no input; did you mean 'b'"),
        ({"lower": {"a": 1}}, "lacks 'b'"),
        ({"lower": pd.Series([1, 2]), "upper": pd.Series([20, 10], [1, 0])}, "different orders"),
        ({"log": {"a": True}, "names": None}, "give names"),
        *(({"log": bad}, "must be True or False") for bad in (["a", "b"], "a", [0, 2], [True, np.nan])),
    ],
)
def test_what_cannot_be_matched_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        Space(**{"lower": [1, 2], "upper": [10, 20], "names": ["a", "b"]} | changes)


def test_a_table_is_matched_wherever_a_space_takes_one():
    design = tmsk.sparse_grid(SPACE, level=2)
    table = pd.DataFrame(design.points(), columns=["a", "b"])[["b", "a"]]
    np.testing.assert_array_equal(tmsk.Design.from_points(SPACE, table).points(), design.points())
    np.testing.assert_allclose(SPACE.to_unit(table), SPACE.to_unit(design.points()))


@pytest.mark.parametrize(
    "x",
    [
        pd.DataFrame({"b": [3, 4], "note": [0, 0], "a": [5, 6]}),
        {"a": pd.Series([5, 6]), "b": pd.Series([4, 3], [1, 0]), "note": [0, 0]},
        [{"b": 3, "a": 5, "note": 0}, pd.Series({"a": 6, "note": 0, "b": 4})],
        np.rec.fromarrays([[3, 4], [5, 6], [0, 0]], names="b,a,note"),
        xr.Dataset({"b": ("case", [3, 4]), "a": ("case", [5, 6]), "note": ("case", [0, 0])}),
        xr.DataArray([[3, 5, 0], [4, 6, 0]], {"input": ["b", "a", "note"]}, ("point", "input")),
    ],
)
def test_points_are_matched_by_name_and_other_columns_are_named(x, caplog):
    assert as_points(SPACE, x).rows.tolist() == [[5, 3], [6, 4]]
    assert "not used: 'note'" in caplog.text


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("bounds", [(0.1, 0.3), (0.1, 0.101), (293.15, 293.16), (1e8 + 3, 1e8 + 1005), (1e-9, 1.1e-9)])
def test_single_precision_stays_on_the_bounds(bounds, log):
    double = np.array(bounds)[:, None]
    single = double.astype(np.float32)
    for limits, x in ((double, single), (single, double))[: 1 if bounds[0] > 2**24 else 2]:
        space = Space(*limits, log=log)
        np.testing.assert_allclose(space.checked_unit(space.rows(x)), [[0], [1]], atol=0.005)


def test_a_flag_in_words_means_what_it_says():
    design = tmsk.sparse_grid(SPACE, level=2)
    model = tmsk.fit(design, design.points()[:, 0], 0.0, kernel=tmsk.Laplace())
    assert "mse" not in model.predict([[2, 3]], mse="False")
    with pytest.raises(InputError, match="outside the bounds"):
        model.predict([[0.5, 3]], allow_outside="no")
    with pytest.raises(InputError, match="allow_outside must be True or False; got 'clip'"):
        model.predict([[2, 3]], allow_outside="clip")
