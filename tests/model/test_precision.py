import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import tmsk_dist as tmsk
from tmsk_dist.emulators.markov import lattices
from tmsk_dist.errors import NumericalError
from tmsk_dist.model.precision import FAN_IN, METHODS


def random_case(family, seed):
    rng = np.random.default_rng([seed, dense.FAMILIES.index(family)])
    space, nodes = tmsk.Space.unit(int(rng.integers(1, 6))), rng.choice(["dyadic", "wide"])
    design = tmsk.sparse_grid(space, int(rng.integers(2, 50)), seed=seed, nodes=nodes)
    return design, *dense.random_kernel(family, len(space), rng)


def exact_inverse(design, matrix):
    return dense.inverse(matrix(design.points(), design.points())).astype(float)


def assert_same_matrix(actual, expected):
    """To 1e-8 of each entry's own scale, since the diagonal can span many orders of magnitude."""
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(actual.toarray() / scale, expected / scale, rtol=0, atol=1e-8)


def assert_same_bits(a, b):
    for part in ("indptr", "indices", "data"):
        assert_array_equal(getattr(a, part), getattr(b, part))


@pytest.mark.parametrize("family", dense.FAMILIES)
@pytest.mark.parametrize("seed", range(4))
def test_both_methods_give_the_exact_inverse(family, seed):
    design, kernel, matrix = random_case(family, seed)
    expected = exact_inverse(design, matrix)
    summed = tmsk.precision(design, kernel)
    assert isinstance(summed, sparse.csr_array)
    assert (summed != summed.T).nnz == 0
    assert_same_matrix(summed, expected)
    assert_same_matrix(tmsk.precision(design, kernel, method="paper"), expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("d", "level"), [(1, 1), (3, 1), (1, 4), (2, 4), (4, 3)])
def test_classical_grids_give_the_exact_inverse(d, level, method):
    design = tmsk.sparse_grid(tmsk.Space.unit(d), level=level)
    kernel, matrix = dense.random_kernel("mixed", d, np.random.default_rng([d, level]))
    assert_same_matrix(tmsk.precision(design, kernel, method=method), exact_inverse(design, matrix))


@pytest.mark.parametrize("family", dense.FAMILIES)
def test_a_design_refined_in_one_corner_gives_the_exact_inverse(family):
    design = tmsk.sparse_grid(tmsk.Space.unit(3), 5).with_points([((0, 11), (1, 2), (2, 6)), ((1, 700),)])
    kernel, matrix = dense.random_kernel(family, 3, np.random.default_rng(0))
    assert_same_matrix(tmsk.precision(design, kernel), exact_inverse(design, matrix))


def test_the_users_units_and_a_list_of_kernels_change_nothing():
    kernels = [tmsk.Laplace(2.0), tmsk.BrownianBridge()]
    scaled, unit = (tmsk.sparse_grid(space, 30) for space in (tmsk.Space([1, 5], 90, log=True), tmsk.Space.unit(2)))
    assert_same_bits(tmsk.precision(scaled, kernels), tmsk.precision(unit, tmsk.PerInput(kernels)))


@pytest.mark.parametrize("family", dense.FAMILIES)
def test_both_methods_agree_on_a_cluster_and_off_it(family, client):
    design, kernel, _ = random_case(family, 9)
    remote = {method: tmsk.precision(design, kernel, client, method=method) for method in METHODS}
    for method in METHODS:
        assert_same_bits(remote[method], tmsk.precision(design, kernel, method=method))
    assert_same_matrix(remote["paper"], remote["lattices"].toarray())


def test_a_tree_of_batches_gives_the_same_bits_on_a_cluster(client):
    from distributed import get_task_stream

    rng = np.random.default_rng(0)
    design, kernel = tmsk.sparse_grid(tmsk.Space.unit(20), 25_000), tmsk.Laplace(rng.uniform(0.5, 2.0, 20))
    batches = len(lattices.batches(design))
    assert FAN_IN < batches <= FAN_IN**2
    with get_task_stream(client) as stream:
        remote = tmsk.precision(design, kernel, client)
    assert sum("contribution" in str(task["key"]) for task in stream.data) >= batches  # it may hold earlier tasks
    assert_same_bits(remote, tmsk.precision(design, kernel))
    rows = np.r_[0, rng.choice(len(design), 7)]
    identity = np.arange(len(design))[:, None] == rows
    assert_allclose(remote @ kernel(design.points(), design.points(rows)), identity, rtol=0, atol=1e-8)


SMALL = tmsk.sparse_grid(tmsk.Space.unit(2), 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "lattice"}, "did you mean 'lattices'"),
        ({"design": np.full((1, 2), 0.5)}, "must come from sparse_grid"),
        ({"kernel": tmsk.Laplace}, "must be a kernel"),
        ({"kernel": tmsk.Laplace([1.0] * 3)}, "each of 2 inputs; got 3"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(tmsk.InputError, match=message):
        tmsk.precision(**{"design": SMALL, "kernel": tmsk.Laplace()} | arguments)


def test_the_papers_method_refuses_designs_it_was_not_written_for():
    with pytest.raises(tmsk.InputError, match="needs a classical or truncated"):
        tmsk.precision(SMALL.with_points([((0, 9),)]), tmsk.Laplace(), method="paper")
    with pytest.raises(tmsk.InputError, match="too slow"):
        tmsk.precision(tmsk.sparse_grid(tmsk.Space.unit(1000), level=2), tmsk.Laplace(), method="paper")


@pytest.mark.parametrize("method", METHODS)
def test_an_inverse_beyond_floating_point_is_refused(method):
    with pytest.raises(NumericalError, match="beyond floating point"):
        tmsk.precision(tmsk.sparse_grid(tmsk.Space.unit(2000), 3), tmsk.BrownianBridge(), method=method)
