import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tmsk_dist import Design, InputError, Space, sparse_grid

SPACE = Space([-3, 0.01, 100], [5, 100, 100.7], ["a", "b", "c"], log=[False, True, False])
placements = pytest.mark.parametrize("nodes", ["dyadic", "wide"])


def test_points_are_in_the_users_units_with_the_centre_first():
    x = sparse_grid(SPACE, 40).points()
    a, b, c = sparse_grid(Space.unit(3), 40).points().T
    assert_allclose(x[0], [1, 1, 100.35])
    assert_allclose(x, np.column_stack([8 * a - 3, 10 ** (4 * b - 2), 100 + 0.7 * c]), rtol=1e-14)


def test_integer_inputs_take_whole_values_within_their_bounds():
    x = sparse_grid(Space([0, 0], [3, 1], integer=[True, False]), level=5).points()
    assert set(x[:, 0]) == {0, 1, 2, 3}
    assert len(set(x[:, 1])) == 31


@pytest.mark.parametrize(
    "rows",
    [np.s_[5:12], np.s_[30:999], np.s_[::-3], np.s_[4:4], 7, np.int64(-1), [9, 0, 9, -2], [], np.arange(40) % 3 == 0],
)
def test_rows_are_chosen_as_in_numpy(rows):
    design = sparse_grid(SPACE, 40)
    assert_array_equal(design.points(rows), design.points()[rows], strict=True)


def test_a_row_past_the_end_is_an_error():
    with pytest.raises(IndexError):
        sparse_grid(SPACE, 40).points(40)


def test_more_dense_rows_than_memory_holds_are_refused():
    design = sparse_grid(Space.unit(500_000), level=2)
    assert design.points(slice(2)).shape == (2, 500_000)
    with pytest.raises(InputError, match="a slice at a time"):
        design.points()


@placements
def test_a_design_is_rebuilt_from_its_points_or_a_pickle(nodes):
    design = sparse_grid(SPACE, 150, nodes=nodes)
    for rebuilt in (Design.from_points(SPACE, design.points(), nodes), pickle.loads(pickle.dumps(design))):
        assert_array_equal(rebuilt.points(), design.points())
        assert_array_equal(rebuilt.keys, design.keys)


def test_from_points_keeps_any_order_with_ancestors_first():
    x = [[0.5, 0.5], [0.5, 0.75], [0.5, 0.625], [0.25, 0.5], [0.25, 0.75], [0.5, 0.25]]
    assert Design.from_points(Space.unit(2), x).points().tolist() == x


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([0.5, 0.3], "Point 1 is not on the dyadic grid"),
        ([0.5, 1.0], "Point 1 is not on the dyadic grid"),
        ([0.5, 1.5], "outside the bounds"),
        ([0.25, 0.5], "Point 0 is repeated or comes before"),
        ([0.5, 0.125], "Point 1 is repeated or comes before"),
        ([0.5, 0.25, 0.25], "Point 2 is repeated"),
        ([], "list the centre first"),
        ([[0.5, 0.5]], r"shape \(points, 1\)"),
    ],
)
def test_from_points_refuses_what_is_no_design(x, message):
    with pytest.raises(InputError, match=message):
        Design.from_points(Space.unit(1), x)


def test_with_points_adds_exactly_the_missing_ancestors():
    design = sparse_grid(Space.unit(3), level=2)
    point = ((0, 5), (2, 3))  # (3/8, 1/2, 3/4)
    grown = design.with_points([point, point, ((1, 2),)])
    x = grown.points()
    assert_array_equal(x[:7], design.points())
    assert sorted(x[7:9].tolist()) == [[0.25, 0.5, 0.75], [0.375, 0.5, 0.5]]
    assert x[9:].tolist() == [[0.375, 0.5, 0.75]]
    assert len(design) == 7
    assert len(grown.with_points([point, ()])) == len(grown.with_points([])) == 10


@pytest.mark.parametrize("point", [((3, 2),), ((-1, 2),), ((1, 2), (0, 2)), ((0, 2), (0, 3)), ((0, 1),), ((0, 2**30),)])
def test_with_points_refuses_pairs_that_name_no_point(point):
    with pytest.raises(InputError, match=r"A point is \(input, node\) pairs"):
        sparse_grid(SPACE, 9).with_points([point])


@pytest.mark.parametrize(("n", "m"), [(1, 20), (20, 1), (20, 20), (20, 60), (60, 45)])
def test_a_union_keeps_the_first_designs_rows_and_adds_the_rest(n, m):
    first, second = sparse_grid(SPACE, n, seed=1), sparse_grid(SPACE, m, seed=2)
    own = first.points().tolist()
    union = first.union(second)
    assert union.points().tolist() == own + [x for x in second.points().tolist() if x not in own]
    assert_array_equal(Design.from_points(SPACE, union.points()).keys, union.keys)


@pytest.mark.parametrize("n", [1, 9])
@pytest.mark.parametrize(("space", "nodes"), [(Space.unit(4), "dyadic"), (SPACE, "wide")])
def test_a_union_needs_one_space_and_one_placement(n, space, nodes):
    with pytest.raises(InputError, match="same space and nodes"):
        sparse_grid(SPACE, n).union(sparse_grid(space, 20, nodes=nodes))


@placements
def test_locate_finds_the_designs_points_and_no_others(nodes):
    design, larger = (sparse_grid(SPACE, n, nodes=nodes) for n in (50, 200))
    own = design.points().tolist()
    expected = [own.index(x) if x in own else -1 for x in larger.points().tolist()]
    unit = SPACE.to_unit(larger.points())
    assert design.locate(unit).tolist() == expected
    assert sorted(set(expected)) == list(range(-1, 50))
    assert (design.locate(np.vstack([unit + 1e-9, np.zeros(3), np.ones(3)])) == -1).all()
