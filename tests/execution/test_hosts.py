"""The simulators that a worker keeps loaded."""

import threading
from types import SimpleNamespace
from unittest import mock

from tmsk_dist.execution import hosts


def test_a_simulator_stays_loaded_however_soon_the_workers_loop_looks_at_it(monkeypatch):
    threads = []

    def at_once(_, function, *arguments):
        if threading.current_thread() not in threads:
            threads.append(thread := threading.Thread(target=function, args=arguments))
            thread.start()
            thread.join(0.5)

    worker = SimpleNamespace(later=at_once)
    job = ("study", "prompt loop")
    monkeypatch.setattr(hosts, "_new_host", lambda *_: mock.Mock())
    with hosts.host_for(worker, job) as first:
        pass
    for thread in threads:
        thread.join()
    with hosts.host_for(worker, job) as second:
        assert second is first
    first.close.assert_not_called()
    hosts.end_job(job)
    first.close.assert_called_once()
