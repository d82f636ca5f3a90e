"""How a sweep scales: many runs, many particles and more workers.

    python benchmarks/scale.py                                  # full size, on an idle machine
    python benchmarks/scale.py runs --runs 500                  # one part, smaller

Every sweep is the real command in a process of its own, after a first one has filled the kernel cache.
"""

import argparse
import os
import platform
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import msfilter
from msfilter.clusters import WorkerWatch, open_cluster
from msfilter.config.composition import from_command_line
from msfilter.execution import dispatch
from msfilter.studies import keys_of
from msfilter.studies.sweep.backlog import find_backlog
from msfilter.studies.sweep.study import Sweep

SMALL_RUN = ["model=double_well", "eps=0.1", "particles=64", "M=10"]
MULTISCALE = ["model=double_well", "eps=1e-2", "estimators=multiscale", "M=1000"]


@dataclass
class Measured:
    wall: float
    driver_cpu: float
    worker_cpu: float
    driver_megabytes: float
    worker_megabytes: float
    """The peak of the largest worker."""


def sweep(*arguments: str, workers: int = 2) -> Measured:
    cluster = f"cluster.workers={workers}"  # or a short sweep would run in the driver's own process
    words = [sys.executable, "-m", "msfilter", "sweep", *arguments, cluster, "store=scale.zarr"]
    cpu: dict[int, float] = {}
    peak: dict[int, float] = {}
    started = time.perf_counter()
    with Path("log").open("w") as log:
        driver = psutil.Popen([*words, "--overwrite", "--no-figures"], stdout=log, stderr=log)
    while driver.poll() is None:
        with suppress(psutil.Error):
            for process in (driver, *driver.children(recursive=True)):
                cpu[process.pid] = sum(process.cpu_times()[:2])
                peak[process.pid] = max(peak.get(process.pid, 0), process.memory_info().rss / 1e6)
        with suppress(psutil.TimeoutExpired):
            driver.wait(0.05)
    wall = time.perf_counter() - started
    if driver.returncode:
        raise SystemExit(Path("log").read_text())
    own_cpu, own_peak = cpu.pop(driver.pid), peak.pop(driver.pid)
    return Measured(wall, own_cpu, sum(cpu.values()), own_peak, max(peak.values()))


def filter_seconds() -> float:
    """The CPU time inside the last sweep's filters, counting each computation once."""
    ds = msfilter.open_store("scale.zarr")
    _, first = np.unique(ds.computation_id.values.ravel(), return_index=True)
    return float(ds.cpu_seconds.sum("time").values.ravel()[first].sum())


