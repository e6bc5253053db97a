"""The stages of a study: design, simulate, fit, predict. Each does only what is still to do."""

import hashlib
import logging
from functools import cache, partial
from typing import Any

from threadpoolctl import threadpool_limits

from tmsk_dist.analysis.fitting import fit_output, validated
from tmsk_dist.errors import InputError, SimulatorError
from tmsk_dist.kriging.basis import Basis
from tmsk_dist.kriging.lattices import Precision
from tmsk_dist.kriging.markov import MarkovSurface
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.model.model import Model
from tmsk_dist.model.precision import assemble
from tmsk_dist.model.workers import Workers
from tmsk_dist.pipeline.answers import answer, check_questions
from tmsk_dist.pipeline.cluster import Cluster
from tmsk_dist.pipeline.confirming import Confirmations
from tmsk_dist.pipeline.identity import fingerprint
from tmsk_dist.pipeline.predictions import PredictionSet
from tmsk_dist.pipeline.progress import tracking
from tmsk_dist.pipeline.session import Session
from tmsk_dist.pipeline.settings import read_simulator
from tmsk_dist.pipeline.study_file import Settings
from tmsk_dist.simulators.spec import SimulatorSpec
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.history import save_round
from tmsk_dist.store.models import load_model, save_model, study_model
from tmsk_dist.store.results import save_observations, save_validation

log = logging.getLogger(__name__)


def advance_study(
    settings: Settings, request: str, client: Any, retry_failed: bool, accept_edit: bool, confirm: int, progress: bool
) -> None:
    session = Session(settings)
    spec = read_simulator(settings, session.space)
    check_questions(settings.file, session.space)
    if confirm and not (spec and settings.file.best):
        raise InputError("Confirming runs need a [simulator] and a [best.NAME] in the study file; add what is missing.")
    sets = [PredictionSet(name, settings, session.space) for name in settings.file.predict]
    for prediction_set in sets:
        if not prediction_set.is_asked_as_before(session.store):
            prediction_set.source()

    cluster = Cluster(settings, client)
    # Threads change the rounding, a search can amplify that, and a study may be resumed on other cores.
    with session.writing(accept_edit=accept_edit), cluster, threadpool_limits(1):
        store = session.store
        complete = _simulate(session, spec, cluster, retry_failed, progress)
        fitted = _fit(session, cluster)
        model = cache(lambda: fitted or _stored_model(store, cluster))
        for prediction_set in sets:
            if not prediction_set.is_current(store):
                _mark(session, None)
                count, workers = prediction_set.source().count, cluster.workers  # its start is logged above the bar
                log.info("Predicting %s: %s points.", prediction_set.name, f"{count:,}")
                with tracking(f"Predicting {prediction_set.name}", count, show=progress) as advance:
                    prediction_set.write(store, model(), workers, advance)
        answer(settings.file, store, model)
        confirmations = Confirmations(session)
        if spec:
            confirmations.run(confirm, spec, cluster, retry_failed, progress)
        confirmations.summarise()
        _mark(session, request if complete else None)


def _simulate(session: Session, spec: SimulatorSpec | None, cluster: Cluster, retry_failed: bool, show: bool) -> bool:
    """Returns whether every run of the budget has been made."""
    runs = session.experiment.runs
    point, replication = session.wanted(retry_failed)
    if spec is None or not len(point):
        return not len(point)
    from tmsk_dist.pipeline.simulate import Simulation

    with Simulation(cluster, spec, session) as simulation:
        while len(point):
            log.info("Round %d: %s runs.", session.experiment.rounds, f"{len(point):,}")
            done = min(runs.spent(), session.plan.runs - len(point))
            with tracking("Simulating", session.plan.runs, done, show) as advance:
                simulation.run(point, replication, advance)
            point, replication = session.wanted()
    return True


def _fit(session: Session, cluster: Cluster) -> Model | None:
    """The new model, or None where the stored one is current."""
    store, experiment, runs = session.store, session.experiment, session.experiment.runs
    rows = runs.successes()
    good = runs.identities()[rows].tobytes() + runs["value"][rows].tobytes()
    asked = session.settings.file.model.model_dump(exclude_defaults=True)
    state = fingerprint(asked, hashlib.sha256(good).hexdigest(), len(experiment.planned))
    if store.group_attrs("model").get("fingerprint") == state and "validation/rmse" in store:
        return None
    if not len(runs):
        raise InputError("There is no simulator and no result yet; add [simulator], or use `tmsk ask` and `tmsk tell`.")
    if not (runs["point"][rows] >= 0).any():
        raise SimulatorError(f"No run at a design point has succeeded. {next(filter(None, runs['message']), '')}")

    log.info("Fitting %s points.", f"{len(experiment.on_grid):,}")
    statistics, settings = experiment.statistics(), session.plan.model
    results = []
    precisions: list[Any] = []
    for k in range(len(runs.outputs)):
        fit = fit_output(experiment, statistics, settings, k)
        result = validated(experiment, statistics, fit, settings)
        results.append(result._replace(surface=_solved_on(cluster, result.surface, precisions)))
    surfaces = [result.surface for result in results]
    save_observations(store, experiment, statistics)
    save_validation(store, results)
    found = [result.validation for result in results]
    save_round(store, experiment, experiment.rounds, session.plan.runs, found, is_final=True)
    save_model(store, experiment, surfaces, precisions, state)
    store.attrs["finished"] = False
    store.commit()
    return study_model(surfaces, runs.outputs)


def _stored_model(store: Hierarchy, cluster: Cluster) -> Model:
    """Solved as when it was fitted, so that an interruption changes no digit of a prediction."""
    model = load_model(store)
    return Model([_solved_on(cluster, surface, []) for surface in model._surfaces], model.outputs)


def _solved_on(cluster: Cluster, surface: Surface, precisions: list[Any]) -> Surface:
    """With its parameters settled, a Markov surface is solved with the K^-1 that the cluster sums, which is kept."""
    precisions.append(None)
    if not isinstance(surface, MarkovSurface):
        return surface
    return MarkovSurface(surface.data, surface.kernel, surface.trend, partial(_summed_on, cluster.workers, precisions))


def _summed_on(workers: Workers, kept: list[Any], basis: Basis, inner: Any) -> Precision:
    parts = assemble(basis, inner, workers)
    kept[-1] = parts.matrix
    return parts


def _mark(session: Session, finished_request: str | None) -> None:
    marks = {"finished": finished_request is not None, "request": finished_request or ""}
    if not marks.items() <= session.store.attrs.items():
        session.store.attrs |= marks
        session.store.commit()
