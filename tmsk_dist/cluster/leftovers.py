"""What studies leave on a scheduler that outlasts them."""

from typing import Any

JOB_PREFIX = "tmsk-"


def forget_jobs(job: str, dask_scheduler: Any) -> None:
    """Drop this job's events, and all that is left of jobs that have ended or whose driver has gone.

    Dask keeps a topic's last thousand events for ever, and has no public way to drop them.
    """
    topics, notes = dask_scheduler._broker._topics, dask_scheduler.task_metadata
    for name in [name for name in {*topics, *notes} if isinstance(name, str) and name.startswith(JOB_PREFIX)]:
        is_orphan = name in topics and topics[name].subscribers.isdisjoint(dask_scheduler.clients)
        if name == job or is_orphan:
            topics.pop(name, None)
        if name != job and (is_orphan or not notes.get(name)):
            notes.pop(name, None)
