"""Small studies on disk, with a simulator that logs its calls, and the means to run and disturb them."""

import csv
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
import warnings
from collections import Counter
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from io import StringIO, TextIOWrapper
from pathlib import Path
from tempfile import TemporaryFile
from unittest import mock

import pandas as pd
import psutil
import xarray as xr

import tmsk_dist as tmsk
from tmsk_dist import cli

WORKFLOWS = Path(__file__).resolve().parents[1] / "workflows"
PATIENCE = 60.0  # seconds; only a failing test waits this long
RUNS = 120
SETTINGS = {
    "store": "study.zarr",
    "seed": 1,
    "simulator": {"python": "sim.py:simulate"},
    "inputs": {"count": 3, "lower": 0.0, "upper": 1.0},
    "budget": {"runs": RUNS, "replications": 4, "validation": 20},
    "design": {"strategy": "random"},
    "model": {"kernel": "anchored-brownian"},  # choosing a kernel would take most of each test's time
}
# A run is known by its first random number. Files steer it, as options or edits would change the study.
PRELUDE = """
import os, pathlib, time
import numpy as np

def note(name, text):
    with open(name, "a") as log:
        log.write(f"{text}\\n")

def number_in(name, default):
    try:
        return float(pathlib.Path(name).read_text())
    except (OSError, ValueError):
        return default

def logged(x, rng):
    run = rng.integers(2**62)
    note("calls.log", run)
    if len(pathlib.Path("calls.log").read_text().split()) > number_in("gate", np.inf):
        note("held.log", f"{run},{os.getpid()}")
        while os.path.exists("gate"):
            time.sleep(0.02)
    time.sleep(number_in("delay", 0))
    return truth(x) + 0.01 * rng.normal()

def truth(x):
    return x[0] + 2 * x[1] - x[2]

simulate = logged
"""


def truth(x):
    return x[..., 0] + 2 * x[..., 1] - x[..., 2]


class Project:
    """A folder with a study file. A table given here replaces the default one, and None removes it."""

    def __init__(self, folder, code="", **tables):
        self.folder, self.settings = Path(folder), dict(SETTINGS)
        self.file, self.store = self.folder / "study.toml", self.folder / "study.zarr"
        self.write("sim.py", PRELUDE + textwrap.dedent(code))
        self.change(**tables)

    def change(self, **tables):
        self.settings = {key: value for key, value in (self.settings | tables).items() if value is not None}
        self.write("study.toml", "".join(f"{key} = {_toml(value)}\n" for key, value in self.settings.items()))
        return self

    def copy(self, folder):
        shutil.copytree(self.folder, folder, dirs_exist_ok=True)
        twin = Project(folder, **dict.fromkeys(SETTINGS) | self.settings)
        shutil.copy(self.folder / "sim.py", folder)
        return twin

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(str(text), encoding="utf-8")
        return path

    def lines(self, name):
        path = self.folder / name
        return path.read_text().splitlines() if path.exists() else []

    def calls(self):
        return Counter(self.lines("calls.log"))

    def repeated(self):
        return {run for run, count in self.calls().items() if count > 1}

    def held(self):
        """The runs that have stopped at the gate, each with its process."""
        return {run: int(pid) for run, pid in (line.split(",") for line in self.lines("held.log"))}

    def run(self, client, *overrides, **flags):
        return tmsk.run(self.file, client, overrides=overrides, progress=False, **flags)

    def ask_and_tell(self, results):
        """By the commands, until nothing is asked for. `results` gives each output's column for a table of points."""
        while rows := rows_of(command("ask", self.file)[1]):
            table = pd.DataFrame(rows)
            told = self.write("told.csv", table.assign(**results(table)).to_csv(index=False))
            code, _, err = command("tell", self.file, told)
            assert code == 0, err

    def status(self):
        return tmsk.open_study(self.store).status()

    def done(self):
        return self.status()["done"] if (self.store / "zarr.json").exists() else 0

    def tree(self):
        """As plain xarray reads it, where any warning is an error."""
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", ResourceWarning)  # of other tests' garbage, which may be collected now
            return xr.open_datatree(self.store, engine="zarr").load()

    def files(self):
        return {path: path.read_bytes() for path in self.store.rglob("*") if path.is_file()}

    @contextmanager
    def driver(self, *arguments, program=("-m", "tmsk_dist"), within=(), environment=None):
        """A real process in a group of its own. Whatever it has left running is ended afterwards."""
        scratch = self.folder / "scratch"
        scratch.mkdir(exist_ok=True)
        with (self.folder / "driver.log").open("w") as log:
            process = subprocess.Popen(
                [*within, sys.executable, *program, *arguments],
                cwd=self.folder,
                env=os.environ | {"STUDY_UNDER_TEST": str(self.folder), "TMPDIR": str(scratch)} | (environment or {}),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                # Tests that were started in the background would pass on a deafness to Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        try:
            yield process
        finally:
            process.kill()
            process.wait()
            for left in self.processes():
                with suppress(psutil.Error):
                    left.kill()

    def processes(self):
        """All that descend from this project's drivers, orphans too."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if process.environ().get("STUDY_UNDER_TEST") == str(self.folder):
                    found.append(process)
        return found

    def output(self):
        return (self.folder / "driver.log").read_text()


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def command(*arguments):
    """The exit code, stdout and stderr of the `tmsk` command, called in this process."""
    logger, code = logging.getLogger("tmsk_dist"), 0
    with (
        TextIOWrapper(TemporaryFile(), encoding="utf-8") as out,
        TextIOWrapper(TemporaryFile(), encoding="utf-8") as err,
        redirect_stdout(out),
        redirect_stderr(err),
        mock.patch.object(sys, "argv", ["tmsk", *map(str, arguments)]),
        mock.patch.object(logger, "handlers", []),
        mock.patch.object(logger, "level", logger.level),
    ):
        handler = signal.getsignal(signal.SIGTERM)
        try:
            cli.main()
        except SystemExit as stop:
            code = stop.code
        finally:
            signal.signal(signal.SIGTERM, handler)
        out.seek(0)
        err.seek(0)
        return code, out.read(), err.read()


def on(client):
    """The arguments that send a command's work to this client's cluster."""
    return "--set", f"cluster={{address = '{client.scheduler.address}'}}"


def rows_of(text):
    return list(csv.DictReader(StringIO(text)))


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"Gave up waiting until {what}."
        time.sleep(0.1)


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def results(project):
    """Every stored value, without what depends on timing: the order of the runs, and their seconds."""
    groups = {node.path: node.to_dataset() for node in project.tree().subtree if not node.is_root}
    groups["/runs"] = groups["/runs"].drop_vars("seconds").sortby(["point", "replication"])
    return groups


def assert_same_results(project, reference):
    found, expected = results(project), results(reference)
    assert found.keys() == expected.keys()
    for group in expected:
        xr.testing.assert_equal(found[group], expected[group])
