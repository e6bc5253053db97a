"""Real services that the tests start for themselves: on loopback, or in a network namespace of their own."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from studies import wait_until

ROOT = Path(__file__).resolve().parents[1]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin", "/sbin"])
SLURM_CONF = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MpiDefault=none
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
"""
NAMESPACE_ADDRESS = "192.0.2.1"  # exists only inside the namespace


def require(holds, reason):
    """CI sets TMSK_TESTS_MAY_NOT_SKIP, since it installs everything."""
    if not holds:
        (pytest.fail if os.environ.get("TMSK_TESTS_MAY_NOT_SKIP") else pytest.skip)(reason)


def require_programs(*names):
    missing = [name for name in names if not shutil.which(name, path=PATH)]
    require(not missing, f"needs the programs {', '.join(missing)}")


def require_namespaces():
    require_programs("unshare", "nsenter")
    allowed = os.geteuid() == 0 and not subprocess.run(["unshare", "-nm", "true"], capture_output=True).returncode
    require(allowed, "needs root, to make namespaces")


@contextmanager
def service(command, log, environment=None, cwd=None):
    with open(log, "a") as output:
        process = subprocess.Popen(
            [str(word) for word in command],
            env=os.environ | {"PATH": PATH, "TMPDIR": str(Path(log).parent)} | (environment or {}),
            cwd=cwd or Path(log).parent,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        end(process)


def end(process):
    """With all that it started."""
    family = []
    if process.poll() is None:
        with suppress(psutil.Error):
            family = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGKILL)
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    process.wait()


def listeners(processes):
    found = set()
    for process in processes:
        with suppress(psutil.Error):
            found |= {one.laddr.ip for one in process.net_connections() if one.status == psutil.CONN_LISTEN}
    return found


class TlsCluster(ExitStack):
    """A scheduler and its workers, started by the recipe in cluster/tls."""

    def __init__(self, folder):
        super().__init__()
        require_programs("openssl")
        self.folder, self.keys, self.started = folder, folder / "my keys", []
        subprocess.run([ROOT / "cluster/tls/make-certificates.sh", self.keys], check=True, capture_output=True)
        self.file = self.keys / "scheduler.json"
        self.tls = {f"tls_{key}": str(self.keys / name) for key, name in KEY_FILES.items()}
        self.table = {"scheduler_file": str(self.file), **self.tls}

    def start_scheduler(self):
        self.file.unlink(missing_ok=True)
        self.scheduler = self._start([ROOT / "cluster/tls/scheduler.sh", self.keys, "127.0.0.1", 0])
        wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"), "the scheduler is up")
        self.address = json.loads(self.file.read_text())["address"]

    def add_worker(self, hidden=None, environment=None):
        """For this worker, the folder `hidden` is empty."""
        hide = ["unshare", "-m", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', hidden] if hidden else []
        joined = self._joined()
        worker = self._start([*hide, ROOT / "cluster/tls/worker.sh", self.keys], environment)
        wait_until(lambda: self._joined() > joined, "the worker has joined")
        return worker

    def processes(self):
        alive = [psutil.Process(process.pid) for process in self.started if process.poll() is None]
        return [member for process in alive for member in (process, *process.children(recursive=True))]

    def _joined(self):
        return (self.folder / "dask.log").read_text().count("Registered to:")

    def _start(self, command, environment=None):
        self.started.append(self.enter_context(service(command, self.folder / "dask.log", environment)))
        return self.started[-1]


KEY_FILES = {"ca_file": "ca.pem", "cert": "cert.pem", "key": "key.pem"}


class Slurm(ExitStack):
    """One node, in a network namespace that has no way out."""

    def __init__(self, folder):
        super().__init__()
        require_programs("slurmctld", "slurmd", "sbatch", "munged", "ip")
        require_namespaces()
        self.folder, self.environment = folder, {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": PATH}

    def start(self):
        folder = self.folder
        holder = self.enter_context(service(["unshare", "-n", "sleep", "3600"], folder / "slurm.log"))
        own = os.readlink("/proc/self/ns/net")
        wait_until(lambda: os.readlink(f"/proc/{holder.pid}/ns/net") != own, "the namespace is made")
        self.within = ["nsenter", "-t", str(holder.pid), "-n"]
        self.call("ip", "link", "set", "lo", "up")
        for address in ("127.0.0.2/8", f"{NAMESPACE_ADDRESS}/32"):
            self.call("ip", "addr", "add", address, "dev", "lo")
        (folder / "slurm.conf").write_text(SLURM_CONF.format(folder=folder))
        (folder / "munge.key").write_bytes(os.urandom(128))
        for name in ("state", "spool"):
            (folder / name).mkdir()
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        self._start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists, "munge is up")
        self._start("slurmctld", "-D")
        self._start("slurmd", "-D", "-N", "localhost")
        wait_until(lambda: self.call("sinfo", "-ho", "%T", check=False) == "idle", "the node is idle")
        self.callback(self.call, "scancel", "--user=root", check=False)

    def call(self, *command, check=True, **options):
        environment = os.environ | self.environment | options.pop("environment", {})
        done = subprocess.run([*self.within, *map(str, command)], env=environment, capture_output=True, **options)
        assert not (check and done.returncode), done.stderr
        return done.stdout.decode().strip()

    def jobs(self, states="pending,running"):
        return self.call("squeue", "-ho", "%i", "-t", states).split()

    def listeners(self):
        lines = self.call("ss", "-Hltn").splitlines()
        return {line.split()[3].rpartition(":")[0] for line in lines}

    def _start(self, *command):
        self.enter_context(service([*self.within, *command], self.folder / "slurm.log", self.environment))
