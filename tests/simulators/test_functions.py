import math

import numpy as np
import pytest

from tmsk_dist.errors import InputError
from tmsk_dist.simulators.functions import Griewank, Schwefel


def test_values_without_noise():
    rng, x = np.random.default_rng(0), np.array([-0.5, 0.25, 0.8])
    assert Schwefel(zeta=0)(x, rng) == pytest.approx(1.55 + 0.1, rel=1e-14)
    waves = math.cos(0.5) * math.cos(0.25 / math.sqrt(2)) * math.cos(0.8 / math.sqrt(3))
    assert Griewank(zeta=0)(x, rng) == pytest.approx(1 + 0.9525 / 4000 - waves, rel=1e-14)


@pytest.mark.parametrize("function", [Schwefel, Griewank])
def test_noise_has_variance_zeta_times_the_squared_mean(function):
    simulator, rng, x = function(), np.random.default_rng(1), np.array([0.9, -0.7])
    ratios = np.array([simulator(x, rng) for _ in range(5000)]) / simulator.mean(x)
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert ratios.var() == pytest.approx(0.1, rel=0.08)


@pytest.mark.parametrize("function", [Schwefel, Griewank])
def test_many_inputs_raise_no_floating_point_warning(function):
    rng, d = np.random.default_rng(2), 16_675
    with np.errstate(all="raise"):
        assert function()(np.zeros(d), rng) == 0
        assert math.isfinite(function()(rng.uniform(-1, 1, d), rng))
        assert math.isfinite(function()(np.sqrt(np.arange(1, d + 1)) % 1, rng))


def test_a_product_that_overflows_on_the_way_is_still_right():
    assert Schwefel().mean(np.repeat([4.0, 0.25], 1000)) == pytest.approx(4251)


@pytest.mark.parametrize("zeta", [-1, math.nan, math.inf, "0.1", True, None])
def test_a_bad_zeta_is_refused(zeta):
    with pytest.raises(InputError, match="zeta must be a finite number"):
        Schwefel(zeta=zeta)