def many_runs(options: argparse.Namespace) -> None:
    print("Small runs of four estimators. Overhead is all CPU time outside the filters, start-up too, a run.")
    print("   runs  plan s  wall s  driver ms  workers ms  overhead ms  driver MB  files  open and load s")
    for runs in (options.runs // 10, options.runs):
        grid = [*SMALL_RUN, f"replicate=range({runs})"]
        started = time.perf_counter()
        find_backlog(Sweep(from_command_line(keys_of("sweep"), grid)).plan, None)
        planning = time.perf_counter() - started
        measured = sweep(*grid)
        started = time.perf_counter()
        msfilter.open_store("scale.zarr", load=True)
        loading = time.perf_counter() - started
        driver = measured.driver_cpu / runs
        workers = (measured.worker_cpu - filter_seconds()) / runs
        print(
            f"{runs:7,} {planning:7.1f} {measured.wall:7.1f} {1e3 * driver:10.1f} {1e3 * workers:11.1f} "
            f"{1e3 * (driver + workers):12.1f} {measured.driver_megabytes:10.0f} "
            f"{len(list(Path('scale.zarr').rglob('*'))):6,} {loading:16.2f}"
        )
    options.driver_seconds_per_run = driver


def many_particles(options: argparse.Namespace) -> None:
    print("One multiscale run on the double well. Peak resident memory, with the interpreter's own.")
    print("  particles  wall s  largest worker MB  driver MB")
    for particles in (
        options.particles // 100,
        options.particles // 10,
        options.particles // 2,
        options.particles,
    ):
        measured = sweep(*MULTISCALE, f"particles={particles}", "M_drift=10", "observations.until=3")
        print(
            f"{particles:11,} {measured.wall:7.1f} {measured.worker_megabytes:18.0f} "
            f"{measured.driver_megabytes:10.0f}"
        )


def two_workers(options: argparse.Namespace) -> None:
    print("Wall seconds, start to exit. Then the speed-up without a one-run sweep's start-up time; and that")
    print("again for each CPU second in the filters, since a shared machine's pace drifts between sweeps.")
    probe = [*MULTISCALE, "particles=1024"]
    sweep(*probe)
    runs = max(2, round(options.seconds / filter_seconds()))
    idle = sweep(*SMALL_RUN, "estimators=multiscale").wall
    cases = {
        f"{runs} runs of 1,024 particles": [*probe, f"replicate=range({runs})"],
        f"one run of {1024 * runs:,} particles": [*MULTISCALE, f"particles={1024 * runs}"],
    }
    for name, grid in cases.items():
        (one, cpu_one), (two, cpu_two) = (
            (sweep(*grid, workers=workers).wall, filter_seconds()) for workers in (1, 2)
        )
        net = (one - idle) / (two - idle)
        print(
            f"{name}: one worker {one:.1f}, two {two:.1f}: "
            f"{one / two:.2f}x, {net:.2f}x, {net * cpu_two / cpu_one:.2f}x"
        )


def saturation(options: argparse.Namespace) -> None:
    """The driver and the scheduler share one process, and so one core: that is what saturates."""
    with open_cluster(cluster := {"kind": "local"}) as client:
        WorkerWatch(client, cluster).wait()

        def driver_seconds(tasks: int, size: int) -> float:
            payload, started = np.random.default_rng(0).bytes(size), time.process_time()
            for _ in range(tasks // 10):
                client.gather([client.submit(bytes, payload, pure=False) for _ in range(10)])
            return (time.process_time() - started) / tasks

        driver_seconds(20, 1)
        per_task = driver_seconds(500, 1)
        per_byte = (driver_seconds(40, 4_000_000) - per_task) / 8_000_000
    if not hasattr(options, "driver_seconds_per_run"):
        many_runs(options)
    per_run = options.driver_seconds_per_run
    print(f"Measured driver CPU: {1e3 * per_task:.1f} ms a task, {1e9 * per_byte:.1f} ns a byte, ", end="")
    print(f"{1e3 * per_run:.1f} ms a small run of four estimators, planning, storing and summary included.")
    # A double-well particle sends 2 states and gets back those, a weight, 2 x 3 moments and a mixing figure.
    per_particle = 8 * (2 + 10) * per_byte
    print("PROJECTED from these, not measured: the least work that keeps every worker busy.")
    print("  workers  CPU s a run (many runs)  CPU s an observation (one run)  and CPU ms a particle")
    for workers in (100, 1000):
        # A dear run has a task to itself for each estimator. A large run needs a chunk for each worker, and
        # a chunk must last as long as it takes to hand them all out.
        run, observation = workers * (per_run + 4 * per_task), workers**2 * per_task
        print(f"{workers:9,} {run:24.1f} {observation:31,.0f} {1e3 * workers * per_particle:22.2f}")
    print(
        f"Estimators guessed at under {dispatch.BATCH_SECONDS} s share tasks, so that tiny runs reach ",
        end="",
    )
    print(f"{1 / per_run:,.0f} a second.")


PARTS = {
    "runs": many_runs,
    "particles": many_particles,
    "workers": two_workers,
    "saturation": saturation,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--particles", type=int, default=1_000_000)
    parser.add_argument("--seconds", type=float, default=60, help="CPU time of each one-or-two-workers case")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    print(f"{platform.platform()}, Python {platform.python_version()}, {os.cpu_count()} cores")
    home = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            sweep(*SMALL_RUN)
            for name in options.parts or PARTS:
                print(f"\n== {name}")
                PARTS[name](options)
        finally:
            os.chdir(home)


if __name__ == "__main__":
    main()
