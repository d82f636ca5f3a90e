"""Workers in the jobs of a batch system, with the scheduler in this process."""

import ipaddress
import secrets
import shutil
import socket
import string
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from distributed import Client

from msfilter.clusters.config import Options
from msfilter.clusters.keeper import Census, JobKeeper
from msfilter.clusters.scheduler import LOOPBACK, dashboard_link, quiet_dask, start_scheduler
from msfilter.clusters.scripts import JobScript, batch_system
from msfilter.clusters.tls import new_key
from msfilter.clusters.watch import ClusterError, WorkerWatch, announce
from msfilter_core.errors import InputError, did_you_mean


@contextmanager
def batch_cluster(options: Options) -> Iterator[Client]:
    system = batch_system(options, _new_job_name())
    options, kind = system.options, options["kind"]
    for command in (system.submit_command, system.cancel_command):
        if shutil.which(command) is None:
            raise ClusterError(
                f"cluster={kind} needs the command '{command}', which is not on PATH. Run this on a login "
                "node, with the batch system's module loaded, or use cluster=local."
            )
    host, key = scheduler_host(options), new_key()
    with ExitStack() as stack:
        for_jobs = stack.enter_context(_key_for_jobs("".join(key), options["key_directory"]))
        if options["log_directory"]:
            _make_folder(options["log_directory"], "log_directory")
        stack.enter_context(quiet_dask(options["dashboard"], {}))
        try:
            cluster: Any = stack.enter_context(start_scheduler(host, key, options["dashboard"]))
        except RuntimeError as error:
            raise ClusterError(
                f"The scheduler cannot listen on {host} ({error}). "
                "Set cluster.host to an address of this machine."
            ) from None
        client = stack.enter_context(Client(cluster))
        script = JobScript(system, cluster.scheduler_address, host, for_jobs)
        for note in system.notes:
            announce(note)
        if options["dashboard"] is not None:
            announce(f"Dashboard: {dashboard_link(cluster)} on {socket.gethostname()}")
        announce(
            f"Waiting up to {options['wait']:g} s for the first {kind} job to start (cluster.wait). "
            f"The jobs are named {system.name}."
        )
        # Every WorkerWatch of this client looks for it there.
        cluster.job_keeper = stack.enter_context(JobKeeper(system, script.text, _Workers(cluster)))
        WorkerWatch(client, options).wait()
        yield client


def _new_job_name() -> str:
    """Of 15 characters, which is all that some versions of PBS allow."""
    return "msfilter-" + "".join(secrets.choice(string.ascii_lowercase + string.digits) for _ in range(6))


def scheduler_host(options: Options) -> str:
    """The address to listen on. Left to itself, Dask listens on all, and probes a route to the internet."""
    if options["host"] not in (None, "0.0.0.0", "::"):
        return str(options["host"])
    addresses = {
        name: address.address
        for name, entries in psutil.net_if_addrs().items()
        for address in entries
        if address.family == socket.AF_INET
    }
    if interface := options["interface"]:
        if interface not in addresses:
            raise InputError(
                f"cluster.interface: this machine has no network '{interface}'."
                f"{did_you_mean(interface, addresses)} If only the compute nodes have it, "
                "set cluster.host too."
            )
        return addresses[interface]
    outward = [address for address in addresses.values() if not ipaddress.ip_address(address).is_loopback]
    with suppress(OSError):
        if (named := socket.gethostbyname(socket.gethostname())) in outward:
            return named
    return outward[0] if outward else LOOPBACK


@contextmanager
def _key_for_jobs(text: str, shared: str | None) -> Iterator[Path | str]:
    """The key itself, or a file of it in a folder under `shared` that only this user can open."""
    if not shared:
        yield text
        return
    _make_folder(shared, "key_directory")
    with tempfile.TemporaryDirectory(prefix="msfilter-", dir=shared) as folder:
        file = Path(folder, "key.pem")
        file.touch(mode=0o600)
        file.write_text(text, encoding="ascii")
        yield file


def _make_folder(path: str, key: str) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise InputError(f"cluster.{key}: cannot write in {path}: {error.strerror}.") from None


class _Workers:
    """The keeper's view of the scheduler, whose state may be touched only on its own event loop."""

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self.address: str = cluster.scheduler_address

    def census(self) -> Census:
        async def count() -> Census:
            scheduler = self._cluster.scheduler
            jobs: dict[str, dict[str, int]] = defaultdict(dict)
            for worker in scheduler.workers.values():
                jobs[str(worker.name).partition("-")[0]][worker.address] = len(worker.processing)
            return Census(dict(jobs), len(scheduler.queued) + len(scheduler.unrunnable))

        return self._cluster.sync(count)

    def retire(self, addresses: list[str]) -> None:
        with suppress(OSError):  # one of them died meanwhile
            self._cluster.sync(self._cluster.scheduler.retire_workers, addresses, close_workers=True)
