"""The problems of the paper's section 7, and the sizes at which they are run."""

import json
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tmsk_dist import Space
from tmsk_dist.simulators.builtin import BUILTINS, input_names

SIZES = ("tiny", "reduced", "full")
STOCFOR3 = "stocfor3"
PROJECTED = "production-line-100-low"


@dataclass(frozen=True)
class Problem:
    name: str
    builtin: str
    d: int
    sizes: tuple[int, ...]  # design points
    macro_replications: int
    options: dict[str, Any] = field(default_factory=dict)
    replications: int = 10
    test_points: int = 1000
    truth_runs: int = 0  # at a test point; 0 where the mean is known
    known_noise: float | None = None
    most_points: dict[str, int] = field(default_factory=dict)  # for methods that cannot take every size

    @property
    def space(self) -> Space:
        return Space(np.full(self.d, BUILTINS[self.builtin].lower), BUILTINS[self.builtin].upper)

    def simulator(self, noisy: bool = True) -> Callable[[np.ndarray, np.random.Generator], float]:
        quiet = {} if noisy or self.truth_runs else {"noise_variance" if self.known_noise else "zeta": 0.0}
        return pkgutil.resolve_name(BUILTINS[self.builtin].target)(**self.options | quiet)

    def study_file(self, seed: int) -> str:
        """All but the store, the budget and the design."""
        options = ", ".join(f"{key} = {json.dumps(value)}" for key, value in self.options.items())
        noise = "" if self.known_noise is None else f"model.noise = {self.known_noise}\n"
        simulator = f'simulator = {{ builtin = "{self.builtin}", options = {{ {options} }} }}'
        return f"seed = {seed}\n{simulator}\ninputs.count = {self.d}\n{noise}"


def problems(size: str, program: Path | None) -> list[Problem]:
    """`program` is STOCFOR3's MPS file; without it, that experiment is left out."""
    found = [
        Problem(f"{name}-{d}-{noise}", name, d, _tenths(1000 if d == 20 else 10_000), 100, {"zeta": zeta})
        for name in ("schwefel", "griewank")
        for d in (20, 100, 500)
        for noise, zeta in (("low", 0.1), ("high", 10.0))
    ]
    found += [
        Problem(
            f"production-line-{d}-{noise}",
            "production-line",
            d,
            _tenths(most),
            30,
            {"arrival_rate": rate},
            truth_runs=100,
        )
        for d, most in ((20, 1000), (50, 5000), (100, 10_000))
        for noise, rate in (("low", 0.5), ("high", 2.0))
    ]
    if program is not None:
        options = {"path": str(program.resolve()), "noise_variance": 1.0}
        d, dense = len(input_names("linear-program", options)), dict.fromkeys(("M-LHD", "M-RTSG", "TM-LHD"), 0)
        found.append(
            Problem(STOCFOR3, "linear-program", d, _tenths(30_000), 30, options, 1, known_noise=1.0, most_points=dense)
        )
    if size == "tiny":
        chosen = [problem for problem in found if problem.name in ("schwefel-20-low", PROJECTED, STOCFOR3)]
        small = {"sizes": (30,), "macro_replications": 2, "test_points": 10, "replications": 2}
        return [
            replace(own, **small, d=own.d if own.known_noise else 3, truth_runs=min(own.truth_runs, 2))
            for own in chosen
        ]
    return [_reduced(problem) for problem in found] if size == "reduced" else found


def _tenths(most: int) -> tuple[int, ...]:
    return tuple(range(most // 10, most + 1, most // 10))


def _reduced(problem: Problem) -> Problem:
    if problem.name == STOCFOR3:  # a point off the grid costs a cold solve
        limits = problem.most_points | {"FK": 500}
        return replace(problem, sizes=(500, 3000, 30_000), macro_replications=1, test_points=100, most_points=limits)
    sizes = {20: (200, 1000), 50: (500, 1500)}.get(problem.d, (1000, 2000))
    return replace(problem, sizes=sizes, macro_replications=3, test_points=100 if problem.truth_runs else 1000)
