"""Runs that were made before, at any points, and how they join an experiment."""

import logging
import unicodedata
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask, listed
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.inactive import find_inactive, is_inactive
from tmsk_dist.inputs.kinds import label_values
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.placed import Choices, occurrence, unasked_places
from tmsk_dist.simulators.returned import Curve
from tmsk_dist.tables.column_roles import choose_inputs
from tmsk_dist.terms import named

log = logging.getLogger(__name__)
# n points leave about 1 / n of a range beyond the outermost. A new point is within this many times that, but for
# one in 100,000.
MARGIN_ROWS, MARGINS = 12.0, (0.02, 0.5)


class EarlierRuns(NamedTuple):
    space: Space
    outputs: list[str]
    x: Floats
    y: Floats  # (runs, outputs); NaN for a gap
    rows: Ints  # of the table that they came from
    curves: Mapping[str, Curve] = {}  # with a row for each run; `y` has their averages
    constants: Mapping[str, float | str] = {}  # of the table's columns that are no inputs, since they never change
    gradients: Mapping[str, Floats] = {}  # by output, over the runs and the inputs
    depth: Ints | None = None  # of each run's fidelity

    def with_sources(self, gradients: Mapping[str, Floats], depth: Ints | None) -> "EarlierRuns":
        """Both are for all rows of the table."""
        gradients = {name: values[self.rows] for name, values in gradients.items()}
        return self._replace(gradients=gradients, depth=None if depth is None else depth[self.rows])

    def subset(self, rows: Mask) -> "EarlierRuns":
        curves = {name: curve._replace(values=curve.values[rows]) for name, curve in self.curves.items()}
        kept = self._replace(rows=np.flatnonzero(rows)).with_sources(self.gradients, self.depth)
        return kept._replace(x=self.x[rows], y=self.y[rows], rows=self.rows[rows], curves=curves)


def space_of(columns: Mapping[str, Any], source: str, are_inputs: bool = False) -> tuple[Space, Floats]:
    """The data's own range, and their points. A column is of floats, or of strings with "" for a gap."""
    failed: Mask | list[int] = []
    if not are_inputs:
        inputs, _, failed = choose_inputs(columns, source, keeps_constants=True)
        columns = {name: columns[name] for name in inputs}
    choices, x = {}, {}
    for name, values in columns.items():
        if values.dtype == object:
            labels, which = np.unique(values.astype(str), return_inverse=True)
            _warn_of_labels(source, name, labels.tolist())
            choices[name] = [label for label in labels.tolist() if label]
            values = np.array([choices[name].index(label) if label else np.nan for label in labels.tolist()])[which]
        if np.isfinite(values).any():
            x[name] = values
        else:
            log.warning("%s: the column %r is empty, so it is not an input.", source, name)
    if not x:
        raise InputError(f"{source} needs at least one row, and a column of numbers for an input.")
    points = np.column_stack(list(x.values()))
    points[failed] = np.nan
    whole = points[(np.isfinite(points) | is_inactive(find_inactive(points), points)).all(axis=1)]
    if not len(whole):
        raise InputError(f"Every row of {source} has a gap among its inputs; fill them in, or drop such a column.")
    choices = {name: labels for name, labels in choices.items() if name in x}
    is_text = np.array([name in choices for name in x])
    lower = np.where(is_text, 0.0, np.fmin.reduce(whole))
    upper = np.where(is_text, [len(choices.get(name, "")) - 1 for name in x], np.fmax.reduce(whole))
    if fixed := [name for name, low, high in zip(x, lower, upper, strict=True) if low == high]:
        log.warning("%s: nothing can be learnt of %s, which never changes; it is held fixed.", source, listed(fixed))
    space = Space(lower, upper, list(x), integer=is_text.tolist())
    return space.with_details(choices, float(np.clip(MARGIN_ROWS / len(whole), *MARGINS))), points


def _warn_of_labels(source: str, name: str, labels: list[str]) -> None:
    log.warning(
        "%s: the column %r is text, and is taken as a categorical input with the labels %s.",
        source,
        name,
        listed(labels),
    )
    first: dict[str, str] = {}
    for label in labels:
        plain = unicodedata.normalize("NFKC", label).casefold().strip(" .")
        if first.setdefault(plain, label) != label:
            log.warning(
                "%s: %r and %r count as two labels; if they are one, spell them alike.", source, first[plain], label
            )


