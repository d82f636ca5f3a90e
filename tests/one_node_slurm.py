"""A real Slurm of one node, private to a test: its own folder, ports and key, on loopback only."""

import ipaddress
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from clustering import PATIENCE, eventually, listening_hosts

PROGRAMS = ("mungekey", "munged", "slurmctld", "slurmd", "sbatch", "squeue", "scancel", "scontrol", "sinfo")
CONFIGURATION = """\
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
CredType=cred/munge
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MessageTimeout=30
KillWait=2
ReturnToService=2
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000 State=UNKNOWN
PartitionName=short Nodes=localhost Default=YES MaxTime=02:00:00 State=UP
"""


class Slurm:
    def __init__(self, folder, path):
        self.variables = {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": path}
        others = {name: text for name, text in os.environ.items() if not name.startswith(("SLURM", "SBATCH"))}
        self.environment = others | self.variables

    def run(self, *words, check=True):
        options = {"env": self.environment, "capture_output": True, "text": True, "timeout": PATIENCE}
        return subprocess.run(list(map(str, words)), check=check, **options).stdout

    def jobs(self):
        """The state of every job so far, by its id."""
        listing = self.run("squeue", "--noheader", "--states=all", "--format=%i %T")
        return {int(id_): state for id_, state in map(str.split, listing.splitlines())}

    def left(self):
        return {id_ for id_, state in self.jobs().items() if state in ("PENDING", "RUNNING", "COMPLETING")}


def _obstacle(path):
    if missing := [program for program in PROGRAMS if not shutil.which(program, path=path)]:
        return f"needs {', '.join(missing)}: install slurmctld, slurmd, slurm-client and munge"
    if os.geteuid() != 0:
        return "needs root, to run slurmd"
    # The daemons listen on the address of the host's name, or else on every address.
    with suppress(OSError):
        if ipaddress.ip_address(socket.gethostbyname(socket.gethostname())).is_loopback:
            return None
    return "this machine's name does not resolve to loopback, so Slurm would face the network"


def _free_ports(count):
    """Below those that the system hands out, so that no other test is given them meanwhile."""
    ports = []
    for port in range(20000 + count * (os.getpid() % 5000), 32000):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            ports.append(port)
        if len(ports) == count:
            break
    return ports


def _stop(daemon):
    daemon.terminate()
    try:
        daemon.wait(10)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()


@contextmanager
def one_node_slurm():
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    if obstacle := _obstacle(path):
        pytest.skip(f"a real Slurm cannot run here: {obstacle}")
    with ExitStack() as stack:
        # Not under pytest's folder: munged wants one that all may enter, and a socket's path must be short.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp")))
        folder.chmod(0o711)
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, ports=_free_ports(2)))
        for name in ("state", "spool"):
            (folder / name).mkdir()
        slurm, log = Slurm(folder, path), folder / "daemons.log"

        def start(*words, ready):
            with log.open("a") as output:
                daemon = subprocess.Popen(
                    words, env=slurm.environment, stdout=output, stderr=output, cwd=folder
                )
            stack.callback(_stop, daemon)
            eventually(lambda: daemon.poll() is not None or ready(daemon.pid))
            assert daemon.poll() is None, f"{words[0]} did not start:\n{log.read_text()[-2000:]}"
            assert all(ipaddress.ip_address(host).is_loopback for host in listening_hosts([daemon.pid]))

        slurm.run("mungekey", "--create", f"--keyfile={folder}/munge.key")
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        munge = folder / "munge.sock"
        start("munged", "--foreground", f"--socket={munge}", *files, ready=lambda pid: munge.exists())
        start("slurmctld", "-D", ready=lambda pid: listening_hosts([pid]))
        start("slurmd", "-D", "-N", "localhost", ready=lambda pid: listening_hosts([pid]))
        eventually(lambda: slurm.run("sinfo", "--noheader", "--format=%T", check=False).strip() == "idle")
        try:
            yield slurm
        finally:
            slurm.run("scancel", "--user=root", check=False)
            eventually(lambda: not slurm.left())
