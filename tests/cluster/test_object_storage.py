"""A store on a real S3 server, on loopback."""

import gc
import json
import os
import signal
import socket
import sys
import threading
import uuid
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
import s3fs
import xarray as xr
from services import service
from studies import PATIENCE, RUNS, command, rows_of, wait_until

import tmsk_dist as tmsk
from tmsk_dist.errors import InputError, StorageError, StoreBusyError, StoreError
from tmsk_dist.store.backend import lease, location
from tmsk_dist.store.backend.location import locate
from tmsk_dist.store.backend.lock import is_locked, locked

pytestmark = pytest.mark.xdist_group("s3")
SECRET = "not-a-real-secret"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as held:
        return held.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    port = free_port()
    with service(
        [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], tmp_path_factory.mktemp("s3") / "log"
    ):
        wait_until(lambda: is_listening(port), "the server is up")
        yield port
        gc.collect()  # s3fs leaves sessions open, which would warn in whatever test came next


@pytest.fixture
def url(port, monkeypatch):
    for name in [
        name for name in os.environ if name.startswith(("AWS_", "FSSPEC_")) or name.lower().endswith("_proxy")
    ]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_DEFAULT_REGION": "us-east-1",
    }.items():
        monkeypatch.setenv(name, value)
    bucket = uuid.uuid4().hex
    files().mkdir(bucket)
    return f"s3://{bucket}/study.zarr"


def files():
    return s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)


def done(url):
    try:
        return tmsk.open_study(url).status()["done"]
    except StoreError:
        return 0


@pytest.mark.slow
def test_a_study_runs_resumes_and_is_read_at_a_url(project, url, reference):
    project.change(store=url, cluster={"workers": 1}).write("gate", 50)
    with project.driver("run", "study.toml") as driver:
        wait_until(lambda: project.held() and done(url) == 50, "the runs before the gate are saved")
        assert command("run", project.file)[0] == 4
        os.killpg(driver.pid, signal.SIGKILL)
    (project.folder / "gate").unlink()
    with project.driver("run", "study.toml") as driver:
        assert driver.wait(2 * PATIENCE) == 0, project.output()
    assert project.repeated() == set(project.held())
    assert f"Store: {url} (finished)" in project.output()

    expected = reference.tree()["predictions/sample"].to_dataset()
    plain = xr.open_datatree(url, engine="zarr", storage_options={"skip_instance_cache": True})
    xr.testing.assert_equal(plain["predictions/sample"].to_dataset(), expected)
    xr.testing.assert_equal(tmsk.open_study(url).data["predictions/sample"].to_dataset(), expected)
    points = project.write("points.csv", "x1,x2,x3\n0.1,0.2,0.3\n")
    assert rows_of(command("predict", url, points)[1]) == rows_of(command("predict", reference.store, points)[1])
    stored = files().cat(files().find(url.removesuffix("/study.zarr")))
    assert not any(SECRET.encode() in content for content in stored.values())
    assert SECRET not in project.output()

    files().rm(f"{url}/runs/point/c/0")
    assert tmsk.open_study(url).status()["damaged"] == ["runs/point/c/0"]
    assert done(url) < RUNS


@pytest.mark.slow
def test_a_lease_is_renewed_expires_and_fences_its_former_holder(url, monkeypatch):
    clock = SimpleNamespace(now=1e9, time=lambda: clock.now)  # a real one would let a busy machine end the lease
    monkeypatch.setattr(lease, "time", clock)
    monkeypatch.setattr(lease, "RENEWALS", 300)
    monkeypatch.setattr(lease, "RELEASE_SECONDS", PATIENCE)
    first, second, folder = locate(url), locate(url), locate(f"{url}.lock")

    def is_renewed():
        return json.loads(folder.read(max(folder.keys())))["expires"] == clock.now + lease.LEASE_SECONDS

    with locked(first, 0):
        for _ in range(2):
            clock.now += 0.7 * lease.LEASE_SECONDS
            wait_until(is_renewed, "the lease is renewed")
        with pytest.raises(StoreBusyError), locked(second, 0):
            pass
    assert not is_locked(first)

    monkeypatch.setattr(lease.Lease, "_keep", lambda _: None)  # as in a suspended process
    with locked(first, 0):
        clock.now += 1.1 * lease.LEASE_SECONDS
        with locked(second, 0):
            with pytest.raises(StoreBusyError, match="taken over"):
                first.write("zarr.json", b"late")
            second.write("zarr.json", b"mine")
    assert second.read("zarr.json") == b"mine"
    assert [second.create("once", data) for data in (b"a", b"b")] == [True, False]


