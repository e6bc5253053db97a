"""The rows of [data], beside those that this file and others have given the store before."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Mask, listed
from tmsk_dist.errors import InputError
from tmsk_dist.observations.earlier import EarlierRuns, join, range_of, shared_rows
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.placed import all_choices
from tmsk_dist.observations.runs import Runs
from tmsk_dist.specification.data_file import read_data
from tmsk_dist.specification.identity import file_fingerprint, fingerprint
from tmsk_dist.specification.specification import Specification
from tmsk_dist.store.backend.location import Folder
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.inputs import load_space
from tmsk_dist.store.placed_runs import load_placed, next_source
from tmsk_dist.terms import spelt

log = logging.getLogger(__name__)


def _replacing() -> str:
    return spelt("data.replace", "replace = true in [data]")


def has_planned(store: Hierarchy) -> bool:
    return bool(store.group_attrs("design").get("rounds") or store.attrs.get("restarts"))


def holds_only_data(store: Hierarchy, runs: Runs) -> bool:
    data = store.attrs.get("data")
    return bool(data and np.isin(runs["source"], data["sources"]).all()) and not has_planned(store)


class DataRows:
    """The root's attribute `data` lists the `sources` of runs that such files gave, and which of the `files` did."""

    def __init__(self, spec: Specification, earlier: EarlierRuns) -> None:
        assert spec.data is not None
        self.spec, self.earlier, self._table = spec, earlier, spec.data
        self.replaces, self._file = bool(self._table.replace), spec.resolve(self._table.file)
        path, store = self._file.resolve(), spec.store
        # Relative to the store, so that a study can move.
        self._path = os.path.relpath(path, store.path.resolve()) if isinstance(store, Folder) else self._table.file
        content = fingerprint(file_fingerprint(path), earlier.outputs, earlier.space.names)
        self._marks = {"file": self._file.name, "path": self._path, "content": content, "replace": self.replaces}

    def have_joined(self, store: Hierarchy) -> bool:
        return self._marks.items() <= store.attrs.get("data", {}).items()

    def start_afresh(self, store: Hierarchy) -> bool:
        """Whether this file replaces a store of nothing but data: if `replace` asks, or if it has all their runs."""
        if self.have_joined(store):
            return False
        if self.replaces or self._has_columns_of(store):
            return self.replaces
        if self._still_has_runs_of(store):
            return True
        now, was = self.earlier, load_space(store)
        raise InputError(
            f"{store.root} has runs of {listed(store.attrs['outputs'])} over {listed(was.names)}, which cannot be "
            f"joined with those of {self._file.name}: {listed(now.outputs)} over {listed(now.space.names)}. Give the "
            f"store a new path; or {_replacing()} removes the stored runs. Nothing was deleted."
        )

    def widen(self, store: Hierarchy) -> None:
        """Let bounds and choices that come from the data take in the stored runs too."""
        if self.replaces or not self._has_columns_of(store):
            return
        space, stored = self.earlier.space, load_placed(store)
        rows = stored._replace(names=space.names, choices=space.choices, x=self.earlier.x)
        choices = {
            name: labels if len(labels) == len(space.choices[name]) else sorted(labels, key=str)
            for name, labels in all_choices(space.choices, stored.choices).items()
        }
        old, new = (part.coded(space.names, choices).x for part in (stored, rows))
        widened = range_of(space, choices, old)
        if choices != space.choices:  # the rules hold codes, which have moved
            widened.inactive = []
        self.earlier = self.earlier._replace(space=widened, x=new)

    def join(self, store: Hierarchy, experiment: Experiment) -> bool:
        """Add the rows that are new to the experiment. Returns whether it has lost any runs, as `replace` asks."""
        earlier, runs, data = self.earlier, experiment.runs, store.attrs.get("data", {"sources": []})
        runs.expect(earlier.outputs, {name: curve.axis for name, curve in earlier.curves.items()}, "The earlier runs")
        files = dict(data.get("files") or self._unlisted_files(data))
        rows = np.hstack([earlier.x, earlier.y[:, [earlier.outputs.index(name) for name in runs.outputs]]])
        is_new, is_gone = np.ones(len(rows), bool), np.zeros(len(runs), bool)
        missed = 0
        for path in sorted(files, key=lambda path: path != self._path):
            given = np.flatnonzero(np.isin(runs["source"], files[path]))
            stored = np.hstack([experiment.x(runs["point"][given]), runs["value"][given]])
            stays, is_known = shared_rows(stored, rows)
            if path != self._path and not (stays.all() or is_known.all()):
                stays &= ~_may_repeat(runs["value"][given])
            is_new[np.flatnonzero(is_new)[shared_rows(stored[stays], rows[is_new])[1]]] = False
            is_gone[given[~stays]] = True
            if path == self._path or 2 * stays.sum() > len(stays):  # a version of this file
                missed += int((~stays).sum())
        self._report(int(is_gone.sum()), missed)
        source = next_source(store, runs)
        if has_lost := self.replaces and bool(is_gone.any()):
            experiment.runs = runs.subset(~is_gone)
        if is_new.any():
            join(experiment, earlier.subset(is_new), source)
            files[self._path] = [*files.get(self._path, ()), source]
        sources = sorted(number for numbers in files.values() for number in numbers)
        store.attrs["data"] = self._marks | {"sources": sources, "files": files}
        if constants := {**({} if self.replaces else data.get("constants", {})), **earlier.constants}:
            store.attrs["data"]["constants"] = {k: v for k, v in constants.items() if k not in earlier.space.names}
        return has_lost

    def _report(self, gone: int, missed: int) -> None:
        name = self._file.name
        if gone and self.replaces:
            log.info("%s stored runs are not in %s, and are removed.", f"{gone:,}", name)
        elif missed:
            log.warning(
                "%s runs that the data gave before are no longer there. They stay in the study. If they were "
                "corrected or are wrong, %s keeps only the rows of %s.",
                *(f"{missed:,}", _replacing(), name),
            )
        elif gone:
            log.info("The rows of %s join %s runs from other files; %s removes those.", name, f"{gone:,}", _replacing())

    def _unlisted_files(self, data: dict[str, Any]) -> dict[str, list[int]]:
        """Earlier releases kept only the last file's name."""
        name = data.get("file", "")
        return {self._path if name == self._file.name else name: data["sources"]} if data["sources"] else {}

    def _has_columns_of(self, store: Hierarchy) -> bool:
        space, described = self.earlier.space, store.group_attrs("inputs").get("choices", {})
        if (set(self.earlier.outputs), set(space.choices)) != (set(store.attrs["outputs"]), set(described)):
            return False
        return bool(store.damaged_chunks("inputs/input")) or set(space.names) == set(store.read("inputs/input"))

    def _still_has_runs_of(self, store: Hierarchy) -> bool:
        """As when the same file is fitted again, for other outputs or on other inputs."""
        table = self._table.model_copy(update={"outputs": store.attrs["outputs"]})
        as_before = replace(self.spec, data=table)
        try:
            with _without_warnings():
                rows = read_data(as_before, load_space(store))
        except InputError:
            return False
        stored = load_placed(store)
        return bool(shared_rows(np.hstack([stored.x, stored.runs["value"]]), np.hstack([rows.x, rows.y]))[0].all())


def _may_repeat(values: Floats) -> Mask:
    """Rows of counts or 0/1 outputs can be equal by chance, so such rows of two files need not be one run."""
    return np.asarray((np.nan_to_num(values) % 1 == 0).all(axis=1))


@contextmanager
def _without_warnings() -> Iterator[None]:
    package = logging.getLogger("tmsk_dist")
    level = package.level
    package.setLevel(logging.ERROR)
    try:
        yield
    finally:
        package.setLevel(level)
