import itertools

import numpy as np
import pytest
from scipy.linalg import expm

from tmsk_dist.errors import InputError
from tmsk_dist.simulators.production_line import ProductionLine


def after_service(counts, blocked, station, capacity):
    counts, blocked = list(counts), list(blocked)
    blocked[station] = True
    for i in reversed(range(len(counts))):
        is_last = i == len(counts) - 1
        if blocked[i] and (is_last or counts[i + 1] < capacity):
            blocked[i] = False
            counts[i] -= 1
            if not is_last:
                counts[i + 1] += 1
    return tuple(counts), tuple(blocked)


def exact_throughput(rates, arrival_rate, capacity, horizon):
    """The transient Markov chain; an added last column integrates the rate of finished parts."""
    d = len(rates)
    states = itertools.product(
        itertools.product(range(capacity + 1), repeat=d), itertools.product([False, True], repeat=d)
    )
    index = {state: i for i, state in enumerate(states)}
    generator = np.zeros((len(index) + 1, len(index) + 1))
    for (counts, blocked), i in index.items():
        if any(stuck and count == 0 for stuck, count in zip(blocked, counts, strict=True)):
            continue
        if counts[0] < capacity:
            generator[i, index[(counts[0] + 1, *counts[1:]), blocked]] += arrival_rate
        for station in range(d):
            if counts[station] and not blocked[station]:
                generator[i, index[after_service(counts, blocked, station, capacity)]] += rates[station]
        generator[i, i] -= generator[i].sum()
        generator[i, -1] = rates[-1] if counts[-1] else 0
    return expm(generator * horizon)[0, -1]


@pytest.mark.parametrize(
    ("rates", "arrival_rate", "capacity", "horizon"),
    [
        ([0.7], 2.0, 1, 10),
        ([1.5, 0.6], 2.0, 2, 20),
        ([1.0, 1.2, 0.9], 2.0, 1, 30),
        ([1.8, 0.9, 1.1], 1.0, 2, 6),
        ([0.6, 0.5], 0.5, 10, 20),
    ],
)
def test_mean_throughput_is_that_of_the_markov_chain(rates, arrival_rate, capacity, horizon):
    line, rng, x = ProductionLine(arrival_rate, capacity, horizon), np.random.default_rng(0), np.array(rates)
    runs = np.array([line.throughput(x, rng) for _ in range(10_000)])
    standard_error = runs.std() / np.sqrt(len(runs))
    assert abs(runs.mean() - exact_throughput(rates, arrival_rate, capacity, horizon)) < 4 * standard_error


def test_the_defaults_are_the_papers():
    x = np.array([1.0, 0.5, 2.0])
    parts = ProductionLine(0.5, 10, 30).throughput(x, np.random.default_rng(3))
    assert parts > 0
    assert ProductionLine()(x, np.random.default_rng(3)) == pytest.approx(2e5 * parts / 9)


@pytest.mark.parametrize("rate", [0.0, 5e-324])
def test_a_stopped_station_finishes_nothing(rate):
    assert ProductionLine()(np.array([1.0, rate, 1.0]), np.random.default_rng(0)) == 0


def test_a_vast_capacity_never_blocks():
    vast, ample = (
        ProductionLine(capacity=capacity)(np.ones(20), np.random.default_rng(4)) for capacity in (10**15, 500)
    )
    assert vast == ample > 0


@pytest.mark.parametrize("rate", [-0.1, np.nan])
def test_an_impossible_rate_is_refused(rate):
    with pytest.raises(InputError, match="input 2"):
        ProductionLine()(np.array([1.0, rate]), np.random.default_rng(0))


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("arrival_rate", 0),
        ("capacity", 0),
        ("capacity", 2.5),
        ("horizon", np.inf),
        ("revenue", "high"),
        ("fixed_cost", 0),
        ("rate_cost", -1),
    ],
)
def test_a_bad_option_is_refused(option, value):
    with pytest.raises(InputError, match=f"option {option} must"):
        ProductionLine(**{option: value})
