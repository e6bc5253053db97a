"""A strategy with its budget, for tests that plan rounds without a cluster or a store."""

from typing import NamedTuple

from tmsk_dist.strategies.accuracy import Accuracy
from tmsk_dist.strategies.budget import Budget
from tmsk_dist.strategies.strategy import Strategy
from tmsk_dist.strategies.truncated_grid import TruncatedGrid


class Plan(NamedTuple):
    strategy: Strategy
    budget: Budget


def plan_of(
    runs, seed=0, strategy="auto", replications=None, validation=None, target_rmse=None, allocation=None, **more
):
    named = {"auto": Accuracy(target_rmse=target_rmse), "random": TruncatedGrid(allocation=allocation)}
    budget = Budget(runs, seed, replications, validation, **more)
    return Plan(named[strategy] if isinstance(strategy, str) else strategy, budget)
