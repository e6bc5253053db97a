"""A study without a simulator of its own: `ask` writes the runs that are wanted, and `tell` takes results."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.errors import InputError
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.runs import Runs
from tmsk_dist.simulators.spec import Outcome, run_generator
from tmsk_dist.specification.curve_columns import Results, outputs_in, read_results, read_with_outputs, result_columns
from tmsk_dist.specification.data_file import input_columns
from tmsk_dist.specification.gradient_columns import (
    all_derivative_names,
    derivative_columns,
    derivative_names,
    read_gradients,
)
from tmsk_dist.specification.raised_budget import with_raised_budget
from tmsk_dist.specification.specification import Specification
from tmsk_dist.store.placed_runs import next_source
from tmsk_dist.study.matching import points_at
from tmsk_dist.study.rounds import plan_next_round
from tmsk_dist.study.session import Session
from tmsk_dist.tables import Table, write_table
from tmsk_dist.tables.exports import ASKED, FIDELITY

log = logging.getLogger(__name__)

WAIT_SECONDS = 30.0  # several processes may tell at once
ROUNDED = 1e-3  # of an input's range: how far coordinates may be from the point whose number they come with
SAME_VALUE = 1e-12  # spreadsheets keep 15 digits


class Told(NamedTuple):
    added: int
    failed: int
    unasked: int
    repeated: int
    blank: int
    left: int  # of the runs asked for so far


def ask(spec: Specification, destination: Path, retry_failed: bool = False, accept_edit: bool = False) -> int:
    """Returns the number of runs written. Asking again gives those that are still without a result."""
    session = _session(spec)
    with session.writing(WAIT_SECONDS, accept_edit), threadpool_limits(1):  # so it plans as `run` would
        plan_next_round(session, retry_failed)
        point, replication = session.pending_runs(retry_failed)
    experiment, levels = session.experiment, list(spec.simulator.costs_by_depth)
    depth = experiment.depth_of(point)

    def rows() -> Iterator[list[Any]]:
        for block in np.array_split(np.arange(len(point)), 1 + len(point) * len(session.space) // 2**18):
            for run, key, x in zip(block, experiment.keys(point[block]), experiment.x(point[block]), strict=True):
                seed = run_generator(spec.seed, int(key), int(replication[run])).integers(1, 2**31)
                yield [
                    int(point[run]),
                    int(replication[run]),
                    int(seed),
                    *session.space.written(x),
                    *levels[depth[run] :][:1],
                ]

    write_table(destination, [*ASKED, *session.space.names, *[FIDELITY] * bool(levels)], rows())
    return len(point)


def tell(spec: Specification, path: Path, accept_edit: bool = False) -> Told:
    """The whole file is checked before any of it is kept."""
    session = _session(spec)
    names = session.space.names
    outputs = _outputs(session)
    levels = [FIDELITY] * bool(spec.simulator.fidelities)
    slopes = all_derivative_names(outputs, names) if spec.simulator.gradient else []
    table = read_with_outputs(path, (), outputs, (*ASKED, *names, *levels, *slopes, *(() if outputs else ("y",))))
    if levels and "point" not in table:
        raise InputError(
            f'{path} needs the column "point", which says each run\'s fidelity; or name the file in [data].'
        )
    derivatives = [name for name in derivative_columns(table.names, names) if name not in (*outputs, *names)]
    outputs = outputs or _guess_outputs(table, "y" in names, derivatives)
    gradients = read_gradients(table, derivatives if spec.simulator.gradient else (), outputs, names)
    if spec.simulator.gradient and not gradients:
        example = derivative_names(outputs[0], names[:1])[0]
        raise InputError(f"With simulator.gradient, {path} needs columns such as {example!r}; add them, even if blank.")
    (values, curves, columns), filled = _results(table, outputs)
    x = _coordinates(table, session)
    remedy = "if they hold results, list them as outputs = [...] in [simulator] of a new study"
    if derivatives and not gradients:
        remedy = "to use the derivatives, set gradient = true in [simulator] of a new study"
    table.warn_of_unused(remedy, {*columns, *(derivatives if gradients else ())})
    if "replication" in table and "point" not in table:
        log.warning("%s: the column 'replication' is not used, since there is no column 'point'.", path)
    with session.writing(WAIT_SECONDS, accept_edit):
        experiment, runs = session.experiment, session.experiment.runs
        runs.expect(outputs, {name: curve.axis for name, curve in curves.items()}, str(path))
        values = values[:, [outputs.index(name) for name in runs.outputs]]
        places = _places(table, experiment, x, filled)
        if "replication" in table and "point" in table:
            kept = _numbered(table, experiment, places, values)
        else:
            kept = _unnumbered(experiment, places, values)
        rows, point, replication = np.array(kept, dtype=np.int64).reshape(-1, 3).T
        failed = np.asarray(np.isnan(values[rows]).all(axis=1))
        runs.add(
            point,
            {name: np.where(failed[:, None], np.nan, curve.values[rows]) for name, curve in curves.items()},
            {name: values[rows] for name, values in gradients.items()},
            replication=replication,
            outcome=failed * Outcome.NOT_FINITE,
            source=next_source(session.store, runs),
            message=[f"told as not finite in {path.name}" if bad else "" for bad in failed],
            value=values[rows],
        )
        if len(rows):
            session.check_outputs()
            session.save_all()
    return Told(
        added=len(rows),
        failed=int(failed.sum()),
        unasked=int((replication < 0).sum()),
        repeated=len(filled) - len(rows),
        blank=len(table) - len(filled),
        left=len(experiment.unmade()[0]),
    )


def _session(spec: Specification) -> Session:
    session = Session(with_raised_budget(spec))
    names = [*session.space.names, *_outputs(session)]
    if taken := [name for name, count in Counter([*ASKED, *names]).items() if count > 1]:
        raise InputError(f"ask and tell need one meaning for each column, but {taken[0]!r} has two; rename it.")
    return session


def _outputs(session: Session) -> list[str]:
    return list(session.spec.simulator.outputs or session.store.attrs.get("outputs", ()))


def _guess_outputs(table: Table, y_is_an_input: bool, derivatives: Collection[str]) -> list[str]:
    others = [name for name in table.other_columns if name not in derivatives]
    outputs = outputs_in(others)
    if ("y" in table or "y" in outputs) and not y_is_an_input:
        return ["y"]
    if len(outputs) == 1 < len(others):
        return outputs
    if len(others) == 1:
        log.warning(
            "%s has no column y, so %r is taken as the result; if it is not, name the right column y.",
            table.path,
            others[0],
        )
        return others
    if not others:
        raise InputError(f"{table.path} has no column of results; add one named y, or one for each output.")
    raise InputError(
        f"{table.path} needs one column of results, or the outputs' names as outputs = [...] in [simulator]; "
        f"its other columns are {others[:10]}."
    )


def _results(table: Table, outputs: list[str]) -> tuple[Results, Ints]:
    """The values, and the rows that have them. A row left wholly blank is not yet run. A failed run has only NaN."""
    results = read_results(table, outputs)
    for values in (results.values, *(curve.values for curve in results.curves.values())):
        results.values[np.isinf(values).any(axis=1)] = np.nan
    blank = table.blanks(results.columns)
    lacking = blank & ~blank.all(axis=1, keepdims=True)
    for name in results.curves:  # one that stopped early has blanks after its last value
        places = np.isin(results.columns, result_columns(table, [name]))
        lacking[:, places] &= blank[:, places].all(axis=1, keepdims=True)
    for row, k in np.argwhere(lacking)[:1]:
        problem = "a run needs all of its outputs, but this is blank; write NaN if it has none"
        raise table.error(row, results.columns[k], problem)
    if blank.all():
        raise InputError(f"{table.path} holds no result; fill in the column {outputs[0]!r}.")
    return results, np.flatnonzero(~blank.all(axis=1))


def _coordinates(table: Table, session: Session) -> Floats:
    """An input that has no column, as is allowed beside "point", is left at its lower bound."""
    space = session.space
    is_given = np.array([name in table for name in space.names])
    if not is_given.all() and "point" not in table:
        absent = space.names[int(is_given.argmin())]
        raise InputError(f'{table.path} needs the column "point", or a column for every input; {absent!r} is missing.')
    if not is_given.any():  # with many inputs, the rows would be large
        return np.empty((len(table), 0))
    x = np.tile(space.lower, (len(table), 1))
    x[:, is_given] = input_columns(table, space, names=[name for name in space.names if name in table])
    if fault := space.first_outside(x):
        raise table.error(fault[0], space.names[fault[1]], f"{fault[2]}; correct it or delete the row")
    x = np.clip(x, space.lower, space.upper)
    if fault := space.first_impossible(x):
        row, j, takes = fault
        raise table.error(row, space.names[j], f"this input takes {takes}; got {x[row, j]:g}")
    return x


def _whole_numbers(table: Table, column: str, low: int, high: Any) -> Ints:
    numbers, high = table.numbers([column])[:, 0], np.broadcast_to(high, len(table))
    for row in np.flatnonzero((numbers % 1 != 0) | (numbers < low) | (numbers >= high))[:1]:
        problem = f"{numbers[row]:g} is not a {column} of this study; keep the numbers that `tmsk ask` wrote"
        raise table.error(row, column, f"{problem}, or leave the column out")
    return numbers.astype(np.int64)


def _places(table: Table, experiment: Experiment, x: Floats, filled: Ints) -> dict[int, list[int]]:
    """The points that each row may stand for. Rows at new places add scattered points to the experiment."""
    space = experiment.space
    if "point" in table:
        point = _whole_numbers(table, "point", -len(experiment.held_out), len(experiment.on_grid))
        if x.size:
            expected = experiment.x(point)
            x = np.where([name in table for name in space.names], x, expected)
            for row, j in np.argwhere(abs(space.to_unit(x) - space.to_unit(expected)) > ROUNDED)[:1]:
                problem = f"point {point[row]} has {expected[row, j]:.12g} here, not {x[row, j]:.12g}"
                raise table.error(row, space.names[j], f'{problem}; correct it, or leave the column "point" out')
        return {row: [int(point[row])] for row in filled.tolist()}
    distinct, which = np.unique(x[filled], axis=0, return_inverse=True)
    matches = points_at(experiment, distinct)
    new = [k for k, points in enumerate(matches) if not points]
    for k, point in zip(new, experiment.add_scattered(distinct[new]), strict=True):
        matches[k] = [int(point)]
    return {row: matches[k] for row, k in zip(filled.tolist(), which.ravel(), strict=True)}


def _numbered(
    table: Table, experiment: Experiment, places: dict[int, list[int]], values: Floats
) -> list[tuple[int, int, int]]:
    """The row, point and replication of each result to keep, where the file numbers its runs."""
    runs = experiment.runs
    replication = _whole_numbers(table, "replication", 0, 2**31).tolist()
    current = np.flatnonzero(runs.current())
    identities = zip(runs["point"][current].tolist(), runs["replication"][current].tolist(), strict=True)
    known = dict(zip(identities, runs["value"][current], strict=True))
    kept = []
    for row, (point,) in places.items():
        if not 0 <= replication[row] - experiment.first_replication(np.array([point]))[0] < experiment.planned[point]:
            problem = f"replication {replication[row]} of point {point} was not asked for"
            raise table.error(row, "replication", f"{problem}; to add runs of your own, leave this column out")
        earlier, works = known.get((point, replication[row])), np.isfinite(values[row]).any()
        if earlier is None or (works and np.isnan(earlier).all()):
            known[point, replication[row]] = values[row]
            kept.append((row, point, replication[row]))
        elif works and (differs := ~np.isclose(values[row], earlier, SAME_VALUE, 0, equal_nan=True)).any():
            k = int(differs.argmax())
            problem = f"this run already has the result {earlier[k]:.12g}, not {values[row, k]:.12g}"
            raise table.error(row, runs.outputs[k], f"{problem}; delete the row, or give it its own replication")
    return kept


def _unnumbered(experiment: Experiment, places: dict[int, list[int]], values: Floats) -> list[tuple[int, int, int]]:
    """As `_numbered`, for a file without numbers: rows fill the wanted runs, and others get negative replications."""
    runs = experiment.runs
    place_of = {point: min(points) for points in places.values() for point in points}
    contents = {row: _content(min(points), values[row]) for row, points in places.items()}
    seen = _told_before(runs, place_of, Counter(contents.values()))
    wanted: dict[int, list[int]] = {}
    for retry_failed in (False, True):  # places that were never run are filled before those that failed
        for point, replication in zip(*(column.tolist() for column in experiment.unmade(retry_failed)), strict=True):
            if point in place_of and replication not in wanted.setdefault(point, []):
                wanted[point].append(replication)
    unasked = Counter(runs["point"][runs["replication"] < 0].tolist())
    kept = []
    for row, points in places.items():
        if seen[contents[row]] > 0:
            seen[contents[row]] -= 1
            continue
        point = next((point for point in points if wanted.get(point)), points[0])
        unasked[point] += not wanted.get(point)
        kept.append((row, point, wanted[point].pop(0) if wanted.get(point) else -unasked[point]))
    return kept


def _content(place: int, values: Floats) -> tuple[Any, ...]:
    return (place, *(f"{value:.12g}" for value in values)) if np.isfinite(values).any() else (place,)


def _told_before(runs: Runs, place_of: dict[int, int], now: Counter[Any]) -> Counter[Any]:
    """Rows of this file that earlier files gave.

    Counts and 0/1 outputs repeat by chance, so equal rows prove nothing. They are the same runs if one file holds
    all of the other, or if their values have so many digits that chance is ruled out.
    """
    files: dict[int, Counter[Any]] = {}
    for row in np.flatnonzero(runs["source"] > 0):
        point = int(runs["point"][row])
        content = _content(place_of.get(point, point), runs["value"][row])
        files.setdefault(int(runs["source"][row]), Counter())[content] += 1
    seen: Counter[Any] = Counter()
    for earlier in files.values():
        shared = earlier & now
        if shared not in (earlier, now):
            shared = Counter({c: n for c, n in shared.items() if any(len(text) > 8 for text in c[1:])})
        seen += shared
    return seen
