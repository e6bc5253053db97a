"""A study from top to bottom: plan, simulate, fit, answer. Each step does only what is still to do."""

import hashlib
import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tmsk_dist.checks import Ints, Mask
from tmsk_dist.emulators.fitting.fit import fit_observations
from tmsk_dist.emulators.markov.basis import Basis
from tmsk_dist.emulators.markov.lattices import Precision
from tmsk_dist.errors import InputError, SimulatorError
from tmsk_dist.execution.study_cluster import Cluster
from tmsk_dist.model.model import Model, silenced
from tmsk_dist.model.precision import assemble
from tmsk_dist.model.stored import load_model, study_model
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.progress import tracking
from tmsk_dist.simulators.spec import SimulatorSpec
from tmsk_dist.specification.identity import fingerprint
from tmsk_dist.specification.parts import read_simulator
from tmsk_dist.specification.specification import Specification
from tmsk_dist.store.history import save_round
from tmsk_dist.store.observations import save_fit
from tmsk_dist.study.answers import answer_questions, record_result
from tmsk_dist.study.confirming import Confirmations, best_groups
from tmsk_dist.study.predictions import PredictionSet
from tmsk_dist.study.rounds import make_runs, runner_for
from tmsk_dist.study.session import Session
from tmsk_dist.terms import by_caller, spelt, switched_on

log = logging.getLogger(__name__)
# Where runs have failed, a fit needs results at clip(GOOD_SHARE * points tried, *FEWEST_GOOD) design points.
GOOD_SHARE, FEWEST_GOOD = 0.2, (5, 10)


def advance_study(
    spec: Specification, request: str, client: Any, retry_failed: bool, accept_edit: bool, confirm: int
) -> None:
    session = Session(spec)
    simulator = read_simulator(spec, session.space)
    for key, question in spec.questions.items():
        question.check(session.space, key)
    for key in [key for key, one in spec.questions.items() if confirm and one.settings().get("uncertain")]:
        raise InputError(
            f"Confirming runs are at one point, but [{key}] has uncertain inputs; [optimize] confirms such an answer."
        )
    if confirm and spec.aim is not None and not best_groups(spec):
        raise InputError(
            f"{spelt(f'[{spec.aim.table}]')} confirms its answer within the budget; for more such runs, set "
            f"{spelt('budget.validation')}."
        )
    if confirm and not (simulator and best_groups(spec)):
        raise InputError("Confirming runs need a [simulator] and a [best.NAME] in the study file; add what is missing.")
    sets = [PredictionSet(name, spec, session.space) for name in spec.predict]
    for prediction_set in sets:
        if not prediction_set.is_asked_as_before(session.store):
            prediction_set.source()

    cluster = Cluster(spec, client)
    # Threads change the rounding, a search can amplify that, and a study may be resumed on other cores.
    with session.writing(accept_edit=accept_edit), cluster, threadpool_limits(1):
        is_complete = make_runs(session, simulator, cluster, retry_failed)
        fitted = _fit(session, cluster)
        model = cache(lambda: silenced(fitted or load_model(session.store)))  # the summary has its warnings
        _predict(session, sets, model, cluster)
        with tracking("Answering"):
            record_result(session)
            answer_questions(spec, session.store, model)
        _confirm(session, simulator, cluster, confirm, retry_failed)
        _mark(session, request if is_complete else None)