def test_a_service_that_refuses_is_not_taken_for_damage(project, url, monkeypatch):
    project.change(store="s3://no-such-bucket/study.zarr")
    with pytest.raises(StorageError, match="bucket does not exist"):
        tmsk.run(project.file)
    with socket.socket() as held:  # ours, and not listening
        held.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{held.getsockname()[1]}")
        monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
        monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
        with pytest.raises(StorageError, match="check the connection"):
            tmsk.open_study(url)
    assert not project.calls()


@pytest.mark.parametrize("name", [f"s3://me:{SECRET}@bucket/x", f"s3://bucket/x?key={SECRET}", "simplecache::s3://b/x"])
def test_a_url_that_could_hold_a_secret_is_refused_and_not_repeated(project, name):
    with pytest.raises(InputError, match="credentials in the environment") as refusal:
        tmsk.run(project.change(store=name).file)
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize("name", ["study[1].zarr", "study*.zarr"])
def test_a_name_is_never_taken_for_a_pattern(url, name):
    plain, odd = (locate(url.replace("study.zarr", own)) for own in ("study1.zarr", name))
    plain.write("runs/c/0", b"plain")
    assert (odd.exists(), list(odd.keys())) == (False, [])
    with locked(odd, 0):
        for key in ("runs/c/0", "runs/c/[0]", "runs/c/1"):
            odd.write(key, b"odd")
        odd.delete(["runs/c/[0]", "runs/c/gone"])
        assert (sorted(odd.keys("runs")), odd.read("runs/c/0")) == (["runs/c/0", "runs/c/1"], b"odd")
        odd.delete_below("runs")
    assert (list(odd.keys()), plain.read("runs/c/0")) == ([], b"plain")


@contextmanager
def faulty_way_to(port, faults):
    """Passes requests on. A conditional write gets the next of `faults`: a status, a code, and whether it lands."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, code, lands = faults.pop(0) if faults and self.headers["If-None-Match"] else (0, "", True)
            if lands:
                server = HTTPConnection("127.0.0.1", port)
                server.request(self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"})
                reply = server.getresponse()
                headers, body = reply.getheaders(), reply.read()
                server.close()
            if status:
                body = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()
                headers = [("Content-Length", len(body))]
            self.send_response_only(status or reply.status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_HEAD = do_PUT = do_DELETE = answer

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as way:
        threading.Thread(target=way.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{way.server_port}"
        finally:
            way.shutdown()


@pytest.mark.parametrize(
    "fault",
    [(500, "InternalError", True), (409, "ConditionalRequestConflict", False), (412, "PreconditionFailed", True)],
)
def test_a_lease_is_taken_though_its_write_is_repeated_or_meets_a_conflict(url, port, monkeypatch, fault):
    with faulty_way_to(port, faults := [fault]) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        with locked(locate(url), 0):
            assert not faults
            assert is_locked(locate(url))
        assert not is_locked(locate(url))


def test_a_service_that_accepts_and_never_answers_ends_in_an_error(url, monkeypatch):
    monkeypatch.setattr(location, "ANSWER_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        store = locate(url)
        for request in (
            lambda: tmsk.open_study(url),
            lambda: store.write("key", b"data"),
            lambda: store.create("key", b"data"),
            lambda: store.delete(["key"]),
            lambda: store.exists("key"),
            locked(store, 0).__enter__,
        ):
            with pytest.raises(StorageError, match=r"no answer within .* check the connection"):
                request()
