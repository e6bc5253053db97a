"""A study on 4 workers of 24 threads with Dask's profiler on, and a Ctrl-C while every slot is busy."""

import re
import signal
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.faults.processes import Cluster, Started
from benchmarks.faults.study import Study
from benchmarks.faults.trial import HANG_SECONDS, LOOK_SECONDS

WORKERS, THREADS, RUNS, RUN_SECONDS = 4, 24, 3000, 1.0
SLOTS = WORKERS * THREADS


def watch(study: Study, driver: Started, condition: Callable[[], bool]) -> float:
    """Returns the longest time in which no run was stored."""
    stored, since, longest = len(study.runs), time.monotonic(), 0.0
    while not condition():
        time.sleep(5 * LOOK_SECONDS)
        longest = max(longest, time.monotonic() - since)
        if study.reread() or longest > HANG_SECONDS or driver.poll():
            raise SystemExit(f"The study lost runs, hung or failed:\n{driver.output()}")
        if len(study.runs) > stored:
            stored, since = len(study.runs), time.monotonic()
    return longest


def interrupt(study: Study, driver: Started) -> None:
    watch(study, driver, lambda: any(int(n) > 4 * SLOTS for n in re.findall(r": (\d+) runs\.", driver.output())))
    study.set_seconds(2 * HANG_SECONDS)  # so that every slot is sure to be in a run
    held = time.time()
    watch(study, driver, lambda: sum(own.stat().st_mtime > held for own in study.folder.glob("*.run")) >= SLOTS)
    began = time.monotonic()
    driver.send_signal(signal.SIGINT)
    code = driver.wait(HANG_SECONDS)
    print(f"Ctrl-C with {SLOTS} slots busy: exit code {code} after {time.monotonic() - began:.1f} s")
    study.set_seconds(RUN_SECONDS)


def finish(study: Study, driver: Started) -> None:
    longest = watch(study, driver, lambda: driver.poll() == 0)
    print(f"Resumed and finished with {len(study.runs):,} runs; at most {longest:.0f} s passed with no run stored")


def main() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job's drivers would be deaf to it
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder), WORKERS, THREADS) as cluster:
        study = Study(cluster, Path(folder, "crowded.zarr"), RUNS, RUN_SECONDS)
        for step in (interrupt, finish):
            driver = study.start()
            try:
                step(study, driver)
            finally:
                driver.end()
            if "Traceback" in driver.output():
                raise SystemExit(driver.output())


if __name__ == "__main__":
    main()
