"""Joining a scheduler that someone else started."""

from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Client, Security

from msfilter.clusters.config import Options
from msfilter.clusters.scheduler import quiet_dask
from msfilter.clusters.watch import ClusterError, WorkerWatch, announce

# A scheduler that is running answers at once, however long its workers may take.
_CONNECT_SECONDS = 20


@contextmanager
def remote_cluster(options: Options) -> Iterator[Client]:
    with quiet_dask(None, {}), _connect(options) as client:
        watch = WorkerWatch(client, options)
        if not watch.check():
            announce(f"Waiting up to {options['wait']:g} s for a worker to join {options['address']}.")
        watch.wait()
        yield client


def _connect(options: Options) -> Client:
    files = {
        "tls_ca_file": options["tls_ca_file"],
        "tls_client_cert": options["tls_cert"],
        "tls_client_key": options["tls_key"],
    }
    given = {name: path for name, path in files.items() if path}
    try:
        # Without files of ours, Dask's own configuration applies.
        security = Security(require_encryption=True, **given) if given else None
        timeout = min(options["wait"], _CONNECT_SECONDS)
        # Were it the default, a worker in this process would adopt it, and fail once it is closed.
        return Client(options["address"], security=security, timeout=timeout, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError, AssertionError) as error:
        raise ClusterError(
            f"Cannot connect to a Dask scheduler at {options['address']} ({error}). Check that `dask "
            "scheduler` is running there, with the same version of Dask, "
            "and that cluster.address has its own "
            "port, not the dashboard's. TLS needs a tls:// address, cluster.tls_ca_file, cluster.tls_cert "
            "and cluster.tls_key."
        ) from None
