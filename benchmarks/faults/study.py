"""The study that is disturbed, and what its store holds."""

from contextlib import suppress
from pathlib import Path

import xarray as xr

from benchmarks.faults.processes import Cluster, Started
from tmsk_dist.store.backend.location import Folder
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.record import load_runs

SIMULATOR = """\
import os, pathlib, time
import numpy as np

def simulate(x, rng):
    pathlib.Path(f"{os.getpid()}.run").write_text(str(rng.integers(2**62)))
    time.sleep(float(pathlib.Path("seconds").read_text()))
    return np.sin(4 * x[0]) + x[1] * x[2] + x[3] ** 2 + rng.normal(scale=0.05)
"""
STUDY = """\
store = "{store}"
seed = 1
simulator.python = "simulator.py:simulate"
inputs = {{ count = 4, lower = 0.0, upper = 1.0 }}
budget.runs = {runs}
cluster.scheduler_file = "{scheduler}"
"""
# The rest of the study file, and the share of the runs. The later two fit a model in every round, so they get fewer.
QUESTIONS = {
    "predict": ('design.strategy = "auto"\nmodel.kernel = "anchored-brownian"\npredict.sample.random = 20000\n', 1.0),
    "calibrate": ("calibrate = { observed = 1.5, error = 0.1 }\n", 0.2),
    "optimize": ('optimize.goal = "min"\n', 0.2),
}


class Study:
    def __init__(self, cluster: Cluster, store: Path, question: str, runs: int, seconds: float) -> None:
        self.folder, self.store, self.question, self._drivers = cluster.folder / store.stem, store, question, 0
        self.folder.mkdir()
        (self.folder / "simulator.py").write_text(SIMULATOR)
        self.set_seconds(seconds)
        asked, share = QUESTIONS[question]
        shared = STUDY.format(store=store, runs=round(share * runs), scheduler=cluster.file)
        (self.folder / "study.toml").write_text(shared + asked)
        self.runs: dict[tuple[int, int], tuple[int, bytes]] = {}  # as last seen in the store
        self.is_finished = False

    def set_seconds(self, seconds: float) -> None:
        """Of each run. As an option of the simulator, it would make another study."""
        (new := self.folder / "seconds.new").write_text(str(seconds))
        new.replace(self.folder / "seconds")

    def start(self) -> Started:
        self._drivers += 1
        return Started(self.folder, f"driver-{self._drivers}", "tmsk_dist", "run", "study.toml")

    def run_of(self, simulator: int) -> str:
        """The last run that this process began, known by its first random number."""
        with suppress(OSError):
            return (self.folder / f"{simulator}.run").read_text()
        return ""

    def reread(self) -> int:
        """Returns how many runs that were stored have since gone or changed."""
        before, self.runs = self.runs, {}
        if (self.store / "zarr.json").exists():
            store = Hierarchy.open(Folder(self.store))
            runs, self.is_finished = load_runs(store), bool(store.attrs.get("finished"))
            columns = (runs[name] for name in ("point", "replication", "outcome", "value"))
            for point, replication, outcome, value in zip(*columns, strict=True):
                self.runs[int(point), int(replication)] = int(outcome), value.tobytes()
        return len(before.items() - self.runs.items())

    def results(self) -> dict[str, xr.Dataset]:
        """Every stored value, without what depends on timing: the order of the runs, and their seconds."""
        tree = xr.open_datatree(self.store, engine="zarr").load()
        groups = {node.path: node.to_dataset() for node in tree.subtree if not node.is_root}
        groups["/runs"] = groups["/runs"].drop_vars("seconds").sortby(["point", "replication"])
        return groups
