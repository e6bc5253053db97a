"""The loop that submits work, on workers that pause or are slow."""

import logging
import os
import time
from types import SimpleNamespace

import dask
import numpy as np
import pytest
from distributed import get_worker
from distributed.comm import CommClosedError
from studies import wait_until

from tmsk_dist import ClusterError
from tmsk_dist.cluster import dispatcher, local, mail
from tmsk_dist.cluster.roster import Roster
from tmsk_dist.cluster.workers import Workers


@pytest.fixture
def pause(client):
    def set_status(name, dask_worker):
        dask_worker.status = type(dask_worker.status)[name]

    def paused():
        return [own for own in client.scheduler_info()["workers"].values() if own["status"] == "paused"]

    def pause(count):
        client.run(set_status, "paused", workers=list(client.nthreads())[:count])
        wait_until(lambda: len(paused()) == count, "the scheduler knows")

    yield pause
    client.run(set_status, "running")
    wait_until(lambda: not paused(), "the workers go on")


@pytest.mark.slow
def test_a_worker_that_pauses_hands_over_what_waits_on_it(client, pause, caplog):
    def pause_once(_):
        if not results:
            pause(1)
        results.append(_)

    results = []
    with Workers(client) as workers:
        assert workers.map(lambda _, k: time.sleep(0.3) or k, None, range(12), pause_once) == list(range(12))
    assert "is paused, as it is short of memory" in caplog.text


def test_work_that_avoids_one_worker_outlives_the_others(client, pause):
    with Workers(client, patience=5) as workers:
        pause(1)
        assert workers.slots() == 1
        workers.roster.threads = {"tcp://127.0.0.1:0": 1}  # the one that was well has gone since the last look
        client.run(lambda dask_worker: setattr(dask_worker, "status", type(dask_worker.status).running))
        assert workers.map(lambda _, k: k, None, [1, 2]) == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("given_up_after", ["15s", "0s"])  # at 0 s, every restart is too slow for Dask
def test_work_outlives_a_time_with_no_worker_at_all(tmp_path, given_up_after):
    def task(_, k):
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return k

    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": given_up_after}),
        local.local_client(1) as client,
        Workers(client, patience=20.0) as workers,
    ):
        assert workers.map(task, None, [1]) == [1]
        time.sleep(0.5)
        assert workers.map(task, None, [2]) == [2]


def test_a_worker_that_froze_before_the_study_is_not_awaited():
    roster = Roster()
    roster.update({"a": {"last_seen": 100.0, "nthreads": 2}, "b": {"last_seen": 60.0, "nthreads": 3}}, 0.0)
    assert (roster.threads, roster.unwell) == ({"a": 2}, {"b": "does not answer"})


def test_a_task_whose_line_to_the_scheduler_breaks_is_tried_again(client, tmp_path):
    def task(_, k):
        async def broken(**_):
            raise CommClosedError

        if (tmp_path / "broken").exists():
            return k
        (tmp_path / "broken").touch()
        worker = get_worker()
        return mail.note(
            "key", worker=SimpleNamespace(scheduler=SimpleNamespace(get_metadata=broken), loop=worker.loop)
        )

    with Workers(client) as workers:
        assert workers.map(task, None, [1]) == [1]


def test_local_workers_that_do_not_start_are_not_awaited_for_ever(monkeypatch):
    monkeypatch.setattr(local, "START_SECONDS", 0.01)
    with pytest.raises(ClusterError, match="local workers did not start"), local.local_client(1):
        pass


def test_workers_that_stay_paused_are_an_error_that_says_so(client, pause):
    pause(2)
    with Workers(client, patience=0.5) as workers, pytest.raises(ClusterError, match=r"no worker for .* is paused"):
        workers.map(lambda _, k: k, None, [1])


def test_a_long_wait_is_explained(client, monkeypatch, caplog):
    monkeypatch.setattr(dispatcher, "QUIET_SECONDS", 0.2)
    with caplog.at_level(logging.INFO, "tmsk_dist"), Workers(client) as workers:
        workers.map(lambda _, k: time.sleep(0.6), None, [1])
    assert "Waiting for 1 tasks on 2 workers" in caplog.text


def test_large_values_and_errors_arrive_and_leave_nothing_on_the_scheduler(client, monkeypatch):
    monkeypatch.setattr(mail, "PIECE_BYTES", 100_000)
    shared = np.arange(50_000.0)
    with Workers(client) as workers:
        np.testing.assert_array_equal(workers.map(np.multiply, shared, [2, 3]), [2 * shared, 3 * shared])
        with pytest.raises(ZeroDivisionError):
            workers.map(lambda _, k: 1 / k, shared, [1, 0])
    assert client.get_metadata(workers.job) == {}


def test_a_scheduler_keeps_nothing_of_a_finished_job(client):
    with Workers(client) as workers:
        assert workers.map(lambda _, k: k, None, [1, 2]) == [1, 2]
        assert workers.job in client.get_events()
    assert workers.job not in client.get_events()
    with Workers(client) as running:
        with Workers(client):
            pass
        assert client.get_metadata([workers.job], None) is None
        assert running.map(lambda _, k: k, None, [1]) == [1]