def _fit(session: Session, cluster: Cluster) -> Model | None:
    """The new model, or None where the stored one is current."""
    store, experiment, runs = session.store, session.experiment, session.experiment.runs
    rows = runs.successes()
    good = runs.identities()[rows].tobytes() + runs["value"][rows].tobytes()
    asked = session.spec.model.model_dump(exclude_defaults=True)
    observations, needed = experiment.observations(), sorted(session.needed_outputs() if runs.outputs else ())
    if needed := [name for name in needed if (observations.fails_to_give([name]) & ~observations.has_failed).any()]:
        asked |= {"needed": needed}
    state = fingerprint(asked, hashlib.sha256(good).hexdigest(), len(experiment.planned))
    if store.group_attrs("model").get("fingerprint") == state and "validation/rmse" in store:
        return None
    points = _design_points(experiment, runs["point"][rows])
    _refuse_too_few_results(experiment, points)

    def on_cluster(basis: Basis, inner: Mask) -> Precision:
        return assemble(basis, inner, None if cluster.has_own_slots else cluster.workers)

    log.info("Fitting %s points.", f"{points:,}")
    fit_settings = replace(session.budget.model, needed=needed)
    with tracking("Fitting"):
        fitted = fit_observations(observations, fit_settings, runner_for(experiment, cluster), assemble=on_cluster)
    save_fit(store, experiment, fitted, state, session.strategy.note(observations, experiment.state))
    validation = fitted.findings.validation
    save_round(
        store,
        runs.outputs,
        experiment.rounds,
        session.budget.runs,
        round(experiment.spent()),
        validation,
        is_final=True,
    )
    store.attrs["finished"] = False
    store.commit()
    return study_model(fitted.surfaces, runs.outputs, fitted.findings)


def _design_points(experiment: Experiment, point: Ints) -> int:
    """At the fidelity that is predicted."""
    return len(np.unique(point[(point >= 0) & (experiment.depth_of(point) == 0)]))


def _refuse_too_few_results(experiment: Experiment, good: int) -> None:
    """`good` counts the design points with a result."""
    runs = experiment.runs
    if not len(runs):
        remedy = by_caller("name a table of runs in [data]", "use `tmsk ask` and `tmsk tell`")
        raise InputError(f"There is no simulator and no result yet; add [simulator], or {remedy}.")
    tried = _design_points(experiment, runs["point"])
    if good and (good == tried or good >= min(max(FEWEST_GOOD[0], GOOD_SHARE * tried), FEWEST_GOOD[1])):
        if empty := runs.without_values():
            remedy = by_caller(
                "give their columns of tmsk.open_study(store).runs() to tmsk.fit",
                "use `tmsk export` and then `tmsk fit --outputs`",
            )
            raise SimulatorError(
                f"The output {empty[0]!r} is NaN in every run, so it has no emulator. Every run is saved: to fit the "
                f"other outputs, {remedy}."
            )
        return
    commonest = "".join(
        f" The most common failure, {count:,} times: {message}"
        for message, count in Counter(runs["message"][runs.failed()]).most_common(1)
    )
    few = f"Runs have succeeded at only {good} of {tried:,} design points, too few for an emulator." if good else ""
    raise SimulatorError(
        f"{few or 'No run at a design point has succeeded.'}{commonest.rstrip('.')}. Fix the cause and run again with "
        f"{switched_on('retry_failed')}, or narrow the bounds."
    )


def _predict(session: Session, sets: list[PredictionSet], model: Callable[[], Model], cluster: Cluster) -> None:
    for prediction_set in sets:
        if not prediction_set.is_current(session.store):
            _mark(session, None)
            count, workers = prediction_set.source().count, cluster.workers  # its start is logged above the bar
            log.info("Predicting %s: %s points.", prediction_set.name, f"{count:,}")
            with tracking(f"Predicting {prediction_set.name}", count) as step:
                prediction_set.write(session.store, model(), workers, step.advance)


def _confirm(
    session: Session, simulator: SimulatorSpec | None, cluster: Cluster, count: int, retry_failed: bool
) -> None:
    confirmations = Confirmations(session)
    if simulator:
        confirmations.run(count, simulator, cluster, retry_failed)
    confirmations.summarise()


def _mark(session: Session, finished_request: str | None) -> None:
    marks = {"finished": finished_request is not None, "request": finished_request or ""}
    if not marks.items() <= session.store.attrs.items():
        session.store.attrs |= marks
        session.store.commit()
