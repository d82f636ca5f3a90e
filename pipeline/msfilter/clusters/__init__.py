"""Where a sweep's workers come from. Dask is imported only once a cluster or a job script is asked for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any

from msfilter.clusters.config import BATCH_KINDS, Options, lifetime, resolve
from msfilter.clusters.local import head_start, local_cluster
from msfilter.clusters.watch import ClusterError, WorkerWatch

if TYPE_CHECKING:
    from distributed import Client

__all__ = [
    "ClusterError",
    "WorkerWatch",
    "check_cluster",
    "head_start",
    "job_script",
    "open_cluster",
    "worker_lifetime",
]


def check_cluster(config: Mapping[str, Any]) -> None:
    """Raise InputError if the `cluster.*` keys cannot be used. Starts nothing."""
    resolve(config)


def worker_lifetime(config: Mapping[str, Any]) -> float:
    """Seconds for which a worker stays. Infinite where there is no walltime."""
    return lifetime(resolve(config))


def job_script(config: Mapping[str, Any]) -> str | None:
    """The script that a batch cluster would submit, without its address and key. Opens no socket."""
    options = resolve(config)
    if options["kind"] not in BATCH_KINDS:
        return None
    from msfilter.clusters.scripts import preview

    return preview(options)


@contextmanager
def open_cluster(config: Mapping[str, Any], client: Client | None = None) -> Iterator[Client]:
    """A client with at least one worker of the right versions. A `client` passed in is left open."""
    if client is not None:
        WorkerWatch(client, config).wait()
        yield client
        return
    with _start(resolve(config)) as started:
        yield started


def _start(options: Options) -> AbstractContextManager[Client]:
    if options["kind"] == "local":
        return local_cluster(options)
    if options["kind"] == "remote":
        from msfilter.clusters.remote import remote_cluster

        return remote_cluster(options)
    from msfilter.clusters.batch import batch_cluster

    return batch_cluster(options)
