"""A simulator's process that wanders, freezes, or has high descriptors."""

import os
import resource
import signal
import textwrap

import numpy as np
import psutil
import pytest
from studies import is_alive, wait_until

from tmsk_dist.errors import SimulatorError
from tmsk_dist.simulators import forking, freezes
from tmsk_dist.simulators.host import MOST_KILLS, Host
from tmsk_dist.simulators.spec import Batch, Outcome, SimulatorSpec

PRELUDE = """
import os, pathlib, signal, subprocess, tempfile

def is_first_time():
    with open("pids", "a") as log:
        print(os.getpid(), file=log)
    return len(pathlib.Path("pids").read_text().split()) == 1

def freeze():
    os.kill(os.getpid(), signal.SIGSTOP)
"""


@pytest.fixture
def host_of(tmp_path, monkeypatch):
    monkeypatch.setattr(freezes, "LOOK_SECONDS", 0.05)
    hosts = []

    def make(code, **settings):
        (tmp_path / "sim.py").write_text(PRELUDE + textwrap.dedent(code))
        hosts.append(Host(SimulatorSpec("sim.py:simulate", tmp_path, 1, **settings)))
        return hosts[-1]

    yield make
    for host in hosts:
        host.close()


def run(host, runs=2, inputs=1, meanwhile=lambda: None):
    """The outcome and the output of each run, at the centre."""
    zeros, results = np.zeros(runs, int), []
    batch = Batch(np.ones(inputs), np.zeros(2, int), zeros[:0], np.zeros(0), zeros[:1], zeros, np.arange(runs))
    host.run(batch, 60.0, lambda new: (results.extend(new), meanwhile()))
    return [(outcome, output) for _, outcome, _, output in sorted(results)]


def pids(folder):
    return [int(pid) for pid in (folder / "pids").read_text().split()]


def test_each_run_starts_in_the_studys_folder(host_of):
    host = host_of("""
        def simulate(x, rng):
            is_home = os.path.exists("sim.py")
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
            return float(is_home)
        """)
    assert run(host, 3) == [(Outcome.OK, 1.0)] * 3


@pytest.mark.parametrize(
    ("loading", "running", "lists_children"),
    [
        ("freeze()", "pass", True),
        ("pass", "freeze()", True),
        ("pass", "subprocess.call(['sh', '-c', 'sh -c \"kill -STOP \\\\$\\\\$\"; true'])", True),
        ("pass", "subprocess.call(['sh', '-c', 'kill -STOP $$'])", False),
    ],
    ids=["loading", "running", "a program's child", "a program, by psutil"],
)
def test_a_frozen_process_is_ended_and_its_run_made_again(
    host_of, tmp_path, monkeypatch, loading, running, lists_children
):
    monkeypatch.setattr(freezes, "_LISTS_CHILDREN", freezes._LISTS_CHILDREN and lists_children)
    host = host_of(f"""
        if is_first := is_first_time():
            {loading}
        def simulate(x, rng):
            if is_first:
                {running}
            return float(is_first)
        """)
    assert run(host) == [(Outcome.OK, 0.0)] * 2
    assert [is_alive(pid) for pid in pids(tmp_path)] == [False, True]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_from_outside_fails_no_run(host_of, name):
    host = host_of(f"""
        signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the suite may run under nohup
        is_first = is_first_time()
        def simulate(x, rng):
            if is_first:
                signal.raise_signal(signal.{name})
            return float(is_first)
        """)
    assert run(host) == [(Outcome.OK, 0.0)] * 2


def test_a_run_that_always_freezes_is_a_crash_and_not_a_timeout(host_of, tmp_path, monkeypatch):
    monkeypatch.setattr(freezes, "LOOK_SECONDS", 60.0)
    [(outcome, message)] = run(host_of("is_first_time()\nsimulate = lambda x, rng: freeze()", timeout=0.5), 1)
    assert (outcome, "stopped by a signal" in message, len(pids(tmp_path))) == (Outcome.CRASH, True, MOST_KILLS)


