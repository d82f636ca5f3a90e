"""What the clusters that msfilter starts have in common."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from msfilter.clusters.tls import Key

if TYPE_CHECKING:
    from distributed import SpecCluster

LOOPBACK = "127.0.0.1"

_LOG_LENGTH = 4
"""Dask keeps the last 1,000 messages on each connection for debugging, with the particles that they carry."""

WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH": str(_LOG_LENGTH),
}


def start_scheduler(host: str, key: Key, dashboard: int | None) -> SpecCluster:
    """A scheduler in this process, as yet without workers, that admits only those who have `key`.

    Without a `host`, Dask would listen on every network, and probe a route to the internet for its address.
    """
    from distributed import Scheduler, SpecCluster

    security = key.security()
    options = {"host": host, "port": 0, "protocol": "tls://", "security": security}
    # Dask serves HTTP even without a dashboard, by default to the whole network.
    options |= {"dashboard": dashboard is not None, "dashboard_address": f"{LOOPBACK}:{dashboard or 0}"}
    return SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=security, name="msfilter")


def dashboard_link(cluster: Any) -> str:
    return f"http://{LOOPBACK}:{cluster.scheduler.http_server.port}/status"


@contextmanager
def quiet_dask(dashboard: int | None, settings: dict[str, Any]) -> Iterator[None]:
    """Apply Dask `settings` and silence its logs: the sweep reports lost workers and failed runs itself."""
    import dask
    import distributed  # noqa: F401  (sets its loggers' levels on import)

    settings = {"distributed.admin.low-level-log-length": _LOG_LENGTH, **settings}
    if dashboard is None:
        settings = {**settings, "distributed.scheduler.http.routes": []}
    loggers = [logging.getLogger(name) for name in ("distributed", "bokeh", "tornado.application")]
    levels = [logger.level for logger in loggers]
    # The link that we print has the port that was used instead.
    warnings.filterwarnings("ignore", r"Port \d+ is already in use", module="distributed")
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        with dask.config.set(settings):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
