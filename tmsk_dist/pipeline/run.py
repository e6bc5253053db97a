"""Does whatever a study still needs. A finished one is recognised before the numerical libraries load."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tmsk_dist.checks import flag, whole_number
from tmsk_dist.config.identity import request_digest
from tmsk_dist.config.raised_budget import with_raised_budget
from tmsk_dist.config.study_file import Settings, read_study_file
from tmsk_dist.store.backend.location import Location
from tmsk_dist.store.backend.lock import is_locked
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.study import Study


def run(
    study_file: str | os.PathLike[str],
    client: Any = None,
    *,
    overrides: Sequence[str] = (),
    add_runs: int = 0,
    confirm: int = 0,
    retry_failed: bool = False,
    accept_edit: bool = False,
    progress: bool = True,
) -> Study:
    """Do whatever a study still needs, as `tmsk run` does.

    Parameters
    ----------
    study_file : str or path-like
        The study's TOML file.
    client : distributed.Client, optional
        Used in place of the file's cluster.
    overrides : sequence of str
        Settings such as "budget.runs=5000".
    add_runs : int
        Raises a finished study's budget by that many.
    confirm : int
        Brings each `[best.NAME]` point to that many fresh runs, beyond the budget.
    retry_failed : bool
        Whether to make failed runs again.
    accept_edit : bool
        Says that an edit to the simulator's source has left its results as they were.
    progress : bool
        Whether to show progress.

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
    """
    retry_failed, accept_edit = flag(retry_failed, "retry_failed"), flag(accept_edit, "accept_edit")
    progress, overrides = flag(progress, "progress"), [overrides] if isinstance(overrides, str) else list(overrides)
    settings = with_raised_budget(read_study_file(Path(study_file), overrides), add_runs)
    return carry_on(settings, client, retry_failed, accept_edit, confirm, progress)


def carry_on(
    settings: Settings,
    client: Any = None,
    retry_failed: bool = False,
    accept_edit: bool = False,
    confirm: int = 0,
    progress: bool = True,
) -> Study:
    request = request_digest(settings)
    if retry_failed or whole_number(confirm, "confirm", 0) or not _is_finished(settings.store, request):
        from tmsk_dist.pipeline.rounds import advance_study

        advance_study(settings, request, client, retry_failed, accept_edit, confirm, progress)
    return Study(settings.store)


def _is_finished(root: Location, request: str) -> bool:
    store = Hierarchy.open_or_new(root)
    as_asked = bool(store.attrs.get("finished")) and store.attrs.get("request") == request
    return as_asked and not is_locked(root) and not store.damage()
