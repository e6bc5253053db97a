"""Whether a cluster other than the local one can do the work, asked before a run is paid for."""

import pkgutil
import platform
import uuid
from contextlib import suppress
from functools import cache
from typing import Any

from tmsk_dist.cluster.workers import REPLY_SECONDS, Workers
from tmsk_dist.errors import ClusterError, TmskError
from tmsk_dist.store.backend.location import PARTIAL, Location
from tmsk_dist.store.backend.zarr_stores import METADATA

# Their objects travel as pickles, and NumPy also makes the random numbers.
PACKAGES = ("tmsk_dist", "cloudpickle", "distributed", "numpy", "pandas", "scipy", "zarr")
PYTHON = "Python"


@cache
def local_versions() -> dict[str, str]:
    return {PYTHON: platform.python_version()} | {
        name: pkgutil.resolve_name(f"{name}:__version__") for name in PACKAGES
    }


def mismatch(who: str, name: str, theirs: Any, ours: str) -> str | None:
    """Releases of other packages that differ only in their third number work together."""
    shown = name.replace("_", "-")
    if isinstance(theirs, ImportError):
        return f"{who} cannot import {shown} ({theirs}); install {shown}=={ours} there."
    parts = None if name == "tmsk_dist" else 2
    if isinstance(theirs, str) and theirs.split(".")[:parts] != ours.split(".")[:parts]:
        return f"{who} has {shown} {theirs}, and this process has {ours}; install the same version on both."
    return None


def check_versions(workers: Workers) -> None:
    """With functions of the standard library only, since this package may be the one that is missing."""
    with suppress(Exception):  # one question settles the usual case
        replies = workers.ask_each("named its packages", local_versions).values()
        of_scheduler = workers.client.run_on_scheduler(local_versions, callback_timeout=REPLY_SECONDS[1])
        if all(theirs == local_versions() for theirs in (*replies, of_scheduler)):
            return
    for name, ours in local_versions().items():
        call: Any = (platform.python_version,) if name == PYTHON else (pkgutil.resolve_name, f"{name}:__version__")
        versions = {f"The worker {at}": reply for at, reply in workers.ask_each("named its packages", *call).items()}
        try:  # the scheduler unpickles each task too
            versions["The scheduler"] = workers.client.run_on_scheduler(*call, callback_timeout=REPLY_SECONDS[1])
        except ImportError as error:
            versions["The scheduler"] = error
        except OSError:
            raise workers.lost_scheduler() from None
        for who, theirs in versions.items():
            if problem := mismatch(who, name, theirs, ours):
                raise ClusterError(problem)


def check_store(workers: Workers, store: Location) -> None:
    """Each worker leaves a mark in the store. A copy at the same path would take it, but not show it here."""
    replies = workers.ask_each("written to the store", _leave_mark, store)
    marks = {address: reply for address, reply in replies.items() if isinstance(reply, str)}
    unseen = [address for address, mark in marks.items() if not store.exists(mark)]
    store.delete(list(marks.values()))
    for address, reply in replies.items():
        if address in unseen or isinstance(reply, TmskError):
            cause = "it has another folder at that path" if address in unseen else reply
            raise ClusterError(cannot_see(f"The worker {address}", store, cause))


def cannot_see(who: str, store: Location, cause: object) -> str:
    return (
        f"{who} cannot write to the store {store} ({str(cause).partition('. What was')[0]}); "
        "put the store on a file system that all workers share, or at a URL such as s3://."
    )


def _leave_mark(store: Location) -> str:
    if not store.exists(METADATA):
        raise ClusterError("it does not see it")
    mark = f"{uuid.uuid4().hex}{PARTIAL}"
    store.write(mark, b"", durable=False)
    return mark
