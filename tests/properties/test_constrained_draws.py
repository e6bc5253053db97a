"""A nonlinear constraint holds over every kind of input."""

import numpy as np
import pytest
from properties.cases import case_of

import tmsk_dist as tmsk
from tmsk_dist.designs.sampling import random_points


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("share", [0.02, 0.6])
def test_draws_follow_the_inputs_distributions_given_it(seed, share):
    case = case_of(seed)
    plain = case.draws(30_000, np.random.default_rng(1)).iloc[:, :3].to_numpy(float)

    def formula(x):
        return x[:, 0] * x[:, 1] + np.sqrt(abs(x[:, 2]))

    limit = np.quantile(formula(plain), 1 - share) - 1e-6
    space = tmsk.Space.of(case.inputs, constraints=[f"rate * Größe + sqrt(abs(`n 2`)) >= {limit}"])
    x, exact = random_points(space, [seed], 0, 1000)[:, :3], plain[formula(plain) >= limit]
    assert (formula(x) >= limit).all()
    assert (abs(x.mean(axis=0) - exact.mean(axis=0)) <= 0.2 * exact.std(axis=0) + 1e-9).all()
