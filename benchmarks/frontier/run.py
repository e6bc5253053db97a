"""Time each trial in a process of its own, on one thread. Rows already in the output are not computed again."""

import argparse
import importlib
import multiprocessing
import os
import signal
import time
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path

from benchmarks.accuracy.problems import PROBLEMS
from benchmarks.accuracy.rows import append_row, read_rows
from benchmarks.accuracy.samples import hypercube_sample
from benchmarks.frontier.methods import MODULES, TRIALS, Trial

RESULTS = Path(__file__).resolve().parent / "results.csv"
COLUMNS = ["package", "effort", "rows", "seconds", "rmse"]  # with no RMSE where it did not end in time
SIZES = (2000, 20_000, 200_000)
PROBLEM = PROBLEMS["water_pressure"]


def measure(trial: Trial, limit: float) -> tuple[float, float]:
    """Processor seconds for the fit and 1,000 predictions, and their RMSE."""
    x, y = (own[: trial.rows] for own in _sample(trial))
    targets = PROBLEM.to_unit(PROBLEM.test_set()[0])
    importlib.import_module(MODULES[trial.package])
    if trial.package == "tmsk-dist":  # its modules load at first use, as do its compiled loops
        trial.method(x[:300, :2], x[:300, 0] ** 2, targets[:1, :2])
    signal.setitimer(signal.ITIMER_PROF, limit)  # which ends this process
    start = time.process_time()
    prediction = trial.method(x, y, targets)
    return time.process_time() - start, PROBLEM.score(prediction).rmse


def _sample(trial: Trial) -> tuple:
    return hypercube_sample(PROBLEM, SIZES[1] if trial.rows <= SIZES[1] else SIZES[2])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packages", nargs="+", choices=MODULES, default=list(MODULES))
    parser.add_argument("--most-rows", type=int, default=SIZES[-1])
    parser.add_argument("--limit", type=float, default=400.0, help="processor seconds for one trial")
    parser.add_argument("--output", type=Path, default=RESULTS)
    options = parser.parse_args(arguments)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    done = {(row["package"], row["effort"], int(row["rows"])) for row in read_rows(options.output, COLUMNS)}
    for trial in sorted(TRIALS, key=lambda own: own.rows):
        if trial.package not in options.packages or trial.rows > options.most_rows or trial[:3] in done:
            continue
        if find_spec(MODULES[trial.package]) is None:
            print(f"{trial.package} is not installed; skipped")
            continue
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            try:
                seconds, rmse = pool.submit(measure, trial, options.limit).result()
                append_row(options.output, [*trial[:3], f"{seconds:.2f}", f"{rmse:.4g}"])
            except BrokenExecutor:
                append_row(options.output, [*trial[:3], f"{options.limit:g}", ""])


if __name__ == "__main__":
    main()
