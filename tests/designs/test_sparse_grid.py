import tracemalloc
from collections import Counter
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tmsk_dist import InputError, Space, sparse_grid
from tmsk_dist.designs import sparse_grid as module

# Ding and Zhang's Table 1 (level 4, by dimension) and Table 2 (levels 2 to 5).
TABLE_1 = {1: 15, 2: 49, 5: 351, 10: 2_001, 20: 13_201, 50: 182_001}
TABLE_2 = {
    2: (5, 17, 49, 129),
    5: (11, 71, 351, 1_471),
    10: (21, 241, 2_001, 13_441),
    20: (41, 881, 13_201, 154_881),
    50: (101, 5_201, 182_001, 4_867_201),
}
SIZES = {(d, 4, n) for d, n in TABLE_1.items()} | {(d, k, n) for d in TABLE_2 for k, n in enumerate(TABLE_2[d], 2)}


def classical(d, level):
    """The union of the full grids whose levels sum to level + d - 1."""
    vectors = (levels for levels in product(range(1, level + 1), repeat=d) if sum(levels) == level + d - 1)
    return {x for levels in vectors for x in product(*([i / 2**k for i in range(1, 2**k)] for k in levels))}


def rows(design):
    return list(map(tuple, design.points().tolist()))


def one_step_coarser(x):
    for j, value in enumerate(x):
        step = 1 / value.as_integer_ratio()[1]
        yield from ((*x[:j], near, *x[j + 1 :]) for near in (value - step, value + step) if 0 < near < 1)


@pytest.fixture(params=["shuffled", "drawn"])
def sampler(request, monkeypatch):
    """Both ways of sampling a level, on levels small enough to list."""
    if request.param == "drawn":
        monkeypatch.setattr(module, "SHUFFLE_LIMIT", 0)
        monkeypatch.setattr(module, "DRAW_BLOCK", 8)


@pytest.mark.parametrize(("d", "level", "size"), sorted(SIZES))
def test_sizes_match_the_papers_tables(d, level, size):
    design = sparse_grid(Space.unit(d), level=level)
    assert len(design) == size
    assert np.diff(np.sort(design.keys)).all()


@pytest.mark.parametrize(("d", "level"), [(1, 1), (1, 7), (2, 6), (3, 5), (4, 1), (4, 4), (7, 3)])
def test_a_classical_grid_is_the_union_of_its_full_grids(d, level):
    expected = sorted(classical(d, level))
    assert sorted(rows(sparse_grid(Space.unit(d), level=level))) == expected
    assert sorted(rows(sparse_grid(Space.unit(d), len(expected), seed=3))) == expected


@pytest.mark.usefixtures("sampler")
@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_each_size_adds_one_point_of_the_next_level_after_its_ancestors(d):
    levels, smaller = [classical(d, level) for level in range(1, 8 if d == 1 else 6)], set()
    for n in range(1, 101):
        listed = rows(sparse_grid(Space.unit(d), n, seed=d))
        place = {x: row for row, x in enumerate(listed)}
        assert len(listed) == len(place) == n
        assert all(place[up] < place[x] for x in listed for up in one_step_coarser(x))
        assert all(level <= place.keys() if len(level) <= n else level > place.keys() for level in levels)
        assert smaller < place.keys()
        smaller = set(place)


@pytest.mark.usefixtures("sampler")
def test_the_next_level_is_sampled_uniformly():
    counts = Counter(x for seed in range(400) for x in rows(sparse_grid(Space.unit(3), 7 + 4, seed=seed))[7:])
    assert counts.keys() == classical(3, 3) - classical(3, 2)
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


def test_the_seed_fixes_the_sample():
    first, again, other = (rows(sparse_grid(Space.unit(6), 50, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other


def test_a_level_of_half_a_billion_points_is_sampled_without_listing_it():
    d, n, space = 16_675, 100_000, Space.unit(16_675)
    sparse_grid(space, 3)  # compiles
    tracemalloc.start()
    try:
        design = sparse_grid(space, n)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200 * n
    added = design.listed(np.arange(2 * d + 1, n))
    assert len(set(added)) == n - 2 * d - 1
    assert all(sum(node.bit_length() - 1 for _, node in point) == 2 for point in added)
    inputs, node = np.array([pair for point in added if len(point) == 2 for pair in point]).T
    assert stats.chisquare(np.bincount(inputs // 667 * 2 + node - 2, minlength=50)).pvalue > 0.01


def test_samples_of_a_large_level_are_nested_across_blocks_of_draws():
    space, whole = Space.unit(1500), 3001
    assert module.shell_size(1500, 2) > module.SHUFFLE_LIMIT
    added = [0, 1, 500, module.DRAW_BLOCK - 1, module.DRAW_BLOCK + 1, 3 * module.DRAW_BLOCK]
    smaller = set()
    for count in added:
        keys = set(sparse_grid(space, whole + count, seed=5).keys.tolist())
        assert len(keys) == whole + count
        assert smaller < keys
        smaller = keys


def test_wide_nodes_move_the_second_level_towards_the_bounds():
    design = sparse_grid(Space(0, 100), level=3, nodes="wide")
    assert_allclose(design.points()[:, 0], [50, 5, 95, 2.5, 27.5, 72.5, 97.5])


def test_a_size_may_be_any_kind_of_whole_number():
    assert_array_equal(sparse_grid(Space.unit(2), 1e1).points(), sparse_grid(Space.unit(2), np.int8(10)).points())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either n or level"),
        ({"n": 5, "level": 2}, "either n or level"),
        ({"n": 0}, "n must be a whole number of at least 1"),
        ({"n": 2.5}, "n must be a whole number"),
        ({"n": 10**15}, "GB of memory"),
        ({"level": 0}, "level must be a whole number"),
        ({"level": 31}, "at most 30"),
        ({"level": 30, "space": Space.unit(16_675)}, "GB of memory"),
        ({"n": 5, "seed": -1}, "seed must be"),
        ({"n": 5, "nodes": "dyadik"}, "did you mean 'dyadic'"),
        ({"n": 5, "space": 3}, "must be a Space"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        sparse_grid(**{"space": Space.unit(3)} | arguments)
