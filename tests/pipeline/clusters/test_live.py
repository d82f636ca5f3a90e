"""Clusters of real processes, all on loopback. Stand-ins for the batch commands run the real job scripts."""

import importlib.metadata
import json
import os
import signal
import socket
import ssl
import subprocess
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from dask.system import cpu_count
from distributed import Client, Event, Security
from distributed.utils import get_ip

import msfilter
from clustering import PATIENCE, eventually, listening_hosts, running
from msfilter.clusters import ClusterError, WorkerWatch, head_start, keeper, open_cluster
from msfilter.clusters.tls import new_key
from msfilter_core import Filter, load_model

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs process groups and a shell")

SLURM = {"kind": "slurm", "host": "127.0.0.1", "workers": 1, "dashboard": None, "wait": PATIENCE}
HTTP_ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def worker_pids(client):
    return set(client.run(os.getpid).values())


def start_scheduler(spawn, tmp_path, *arguments):
    file = tmp_path / "scheduler.json"
    spawn("-m", "dask", "scheduler", "--port", 0, "--scheduler-file", file, *HTTP_ON_LOOPBACK, *arguments)
    eventually(lambda: file.exists() and file.read_text().endswith("\n}"))
    return json.loads(file.read_text())["address"]


def start_worker(spawn, address, *arguments, **options):
    return spawn(
        "-m",
        "dask",
        "worker",
        address,
        "--nthreads",
        1,
        "--no-nanny",
        *HTTP_ON_LOOPBACK,
        *arguments,
        **options,
    )


def assert_strangers_are_turned_away(address):
    for attempt, security in ((address.replace("tls:", "tcp:"), None), (address, new_key().security())):
        with pytest.raises(OSError):
            Client(attempt, security=security, timeout=0.3)
    # One who does not care whom it talks to, and shows no key, is hung up on before Dask's greeting.
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
    port = int(address.rpartition(":")[2])
    with (
        suppress(ssl.SSLError, ConnectionError),
        socket.create_connection(("127.0.0.1", port), PATIENCE) as raw,
        trusting.wrap_socket(raw) as connection,
    ):
        assert connection.recv(1) == b""


def assert_finished_work_is_let_go(client):
    for _ in range(20):
        client.submit(os.getpid, pure=False).result(PATIENCE)
    on_workers = client.run(lambda dask_worker: len(dask_worker.batched_stream.recent_message_log))
    streams = [client.scheduler_comm, *client.cluster.scheduler.stream_comms.values()]
    assert max(*on_workers.values(), *(len(stream.recent_message_log) for stream in streams)) < 10


def test_dasks_probe_for_its_own_address_would_be_caught(outside_attempts):
    """Every test here ends by checking that this file is empty."""
    with pytest.raises(AssertionError, match="not on loopback"):
        get_ip()
    assert outside_attempts.read_text().startswith("connect")
    outside_attempts.write_text("")


def test_the_local_cluster_is_private_quiet_and_replaces_what_dies(capfd):
    cores = cpu_count()
    with head_start(), open_cluster({"kind": "local", "workers": min(cores, 2)}) as client:
        assert list(client.nthreads().values()) == [1] * min(cores, 2)
        first = worker_pids(client)
        assert listening_hosts({os.getpid(), *first}) == {"127.0.0.1"}
        for address in (client.scheduler.address, next(iter(client.nthreads()))):
            assert_strangers_are_turned_away(address)
        assert_finished_work_is_let_go(client)

        victim, *others = first
        os.kill(victim, signal.SIGKILL)
        eventually(lambda: not running(victim) and client.submit(os.getpid, pure=False).result() not in first)
        assert set(others) < worker_pids(client)

        with open_cluster({"kind": "local"}, client) as borrowed:
            assert borrowed is client
        last = worker_pids(client)
        busy = client.submit(time.sleep, 10 * PATIENCE)
        eventually(lambda: any(client.processing().values()))
    assert not busy.done() or busy.cancelled()
    assert not any(map(running, last))
    assert capfd.readouterr() == ("", "")


UNGUARDED_SCRIPT = """
import os, time
from msfilter.clusters import open_cluster
with open_cluster({"kind": "local", "workers": 1}) as client:
    try:
        print(client.submit(os.getpid).result(), flush=True)
        time.sleep(1000)
    except KeyboardInterrupt:
        time.sleep(0.5)
        print(client.submit(os.getpid, pure=False).result(), flush=True)
        time.sleep(1000)
"""


