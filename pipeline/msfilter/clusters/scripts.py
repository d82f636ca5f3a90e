"""From `cluster.*` keys to a job script, which dask-jobqueue writes."""

import shlex
import sys
from importlib.resources import files
from pathlib import Path
from typing import Any

import dask
import yaml

from msfilter.clusters.config import Options, lifetime, resolve
from msfilter.clusters.scheduler import LOOPBACK, WORKER_ENVIRONMENT
from msfilter.clusters.systems import SYSTEMS
from msfilter.clusters.systems.base import BatchSystem, quoted
from msfilter.clusters.watch import announce

KEY_VARIABLE = "MSFILTER_TLS_KEY"
# What dask-jobqueue's own configuration may supply, if the key beside it is not set.
_SITE_DEFAULTS = {
    "queue": "queue",
    "account": "account",
    "project": "account",
    "interface": "interface",
    "log-directory": "log_directory",
}
_WITHOUT_A_KEY = ("death-timeout", "local-directory", "use-stdin")


def batch_system(options: Options, name: str) -> BatchSystem:
    """With `options` completed from dask-jobqueue's configuration, and a note of what became of that."""
    kind = options["kind"]
    options, used, ignored = Options(options), [], []
    for setting, value in _configured(kind).items():
        if (key := _SITE_DEFAULTS.get(setting)) and options[key] is None:
            options[key] = resolve({"kind": kind, key: value})[key]
        elif setting not in _WITHOUT_A_KEY:
            ignored.append(setting)
            continue
        used.append(f"{setting}={value}")
    system = SYSTEMS[kind](options, name)
    source = f"dask-jobqueue's configuration (jobqueue.{kind})"
    if used:
        system.notes.append(f"Taken from {source}: {', '.join(used)}.")
    if ignored:
        system.notes.append(f"Ignored in {source}, since the cluster.* keys decide: {', '.join(ignored)}.")
    return system


def preview(options: Options) -> str:
    system = batch_system(options, "msfilter-XXXXXX")
    key_file = (
        Path(options["key_directory"], "msfilter-XXXXXXXX", "key.pem") if options["key_directory"] else None
    )
    script = JobScript(
        system, "tls://SCHEDULER:PORT", options["host"], key_file or "(a new TLS key for each sweep)"
    )
    for note in system.notes:
        announce(note)
    return script.text("NAME")


class JobScript:
    """`key` is a file that the compute nodes can read, or else the text of one.

    All of the user's text but prologue and directives is quoted.
    """

    def __init__(self, system: BatchSystem, address: str, host: str | None, key: Path | str) -> None:
        options, self._system, self._address = system.options, system, address
        kind = options["kind"]
        configured = _configured(kind)
        self._settings = _defaults(kind) | {
            name: configured[name] for name in _WITHOUT_A_KEY if name in configured
        }
        # Workers of a scheduler on loopback are on its machine, and have no reason to face the network.
        on_loopback = host in (LOOPBACK, "localhost") and not options["interface"]
        # The batch system limits memory. Dask would pause a worker short of that, with nothing to spill.
        self._writer = type("Job", (system.script_writer,), {"worker_process_memory": "0"})
        request = system.request()
        self._arguments = request | {
            "job_name": system.name,
            "job_extra_directives": request["job_extra_directives"] + system.directives,
            "cores": system.cores,
            "processes": system.cores,
            "memory": "1GiB",  # required, but each system writes its own request
            "queue": quoted(options["queue"]),
            "interface": quoted(options["interface"]),
            "python": shlex.quote(options["python"] or sys.executable),
            "job_script_prologue": [
                *options["prologue"],
                *(f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()),
                *self._hand_over(key),
            ],
            # Told "tls", a worker advertises its address towards the scheduler; told "tls://", towards the
            # internet, which a compute node may have no route to.
            "protocol": "tls",
            "worker_extra_args": [
                *("--lifetime", f"{lifetime(options):.0f}s"),
                *(("--host", LOOPBACK) if on_loopback else ()),
                *("--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"),
                *("--tls-ca-file", '"$key"', "--tls-cert", '"$key"'),
            ],
        }

    def text(self, workers: str) -> str:
        """The script of a job whose worker is named `workers`; if it has several, `workers`-0 and so on."""
        with dask.config.set({"jobqueue.msfilter": self._settings}):
            job = self._writer(self._address, workers, config_name="msfilter", **self._arguments)
        return str(job.job_script())

    def _hand_over(self, key: Path | str) -> list[str]:
        """Lines that leave the key in the file `$key`."""
        if isinstance(key, Path):
            return [f"key={shlex.quote(str(key.absolute()))}"]
        lines = ["key=$(mktemp) || exit 1", "trap 'rm -f \"$key\"' EXIT"]
        if not self._system.script_is_public:
            return [*lines, "cat >| \"$key\" <<'END_OF_KEY'", key.strip(), "END_OF_KEY"]
        self._system.commands.environment[KEY_VARIABLE] = key.replace("\n", ":")
        value = f'"${{{KEY_VARIABLE}:?did not reach the job. Set cluster.key_directory}}"'
        return [*lines, f"key_text={value}", 'printf %s "$key_text" | tr : \'\\n\' >| "$key"']


def _defaults(kind: str) -> dict[str, Any]:
    packaged = files("dask_jobqueue").joinpath("jobqueue.yaml").read_text(encoding="utf-8")
    return dict(yaml.safe_load(packaged)["jobqueue"][kind])


def _configured(kind: str) -> dict[str, Any]:
    """What the user or the site has changed in dask-jobqueue's configuration."""
    defaults = _defaults(kind)
    settings = {name.replace("_", "-"): value for name, value in dask.config.get(f"jobqueue.{kind}").items()}
    return {name: value for name, value in settings.items() if value not in (None, defaults.get(name))}
