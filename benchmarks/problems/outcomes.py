"""SimOpt's models over many fixed scenarios at once, for true means that would take SimOpt hours.

No optimiser runs these. The constants are SimOpt's defaults, and a test compares each model with SimOpt's own.
"""

from functools import cache

import numpy as np
from numba import njit
from scipy.special import gammaln

from benchmarks.harness.trials import Array

Arcs = tuple[tuple[int, int], ...]

# With these counts, the difference between the gaps of two good points has a standard error of 0.003 or less.
NETWORK_SCENARIOS = 50_000
INVENTORY_SCENARIOS = 40_000
MINE_SCENARIOS = 40_000
QUICK_SCENARIOS = 1_000_000


@cache
def unit_durations(tasks: int) -> Array:
    return np.random.default_rng(0).exponential(size=(tasks, NETWORK_SCENARIOS))


def activity_network(arcs: Arcs, x: Array) -> Array:
    """The arcs must be in the order of the nodes that they leave."""
    reached = np.zeros((max(end for _, end in arcs) + 1, NETWORK_SCENARIOS))
    for (start, end), mean, durations in zip(arcs, x, unit_durations(len(arcs)), strict=True):
        np.maximum(reached[end], reached[start] + mean * durations, out=reached[end])
    return reached[-1] + np.sum(1 / x)


def newsvendor(x: Array) -> float:
    """Each of 30 customers buys while any stock is left, even a part of a unit, so the profit has no noise."""
    return 9 * min(30, np.ceil(x).sum()) - 5 * x.sum()


@cache
def demands_and_lead_times() -> tuple[Array, Array]:
    rng, shape = np.random.default_rng(0), (INVENTORY_SCENARIOS, 120)
    return rng.exponential(100, shape), rng.poisson(6, shape)


@njit
def inventory_costs(reorder_level: float, full_level: float, demands: Array, lead_times: Array) -> Array:
    (scenarios, days), warm_up = demands.shape, 20
    costs = np.zeros(scenarios)
    for scenario in range(scenarios):
        stock, position, arriving = reorder_level, reorder_level, np.zeros(days + 1)
        for day in range(days):
            demand = demands[scenario, day]
            stock += arriving[day] - demand
            position -= demand
            cost = max(stock, 0) + 4 * min(demand, max(-stock, 0))
            if position < reorder_level:
                arriving[min(day + 1 + lead_times[scenario, day], days)] += full_level - position
                cost += 36 + 2 * (full_level - position)
                position = full_level
            if day >= warm_up:
                costs[scenario] += cost
    return costs / (days - warm_up)


def inventory(x: Array) -> Array:
    return inventory_costs(x[0], x[0] + x[1], *demands_and_lead_times())


@cache
def ore_prices() -> Array:
    rng, prices = np.random.default_rng(0), [np.full(MINE_SCENARIOS, 100.0)]
    for _ in range(364):
        below_mean = 100 - prices[-1]
        prices.append(np.clip(prices[-1] + rng.normal(np.sign(below_mean) * np.abs(below_mean) ** 0.25, 7.5), 0, 200))
    return np.column_stack(prices[1:])


@njit
def mine_profits(start_price: float, stop_price: float, sale_price: float, prices: Array) -> Array:
    profits = np.zeros(len(prices))
    for scenario in range(len(prices)):
        stock, producing, profit = 0.0, False, 0.0
        for price in prices[scenario]:
            producing = stock < 7000 and price >= (stop_price if producing else start_price)
            if producing:
                stock += 100
                profit -= 100 * 100
            if price >= sale_price:
                profit += stock * price
                stock = 0.0
            profit -= stock
        profits[scenario] = profit
    return profits


def iron_ore(x: Array) -> Array:
    return mine_profits(*x, ore_prices())


@cache
def facility_demands() -> Array:
    covariance = [[2000, 1500, 500], [1500, 2000, 750], [500, 750, 2000]]
    demands = np.random.default_rng(0).multivariate_normal([100] * 3, covariance, QUICK_SCENARIOS, method="cholesky")
    return demands[np.all(demands >= 0, axis=1)].T.copy()


def facility_sizing(x: Array) -> Array:
    return np.all(facility_demands() <= x[:, None], axis=0)


@cache
def gamma_observations() -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    second = rng.gamma(5, size=QUICK_SCENARIOS // 5)
    return rng.gamma(2 * second), second


def likelihood(x: Array) -> Array:
    first, second = gamma_observations()
    shape = x[0] * second
    return (shape - 1) * np.log(first) - first - gammaln(shape) + (x[1] - 1) * np.log(second) - second - gammaln(x[1])


@cache
def season_demands() -> Array:
    rng = np.random.default_rng(0)
    return np.outer([50, 20, 30], rng.exponential(size=QUICK_SCENARIOS)) * rng.exponential(size=(3, QUICK_SCENARIOS))


def revenue(x: Array) -> Array:
    left, income = x[0], -80 * x[0]
    for price, reserved, demand in zip((100, 300, 400), (*x[1:], 0), season_demands(), strict=True):
        sold = np.minimum(np.maximum(left - reserved, 0), demand)
        left, income = left - sold, income + price * sold
    return income
