"""Stops a study whose runs nearly all fail. Runs are judged in the order of the queue, so no timing counts."""

from collections import Counter

import numpy as np

from tmsk_dist.checks import Ints
from tmsk_dist.errors import SimulatorError
from tmsk_dist.observations.runs import Runs
from tmsk_dist.terms import spelt, switched_on

FIRST_RUNS = 20  # are at varied points; they settle the outputs' form, and if they all fail the study stops
FEWEST_JUDGED, FEWEST_POINTS, HOPELESS_SHARE = 50, 10, 0.05


class EarlyStop:
    def __init__(self, runs: Runs) -> None:
        self._runs, self._first_row = runs, len(runs)
        self._is_new = not (runs["outcome"] == 0).any()
        # Each restart allows as many failures as all before it had, so a user who keeps restarting can finish.
        self._next_share = max(FEWEST_JUDGED, len(runs.failed()))

    @property
    def due(self) -> int:
        """How many of the queue's first runs are judged next."""
        return FIRST_RUNS if self._is_new else self._next_share

    def judge(self, identities: Ints) -> None:
        """These runs have been made and saved. Retries do not count, since they may well fail again."""
        runs, was_new = self._runs, self._is_new
        known = runs.identities()
        rows = np.flatnonzero(np.isin(known, np.setdiff1d(identities, known[: self._first_row])))
        rows = rows[np.argsort(known[rows])]
        is_good = runs["outcome"][rows] == 0
        self._is_new, self._next_share = False, self._next_share * (1 if was_new else 2)
        if was_new and len(rows) and not is_good.any():
            raise SimulatorError(
                f"The first {len(rows):,} runs all failed: {runs['message'][rows[0]]}. Fix the simulator or its "
                "settings, and run again."
            )
        _, point, tries = np.unique(runs["point"][rows], return_inverse=True, return_counts=True)
        if was_new or len(tries) < FEWEST_POINTS:
            return
        # Each point counts once, since its runs may all fail for one reason.
        if np.mean(np.bincount(point, is_good) / tries) > HOPELESS_SHARE:
            self._refuse_empty_output(rows)
            return
        [(message, count)] = Counter(runs["message"][rows[~is_good]]).most_common(1)
        raise SimulatorError(
            f"Nearly all runs fail: {(~is_good).sum():,} of the first {len(rows):,}. The most common failure, "
            f"{count:,} times: {message.rstrip('.')}. Every run is saved. Fix the cause and run again with "
            f"{switched_on('retry_failed')}, narrow the bounds, or run again to go on all the same."
        )

    def _refuse_empty_output(self, rows: Ints) -> None:
        """Only at a study's first start."""
        is_empty = np.isnan(self._runs["value"][rows]).all(axis=0)
        if not self._first_row and is_empty.any():
            raise SimulatorError(
                f"The output {self._runs.outputs[is_empty.argmax()]!r} is NaN in all of the first {len(rows):,} runs. "
                f"Fix it, or list the others in {spelt('simulator.outputs')}, and give `store` a new path. If it has "
                "values elsewhere, run again to go on; every run is saved."
            )
