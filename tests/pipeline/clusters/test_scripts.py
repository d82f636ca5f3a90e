"""The `cluster.*` keys and the job scripts. Nothing here starts a process or opens a socket."""

import shlex
import socket
from types import SimpleNamespace

import dask
import psutil
import pytest

from msfilter.clusters import ClusterError, check_cluster, job_script, open_cluster
from msfilter.clusters.batch import scheduler_host
from msfilter.clusters.config import BATCH_KINDS, KINDS, resolve
from msfilter.clusters.scripts import batch_system
from msfilter_core.errors import InputError
from msfilter_core.reading.locations import conf_directory


@pytest.fixture(autouse=True)
def no_sockets(monkeypatch):
    def refuse(*arguments):
        pytest.fail("a socket was used")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket.socket, "bind", refuse)


def test_every_kind_has_a_preset():
    assert {file.stem for file in (conf_directory() / "cluster").iterdir()} == set(KINDS)
    assert job_script({"kind": "local"}) is None
    assert job_script({"kind": "remote", "address": "tcp://127.0.0.1:8786"}) is None


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"kind": "slrum"}, "Did you mean 'slurm'"),
        ({"kind": "local", "worker": 2}, "Did you mean 'workers'"),
        ({"kind": "local", "queue": "short"}, "cluster=local has no key 'cluster.queue'"),
        *(({"kind": "local", "workers": bad}, "whole number") for bad in (0, -1, 1.5, True, "many", 10**9)),
        *(({"kind": "local", "wait": bad}, "wait must be a time") for bad in (0, -3, float("nan"), "1.2.3")),
        *(({"kind": "slurm", "walltime": bad}, "walltime must be a time") for bad in (90, "1:30", "5ms")),
        ({"kind": "slurm", "memory": 16}, "with its unit"),
        ({"kind": "slurm", "workers": 2, "min_workers": 3}, "min_workers"),
        ({"kind": "slurm", "queue": "short\necho hello"}, "one line"),
        ({"kind": "lsf", "account": 'a" -q "b'}, "without quotes"),
        ({"kind": "pbs", "prologue": {"module": "load"}}, "list of lines"),
        ({"kind": "remote"}, "cluster.address="),
        ({"kind": "remote", "address": "http://127.0.0.1:8787/status"}, "scheduler's address"),
        ({"kind": "remote", "address": "127.0.0.1:8786", "tls_cert": "absent.pem"}, "file that exists"),
    ],
)
def test_bad_keys_are_refused_by_name(config, message):
    with pytest.raises(InputError, match=message):
        check_cluster(config)


@pytest.mark.parametrize("walltime", ["36:00:00", "1-12:00:00", "36h", "2160min", "1.5 days"])
def test_ways_to_write_a_walltime(walltime):
    assert resolve({"kind": "slurm", "walltime": walltime})["walltime"] == 36 * 3600


DIRECTIVES = {
    "slurm": [
        "#SBATCH -p long",
        "#SBATCH -A 1234",
        "#SBATCH --cpus-per-task=4",
        "#SBATCH --mem=16G",
        "#SBATCH -t 26:30:00",
    ],
    "pbs": ["#PBS -q long", "#PBS -A 1234", "#PBS -l select=1:ncpus=4:mem=16GB", "#PBS -l walltime=26:30:00"],
    "sge": ["#$ -q long", "#$ -P 1234", "#$ -pe smp 4", "#$ -l mem_free=4096M", "#$ -l h_rt=26:30:00"],
    "lsf": ["#BSUB -q long", '#BSUB -P "1234"', "#BSUB -n 4", '#BSUB -R "span[hosts=1]"', "#BSUB -W 26:30"],
}


@pytest.mark.parametrize("kind", BATCH_KINDS)
def test_job_scripts_ask_for_what_the_keys_say(kind):
    config = {"kind": kind, "queue": "long", "account": 1234, "workers": 8, "cores": 4, "memory": "16GB"}
    config |= {"walltime": "1-02:30:00", "interface": "ib0", "prologue": "module load python"}
    lines = job_script(config | {"directives": ["--extra"]}).splitlines()
    prefix = DIRECTIVES[kind][0].split()[0]
    # Batch systems read directives only up to the first command.
    assert {*DIRECTIVES[kind], f"{prefix} --extra"} <= set(lines[: lines.index("module load python")])
    for part in (
        "tls://",
        "--nthreads 1",
        "--nworkers 4",
        "--interface ib0",
        "--dashboard-address 127.0.0.1:0",
    ):
        assert part in lines[-1]
    assert lines[-1].endswith("--protocol tls")
    assert f"--lifetime {26 * 3600 + 25 * 60}s" in lines[-1]


@pytest.mark.parametrize("kind", BATCH_KINDS)
def test_the_users_text_stays_text_and_a_preview_writes_nothing(kind, tmp_path):
    python = "/opt/my env; $(true)/python's"
    config = {"kind": kind, "python": python, "queue": "a b;c", "interface": "ib0; true"}
    config |= {"log_directory": str(tmp_path / "job logs"), "key_directory": str(tmp_path / "my keys")}
    script = job_script(config)
    lines = [shlex.split(line) for line in script.splitlines() if line]
    assert lines[-1][0] == python
    assert "ib0; true" in lines[-1]
    assert any(line[2:] == ["a b;c"] for line in lines)
    assert any(line[1:2] == ["-o"] and line[2].startswith(config["log_directory"]) for line in lines)
    assert lines[-2][0].startswith(f"key={tmp_path / 'my keys'}")
    assert "END_OF_KEY" not in script
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("kind", "command"), [("slurm", "sbatch"), ("pbs", "qsub"), ("sge", "qsub"), ("lsf", "bsub")]
)
def test_a_missing_submit_command_is_named_before_anything_starts(kind, command, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ClusterError, match=f"'{command}'.*login"), open_cluster({"kind": kind}):
        pass


