"""What the tests of clusters share."""

import json
import shlex
import sys
import time
from pathlib import Path

import psutil

PATIENCE = 120
COMMANDS = {
    "slurm": ("sbatch", "squeue", "scancel"),
    "pbs": ("qsub", "qstat", "qselect", "qdel"),
    "sge": ("qsub", "qstat", "qdel"),
    "lsf": ("bsub", "bjobs", "bkill"),
}


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return outcome


def running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def listening_hosts(pids):
    sockets = [one for pid in pids for one in psutil.Process(pid).net_connections()]
    return {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN}


class StandIn:
    """The test's end of `batch_stand_in.py`. Jobs are numbered from 100."""

    def __init__(self, kind, spool):
        self.spool = spool
        spool.mkdir()
        for command in COMMANDS[kind]:
            words = (
                sys.executable,
                "-IS",
                Path(__file__).with_name("batch_stand_in.py"),
                spool,
                kind,
                command,
            )
            (spool / command).write_text(f'#!/bin/sh\nexec {shlex.join(map(str, words))} "$@"\n')
            (spool / command).chmod(0o700)

    def set(self, **settings):
        for name, text in settings.items():
            if text is None:
                (self.spool / name).unlink()
            else:
                (self.spool / "setting").write_text(text)
                (self.spool / "setting").rename(self.spool / name)

    def jobs(self, state="job"):
        """All that were ever submitted, or those "cancelled"."""
        return {int(file.stem) for file in self.spool.glob(f"*.{state}")}

    def left(self):
        return self.jobs() - self.jobs("cancelled") - self.jobs("ended")

    def pid(self, job):
        return json.loads((self.spool / f"{job}.job").read_text())["pid"]

    def calls(self):
        return [line.split() for line in (self.spool / "calls").read_text().splitlines()]
