"""Score every peer on every problem, budget and seed. Rows already in the output are not computed again."""

import argparse
import csv
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.peers import PEERS
from benchmarks.accuracy.problem import CACHE, Array, Problem
from benchmarks.accuracy.problems import HELD_BACK, PROBLEMS

COLUMNS = ["problem", "budget", "seed", "method", "rmse", "seconds"]


def simulate_hypercube(problem: Problem, budget: int, seed: int, replications: int) -> tuple[Array, Array]:
    """Spend exactly `budget` runs; return the points on the unit cube and their mean outputs."""
    rng = problem.generator(budget, seed, replications)
    count = -(-budget // replications)
    # Lowering the discrepancy helps a small design, and is slow and of little use for a large one.
    optimization = "random-cd" if count <= 500 else None
    unit = qmc.LatinHypercube(problem.dimension, optimization=optimization, rng=rng).random(count)
    x, point_of_run = problem.from_unit(unit), np.arange(budget) % count
    outputs = [problem.simulate(x[point], rng) for point in point_of_run]
    return unit, np.bincount(point_of_run, outputs) / np.bincount(point_of_run)


def score(problem: Problem, budget: int, seed: int, methods: list[str]) -> Iterator[tuple[str, float, float]]:
    """Yield each method with its RMSE and the processor seconds it took to tune, fit and predict."""
    samples: dict[int, tuple[Array, Array]] = {}
    x, truth = problem.test_set()
    for method in methods:
        replications = PEERS[method].replications(budget)
        if replications not in samples:
            samples[replications] = simulate_hypercube(problem, budget, seed, replications)
        start = time.process_time()
        prediction = PEERS[method].predict(*samples[replications], problem.to_unit(x))
        yield method, float(np.sqrt(np.mean((prediction - truth) ** 2))), time.process_time() - start


def finished_rows(output: Path) -> set[tuple[str, int, int, str]]:
    with output.open(newline="") as file:
        rows = csv.DictReader(file)
        return {(row["problem"], int(row["budget"]), int(row["seed"]), row["method"]) for row in rows}


def append_row(output: Path, row: Sequence[object]) -> None:
    with output.open("a", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(row)


def run(problems: list[Problem], seeds: list[int], methods: list[str], output: Path) -> None:
    output.parent.mkdir(parents=True, exist_ok=True)
    if not output.exists() or output.stat().st_size == 0:
        append_row(output, COLUMNS)
    finished = finished_rows(output)
    for seed, problem in product(seeds, problems):
        for budget in problem.budgets:
            wanted = [method for method in methods if (problem.name, budget, seed, method) not in finished]
            if not wanted:
                continue
            for method, rmse, seconds in score(problem, budget, seed, wanted):
                append_row(output, [problem.name, budget, seed, method, f"{rmse:.6g}", f"{seconds:.3f}"])
            label = "a held-back problem" if problem.name in HELD_BACK else f"{problem.name}, {budget} runs"
            print(f"seed {seed}: {label}", flush=True)
    print(f"results are in {output}")


def main(arguments: Sequence[str] | None = None) -> None:
    known = PROBLEMS | HELD_BACK
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", metavar="NAME", help=f"default: {', '.join(PROBLEMS)}")
    parser.add_argument("--held-back", action="store_true", help="add the held-back problems")
    parser.add_argument("--seeds", nargs="+", type=int, help="default: 0 to 4")
    parser.add_argument("--methods", nargs="+", choices=list(PEERS), default=list(PEERS))
    parser.add_argument("--output", type=Path, help="default: benchmarks/cache/peers.csv")
    parser.add_argument("--tiny", action="store_true", help="a smoke test, written to a temporary folder")
    options = parser.parse_args(arguments)

    names = options.problems or (["borehole"] if options.tiny else list(PROBLEMS))
    if unknown := [name for name in names if name not in known]:
        parser.error(f"unknown problems: {', '.join(unknown)}")
    if options.held_back:
        names = [*names, *HELD_BACK]
    problems = [known[name] for name in dict.fromkeys(names)]
    for problem in problems:
        if not problem.available:
            print(f"skipping {problem.name}: this environment cannot import {problem.requires}")
    problems = [problem for problem in problems if problem.available]
    if options.tiny:
        problems = [replace(problem, budgets=(30, 60)) for problem in problems]
    seeds = options.seeds or ([0] if options.tiny else list(range(5)))
    output = options.output or (Path(tempfile.mkdtemp()) if options.tiny else CACHE) / "peers.csv"
    with threadpool_limits(1):
        run(problems, seeds, options.methods, output)


if __name__ == "__main__":
    main()
