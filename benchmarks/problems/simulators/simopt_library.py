"""Stochastic problems and models of the SimOpt library."""

import os
from typing import Any

import numpy as np

from benchmarks.harness.trials import Array

# SimOpt's generator draws the same numbers in Rust, and sooner.
os.environ.setdefault("MRG32K3A_BACKEND", "rust")


def streams(count: int, rng: np.random.Generator) -> list[Any]:
    from mrg32k3a.mrg32k3a import MRG32k3a, mrgm2

    # Any six positive numbers below the smaller of its two moduli are a valid state.
    return [MRG32k3a(tuple(rng.integers(1, mrgm2, size=6).tolist())) for _ in range(count)]


class Objective:
    """One replication of the objective of the problem called `name`."""

    def __init__(self, name: str) -> None:
        from simopt.directory import problem_directory

        self.problem = problem_directory[name]()

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        from simopt.base import Solution

        solution = Solution(tuple(x.tolist()), self.problem)
        solution.attach_rngs(streams(self.problem.model.n_rngs, rng), copy=False)
        self.problem.simulate(solution, 1)
        return float(solution.objectives[0][0])


class Model:
    """The model of the problem called `name`, for a quantity other than its objective."""

    name: str

    def __init__(self) -> None:
        from simopt.directory import problem_directory

        self.problem = problem_directory[self.name]()

    def responses(self, rng: np.random.Generator, **factors: object) -> dict[str, Any]:
        model = self.problem.model
        model.factors.update(factors)
        model.before_replicate(streams(model.n_rngs, rng))
        return model.replicate()[0]


class LongestPath(Model):
    """The time to finish a project of 13 tasks, whose mean durations are x."""

    name = "SAN-1"

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        return float(self.responses(rng, arc_means=tuple(x.tolist()))["longest_path_length"])


class Revenue(Model):
    """A season's net revenue; x is the stock bought, and what is reserved for the last two periods and the last."""

    name = "RMITD-1"

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        # The problem's own mapping also passes the whole stock as the first reservation.
        stock, *reserved = x.tolist()
        return float(self.responses(rng, initial_inventory=stock, reservation_qtys=reserved)["revenue"])


class StaysClean(Model):
    """1 if a food chain's contamination is within its limit at every stage, else 0; x is each stage's prevention."""

    name = "CONTAM-2"

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        levels = self.responses(rng, prev_decision=tuple(x.tolist()))["level"]
        return float(np.all(levels <= np.array(self.problem.factors["upper_thres"])))
