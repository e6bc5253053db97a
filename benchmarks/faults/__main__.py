"""Kill and freeze drivers, workers and simulators, and fill the disk, on Linux. docs/clusters.md has the tables."""

import argparse
import random
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from typing import Any

from benchmarks.faults.disk import Disk
from benchmarks.faults.plan import Fault, plan
from benchmarks.faults.processes import Cluster
from benchmarks.faults.study import QUESTIONS
from benchmarks.faults.tally import Tally
from benchmarks.faults.trial import GivenUpError, Trial

FEWEST_FAULTS = 4  # one for each target


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--faults", type=int, default=300, help="in all")
    parser.add_argument("--seed", type=int, default=0, help="of the faults' kinds and order")
    parser.add_argument("--clusters", type=int, default=1, help="that share the faults, at the same time")
    parser.add_argument("--workers", type=int, default=3, help="of each cluster")
    parser.add_argument("--threads", type=int, default=12, help="of each worker")
    parser.add_argument("--questions", nargs="+", choices=QUESTIONS, default=[*QUESTIONS], help="asked in turn")
    parser.add_argument("--runs", type=int, default=1000, help="of a study that predicts; the others get a fifth")
    parser.add_argument("--minutes", type=float, default=60.0, help="after which it gives up")
    options = parser.parse_args(arguments)
    if options.faults < FEWEST_FAULTS or min(options.clusters, options.workers, options.threads, options.runs) < 1:
        parser.error(f"--faults must be at least {FEWEST_FAULTS}, and the other counts at least 1")

    tally, steps = Tally(), plan(options.faults, random.Random(options.seed))
    folder, given_up = Path(tempfile.mkdtemp(prefix="tmsk-faults-")), threading.Event()
    # With a handler here, the processes started below hear Ctrl-C even if this one is a background job.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM):
        signal.signal(number, lambda *_: given_up.set())
    signal.setitimer(signal.ITIMER_REAL, 60 * options.minutes)
    expected: dict[str, Any] = {}
    questions = cycle(options.questions)  # the clusters take turns at it

    def run_share(k: int, share: list[list[Fault]]) -> list[Any]:
        (own := folder / f"cluster-{k}").mkdir()
        rng = random.Random(f"{options.seed} {k}")
        with (
            Disk(own / "disk") as disk,
            Cluster(own, options.workers, options.threads) as cluster,
            Trial(cluster, disk, questions, options.runs, rng, tally, given_up) as trial,
            suppress(GivenUpError),
        ):
            for question in options.questions[k :: options.clusters]:
                expected[question] = trial.undisturbed(question)
            for step in share:
                trial.deal(step)
            trial.finish()
        return trial.results

    with ThreadPoolExecutor(options.clusters) as pool:
        shares = [steps[k :: options.clusters] for k in range(options.clusters)]
        studies = [study for own in pool.map(run_share, range(options.clusters), shares) for study in own]
    for question, study in studies:
        if question in expected:
            tally.compare(question, study, expected[question])
    print(tally.table())
    if given_up.is_set() or not tally.is_clean:
        sys.exit(f"{'Given up' if given_up.is_set() else 'Failed'}; the logs are in {folder}.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
