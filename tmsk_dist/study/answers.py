"""What a study keeps beside its model: the answers to its questions, and its strategy's result."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from tmsk_dist.errors import SimulatorError
from tmsk_dist.model.model import Model, warning_of, with_named_outputs
from tmsk_dist.specification.identity import fingerprint
from tmsk_dist.specification.specification import Specification, group_of
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.naming import put_dataset
from tmsk_dist.strategies.strategy import FailedConfirmationError
from tmsk_dist.study.session import Session
from tmsk_dist.terms import switched_on
from tmsk_dist.variables import Variable

log = logging.getLogger(__name__)


def answer_questions(spec: Specification, store: Hierarchy, model: Callable[[], Model]) -> None:
    """Store each answer that is missing or outdated, in a commit of its own."""
    for key, question in spec.questions.items():
        group, marks = group_of(key, question), {"request": fingerprint(question.settings())}
        marks |= {"objective": store.attrs.get("objective", "")} if question.follows_result else {}
        if not _is_stored(store, group, marks) and (not question.follows_result or spec.strategy.group in store):
            log.info("Computing %s.", group)
            answer = question.stored_answer(with_named_outputs(model(), store), spec.seed)
            _store(store, group, question.variables, answer.assign_attrs(marks, warning=warning_of(model())))


def record_result(session: Session) -> None:
    experiment, store, strategy = session.experiment, session.store, session.strategy
    if not (own := strategy.answer_group) or len(session.pending_runs()[0]):
        return
    marks = {"runs": len(experiment.runs)} if strategy.is_costly else {}
    written = store.group_attrs(own).get("groups", ())
    if marks and _is_stored(store, own, marks) and all(group in store for group in written):
        return
    try:
        results = strategy.results(experiment.observations(), experiment.state, session.budget)
    except FailedConfirmationError as error:
        message = experiment.runs["message"][experiment.place(experiment.runs["point"]) == error.args[0]][-1]
        remedy = f"Run again with {switched_on('retry_failed')}, or raise the budget."
        raise SimulatorError(f"Every run at the best point failed: {message}. {remedy}") from None
    if not results and strategy.no_result:
        log.warning("%s", strategy.no_result, extra={"is_in_status": True})
        if own not in store and store.attrs.get("no_result") != strategy.no_result:
            store.attrs["no_result"] = strategy.no_result
            store.commit()
    elif results and (marks or not _is_stored(store, own, results[own].attributes)):
        store.attrs.pop("no_result", None)
        answer = xr.Dataset(*results.pop(own))
        for group, result in results.items():
            store.make_room(group)
            put_dataset(store, group, xr.Dataset(*result), {})
            store.set_group(group, dict(result.attributes))
        _store(
            store,
            own,
            strategy.answer_variables,
            answer.assign_attrs(marks | ({"groups": list(results)} if results else {})),
        )


def _is_stored(store: Hierarchy, group: str, marks: Mapping[str, Any]) -> bool:
    return {**marks, "model": store.group_attrs("model")["fingerprint"]}.items() <= store.group_attrs(group).items()


def _store(store: Hierarchy, group: str, variables: Mapping[str, Variable], answer: xr.Dataset) -> None:
    store.make_room(group)
    put_dataset(store, group, answer, variables)
    store.set_group(group, answer.attrs | {"model": store.group_attrs("model")["fingerprint"]})
    store.commit()
