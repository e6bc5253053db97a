"""Score the rivals on a suite. Rows already in the output are not computed again.

Start it more than once, with the same cache, and the processes share the cases between them.
"""

import argparse
import time
import traceback
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.problem import CACHE, RESULTS, Problem
from benchmarks.accuracy.problems import HELD_BACK, PROBLEMS, SUITES
from benchmarks.accuracy.rivals import RIVALS
from benchmarks.accuracy.rows import append_row, read_rows
from benchmarks.accuracy.samples import hypercube_sample

COLUMNS = ["problem", "budget", "seed", "method", "rmse", "seconds"]
# For a problem's first, second and later budgets: larger samples cost more, and vary less.
SEED_COUNTS = (5, 3, 1)

Case = tuple[Problem, int, int]


def cases(problems: list[Problem], seeds: list[int] | None) -> list[Case]:
    """Each (problem, budget, seed), with the first seed of every case before any other, and small budgets first."""
    ranked = [
        ((seed > 0, rank, seed), (problem, budget, seed))
        for problem in problems
        for rank, budget in enumerate(problem.budgets)
        for seed in seeds or range(SEED_COUNTS[min(rank, len(SEED_COUNTS) - 1)])
    ]
    return [case for _, case in sorted(ranked, key=lambda pair: pair[0])]


def score_case(problem: Problem, budget: int, seed: int, methods: list[str], output: Path) -> int:
    """Add each method's RMSE and its processor seconds to tune, fit and predict. Return how many failed."""
    failures = 0
    with FileLock(CACHE / "locks" / "rows.lock"):
        finished = {tuple(row.values())[:4] for row in read_rows(output, COLUMNS)}
    for method in methods:
        key = (problem.name, str(budget), str(seed), method)
        if key in finished or budget > RIVALS[method].most_runs:
            continue
        x, y = hypercube_sample(problem, budget, seed)
        targets = problem.to_unit(problem.test_set()[0])
        start = time.process_time()
        try:
            prediction = np.asarray_chkfinite(RIVALS[method].predict(x, y, targets))
        except Exception:  # one rival's failure must not cost hours of the others' results
            print(f"{', '.join(key)} failed:\n{traceback.format_exc()}", flush=True)
            failures += 1
            continue
        seconds = time.process_time() - start
        append_row(output, [*key, f"{problem.score(prediction).rmse:.6g}", f"{seconds:.1f}"])
    return failures


def run(wanted: list[Case], methods: list[str], output: Path) -> int:
    failures = 0
    (CACHE / "locks").mkdir(parents=True, exist_ok=True)
    for problem, budget, seed in wanted:
        try:
            with FileLock(CACHE / "locks" / f"{problem.name}-{budget}-{seed}.lock", blocking=False):
                failures += score_case(problem, budget, seed, methods, output)
            outcome = "done"
        except Timeout:
            outcome = "left to another process"
        print(f"{problem.name}, {budget} runs, seed {seed}: {outcome}", flush=True)
    return failures


def main(arguments: Sequence[str] | None = None) -> None:
    known = PROBLEMS | HELD_BACK
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="simulators")
    parser.add_argument("--held-back", action="store_true", help="add the suite's held-back problems")
    parser.add_argument("--problems", nargs="+", choices=known, metavar="NAME", help="in place of a suite")
    parser.add_argument("--budgets", nargs="+", type=int, help="in place of each problem's own")
    parser.add_argument("--seeds", nargs="+", type=int, help="default: five, three and one, as the budget grows")
    parser.add_argument("--methods", nargs="+", choices=RIVALS, default=list(RIVALS))
    parser.add_argument("--output", type=Path, default=RESULTS / "rivals.csv")
    options = parser.parse_args(arguments)

    suite = [problem.name for problem in SUITES[options.suite] if options.held_back or problem.name in PROBLEMS]
    problems = [
        replace(known[name], budgets=options.budgets or known[name].budgets) for name in options.problems or suite
    ]
    named = {problem.name: problem for problem in problems} | {method: RIVALS[method] for method in options.methods}
    for name, part in named.items():
        if not part.available:
            print(f"skipping {name}: this environment cannot import {part.requires}")
    methods = [method for method in options.methods if RIVALS[method].available]
    with threadpool_limits(1):
        wanted = cases([problem for problem in problems if problem.available], options.seeds)
        failures = run(wanted, methods, options.output)
    print(f"results are in {options.output}")
    if failures:
        raise SystemExit(f"{failures} fits failed and have no row; the same command tries them again")


if __name__ == "__main__":
    main()
