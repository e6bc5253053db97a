"""Compare tmsk-dist with other methods. benchmarks/README.md explains the commands."""

import argparse
import ast
import importlib
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from benchmarks import comparisons
from benchmarks.harness import files
from benchmarks.harness.rows import Rows
from benchmarks.harness.running import run
from benchmarks.harness.tables import with_copies
from benchmarks.harness.trials import Benchmark, Trial, is_available


def parser() -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    made.add_argument("command", choices=["run", "table", "status", "smoke"])
    made.add_argument("names", nargs="*", metavar="BENCHMARK", help=f"default: all of {', '.join(comparisons.NAMES)}")
    made.add_argument("--held-back", action="store_true", help="add the held-back problems")
    made.add_argument("--kept", action="store_true", help="only the trials that have a row, current or stale")
    made.add_argument("--problems", nargs="+", metavar="NAME")
    made.add_argument("--methods", nargs="+", metavar="NAME")
    made.add_argument("--seeds", nargs="+", type=int)
    made.add_argument("--budgets", nargs="+", type=int, help="in place of each problem's own")
    made.add_argument("--sizes", nargs="+", type=int, help="which of each problem's budgets, from 0")
    made.add_argument("--results", type=Path, default=files.RESULTS, metavar="FOLDER", help="of the rows")
    made.add_argument("--set", action="append", default=[], metavar="MODULE.CONSTANT=VALUE", help="in tmsk_dist")
    made.add_argument("--docs", action="store_true", help="with `table`: rewrite the copies in docs/")
    made.add_argument("--plot", type=Path, metavar="FILE", help="with `table`, for a benchmark that has one")
    return made


def set_constant(setting: str) -> None:
    name, _, value = setting.partition("=")
    module, _, constant = f"tmsk_dist.{name}".rpartition(".")
    getattr(importlib.import_module(module), constant)  # a misspelling must not pass for a part without effect
    setattr(importlib.import_module(module), constant, ast.literal_eval(value))


def chosen(known: Sequence[str], wanted: Sequence[str] | None, kind: str) -> list[str]:
    if unknown := [name for name in wanted or () if name not in known]:
        raise SystemExit(f"There is no {kind} {unknown[0]!r}; choose from {', '.join(known)}.")
    return list(wanted or known)


def runnable(benchmark: Benchmark, trials: list[Trial]) -> list[Trial]:
    parts = {trial.case.problem.name: trial.case.problem for trial in trials}
    parts |= {trial.method: benchmark.methods[trial.method] for trial in trials}
    lacking = {name: part.requires for name, part in parts.items() if not is_available(part)}
    if lacking:
        print(
            f"Skipped, for want of a package or data: {', '.join(f'{name} ({need})' for name, need in lacking.items())}"
        )
    return [trial for trial in trials if not {trial.case.problem.name, trial.method} & lacking.keys()]


def status(trials: list[Trial], rows: Rows) -> str:
    kept, lacking = rows.read(), rows.lacking(trials)
    stale = Counter(trial.method for trial in lacking if trial.key in kept)
    of_whom = f" ({', '.join(f'{count} of {method}' for method, count in stale.items())})" if stale else ""
    missing = len(lacking) - stale.total()
    return f"{len(trials) - len(lacking)} rows are current, {missing} missing and {stale.total()} stale{of_whom}"


def show(name: str, benchmark: Benchmark, problems: list, rows: Rows, options: argparse.Namespace) -> None:
    if not rows.path.exists():
        raise SystemExit(f"There is no {rows.path}; `python -m benchmarks run {name}` writes it.")
    frame = rows.frame()
    tables = benchmark.tables(frame[frame.problem.isin([problem.name for problem in problems])], problems)
    print(*(f"## {title}\n\n{table}\n" for title, table in tables.items()), sep="\n")
    if options.plot and benchmark.plot:
        benchmark.plot(frame).savefig(options.plot, dpi=110)
    for page in (files.ROOT / "docs").glob("*.md") if options.docs else ():
        page.write_text(with_copies(page.read_text(encoding="utf-8"), name, tables), encoding="utf-8")


def carry_out(name: str, options: argparse.Namespace) -> int:
    """Returns how many trials failed."""
    benchmark, rows = comparisons.load(name), Rows(options.results / f"{name}.csv")
    known = {problem.name: problem for problem in benchmark.problems}
    problems = [known[key] for key in chosen(list(known), options.problems, "problem")]
    if not (options.problems or options.held_back or options.docs):
        problems = [problem for problem in problems if not problem.held_back]
    methods = chosen(list(benchmark.methods), options.methods, "method")
    trials = benchmark.trials(problems, methods, options.budgets, options.seeds, options.sizes)
    if options.kept:
        kept = rows.read()
        trials = [trial for trial in trials if trial.key in kept]
    if options.command == "run":
        return run(benchmark, runnable(benchmark, rows.lacking(trials)), rows)
    if options.command == "smoke":
        trials = runnable(benchmark, trials)
        smallest = min(trials, key=lambda trial: trial.case.budget * trial.case.problem.dimension, default=None)
        with tempfile.TemporaryDirectory() as folder:
            rows = Rows(Path(folder) / "rows.csv")
            failures = run(benchmark, [trial for trial in trials if trial.case == smallest.case], rows)
            if rows.path.exists():
                show(name, benchmark, problems, rows, options)
        return failures
    if options.command == "table":
        show(name, benchmark, problems, rows, options)
    print(f"{name}: {status(trials, rows)}", file=sys.stdout if options.command == "status" else sys.stderr)
    return 0


def main(arguments: Sequence[str] | None = None) -> None:
    options = parser().parse_args(arguments)
    if options.set and options.results.resolve() == files.RESULTS:
        raise SystemExit("With --set, rows are not the product's own; give them another folder with --results.")
    if options.docs and (options.command != "table" or options.problems):
        raise SystemExit("--docs goes with `table`, and with all problems.")
    for setting in options.set:
        set_constant(setting)
    if failures := sum(carry_out(name, options) for name in chosen(comparisons.NAMES, options.names, "benchmark")):
        raise SystemExit(f"{failures} trials failed and have no new row; the same command tries them again.")


if __name__ == "__main__":
    main()
