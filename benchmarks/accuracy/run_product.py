"""Score tmsk-dist's default on every problem, budget and seed. Rows already in the output are not computed again.

It calls the planner and the fit of `tmsk run`, with the same random numbers, but with no cluster and no store.
"""

import argparse
import ast
import csv
import importlib
import time
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.accuracy.problem import RESULTS, Problem
from benchmarks.accuracy.problems import HELD_BACK, PROBLEMS, SUITES
from benchmarks.accuracy.rows import append_row
from tmsk_dist import Space
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.experiment.runs import Runs
from tmsk_dist.fitting.curve_fit import fit_experiment
from tmsk_dist.fitting.outputs import Fit
from tmsk_dist.kriging.blend import Blend
from tmsk_dist.planning.strategies import Plan, default_placement, plan_round
from tmsk_dist.simulators.spec import run_generator

COLUMNS = ["problem", "budget", "seed", "rmse", "coverage", "warned", "reported_rmse", "kernel", "grid_runs", "seconds"]


def run_study(problem: Problem, plan: Plan, nodes: str | None = None) -> Experiment:
    experiment = Experiment.start(Space(problem.lower, problem.upper), nodes or default_placement(plan))
    experiment.runs = Runs(["y"])
    while plan_round(experiment, plan):
        point, replication = experiment.pending()
        for rows in (slice(first, first + 256) for first in range(0, len(point), 256)):
            runs = zip(
                experiment.x(point[rows]),
                experiment.keys(point[rows]).tolist(),
                replication[rows].tolist(),
                strict=True,
            )
            values = [[problem.simulate(x, run_generator(plan.seed, key, number))] for x, key, number in runs]
            experiment.runs.add(point[rows], replication=replication[rows], value=values)
    return experiment


def described(fit: Fit) -> str:
    """The transform, and each surface with its weight."""
    surface, transform = fit.chosen.surface, getattr(fit.surface, "transform", None)
    members = zip(surface.members, surface.weights, strict=True) if isinstance(surface, Blend) else [(surface, 1.0)]
    words = [f"{member.family} {weight:.2f}" for member, weight in members]
    return " + ".join(words) + ("" if transform is None or transform.name == "none" else f" ({transform.name})")


def score(problem: Problem, budget: int, seed: int, nodes: str | None = None) -> list[object]:
    start, plan = time.process_time(), Plan(budget, seed)
    experiment = run_study(problem, plan, nodes)
    (fit,) = fit_experiment(experiment, plan.model)
    rmse, coverage = problem.score(*fit.surface.predict(problem.to_unit(problem.test_set()[0])))
    return [
        f"{rmse:.6g}",
        f"{coverage:.3f}",
        int(bool(fit.validation.warning)),
        f"{fit.validation.rmse:.6g}",
        described(fit),
        int(experiment.planned[experiment.grid_points].sum()),
        f"{time.process_time() - start:.1f}",
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    known = PROBLEMS | HELD_BACK
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="simulators")
    parser.add_argument("--problems", nargs="+", choices=known, metavar="NAME", help="in place of the suite's")
    parser.add_argument("--held-back", action="store_true", help="add the suite's held-back problems")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--sizes", nargs="+", type=int, default=range(3), help="of each problem's budgets, from 0")
    parser.add_argument("--nodes", choices=["dyadic", "wide"], help="in place of the default")
    parser.add_argument(
        "--set", action="append", default=[], metavar="MODULE.CONSTANT=VALUE", help="to turn a heuristic off"
    )
    parser.add_argument("--output", type=Path, default=RESULTS / "product.csv")
    options = parser.parse_args(arguments)
    for setting in options.set:
        name, _, value = setting.partition("=")
        module, _, constant = f"tmsk_dist.{name}".rpartition(".")
        getattr(importlib.import_module(module), constant)  # a misspelling must not pass for a heuristic without effect
        setattr(importlib.import_module(module), constant, ast.literal_eval(value))
    if not options.output.exists():
        append_row(options.output, COLUMNS)
    suite = [problem for problem in SUITES[options.suite] if options.held_back or problem.name not in HELD_BACK]
    problems = [known[name] for name in options.problems] if options.problems else suite
    with threadpool_limits(1):
        for seed, size, problem in product(options.seeds, options.sizes, problems):
            if not problem.available:
                print(f"{problem.name} needs the package {problem.requires}; skipped")
            elif size < len(problem.budgets):
                case = [problem.name, problem.budgets[size], seed]
                with options.output.open(newline="") as file:
                    is_done = any(row[:3] == list(map(str, case)) for row in csv.reader(file))
                if not is_done:
                    append_row(options.output, [*case, *score(problem, problem.budgets[size], seed, options.nodes)])


if __name__ == "__main__":
    main()
