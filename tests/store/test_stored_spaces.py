"""Random spaces that mix every kind of input."""

import pickle

import numpy as np
import pytest
from scipy import stats

import tmsk_dist as tmsk
from tmsk_dist.designs.sampling import random_points

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def numeric_inputs(rng):
    start, size, step = rng.normal() * 10, 10 ** rng.uniform(-2, 3), int(rng.integers(2, 9))
    return [
        (start, start + size),
        (size, 50 * size, "log-uniform"),
        range(-step, 20),
        range(0, 60, step),
        list(rng.normal(size=4)),
        stats.norm(start, size),
        stats.gamma(step, scale=size),
        stats.exp(stats.Normal(sigma=step / 8)),
        stats.poisson(size + 1),
        stats.binom(step, 0.4),
        stats.rv_discrete(values=([1, 3, 4 + step], [0.5, 0.3, 0.2])),
        stats.rv_histogram(([step, 0, 3, 0, 1], start + size * np.arange(6)), density=False),
    ]


def random_space(seed):
    rng = np.random.default_rng(seed)
    kinds = numeric_inputs(rng)
    inputs = {name: kinds[k] for name, k in zip("abcd", [seed, *rng.choice(len(kinds), 3)], strict=True)}
    inputs |= {"policy": ["fifo", "last in", "random"], "held": 2.5}
    correlation = {("a", "b"): rng.uniform(-0.8, 0.8)} if seed % 2 else None
    a, _, c = random_points(tmsk.Space.of(inputs), [seed], 0, 200).T[:3]
    constraints = [f"a - c <= {np.quantile(a - c, 0.7):.17g}"] * (seed % 3 > 0)
    return tmsk.Space.of(inputs, correlation=correlation, constraints=constraints)


@pytest.mark.parametrize("seed", range(12))
def test_draws_are_possible_and_come_back_from_the_unit_cube(seed):
    space = random_space(seed)
    x = random_points(space, [seed], 0, 300)
    unit = space.checked_unit(x)
    assert space.first_impossible(x) is None
    assert space.allows(unit).all()
    assert (abs(space.from_unit(unit) - x) <= 1e-9 * (space.upper - space.lower)).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_space_is_the_same_after_saving_or_pickling(seed, tmp_path):
    space = random_space(seed)
    x = random_points(space, [seed], 0, 9)
    model = tmsk.fit(x, space.to_unit(x).sum(axis=1), 0.0, space=space, kernel="laplace")
    model.save(tmp_path / "model.zarr")
    for copy in (tmsk.open_model(tmp_path / "model.zarr").space, pickle.loads(pickle.dumps(space))):
        assert copy == space
        np.testing.assert_array_equal(random_points(copy, [1], 0, 200), random_points(space, [1], 0, 200))
