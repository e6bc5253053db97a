"""Runs with their own coordinates, so that they can pass from one design or space to another."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.inputs.kinds import label_values
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.runs import COLUMN_TYPES, Runs

Choices = Mapping[str, Sequence[Any]]


class PlacedRuns(NamedTuple):
    names: Sequence[str]
    choices: Choices
    x: Floats  # a row for each run, in the user's units
    runs: Runs  # whose column `point` is of the design that they came from

    def subset(self, rows: Mask) -> "PlacedRuns":
        return self._replace(x=self.x[rows], runs=self.runs.subset(rows))

    def coded(self, names: Sequence[str], choices: Choices) -> "PlacedRuns":
        """With the inputs in this order and the codes of these choices. A choice that they lack is NaN."""
        place = {name: j for j, name in enumerate(self.names)}
        x = self.x[:, [place[name] for name in names]]
        for name, labels in self.choices.items():
            codes = dict(zip(map(label_key, choices[name]), label_values(choices[name]), strict=True))
            column = x[:, list(names).index(name)]
            before = column.copy()
            for label, code in zip(labels, label_values(labels), strict=True):
                column[before == code] = codes.get(label_key(label), np.nan)
        runs = self.runs
        if runs.gradients and list(names) != list(self.names):
            moved = {
                runs.gradient_column(k): one[:, [place[name] for name in names]] for k, one in runs.gradients.items()
            }
            runs = Runs(runs.outputs, runs.columns | moved, runs.axes)
        return PlacedRuns(names, choices, x, runs)


def label_key(label: Any) -> tuple[bool, Any]:
    """Tells True from 1, which Python takes as equal."""
    return isinstance(label, bool), label


def all_choices(*parts: Choices) -> Choices:
    """The first one's, and then those that only the others have."""
    return {
        name: list({label_key(label): label for part in parts for label in part[name]}.values()) for name in parts[0]
    }


def together(*parts: PlacedRuns) -> PlacedRuns:
    names, choices = parts[0].names, all_choices(*(part.choices for part in parts))
    runs = Runs(parts[0].runs.outputs, axes=parts[0].runs.axes)
    coded = [part.coded(names, choices) for part in parts]
    for part in coded:
        _append(runs, part.runs)
    return PlacedRuns(names, choices, np.vstack([part.x for part in coded]), runs)


def give(experiment: Experiment, x: Floats, runs: Runs) -> None:
    """Add these runs at scattered points, as runs that no plan has asked for."""
    point, replication = unasked_places(experiment, x)
    _append(experiment.runs, runs, point=point, replication=replication)


def unasked_places(experiment: Experiment, x: Floats, depth: Ints | None = None) -> tuple[Ints, Ints]:
    """A scattered point for each row, added where there is none, and a negative replication that is free there."""
    known, runs = len(experiment.scattered), experiment.runs
    depth, every = np.zeros(len(x), int) if depth is None else depth, np.vstack([experiment.scattered, x])
    depths = np.r_[experiment.depth_of(experiment.scattered_points), depth]
    first = first_equal(np.column_stack([every, depths]) if depths.any() else every)[known:]
    is_first = first == known + np.arange(len(x))
    place = np.r_[np.arange(known), known + np.cumsum(is_first) - 1][first]
    experiment.add_scattered(x[is_first], depth[is_first])
    point, lowest = experiment.scattered_points[place], np.zeros(len(experiment.planned), np.int64)
    np.minimum.at(lowest, runs["point"], runs["replication"])
    return point, lowest[point] - 1 - occurrence(point)


def occurrence(labels: Ints) -> Ints:
    """For each entry, how many equal ones come before it."""
    order, counts = np.argsort(labels, kind="stable"), np.empty(len(labels), np.int64)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts


def _append(runs: Runs, more: Runs, **changed: Ints) -> None:
    columns = {name: more[name] for name in COLUMN_TYPES} | changed
    runs.add(curves={name: more.curve(name) for name in more.axes}, gradients=more.gradients, **columns)