def earlier_runs(
    space: Space,
    x: Floats,
    y: Floats,
    outputs: Sequence[str],
    source: str,
    leave_out: bool = False,
    curves: Mapping[str, Curve] = {},
) -> EarlierRuns:
    """Without the rows that have gaps. Those outside the space are refused, unless they are to be left out too."""
    y, kept = _finite(y), np.ones(len(x), bool)
    if rules := find_inactive(x):
        space = copy(space)
        space.inactive, x = rules, np.array(x)
        x = np.where(np.isnan(x), space.filled(x), x)
        for j, switch in dict.fromkeys(rule[:2] for rule in rules):
            log.warning(
                "%s: %r is empty wherever %r has certain values, so it is taken to have no effect there.",
                *(source, space.names[j], space.names[switch]),
            )

    def drop(faulty: Any, why: str) -> None:
        if count := int((faulty := faulty & kept).sum()):
            share, first = f"{count:,} of {len(x):,}", faulty.argmax() + 1
            log.warning("%s: %s rows %s, and are left out; the first is row %s.", source, share, why, first)
            kept[faulty] = False

    drop(~np.isfinite(x).all(axis=1), "have a gap among their inputs")
    drop(np.isnan(y).all(axis=1), "have no finite result")
    low, high = space.accepted_range()
    if not leave_out:
        space.check_inside(np.where(kept[:, None], x, space.lower))
    drop(((x < low) | (x > high)).any(axis=1), "are outside the bounds")
    rows = np.flatnonzero(kept)
    x, y = np.clip(x[rows], space.lower, space.upper), y[rows]
    if fault := space.first_impossible(x):
        row, j, takes = fault
        raise InputError(
            f"{source}, row {rows[row] + 1}: the input {space.names[j]!r} takes {takes}; got {x[row, j]:g}."
        )
    lacking: dict[int, list[str]] = {}
    for name, gaps in zip(outputs, np.isnan(y).sum(axis=0), strict=True):
        if gaps == len(y):
            raise InputError(f"{source} has no row with all inputs and a finite {name}; fill some in.")
        if gaps:
            lacking.setdefault(int(gaps), []).append(name)
    if lacking:
        counts = f"{min(lacking):,}" + f" to {max(lacking):,}" * (len(lacking) > 1)
        incomplete = [name for group in lacking.values() for name in group]
        which = "each of " * (len(incomplete) > 1) + named(incomplete)
        log.warning("%s: %s rows lack %s, and serve the other outputs only.", source, counts, which)
    curves = {name: curve._replace(values=_finite(curve.values[rows])) for name, curve in curves.items()}
    return EarlierRuns(space, list(outputs), x, y, rows, curves)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def range_of(space: Space, choices: Choices, x: Floats) -> Space:
    """A space that came from data, widened to these choices and points."""
    lower, upper = np.vstack([space.lower, x]).min(axis=0), np.vstack([space.upper, x]).max(axis=0)
    for name, labels in choices.items():
        j, codes = space.names.index(name), label_values(labels)
        lower[j], upper[j] = codes.min(), codes.max()
    margin = min(space.margin, float(np.clip(MARGIN_ROWS / max(len(x), 1), *MARGINS)))
    widened = Space(lower, upper, space.names, log=space.log.tolist(), integer=space.integer.tolist())
    texts = space.constraints and space.constraints.texts
    return widened.with_details(
        choices, margin, space.distributions, space.correlation, texts, space.inactive, space.cut
    )


def join(experiment: Experiment, earlier: EarlierRuns, source: int = 1) -> Ints:
    """Add the runs, outside the budget. Returns their points."""
    runs = experiment.runs
    runs.expect(earlier.outputs, {name: curve.axis for name, curve in earlier.curves.items()}, "The earlier runs")
    point, replication = unasked_places(experiment, earlier.x, earlier.depth)
    curves = {name: curve.values for name, curve in earlier.curves.items()}
    value = earlier.y[:, [earlier.outputs.index(name) for name in runs.outputs]]
    runs.add(point, curves, earlier.gradients, replication=replication, source=source, value=value)
    return point


def shared_rows(left: Floats, right: Floats) -> tuple[Mask, Mask]:
    """The rows of each that the other has too. A row that repeats is matched once for each time."""
    if not (len(left) and len(right)):
        return np.zeros(len(left), bool), np.zeros(len(right), bool)
    same = first_equal(np.vstack([left, right]))
    ours, theirs = same[: len(left)], same[len(left) :]
    in_left, in_right = np.bincount(ours, minlength=len(same)), np.bincount(theirs, minlength=len(same))
    return occurrence(ours) < in_right[ours], occurrence(theirs) < in_left[theirs]
