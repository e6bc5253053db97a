"""A study's store, held for writing: locked, checked against the study file, and repaired."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist import __version__
from tmsk_dist.checks import Ints
from tmsk_dist.errors import InputError, StoreError
from tmsk_dist.extension import EXTENSIONS
from tmsk_dist.inputs.space import Space
from tmsk_dist.interrupts import uninterrupted
from tmsk_dist.observations.experiment import COST_DIGITS, Experiment
from tmsk_dist.observations.runs import Runs, run_identity
from tmsk_dist.simulators.spec import Outcome
from tmsk_dist.specification import identity
from tmsk_dist.specification.parts import read_budget, read_inputs, read_sharing
from tmsk_dist.specification.specification import Specification
from tmsk_dist.store import designs
from tmsk_dist.store.backend.lock import locked
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.inputs import load_space, resumed_space, save_space
from tmsk_dist.store.layout import GROUPS, SAVED
from tmsk_dist.store.placed_runs import SET_ASIDE, load_set_aside, save_set_aside
from tmsk_dist.store.record import forget_runs, load_runs, save_runs
from tmsk_dist.store.states import load_state, save_state
from tmsk_dist.study.data_rows import DataRows, has_planned, holds_only_data
from tmsk_dist.study.new_space import budget_after, carry_over, gives_same_arguments
from tmsk_dist.terms import by_caller, spelt, verb

log = logging.getLogger(__name__)
PACKAGES = ("numpy", "scipy", "numba", "zarr", "xarray", "dask")
LONGEST_SETTING = 200  # entries of a list; the root's attributes are rewritten at every commit
# Attributes of the root: those that go when the strategy's aim changes, and those that go with the runs.
OF_THE_AIM = ("objective", "strategy_groups", "no_result", "planning_ended")
OF_THE_RUNS = (*OF_THE_AIM, "outputs", "curves", "data", "restarts", "carried_runs")
FIT_GROUPS = ("model", "observations", "validation", "cross_validation", "history")


class Contents(NamedTuple):
    """What a store holds as a session begins."""

    runs: Runs
    damage: dict[str, dict[str, slice]]
    has_results: bool  # that must not be lost
    is_all_data: bool  # its runs are all from [data]


class Session:
    experiment: Experiment

    def __init__(self, spec: Specification) -> None:
        """Checks all that can be checked without touching the store."""
        self.spec, self.strategy = spec, spec.strategy
        self.store = Hierarchy.open_or_new(spec.store)
        self._refuse_other_stores()
        self.space, earlier = read_inputs(spec, self.store)
        self._data = earlier and DataRows(spec, earlier)
        self._take_in_stored_data()
        self.budget = read_budget(spec, self.space)
        self._sources = identity.source_digests(spec)
        self._declared = tuple(spec.simulator.outputs or ())

    @contextmanager
    def writing(self, wait: float = 1.0, accept_edit: bool = False) -> Iterator[None]:
        with locked(self.spec.store, wait):
            self._load(accept_edit)
            yield

    @uninterrupted()  # Zarr's threads would write on, and could put an older chunk over the next save's
    def save_runs(self, anew: bool = False) -> None:
        self.store.rollback()  # of a save that failed
        if anew:
            forget_runs(self.store)
        self._commit_runs()

    def save_all(self) -> None:
        designs.save_points(self.store, self.experiment)
        save_state(self.store, self.strategy.state_group, self.experiment.state, self.strategy.variables)
        self._commit_runs()

    def _commit_runs(self) -> None:
        stored = self.store.shape("runs/point")[0] if "runs/point" in self.store else 0
        self.experiment.runs.mark_failed(self.spec.simulator.failed_values, stored)
        save_runs(self.store, self.experiment.runs, self.budget.runs)
        self.store.attrs["finished"] = False
        self.store.commit()

    def pending_runs(self, retry_failed: bool = False) -> tuple[Ints, Ints]:
        """The points and replications that are planned, not yet made, and within the budget."""
        point, replication = self.experiment.unmade(retry_failed)
        # A budget that has been lowered cuts the plan short. A retry takes its failed run's place.
        is_retry = np.zeros(len(point), bool)
        if retry_failed:
            is_retry = np.isin(run_identity(point, replication), self.experiment.runs.identities())
        costs = self.experiment.spent() + np.cumsum(~is_retry * self.experiment.cost_of(point))
        kept = is_retry | (costs.round(COST_DIGITS) <= self.budget.runs)
        return point[kept], replication[kept]

    def check_outputs(self) -> None:
        if outputs := self.experiment.runs.outputs:
            self.needed_outputs()
            outputs.check_keys(self.spec.model.noise, "model.noise")
            outputs.check_keys(self.spec.model.transform, "model.transform")
            runs = self.experiment.runs
            for row in runs.successes()[:1]:
                first = dict(zip(outputs, runs["value"][row], strict=True)) | {k: runs.curve(k)[row] for k in runs.axes}
                results = {name: np.array([values]) for name, values in first.items()}
                self.strategy.check_result(self.space, outputs, results)

    def needed_outputs(self) -> set[str]:
        outputs = self.experiment.runs.outputs
        return {name for key, one in self.spec.extensions.items() for name in one.needed_outputs(outputs, key)}

    @property
    def _only_fits(self) -> bool:
        """Whether there are just data, which give the bounds too, as in `tmsk fit`."""
        return not (self.spec.has_simulator or self.spec.budget.runs or self.spec.has_bounds)

    def _refuse_other_stores(self) -> None:
        store = self.store
        if store.attrs.get("identity", {}).get("inputs") == SAVED:
            raise InputError(
                f"{store.root} holds a saved model, and is not overwritten; give the store a new path. To go on from "
                "its runs, write them out with "
                f"{by_caller('tmsk.open_study(store).runs().to_csv(file)', '`tmsk export`')}, and name that file in "
                "[data]."
            )
        if self._only_fits and has_planned(store) and "data" not in store.attrs:
            raise InputError(
                f"{store.root} is the store of a study, and is not overwritten; give this fit a new one "
                f"({spelt('store')}). To add the rows to that study, name their file in its [data]."
            )

    def _take_in_stored_data(self) -> None:
        with suppress(StoreError):  # damage, which a file with all the runs can mend
            if self._data and self._only_fits and holds_only_data(self.store, load_runs(self.store, curves=False)):
                self._data.widen(self.store)
                self.space = self._data.earlier.space

    def _load(self, accept_edit: bool) -> None:
        contents = self._reopen()
        store, design = self.store, self.store.group_attrs("design")
        placement = self._placement(design.get("nodes") if contents.has_results else None)
        now = identity.identity(self.spec, self.space, placement)
        sharing = read_sharing(self.spec, contents.has_results and not contents.is_all_data, design.get("sharing"))
        now |= {} if sharing is None else {"simulator.common_random_numbers": True}
        has_new_space = contents.has_results and self._check_identity(contents, now, accept_edit)

        before = dict(store.attrs)
        self._note_specification(now)
        is_same_study = before.get("identity") == now
        if has_new_space:
            self._carry_over(now["design.nodes"], sharing)
        # A plan without runs may be out with `tmsk ask`. One whose runs have all failed starts again.
        elif contents.has_results or (is_same_study and "design" in store and not len(contents.runs)):
            self._resume(contents, is_same_study)
        else:
            self._start_afresh(placement)
        self.experiment.sharing, self.experiment.restarts = sharing, store.attrs.get("restarts", 0)
        self._take_up_fidelities()
        self.budget = budget_after(store, self.budget)
        self._take_up_state()
        self._join_data()
        self.check_outputs()
        if store.attrs != before:
            store.attrs["versions"] = {"tmsk-dist": __version__} | {name: version(name) for name in PACKAGES}
            store.commit()

    def _reopen(self) -> Contents:
        """Read the store again, now that it is locked."""
        seen, store = self.store, Hierarchy.open_or_new(self.spec.store)
        self.store = store
        if store.nodes != seen.nodes:  # another writer came first
            self._refuse_other_stores()
            self._take_in_stored_data()
        damage = store.damage()
        runs = load_runs(store, salvage=bool(damage))
        is_kept = np.isin(runs["outcome"], (Outcome.OK, Outcome.FAILED_VALUE)) | (runs["source"] > 0)
        has_results = bool(is_kept.any()) or any(path.startswith("runs/") for path in damage) or SET_ASIDE in store
        is_all_data = holds_only_data(store, runs)
        if is_all_data and self._data and self._data.start_afresh(store):
            has_results = False
        return Contents(runs, damage, has_results, is_all_data)

    def _placement(self, stored: str | None = None) -> str:
        return self.spec.design.nodes or stored or self.strategy.nodes(self.space)

    def _check_identity(self, contents: Contents, now: dict[str, Any], accept_edit: bool) -> bool:
        """Refuse changes that invalidate the runs. Returns whether the space is new; `now` then gets its nodes."""
        store, runs = self.store, contents.runs
        intact = not any(path.startswith("inputs/") for path in contents.damage)
        was = identity.options_as_now(store.attrs["identity"], now, self.spec, accept_edit)
        if contents.is_all_data:  # no run depends on the seed or the simulator
            was = now | {key: value for key, value in was.items() if key in ("inputs", "inputs.labels")}
            if "design/depth" in store:  # but their levels are numbered by the fidelities
                was["simulator.fidelities"] = store.attrs["identity"].get("simulator.fidelities")
        stored_space = load_space(store) if intact and _of_inputs(was) != _of_inputs(now) else None
        has_new_space = stored_space is not None and self._can_carry_over(stored_space, contents.is_all_data)
        if has_new_space and contents.damage:
            raise StoreError(
                f"{store.root} is damaged, and its inputs have changed; put them back for one {verb('run')}, which "
                "makes again what it can. Nothing was deleted."
            )
        if has_new_space:
            now["design.nodes"] = self._placement()
            was = _without(was, _of_inputs(was)) | _of_inputs(now) | {"design.nodes": now["design.nodes"]}
        identity.refuse_changes(was, now, stored_space, self.space)
        if intact and not has_new_space:
            self.space = resumed_space(store, self.space)
        if self._declared and set(self._declared) != set(runs.outputs):
            key = "simulator.outputs"
            identity.refuse_changes({key: runs.outputs}, {key: self._declared}, None, self.space)
        if not accept_edit:
            identity.refuse_edits(store.attrs["sources"], self._sources, self.spec)
        return has_new_space

    def _note_specification(self, now: dict[str, Any]) -> None:
        store, settings = self.store, _brief(identity.described(self.spec))
        has_changed = store.attrs.get("settings") != settings
        store.attrs |= {"identity": now, "sources": self._sources, "settings": settings}
        if self.spec.raised_budget:
            store.attrs["raised_budget"] = self.spec.raised_budget
        if has_changed:
            store.attrs["finished"] = False

    def _carry_over(self, placement: str, sharing: int | None) -> None:
        self.experiment = carry_over(self.store, self.space, placement)
        self.experiment.runs.mark_failed(self.spec.simulator.failed_values)
        self.experiment.sharing = sharing
        self.save_all()

    def _resume(self, contents: Contents, is_same_study: bool) -> None:
        store, runs = self.store, contents.runs
        seed = budget_after(store, self.budget).seed
        self.experiment = designs.load_experiment(store, self.space, runs, seed, contents.damage)
        store.tidy(group for kind in EXTENSIONS.values() for group in kind.groups())
        if contents.damage:
            self._repair(contents.damage)
        if contents.is_all_data and not is_same_study:  # it may have gained constraints
            save_space(store, self.space)
            store.remove("model")
        if runs.mark_failed(self.spec.simulator.failed_values):
            save_runs(store, runs, self.budget.runs, anew=True)
            self.save_all()
        if not contents.has_results and runs.outputs != self._declared:
            runs.name_outputs(self._declared)
            self.save_all()

    def _start_afresh(self, placement: str) -> None:
        """Nothing of value is in the store, so any setting may have changed."""
        store = self.store
        self.experiment = Experiment.start(self.space, placement)
        self.experiment.runs = Runs(self._declared)
        store.nodes.clear()
        store.attrs = _without(store.attrs, OF_THE_RUNS) | {"finished": False}
        store.commit()  # from here on the folder is known as a study's
        save_space(store, self.space)
        self.save_all()

    def _take_up_fidelities(self) -> None:
        if costs := self.spec.simulator.costs_by_depth:
            experiment = self.experiment
            experiment.costs = np.array(list(costs.values()))
            experiment.depth = experiment.depth_of(np.arange(len(experiment.on_grid)))

    def _take_up_state(self) -> None:
        """A strategy with another aim starts again, from all the runs so far."""
        strategy, store = self.strategy, self.store
        marks: dict[str, Any] = {}
        if strategy.table:
            marks = {"objective": identity.aim_digest(self.spec), "strategy_groups": strategy.written_groups}
        if {key: store.attrs[key] for key in ("objective", "strategy_groups") if key in store.attrs} != marks:
            for group in set(store.attrs.get("strategy_groups", ())) - GROUPS.keys():
                store.remove(group)
            store.attrs = _without(store.attrs, OF_THE_AIM) | marks
        self.experiment.state = load_state(store, strategy.state_group)

    def _can_carry_over(self, stored: Space, is_all_data: bool) -> bool:
        """A fit of data may take in other data, but does not reshape a study."""
        return is_all_data if self._only_fits else gives_same_arguments(stored, self.space)

    def _join_data(self) -> None:
        if self._data and not self._data.have_joined(self.store):
            if self._data.join(self.store, self.experiment):
                save_runs(self.store, self.experiment.runs, self.budget.runs, anew=True)
            self.save_all()

    def _repair(self, damage: dict[str, dict[str, slice]]) -> None:
        store, runs = self.store, self.experiment.runs
        for chunks in damage.values():
            for key in chunks:
                log.warning("Chunk %s is missing or damaged; it will be made again.", key)
        if lost := store.shape("runs/point")[0] - len(runs):
            log.warning("%s runs were in those chunks and are wanted again.", f"{lost:,}")
        if any(path.startswith(SET_ASIDE) for path in damage):
            save_set_aside(store, load_set_aside(store, list(self.space.names), salvage=True))
        for path in (path for path in damage if not path.startswith(SET_ASIDE)):
            group = path.rpartition("/")[0]
            if group in ("design", "inputs", "runs", "validation"):
                store.remove(path)
            if group not in ("design", "inputs", "runs"):
                store.remove("model" if group.partition("/")[0] in FIT_GROUPS else group)
            if group in ("observations", "cross_validation", "history"):
                store.remove(group)
            if group == "validation":
                designs.remove_validation_results(store)
        store.attrs.pop("planning_ended", None)
        if "data" in store.attrs:  # its runs can be read again
            store.attrs["data"] = store.attrs["data"] | {"content": ""}
        save_space(store, self.space)
        save_runs(store, runs, self.budget.runs, anew=True)
        self.save_all()


def _without(marks: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in marks.items() if key not in keys}


def _of_inputs(marks: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in marks.items() if key.partition(".")[0] == "inputs"}


def _brief(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _brief(entry) for key, entry in value.items()}
    return f"{len(value):,} entries" if isinstance(value, list) and len(value) > LONGEST_SETTING else value
