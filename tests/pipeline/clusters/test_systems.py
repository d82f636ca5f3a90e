"""Reading what the batch systems print, where the stand-ins do not show it."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from msfilter.clusters.config import resolve
from msfilter.clusters.systems import SYSTEMS
from msfilter.clusters.systems.base import JobId


def system(kind, answer="", **keys):
    """Its commands are not run, but noted in `.calls`."""
    made = SYSTEMS[kind](resolve({"kind": kind, **keys}), "msfilter-abc123")
    made.calls = []
    made.commands.run = lambda words, stdin=None: made.calls.append(words) or answer
    return made


ANSWERS = [
    ("slurm", "Submitted batch job 77", "77"),
    ("slurm", "Submitted batch job 77 on cluster other", "77 on other"),
    ("slurm", "77;other", "77 on other"),
    ("slurm", "77", "77"),
    ("pbs", "77.pbs-01.example.org", "77.pbs-01.example.org"),
    ("pbs", "77.server@other", "77.server@other"),
    ("pbs", "77", "77"),
    ("sge", 'Your job 77 ("msfilter-abc123") has been submitted', "77"),
    ("sge", "77", "77"),
    ("lsf", "Job <77> is submitted to queue <short>.", "77"),
]
BANNERS = st.lists(
    st.builds(
        str.format,
        st.sampled_from(["{} core-hours left", "Balance: {}", "{}.5 TB used", "job {} is held", "\r", ""]),
        st.integers(0, 10**6),
    )
)


@given(st.sampled_from(ANSWERS), BANNERS, BANNERS)
def test_an_id_is_found_among_whatever_a_wrapper_prints(case, before, after):
    kind, answer, id_ = case
    batch = system(kind)
    assert str(batch.read_id("\n".join([*before, answer, *after]))) == id_
    assert batch.read_id("\n".join(before + after)) is None


def test_of_two_bare_numbers_neither_is_trusted():
    assert system("slurm").read_id("16\n77\n") is None


def test_a_slurm_job_on_another_cluster_is_asked_after_and_cancelled_there():
    slurm = system("slurm", "Submitted batch job 77 on cluster other")
    job = slurm.submit("script")
    slurm.statuses([job])
    slurm.cancel([job])
    slurm.cancel_by_name()
    assert [words[:3] for words in slurm.calls[1:]] == [
        [command, "-M", "other"] for command in ("squeue", "scancel", "scancel")
    ]


@pytest.mark.parametrize("directive", ["-M other", "-Mother", "--clusters=other", "--qos=a --clusters other"])
def test_another_cluster_is_known_before_sbatch_has_answered(directive):
    slurm = system("slurm", directives=directive)
    slurm.cancel_by_name()
    assert [words[:4] for words in slurm.calls] == [["scancel", "-M", "other", "--name=msfilter-abc123"]]


@pytest.mark.parametrize(
    ("line", "state"),
    [
        ("PENDING|short|QOSMaxWallDurationPerJobLimit", "stuck"),
        ("PENDING|short|AssocMaxCpuPerJobLimit", "stuck"),
        ("PENDING|short,long|PartitionTimeLimit", "queued"),
        ("PENDING|short|QOSMaxJobsPerUserLimit", "queued"),
        ("PENDING|short|ReqNodeNotAvail, Reserved for maintenance", "queued"),
        ("COMPLETING|short|None", "running"),
        ("OUT_OF_MEMORY|short|OutOfMemory", "ended"),
    ],
)
def test_slurms_states(line, state):
    listing = f"CLUSTER: other\n5_1|RUNNING|short|None|an array\n77|{line}|a|name"
    statuses = system("slurm", listing).statuses([])
    assert {job: status.state for job, status in statuses.items()} == {JobId(77): state}


@pytest.mark.parametrize(
    ("kind", "keys", "log"),
    [
        ("slurm", {"log_directory": "/logs/100%j"}, "/logs/100%j/msfilter-77.log"),
        ("slurm", {"directives": "--output='/my logs/%x.%j'"}, "/my logs/msfilter-abc123.77"),
        ("pbs", {"directives": "-o /logs/one"}, "/logs/one"),
        ("sge", {"directives": "-o /logs/$JOB_ID.txt"}, "/logs/77.txt"),
        ("lsf", {"directives": "-eo /logs/%J"}, "/logs/77"),
    ],
)
def test_logs_are_looked_for_where_the_user_sent_them(kind, keys, log):
    assert Path(log) in system(kind, **keys).logs(JobId(77))


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge"])
def test_a_bare_number_among_a_wrappers_lines_is_not_trusted(kind):
    assert system(kind, "Core-hours left:\n16\nYour job has the id 77.").submit("script") is None
    assert system(kind, "\n77\n").submit("script") == JobId(77)


def test_an_id_that_lacks_its_cluster_is_not_taken_for_a_local_job():
    slurm = system("slurm", "Submitted batch job 77", directives="-M other")
    assert [slurm.submit("script"), slurm.submit("script")] == [None, None]
    slurm.cancel_by_name()
    assert slurm.calls[-1][:4] == ["scancel", "-M", "other", "--name=msfilter-abc123"]


@pytest.mark.parametrize(
    ("kind", "line", "kept"),
    [
        ("slurm", "--job-name=mine --qos=long", ["--qos=long"]),
        ("slurm", "--qos long -J 'my job'", ["--qos long"]),
        ("slurm", "-Jmine", []),
        ("slurm", "--comment='no -J here'", ["--comment='no -J here'"]),
        ("sge", "-V -N mine", ["-V"]),
        ("lsf", "-Jd description", ["-Jd description"]),
    ],
)
def test_no_directive_renames_a_job(kind, line, kept):
    assert system(kind, directives=line).directives == kept


@pytest.mark.parametrize("kind", SYSTEMS)
@pytest.mark.parametrize("folder", ["/home/o'brien", "/runs/a\nb", "/runs/10:30", "/runs/5%J"])
def test_an_odd_working_folder_stays_out_of_directives(kind, folder):
    batch = system(kind, log_directory="logs")
    batch.folder = Path(folder)
    assert any(line.startswith("-o logs/") for line in batch.request()["job_extra_directives"])
    assert all(log.is_relative_to(Path(folder, "logs")) for log in batch.logs(JobId(77)))
