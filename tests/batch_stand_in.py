"""Stand-ins for the commands of four batch systems, which answer in the forms that their manuals give.

This file is run as `batch_stand_in.py SPOOL KIND COMMAND ARGUMENT...`. Jobs run their real scripts, on this
machine. These files in SPOOL change what happens:

    banner     its text is printed before each job's id, as by a site's wrapper
    refusal    submissions fail with its text
    slow       the next submission is taken, but then fails with its text, or hangs if it has none
    quiet      submissions print no id
    pending    jobs stay queued, for the reason in its text
    down       every command fails with its text
"""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

spool, kind, command, arguments = Path(sys.argv[1]), sys.argv[2], sys.argv[3], sys.argv[4:]
suffix = ".server1" if kind == "pbs" else ""


def setting(name):
    return (spool / name).read_text() if (spool / name).exists() else None


def jobs():
    for file in sorted(spool.glob("*.job")):
        job = json.loads(file.read_text())
        ended = file.with_suffix(".cancelled").exists() or file.with_suffix(".ended").exists()
        yield job | {"state": "ended" if ended else "running" if job["pid"] else "queued"}


def submit():
    if refusal := setting("refusal"):
        sys.exit(refusal)
    script = sys.stdin.read() if kind == "lsf" else Path(arguments[0]).read_text()
    name = re.findall(r"(?m)^#\S+ -[JN] (\S+)", script)[-1]
    number = 100 + len(list(spool.glob("node-*")))
    node = spool / f"node-{number}"
    node.mkdir()
    (node / "script").write_text(script)
    pid = None
    if setting("pending") is None:
        log = {"slurm": f"slurm-{number}.out", "lsf": f"msfilter-{number}.err"}.get(kind, f"{name}.o{number}")
        with Path(log).open("w") as output:
            pid = subprocess.Popen(
                ["bash", "-c", f"bash script; touch ../{number}.ended"],
                cwd=node,
                env={**os.environ, "TMPDIR": str(node)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            ).pid
    (node / "record").write_text(json.dumps({"number": number, "name": name, "pid": pid}))
    (node / "record").rename(spool / f"{number}.job")
    if (slow := setting("slow")) is not None:
        (spool / "slow").unlink()
        sys.exit(slow or time.sleep(1000))
    print(setting("banner") or "")
    answers = {
        "slurm": f"Submitted batch job {number}",
        "pbs": f"{number}{suffix}",
        "sge": f'Your job {number} ("{name}") has been submitted',
        "lsf": f"Job <{number}> is submitted to default queue <normal>.",
    }
    print(answers[kind] if setting("quiet") is None else "")


def cancel():
    for job in jobs():
        by_name = {"slurm": [f"--name={job['name']}"], "sge": [job["name"]], "lsf": ["-J", job["name"], "0"]}
        named = kind in by_name and set(by_name[kind]) <= set(arguments)
        if named or f"{job['number']}{suffix}" in arguments:
            (spool / f"{job['number']}.cancelled").touch()
            if job["state"] == "running":
                with suppress(ProcessLookupError):
                    os.killpg(job["pid"], signal.SIGKILL)


def squeue():
    states = {"queued": "PENDING", "running": "RUNNING", "ended": "FAILED"}
    reasons = {"queued": setting("pending"), "running": "None", "ended": "NonZeroExitCode"}
    for job in jobs():
        print(job["number"], states[job["state"]], "short", reasons[job["state"]], job["name"], sep="|")


def qselect():
    for job in jobs():
        if job["name"] in arguments and job["state"] != "ended":
            print(f"{job['number']}{suffix}")


def pbs_qstat():
    unknown = []
    for job in jobs():
        if (id_ := f"{job['number']}{suffix}") not in arguments:
            continue
        if job["state"] == "ended":
            unknown.append(
                f"qstat: {id_} Job has finished, use -x or -H to obtain historical job information"
            )
            continue
        print(f"Job Id: {id_}\n    Job_Name = {job['name']}\n    job_state = {job['state'][0].upper()}")
        if job["state"] == "queued":
            print(f"    comment = {setting('pending')[:5]}\n\t{setting('pending')[5:]}\n")
    sys.exit("\n".join(unknown) or 0)


def sge_qstat():
    reason = setting("pending") or ""
    if "-j" in arguments:
        print(
            f"error reason    1:          {reason}" if "error" in reason else f"scheduling info:   {reason}"
        )
        return
    states = {"queued": "Eqw" if "error" in reason else "qw", "running": "r"}
    print("<?xml version='1.0'?>\n<job_info xmlns:xsd='qstat.xsd'><queue_info/><job_info>")
    for job in jobs():
        if job["state"] in states:
            print(f"<job_list><JB_job_number>{job['number']}</JB_job_number><JB_name>{job['name']}</JB_name>")
            print(f"<state>{states[job['state']]}</state></job_list>")
    print("</job_info></job_info>")


def bjobs():
    states = {"queued": ("PEND", "-"), "running": ("RUN", "-"), "ended": ("EXIT", "1")}
    for job in jobs():
        reason = f"{setting('pending')};" if job["state"] == "queued" else "-"
        print(job["number"], *states[job["state"]], job["name"], reason, sep="|")


with (spool / "calls").open("a") as calls:
    print(command, *arguments, file=calls)
if down := setting("down"):
    sys.exit(down)
{
    **dict.fromkeys(("sbatch", "qsub", "bsub"), submit),
    **dict.fromkeys(("scancel", "qdel", "bkill"), cancel),
    "squeue": squeue,
    "qselect": qselect,
    "qstat": pbs_qstat if kind == "pbs" else sge_qstat,
    "bjobs": bjobs,
}[command]()