def test_a_large_batch_for_a_frozen_process_blocks_nothing(host_of, tmp_path, monkeypatch):
    host = host_of("is_first_time()\nsimulate = lambda x, rng: x.sum()")
    host.load()
    os.kill(pids(tmp_path)[-1], signal.SIGSTOP)
    assert run(host, inputs=10**6) == [(Outcome.OK, 1e6)] * 2
    monkeypatch.setattr(freezes, "FROZEN_LOOKS", 10**9)
    os.kill(pids(tmp_path)[-1], signal.SIGSTOP)
    assert run(host, inputs=10**6, meanwhile=lambda: setattr(host, "stopping", True)) == []
    host.close()
    assert not any(map(is_alive, pids(tmp_path)))


def test_descriptors_may_be_high_and_the_soft_limit_is_raised(host_of, monkeypatch):
    limits, held = resource.getrlimit(resource.RLIMIT_NOFILE), []
    host = host_of("simulate = lambda x, rng: 1.0")
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (1030, limits[1]))
        while not held or held[-1] < 1024:
            held.append(os.open(os.devnull, os.O_RDONLY))
        assert run(host) == [(Outcome.OK, 1.0)] * 2
        host.close()
        with monkeypatch.context() as low:
            low.setattr(resource, "getrlimit", lambda _: (1030, 1030))
            low.setattr(resource, "setrlimit", lambda *_: None)
            with pytest.raises(SimulatorError, match="the limit is 1,030; raise `ulimit -Hn`"):
                run(host)
    finally:
        for descriptor in held:
            os.close(descriptor)
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("error", ["MemoryError()", "OSError(24, 'Too many open files')"])
def test_a_process_that_has_run_out_is_replaced_and_its_run_made_again(host_of, error):
    host = host_of(f"""
        leaked = []
        def simulate(x, rng):
            leaked.append(1)
            if len(leaked) > 2:
                raise {error}
            return 1.0
        """)
    assert run(host, 4) == [(Outcome.OK, 1.0)] * 4


def test_a_run_that_is_too_large_for_a_new_process_fails(host_of):
    [(outcome, message)] = run(host_of("def simulate(x, rng): raise MemoryError"), 1)
    assert (outcome, message.partition(":")[0]) == (Outcome.EXCEPTION, "MemoryError")


def test_every_generator_follows_the_run_and_not_the_process(host_of):
    code = """
        import numpy as np
        from numpy.random import normal
        from random import Random, gauss
        HELD, OTHER = np.random.default_rng(0), Random()
        def simulate(x, rng):
            return {"python": gauss(0, 1), "numpy": normal(), "held": HELD.normal(), "other": OTHER.random()}
        """
    first = run(host := host_of(code), 3)
    assert len({value for _, output in first for value in output.values()}) == 12
    assert run(host, 3) == run(host_of(code), 3) == first


def test_processes_share_one_fork_server_which_ends_with_the_last(host_of, tmp_path):
    hosts = [
        host_of("is_first_time()\nsimulate = lambda x, rng: tempfile.gettempdir() == os.environ['TMPDIR']")
        for _ in "ab"
    ]
    assert [run(host, 1) for host in hosts] == [[(Outcome.OK, {"y": 1.0})]] * 2
    (server,) = {psutil.Process(pid).parent().ppid() for pid in pids(tmp_path)}
    hosts[0].close()
    assert is_alive(server)
    hosts[1].close()
    assert not is_alive(server)


@pytest.mark.parametrize(("above", "name"), [(1, "SIGKILL"), (2, "SIGKILL"), (2, "SIGSTOP")])
def test_losing_a_keeper_or_the_fork_server_fails_no_run(host_of, tmp_path, monkeypatch, above, name):
    monkeypatch.setattr(forking, "LOOK_SECONDS", 0.05)
    host = host_of("is_first_time()\nsimulate = lambda x, rng: 1.0")
    host.load()
    first = psutil.Process(pids(tmp_path)[0])
    lost = first.parents()[above - 1]
    lost.send_signal(getattr(signal, name))
    if above == 2:
        first.kill()
    wait_until(lambda: not is_alive(first.pid if above == 2 else lost.pid), "the signal has come")
    assert run(host) == [(Outcome.OK, 1.0)] * 2
    assert len(pids(tmp_path)) == 2
    wait_until(lambda: not (is_alive(first.pid) or is_alive(lost.pid)), "neither is left")