def test_local_workers_outlive_ctrl_c_but_not_the_driver(spawn, tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    driver = spawn(tmp_path / "script.py", stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    worker = int(driver.stdout.readline())
    family = [child.pid for child in psutil.Process(driver.pid).children(recursive=True)]
    assert worker in family
    os.killpg(driver.pid, signal.SIGINT)  # as a terminal does
    assert int(driver.stdout.readline()) == worker
    driver.kill()
    eventually(lambda: not any(map(running, family)))
    assert driver.stderr.read() == ""


@pytest.mark.slow
def test_local_workers_are_held_to_the_cores_and_outlast_their_supervisor(monkeypatch, capsys):
    monkeypatch.setattr("dask.system.cpu_count", lambda: 1)
    with open_cluster({"kind": "local", "workers": 3, "dashboard": 0}) as client:
        (worker,) = worker_pids(client)
        assert listening_hosts([os.getpid()]) == {"127.0.0.1"}
        psutil.Process(worker).parent().kill()
        eventually(lambda: not running(worker))
        assert client.submit(os.getpid).result(PATIENCE) != worker
    messages = capsys.readouterr().err
    assert "not cluster.workers=3" in messages
    assert "http://127.0.0.1:" in messages


def test_a_head_start_that_is_not_used_leaves_no_process():
    before = set(psutil.Process().children())
    with head_start():
        (early,) = set(psutil.Process().children()) - before
    assert not running(early.pid)


def test_local_workers_that_cannot_start_end_the_wait(monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "not a number")
    with pytest.raises(ClusterError, match="could not start"), open_cluster({"kind": "local"}):
        pass


def test_slurm_workers_connect_over_tls_and_are_cancelled(stand_in):
    with open_cluster(SLURM | {"prologue": ["export GREETING='from the prologue'"]}) as client:
        assert client.submit(os.getenv, "GREETING").result(PATIENCE) == "from the prologue"
        assert all(
            address.startswith("tls://127.0.0.1:")
            for address in [client.scheduler.address, *client.nthreads()]
        )
        (job,) = stand_in.jobs()
        family = [child.pid for child in psutil.Process(stand_in.pid(job)).children(recursive=True)]
        assert listening_hosts([os.getpid(), *family]) == {"127.0.0.1"}
        assert_strangers_are_turned_away(client.scheduler.address)
        assert_finished_work_is_let_go(client)
    assert stand_in.jobs("cancelled") == stand_in.jobs() == {job}


@pytest.mark.slow
def test_a_job_ends_and_removes_its_key_when_the_driver_is_killed(stand_in, spawn):
    script = f"from msfilter.clusters import open_cluster\nwith open_cluster({SLURM}): input('ready\\n')"
    driver = spawn("-c", script, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert driver.stdout.readline() == "ready\n"
    (job,), (key,) = stand_in.jobs(), stand_in.spool.glob("node-*/tmp.*")
    assert key.stat().st_mode & 0o077 == 0
    driver.kill()
    eventually(lambda: not running(stand_in.pid(job)))
    assert not key.exists()


def test_workers_that_never_connect_give_advice_and_leave_no_job(stand_in):
    with pytest.raises(ClusterError, match=r"No worker connected within 2 s.*cluster\.interface"):  # noqa: SIM117
        with open_cluster(SLURM | {"prologue": "sleep 1000", "wait": 2}):
            pass
    assert stand_in.jobs("cancelled") == stand_in.jobs() == {100}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sge"])
def test_a_pre_empted_job_is_replaced(stand_in, tmp_path):
    config = SLURM | {"kind": "sge", "workers": 2, "cores": 2, "key_directory": str(tmp_path / "shared keys")}
    with open_cluster(config) as client:
        client.wait_for_workers(2, PATIENCE)
        before, (job,) = worker_pids(client), stand_in.jobs()
        os.killpg(stand_in.pid(job), signal.SIGKILL)
        eventually(lambda: not any(map(running, before)))
        assert client.submit(os.getpid).result(PATIENCE) not in before
        assert (len(stand_in.left()), stand_in.jobs("cancelled")) == (1, {job})
    assert not any("PRIVATE KEY" in script.read_text() for script in stand_in.spool.glob("*/script"))
    assert list((tmp_path / "shared keys").iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lsf"])
def test_workers_retire_before_their_walltime_and_are_replaced(stand_in):
    # The stand-in enforces no walltime, so only retiring can end the first job.
    with open_cluster(SLURM | {"kind": "lsf", "walltime": "8s"}) as client:
        first = set(client.nthreads())
        eventually(lambda: set(client.nthreads()) - first)
        assert stand_in.jobs("cancelled")
    # LSF shows scripts to everyone.
    assert not any("PRIVATE KEY" in script.read_text() for script in stand_in.spool.glob("*/script"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pbs"])
def test_an_adaptive_cluster_follows_the_work(stand_in, monkeypatch):
    monkeypatch.setattr(keeper, "SPARE_SECONDS", 0.5)
    with open_cluster(SLURM | {"kind": "pbs", "workers": 2, "min_workers": 1}) as client:
        assert len(stand_in.left()) == 1
        release = Event(client=client)
        tasks = [client.submit(Event.wait, release, pure=False) for _ in range(5)]
        client.wait_for_workers(2, PATIENCE)
        assert len(stand_in.left()) == 2
        release.set()
        eventually(lambda: len(stand_in.left()) == 1)
        assert client.gather(tasks) == [True] * 5


@pytest.mark.slow
def test_a_remote_cluster_is_checked_and_left_running(spawn, tmp_path, monkeypatch):
    security, key = Security.temporary(), tmp_path / "key.pem"
    key.write_text(security.tls_client_key + security.tls_client_cert)
    tls = ["--tls-ca-file", key, "--tls-cert", key, "--tls-key", key]
    address = start_scheduler(spawn, tmp_path, "--protocol", "tls", *tls)
    config = {"kind": "remote", "address": address, "wait": PATIENCE}
    with pytest.raises(ClusterError, match=r"cluster\.tls_cert"), open_cluster(config):
        pass
    config |= dict.fromkeys(("tls_ca_file", "tls_cert", "tls_key"), str(key))
    with pytest.raises(ClusterError, match=r"No worker.*dask worker"), open_cluster(config | {"wait": 3}):
        pass

    worker = start_worker(spawn, address, *tls)
    with open_cluster(config) as client:
        assert client.submit(os.getpid).result(PATIENCE) == worker.pid
    with open_cluster(config) as client:
        watch = WorkerWatch(client, config | {"wait": 0.5})
        assert watch.check() == 1
        worker.kill()
        with pytest.raises(ClusterError, match="Every worker was lost"):
            eventually(lambda: watch.check() < 0)

        record = tmp_path / "old" / "msfilter-0.0.1.dist-info"
        record.mkdir(parents=True)
        (record / "METADATA").write_text("Name: msfilter\nVersion: 0.0.1\n")
        monkeypatch.setenv("PYTHONPATH", str(record.parent), prepend=os.pathsep)
        start_worker(spawn, address, *tls)
        ours = importlib.metadata.version("msfilter")
        with pytest.raises(ClusterError, match=f"has msfilter 0.0.1, but this process has msfilter {ours}"):
            WorkerWatch(client, config).wait()


def test_an_address_with_no_scheduler_gives_advice():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        config = {"kind": "remote", "address": f"tcp://127.0.0.1:{reserved.getsockname()[1]}", "wait": 0.5}
        with pytest.raises(ClusterError, match="Cannot connect"), open_cluster(config):
            pass


MODEL = """
kind: sde
slow:
  x: {drift: -x, diffusion: 1, initial: 0}
observe:
  z: normal(x, 0.5)
"""
READINGS = {1.0: 0.3, 2.0: -0.4, 3.0: 0.9}


@pytest.fixture
def sweep_without_files(spawn, tmp_path):
    """Runs the command, deleting its model and data files before any worker exists, and checks its store."""
    model, data, store = tmp_path / "model.yaml", tmp_path / "data.csv", tmp_path / "a.zarr"
    model.write_text(MODEL)
    data.write_text("time,z\n" + "".join(f"{time},{z}\n" for time, z in READINGS.items()))
    in_process = Filter(load_model(model), "standard", particles=256)
    expected = [in_process.update(time, {"z": z}).log_likelihood for time, z in READINGS.items()]

    def run(cluster_keys, let_workers_start):
        keys = [f"model={model}", f"observations.file={data}", f"store={store}", "estimators=standard"]
        keys += ["particles=256", "chunk_size=128", f"cluster.wait={PATIENCE}", *cluster_keys]
        sweep = spawn("-m", "msfilter", "sweep", "--no-figures", *keys, stderr=subprocess.PIPE)
        assert any(line.startswith("Waiting up to") for line in sweep.stderr)
        model.unlink()
        data.unlink()
        let_workers_start()
        messages = sweep.stderr.read()
        assert sweep.wait() == 0, messages
        assert "Traceback" not in messages
        np.testing.assert_array_equal(msfilter.open_store(store).log_likelihood.squeeze(), expected)

    return run


@pytest.mark.slow
def test_a_slurm_sweep_needs_no_files_on_its_workers(stand_in, sweep_without_files, tmp_path):
    gate = tmp_path / "gate"
    keys = ["cluster=slurm", "cluster.host=127.0.0.1", "cluster.workers=1", "cluster.dashboard=null"]
    sweep_without_files([*keys, f"cluster.prologue=until [ -e '{gate}' ]; do sleep 0.1; done"], gate.touch)
    assert stand_in.jobs("cancelled") == stand_in.jobs() == {100}


@pytest.mark.slow
def test_a_remote_sweep_needs_no_files_on_its_workers(spawn, sweep_without_files, tmp_path):
    address = start_scheduler(spawn, tmp_path)
    sweep_without_files(
        ["cluster=remote", f"cluster.address={address}"], lambda: start_worker(spawn, address)
    )
    with Client(address) as client:
        assert len(client.nthreads()) == 1
