"""The lock of a folder, on file systems with and without flock."""

import errno
import fcntl
import json
import os
import pickle
import subprocess
import sys

import pytest

from tmsk_dist.errors import StoreBusyError
from tmsk_dist.store.backend import lease
from tmsk_dist.store.backend.location import Folder, locate
from tmsk_dist.store.backend.lock import is_locked, locked

HOLDER = """
import fcntl, sys
from unittest import mock
from tmsk_dist.store.backend.location import locate
from tmsk_dist.store.backend.lock import locked
if number := int(sys.argv[2]):
    fcntl.flock = mock.Mock(side_effect=OSError(number, "no flock"))
with locked(locate(sys.argv[1]), 0):
    print(flush=True)
    sys.stdin.read()
"""


def without_flock(monkeypatch, number=errno.ENOSYS):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.parametrize("number", [0, errno.ENOSYS, errno.ENOLCK])
def test_a_writer_excludes_others_until_it_is_killed(tmp_path, monkeypatch, number):
    store, pipes = locate(tmp_path / "study.zarr"), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, str(store), str(number)], **pipes) as holder:
        assert holder.stdout.readline()
        for _ in range(2):  # with flock here, and then as the holder is
            assert is_locked(store)
            with pytest.raises(StoreBusyError, match="Another run"), locked(store, 0):
                pass
            if number:
                without_flock(monkeypatch, number)
        holder.kill()
    assert not is_locked(store)
    with locked(store, 0):
        assert is_locked(store)
        assert pickle.loads(pickle.dumps(store)).path == store.path
    assert not is_locked(store)


def test_the_lease_of_a_lost_machine_expires_and_its_holder_writes_no_more(tmp_path, monkeypatch):
    without_flock(monkeypatch)
    monkeypatch.setattr(lease, "LEASE_SECONDS", 0.5)
    monkeypatch.setattr(lease.Lease, "_keep", lambda _: None)
    first, second = locate(tmp_path / "study.zarr"), locate(tmp_path / "study.zarr")
    with locked(first, 0), locked(second, 20):
        second.write("zarr.json", b"mine")
        for change in (lambda: first.write("zarr.json", b"late"), lambda: first.delete_below("")):
            with pytest.raises(StoreBusyError, match="taken over"):
                change()
    assert second.read("zarr.json") == b"mine"


def test_a_half_written_lease_is_taken_only_if_it_stays_so(tmp_path, monkeypatch):
    without_flock(monkeypatch)
    store, leases = locate(tmp_path / "study.zarr"), Folder(tmp_path / "study.zarr.lease")
    leases.write(first := f"{1:012}", b"")

    def finish_the_other_first(folder, key, data, create=Folder.create):
        leases.write(first, json.dumps({"expires": 1e12, "machine": "another"}).encode())
        return create(folder, key, data)

    with monkeypatch.context() as racing:
        racing.setattr(Folder, "create", finish_the_other_first)
        with pytest.raises(StoreBusyError), locked(store, 0):
            pass
    assert list(leases.keys()) == [first]
    leases.write(first, b"")
    with locked(store, 0):
        assert is_locked(store)
