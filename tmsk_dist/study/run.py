"""Does whatever a study still needs. A finished one is recognised before the numerical libraries load."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tmsk_dist.checks import BYTES_PER_RUN, as_list, flag, require_memory, whole_number
from tmsk_dist.errors import InputError
from tmsk_dist.importing import without_collecting
from tmsk_dist.progress import tracking
from tmsk_dist.specification.identity import request_digest
from tmsk_dist.specification.raised_budget import with_raised_budget
from tmsk_dist.specification.specification import Specification
from tmsk_dist.store.backend.location import Location
from tmsk_dist.store.backend.lock import is_locked
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.stored_study import Study
from tmsk_dist.strategies.calibration import Calibration
from tmsk_dist.strategies.optimum import Optimum
from tmsk_dist.strategies.reliability import Reliability
from tmsk_dist.study.keywords import in_its_keywords, specification_of
from tmsk_dist.terms import spelt

log = logging.getLogger(__name__)


@in_its_keywords
def run(
    study_file: Callable[..., Any] | str | os.PathLike[str],
    client: Any = None,
    *,
    inputs: Any = None,
    runs: int | None = None,
    store: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    constraints: Sequence[str] = (),
    correlation: Any = None,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    validation: int | None = None,
    replications: int | None = None,
    timeout: float | None = None,
    gradient: bool = False,
    fidelities: Mapping[Any, float] | None = None,
    overrides: Sequence[str] = (),
    add_runs: int = 0,
    confirm: int = 0,
    retry_failed: bool = False,
    accept_edit: bool = False,
    progress: bool = True,
) -> Study:
    """Run a simulator and fit its emulator. The same call again does only what is still to do, as `tmsk run` does.

    Parameters
    ----------
    study_file : callable, str or path-like
        The simulator, or a study's TOML file. A simulator takes the inputs by name, or else as one array, and `rng`
        if it asks for it. It returns a number, a curve, a field, or a dict of those.
    client : distributed.Client, optional
        Used in place of the local cluster, or the file's.
    inputs : dict or Space
        By name: `(lower, upper)`, a SciPy distribution, a `range`, or a list of choices; see `Space.of`. This and the
        next twelve take the place of what a study file says.
    runs : int
        The budget.
    store : str or path-like, optional
        The folder or URL that keeps the study. Left out, it is a temporary one, which the result names.
    seed : int, optional
        Of the design and the runs; 0 by default.
    constraints : sequence of str
        Among the inputs, such as "a + 2 * b <= 10" or "r**2 * h >= 0.2".
    correlation : array_like, DataFrame or dict, optional
        Of the inputs, as in `Space.of`.
    options : dict, optional
        Further arguments of the simulator.
    workers : int, optional
        Of the local cluster; by default one for each CPU.
    validation : int, optional
        Runs to hold out, to measure the error. A small study is otherwise cross-validated.
    replications : int, optional
        Runs at each point; by default the study decides.
    timeout : float, optional
        Seconds after which a run counts as failed.
    gradient : bool
        Whether the simulator returns the pair (value, gradient), with NaN for any derivative that it does not know.
        With several outputs, the gradients are a dict by output.
    fidelities : dict, optional
        The cost of a run at each level, from the cheapest to the one that is predicted, as in {"coarse": 0.04,
        "fine": 1.0}. The simulator gets the level as `fidelity`, and `runs` is the total cost.
    overrides : sequence of str
        Any other settings of a study file, such as "design.width=64".
    add_runs : int
        Raises a finished study's budget by that many.
    confirm : int
        Brings each `[best.NAME]` point to that many fresh runs, beyond the budget.
    retry_failed : bool
        Whether to make failed runs again.
    accept_edit : bool
        Says that an edit to the simulator has left its results as they were.
    progress : bool
        Whether to show progress, once the study has lasted three seconds.

    Returns
    -------
    Study
        The store, opened for reading.

    Raises
    ------
    InputError
        If a setting breaks a rule, or does not go with the stored study.
    SimulatorError
        If the simulator cannot be loaded, or its runs fail.
    ClusterError
        If the cluster cannot do the work.
    StoreBusyError
        If another process is writing to the store.

    Examples
    --------
    >>> tmsk.run("study.toml", client, progress=False).status()["state"]
    'finished'
    >>> found = tmsk.run(lambda a, b: a * b, client, inputs={"a": (0, 1), "b": range(3)}, runs=30, progress=False)
    >>> found.model.predict({"a": 0.5, "b": 2})["prediction"].round(1).item()
    1.0
    """
    retry_failed, accept_edit = flag(retry_failed, "retry_failed"), flag(accept_edit, "accept_edit")
    spec = specification_of(
        study_file, client, overrides, "tmsk.run", None, inputs=inputs, runs=runs, store=store, seed=seed,
        constraints=constraints, correlation=correlation, options=options, workers=workers,
        validation=validation, replications=replications, timeout=timeout,
        gradient=flag(gradient, "gradient") or None, fidelities=fidelities,
    )  # fmt: skip
    spec = with_raised_budget(spec, add_runs)
    return _with_warning(carry_on(spec, client, retry_failed, accept_edit, confirm, flag(progress, "progress")))


@in_its_keywords
def optimize(
    simulate: Callable[..., Any] | str | os.PathLike[str],
    client: Any = None,
    *,
    inputs: Any = None,
    runs: int | None = None,
    goal: str | Mapping[str, str] | None = None,
    output: str | None = None,
    subject_to: Sequence[str] = (),
    uncertain: Sequence[str] = (),
    fixed: Mapping[str, Any] | None = None,
    store: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    constraints: Sequence[str] = (),
    correlation: Any = None,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    validation: int | None = None,
    replications: int | None = None,
    timeout: float | None = None,
    gradient: bool = False,
    fidelities: Mapping[Any, float] | None = None,
    overrides: Sequence[str] = (),
    add_runs: int = 0,
    retry_failed: bool = False,
    accept_edit: bool = False,
    progress: bool = True,
) -> Study:
    """Spend the budget on the point where the simulator's mean is lowest or highest, or on a front.

    In all else it is as `run`.

    Parameters
    ----------
    simulate : callable, str or path-like
        The simulator, or a study's TOML file.
    client : distributed.Client, optional
        As for `run`.
    inputs : dict or Space
        As for `run`. The search may choose any value of each, but for the far tails of a distribution.
    runs : int
        The budget, with the runs that confirm the answer.
    goal : {"min", "max"} or dict, optional
        "min" by default. A dict of two to four outputs, such as {"cost": "min", "service": "max"}, asks for their
        Pareto front.
    output : str, optional
        The output to optimise, if there are several.
    subject_to : sequence of str
        Limits on the outputs: linear ones on their means, such as "wait <= 3", and chances in one run, such as
        "P(wait > 10) <= 0.05".
    uncertain : sequence of str
        Inputs that are drawn from their distributions, and not chosen. Means and chances are over them.
    fixed : dict, optional
        Inputs to hold at given values.
    store, seed, constraints, correlation, options, workers : optional
        As for `run`. The runs that a store has already are the search's start.
    validation, replications, timeout : optional
        As for `run`. Here `validation` counts the runs that confirm the answer.
    gradient, fidelities : optional
        The first is as for `run`, and the second is refused.
    overrides, add_runs, retry_failed, accept_edit, progress : optional
        As for `run`.

    Returns
    -------
    Study
        `data["best/optimum"]` has `x`, and the `confirmed_mean` of fresh runs there with its `confirmed_error`.
        Each limit has the `confidence` that it holds. With several goals, `data["best/front"]` has `x`, `prediction`
        and `mse` for each `point`.

    Examples
    --------
    >>> found = tmsk.optimize(lambda a: (a - 0.3) ** 2, client, inputs={"a": (0, 1)}, runs=30, progress=False)
    >>> found.data["best/optimum/x"].round(2).item()
    0.3
    """
    fields = {"output": output, "subject_to": as_list(subject_to), "uncertain": as_list(uncertain)}
    fields = {key: value for key, value in (fields | {"fixed": fixed and dict(fixed)}).items() if value}
    fields |= {"goal": dict(goal)} if isinstance(goal, Mapping) else {"goal": goal} if goal else {}
    aim = Optimum.checked("tmsk.optimize", Optimum.table, **fields)
    spec = specification_of(
        simulate, client, overrides, "tmsk.optimize", aim, inputs=inputs, runs=runs, store=store,
        seed=seed, constraints=constraints, correlation=correlation, options=options, workers=workers,
        validation=validation, replications=replications, timeout=timeout,
        gradient=flag(gradient, "gradient") or None, fidelities=fidelities,
    )  # fmt: skip
    retry_failed, accept_edit = flag(retry_failed, "retry_failed"), flag(accept_edit, "accept_edit")
    spec = with_raised_budget(spec, add_runs)
    return carry_on(spec, client, retry_failed, accept_edit, 0, flag(progress, "progress"))


@in_its_keywords
def calibrate(
    simulate: Callable[..., Any] | str | os.PathLike[str],
    client: Any = None,
    *,
    inputs: Any = None,
    runs: int | None = None,
    observed: Any = None,
    error: Any = None,
    discrepancy: bool = False,
    likelihood: Callable[[Any], float] | None = None,
    store: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    constraints: Sequence[str] = (),
    correlation: Any = None,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    validation: int | None = None,
    replications: int | None = None,
    timeout: float | None = None,
    gradient: bool = False,
    fidelities: Mapping[Any, float] | None = None,
    overrides: Sequence[str] = (),
    add_runs: int = 0,
    retry_failed: bool = False,
    accept_edit: bool = False,
    progress: bool = True,
) -> Study:
    """Spend the budget on the posterior of the inputs, given observed data. In all else it is as `run`.

    Parameters
    ----------
    simulate : callable, str or path-like
        The simulator, or a study's TOML file.
    client : distributed.Client, optional
        As for `run`.
    inputs : dict or Space
        As for `run`. Their distributions, correlation and constraints are the prior.
    runs : int
        The budget.
    observed : number, array, Series, DataArray, dict, table or path
        In any form that the simulator may return, or as a CSV file. NaN is a gap. A series with coordinates may lie
        at some of the simulator's, or between them.
    error : number, array, dict or str, optional
        The observations' standard deviation: one, one for each value, a dict by output, or a column of their table.
        A matrix is their covariance. Left out, one is estimated for each output.
    discrepancy : bool
        Whether to allow for a fault of the simulator that is correlated along each series.
    likelihood : callable, optional
        Takes what the simulator returns, and gives the data's log density. It replaces `error` and `discrepancy`.
    store, seed, constraints, correlation, options, workers : optional
        As for `run`. The runs that a store has already are the start, whatever data they were made for.
    validation, replications, timeout : optional
        As for `run`. Here `validation` counts the last runs, which test the emulator at draws of the posterior.
    gradient, fidelities : optional
        Refused: a calibration uses neither.
    overrides, add_runs, retry_failed, accept_edit, progress : optional
        As for `run`.

    Returns
    -------
    Study
        `data["posterior/x"]` has the draws, over `chain`, `draw` and `input`. That group, `posterior_predictive` and
        `observed_data` are in ArviZ's layout. `data["calibration"]` has a summary, and the attribute `warning`.

    Examples
    --------
    >>> data = {"observed": 8.0, "error": 0.1}
    >>> found = tmsk.calibrate(lambda a: a**3, client, inputs={"a": (0, 4)}, **data, runs=30, progress=False)
    >>> found.data["posterior/x"].mean().values.round(2).item()
    2.0
    """
    aim = Calibration.of_keywords("tmsk.calibrate", observed, error, discrepancy, likelihood)
    spec = specification_of(
        simulate, client, overrides, "tmsk.calibrate", aim, inputs=inputs, runs=runs, store=store,
        seed=seed, constraints=constraints, correlation=correlation, options=options, workers=workers,
        validation=validation, replications=replications, timeout=timeout,
        gradient=flag(gradient, "gradient") or None, fidelities=fidelities,
    )  # fmt: skip
    retry_failed, accept_edit = flag(retry_failed, "retry_failed"), flag(accept_edit, "accept_edit")
    spec = with_raised_budget(spec, add_runs)
    return _with_warning(carry_on(spec, client, retry_failed, accept_edit, 0, flag(progress, "progress")))


@in_its_keywords
def reliability(
    simulate: Callable[..., Any] | str | os.PathLike[str],
    client: Any = None,
    *,
    inputs: Any = None,
    runs: int | None = None,
    event: str | None = None,
    noise: bool | None = None,
    store: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    constraints: Sequence[str] = (),
    correlation: Any = None,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    validation: int | None = None,
    replications: int | None = None,
    timeout: float | None = None,
    gradient: bool = False,
    fidelities: Mapping[Any, float] | None = None,
    overrides: Sequence[str] = (),
    add_runs: int = 0,
    retry_failed: bool = False,
    accept_edit: bool = False,
    progress: bool = True,
) -> Study:
    """Spend the budget on the probability of an event, however rare. In all else it is as `run`.

    Parameters
    ----------
    simulate : callable, str or path-like
        The simulator, or a study's TOML file.
    client : distributed.Client, optional
        As for `run`.
    inputs : dict or Space
        As for `run`. Their distributions reach far enough for a probability of 1e-12.
    runs : int
        The budget.
    event : str
        Comparisons of outputs, joined by `and` and `or`, such as "margin < 0 or max(level) > 3". A lone output is `y`,
        and `failed` is a run that gives no result.
    noise : bool, optional
        For a noisy simulator it is the event in one run. False asks about the simulator's mean.
    store, seed, constraints, correlation, options, workers : optional
        As for `run`. The runs that a store has already are the start, whatever event they were made for.
    validation, replications, timeout : optional
        As for `run`, but no run is held out.
    gradient, fidelities : optional
        The first is as for `run`, and the second is refused.
    overrides, add_runs, retry_failed, accept_edit, progress : optional
        As for `run`.

    Returns
    -------
    Study
        `data["reliability"]` has `probability`, with `lower` and `upper` for its 95% interval; over `input`, the
        likeliest point `x` of the event, and each input's `importance`; and the attribute `warning`. For an event that
        is more likely than not, the point and the importances are of its opposite.

    Examples
    --------
    >>> bounds = {"a": (0, 1)}
    >>> found = tmsk.reliability(lambda a: a**3, client, inputs=bounds, event="y > 0.997", runs=20, progress=False)
    >>> found.data["reliability/probability"].values.round(3).item()
    0.001
    """
    fields = {"event": event, "noise": noise if noise is None else flag(noise, "noise")}
    given = {key: value for key, value in fields.items() if value is not None}
    aim = Reliability.checked("tmsk.reliability", **given) if given or callable(simulate) else None
    spec = specification_of(
        simulate, client, overrides, "tmsk.reliability", aim, inputs=inputs, runs=runs, store=store,
        seed=seed, constraints=constraints, correlation=correlation, options=options, workers=workers,
        validation=validation, replications=replications, timeout=timeout,
        gradient=flag(gradient, "gradient") or None, fidelities=fidelities,
    )  # fmt: skip
    if not isinstance(spec.aim, Reliability):
        raise InputError('event is missing; give it, as in event="y < 0", or add [reliability] to the study file.')
    retry_failed, accept_edit = flag(retry_failed, "retry_failed"), flag(accept_edit, "accept_edit")
    spec = with_raised_budget(spec, add_runs)
    return _with_warning(carry_on(spec, client, retry_failed, accept_edit, 0, flag(progress, "progress")))


def _with_warning(study: Study) -> Study:
    """A model warns when it is used, but these answers are read as plain arrays."""
    for kind in (Calibration, Reliability):
        if warning := Hierarchy.open(study._root).group_attrs(kind.group).get("warning"):
            log.warning("Warning: %s", warning)
    return study


def carry_on(
    spec: Specification,
    client: Any = None,
    retry_failed: bool = False,
    accept_edit: bool = False,
    confirm: int = 0,
    progress: bool = True,
) -> Study:
    request = request_digest(spec)
    confirm = whole_number(confirm, "confirm", 0)
    needed = BYTES_PER_RUN * confirm * len(spec.questions)
    require_memory(needed, f"Confirming with {confirm:,} runs", f"lower {spelt('confirm')}")
    if retry_failed or confirm or not _is_finished(spec.store, request):
        with tracking("Running the study", show=progress):
            with without_collecting():
                from tmsk_dist.study.stages import advance_study

            advance_study(spec, request, client, retry_failed, accept_edit, confirm)
    return Study(spec.store)


def _is_finished(root: Location, request: str) -> bool:
    store = Hierarchy.open_or_new(root)
    as_asked = bool(store.attrs.get("finished")) and store.attrs.get("request") == request
    return as_asked and not is_locked(root) and not store.damage()
