"""The loop over trials. Each row is kept as soon as it is made, so the same command carries on after a stop."""

import traceback

from filelock import Timeout
from threadpoolctl import threadpool_limits

from benchmarks.harness.rows import Rows
from benchmarks.harness.trials import Benchmark, Trial


def run(benchmark: Benchmark, trials: list[Trial], rows: Rows) -> int:
    """Makes the rows that are missing or stale, but for those that another process is making. Returns the failures."""
    failures = 0
    for trial in rows.lacking(trials):
        outcome = "done"
        try:
            with rows.lock(*trial.key, blocking=False), threadpool_limits(1):
                if rows.lacking([trial]):
                    rows.put(trial, benchmark.score(trial.case, benchmark.methods[trial.method].run(trial.case)))
        except Timeout:
            outcome = "left to another process"
        except Exception:  # one failure must not cost hours of other results
            outcome, failures = f"failed\n{traceback.format_exc()}", failures + 1
        print("{}, {} runs, seed {}, {}: {}".format(*trial.key, outcome), flush=True)
    return failures