def test_the_scheduler_listens_where_other_nodes_can_reach_it(monkeypatch):
    networks = {"lo": "127.0.0.1", "eth0": "198.51.100.1", "ib0": "198.51.100.2"}
    entries = {name: [SimpleNamespace(family=socket.AF_INET, address=ip)] for name, ip in networks.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: entries)

    def host(own_name_resolves_to, **config):
        monkeypatch.setattr(socket, "gethostbyname", lambda name: own_name_resolves_to)
        return scheduler_host(resolve({"kind": "slurm", **config}))

    assert host("198.51.100.2") == "198.51.100.2"
    assert host("127.0.1.1") == "198.51.100.1"
    assert host("198.51.100.1", interface="ib0") == "198.51.100.2"
    assert host("198.51.100.1", interface="ib9", host="login1") == "login1"
    with pytest.raises(InputError, match="Did you mean 'ib0'"):
        host("198.51.100.1", interface="ib1")
    assert host("198.51.100.1", host="0.0.0.0") == "198.51.100.1"


def header(kind, **keys):
    return "\n".join(line for line in job_script({"kind": kind, **keys}).splitlines() if line.startswith("#"))


@pytest.mark.parametrize(
    ("kind", "directive"),
    [
        ("slurm", "--mem-per-cpu=3G"),
        ("slurm", "--mem 3G"),
        ("pbs", "-l pmem=3gb"),
        ("sge", "-l mem_free=3G"),
        ("lsf", '-R "rusage[mem=3G]"'),
    ],
)
def test_memory_can_be_asked_for_in_the_sites_way_or_not_at_all(kind, directive, capsys):
    assert header(kind).count("mem") == 1
    assert "mem" not in header(kind, memory="none")
    assert header(kind, directives=directive).count("mem") == 1
    assert capsys.readouterr().err == ""
    assert directive in header(kind, directives=directive, memory="1GB")
    assert "cluster.memory is not used" in capsys.readouterr().err


def test_memory_is_not_rounded_up_to_gigabytes():
    assert "--mem=1536M" in header("slurm", memory="1.5GB", directives="--mem-bind=local")


@pytest.mark.parametrize("unit", ['"GB"', "'MB'  # since 2020", ""])
def test_lsf_reserves_memory_whatever_its_unit_is(unit, tmp_path, monkeypatch):
    (tmp_path / "lsf.conf").write_text(f"LSF_UNIT_FOR_LIMITS={unit}\n")
    monkeypatch.setenv("LSF_ENVDIR", str(tmp_path))
    lines = header("lsf", memory="3GB").splitlines()
    assert [line for line in lines if "-M" in line or "rusage" in line] == [
        '#BSUB -R "rusage[mem=3072MB]"',
        "#BSUB -M 3072MB",
    ]
    assert "rusage[mem=3072MB/host]" in header("lsf", memory="3GB", cores=4)


@pytest.mark.parametrize("kind", BATCH_KINDS)
def test_dask_jobqueues_configuration_only_fills_gaps_and_is_reported(kind, capsys):
    plain = job_script({"kind": kind, "queue": "ours", "account": "physics"})
    theirs = {"queue": "theirs", "project": "physics", "job-mem": "1T", "job_cpu": 64, "ncpus": 64}
    theirs |= {"job-directives-skip": ["-"], "resource-spec": "nodes=9", "shebang": "#!/bin/csh"}
    with dask.config.set({f"jobqueue.{kind}.{name}": value for name, value in theirs.items()}):
        assert job_script({"kind": kind, "queue": "ours"}) == plain
    taken, ignored = capsys.readouterr().err.splitlines()
    assert taken.endswith("project=physics.")
    assert all(name in ignored for name in ("queue", "job-mem", "job-cpu", "shebang"))


def test_sbatchs_environment_only_fills_gaps_and_is_reported(monkeypatch):
    theirs = {"TIMELIMIT": "5", "PARTITION": "theirs", "ACCOUNT": "physics", "MEM_PER_CPU": "1G", "WAIT": "1"}
    for name, value in theirs.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    slurm = batch_system(resolve({"kind": "slurm", "queue": "ours"}), "name")
    passed_on = {name for name in slurm.commands.environment if name.startswith("SBATCH_")}
    assert passed_on == {"SBATCH_ACCOUNT", "SBATCH_MEM_PER_CPU"}
    assert "SBATCH_TIMELIMIT=5 is ignored: cluster.walltime decides." in slurm.notes
    assert "SBATCH_ACCOUNT=physics applies: cluster.account is not set." in slurm.notes
    assert "mem" not in header("slurm")


@pytest.mark.parametrize(
    ("kind", "directive"),
    [("slurm", "--time=10"), ("pbs", "-l walltime=600"), ("sge", "-l h_rt=600"), ("lsf", "-W 10")],
)
def test_a_time_limit_among_the_directives_is_warned_of(kind, directive, capsys):
    header(kind, directives=directive)
    assert "workers retire by cluster.walltime" in capsys.readouterr().err
