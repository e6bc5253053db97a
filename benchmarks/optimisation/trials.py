"""The loop that every optimiser goes through, and the rows that it writes."""

import argparse
import math
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.problem import Array
from benchmarks.accuracy.rows import append_row, read_rows
from benchmarks.optimisation.problem import Problem
from benchmarks.optimisation.problems import PROBLEMS

RESULTS = Path(__file__).resolve().parent / "results"
COLUMNS = ["problem", "method", "seed", "value", "value_error", "reported_mean", "reported_error", "seconds"]
SEEDS = range(10)


class Answer(NamedTuple):
    x: Array
    # What the optimiser says of the mean at x, and its standard error.
    reported_mean: float = math.nan
    reported_error: float = math.nan
    # Without the simulator's time.
    own_seconds: float = math.nan


Optimiser = Callable[[Problem, int], Answer]


def scores(problem: Problem, answer: Answer) -> list[str]:
    x = np.asarray(answer.x, dtype=float)
    if not problem.allows(x):
        raise ValueError(f"The answer must keep to {problem.name}'s box, integers and constraints, but is {x}.")
    figures = problem.true_mean(x), problem.true_error(x), answer.reported_mean, answer.reported_error
    return [*("" if math.isnan(figure) else f"{figure:.12g}" for figure in figures), f"{answer.own_seconds:.2f}"]


def run(trials: Iterable[tuple[Problem, str, int]], optimisers: Mapping[str, Optimiser], output: Path) -> None:
    """Add a row for each (problem, method, seed) that has none."""
    finished = {(row["problem"], row["method"], int(row["seed"])) for row in read_rows(output, COLUMNS)}
    failures = 0
    for problem, method, seed in trials:
        key = (problem.name, method, seed)
        if key in finished:
            continue
        try:
            with threadpool_limits(1):
                append_row(output, [*key, *scores(problem, optimisers[method](problem, seed))])
            outcome = "done"
        except Exception:  # one failure must not cost the other results
            outcome, failures = f"failed\n{traceback.format_exc()}", failures + 1
        print(f"{problem.name}, {method}, seed {seed}: {outcome}", flush=True)
    if failures:
        raise SystemExit(f"{failures} trials failed and have no row; the same command tries them again")


def parser_for(description: str | None, output: Path) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--held-back", action="store_true", help="add the held-back problems")
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, metavar="NAME", help="only these")
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--output", type=Path, default=output)
    return parser


def chosen_problems(options: argparse.Namespace) -> list[Problem]:
    names = options.problems or [name for name, one in PROBLEMS.items() if options.held_back or not one.held_back]
    for name in names:
        if not PROBLEMS[name].available:
            print(f"skipping {name}: this environment cannot import {PROBLEMS[name].requires}")
    return [PROBLEMS[name] for name in names if PROBLEMS[name].available]


def run_command(optimiser: Optimiser, arguments: Sequence[str] | None = None) -> None:
    """The command that scores the product, whose rows have the method "tmsk"."""
    parser = parser_for("Score the product. Rows already in the output are kept.", RESULTS / "product.csv")
    options = parser.parse_args(arguments)
    problems = chosen_problems(options)
    run(
        [(problem, "tmsk", seed) for seed in options.seeds for problem in problems], {"tmsk": optimiser}, options.output
    )
