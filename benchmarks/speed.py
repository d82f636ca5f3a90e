"""msfilter beside its peers, on one core and in CPU time, with compiling left out: `make benchmark`."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import llvmlite.binding
import numpy as np
import rebop
from common import print_table, reference_data, replicates, require_agreement, seconds

from msfilter_core import SDE, Filter, load_model, run_filter
from msfilter_core.streams import Stream

HERE = Path(__file__).parent
DOUBLE_WELL, DATA = load_model("double_well"), reference_data("double_well", 3)
N, M, EPS = 1024, 1000, 1e-3
NETWORKS = {"binding": ("binding", 2e-4), "oscillator": (HERE / "oscillator.yaml", 50.0)}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}


def ours():
    """For each kind of work: nanoseconds a step through `Filter`, and replicated answers."""
    still = SDE(
        slow={"x": {"drift": "y - x**3", "initial": "normal(0, 1)"}},
        fast={"y": {"drift": "2*(x**2 - y**2)*y", "initial": "normal(0, 1)"}},
        observe={"z": "normal(y, 0.1)"},
    )
    found = {}
    for key, model, estimator, settings in [
        ("micro", DOUBLE_WELL, "multiscale", {"M": M}),
        ("gaussian", DOUBLE_WELL, "multiscale", {"M": M, "increments": "gaussian"}),
        ("floor", still, "multiscale", {"M": M}),
        ("full", DOUBLE_WELL, "standard", {"eps": EPS}),
    ]:
        results = replicates(model, DATA, estimator, 12, particles=N, **settings)
        answers = [[result.log_likelihood[-1], *result.mean.get("x2", [])] for result in results]
        found[key] = {"ns": 1e9 * seconds(results) / results[0].steps.sum(), "answers": answers}
    for key, (source, duration) in NETWORKS.items():
        filters = [Filter(load_model(source), "standard", particles=64, replicate=r) for r in range(7)]
        estimates = [one.update(duration) for one in filters]
        found[key] = {
            "ns": 1e9 * np.median([one.cpu_seconds / one.steps for one in estimates]),
            "events": np.mean([one.steps / 64 for one in estimates]),
            "answers": np.hstack([list(one.particles.values()) for one in filters]).T.tolist(),
        }
    return found


def filter_peer(python, peer, mine, steps, **arguments):
    arguments = json.dumps({"data": DATA.values["z"].tolist(), "n": N, **arguments})
    found = json.loads(subprocess.check_output([python, HERE / "peers/double_well.py", peer, arguments]))
    require_agreement(peer, found["answers"], mine["answers"])
    return 1e9 * found["seconds"] / (steps * N * len(DATA.times))


def rebop_peer(key, mine):
    source, duration = NETWORKS[key]
    model, network = load_model(source), rebop.Gillespie()
    for reaction in model.reactions:
        terms = [re.findall(r"(\d*) ?([A-Za-z]\w*)", side) for side in reaction.label.split("->")]
        sides = [[name for count, name in side for _ in range(int(count or 1))] for side in terms]
        speed = 1 / model.configure().eps if reaction.fast else 1
        network.add_reaction(speed * reaction.rate.evaluate(model.parameters), *sides)
    ends, times = [], []
    for seed, start in enumerate(model.draw_prior(Stream((1,)), 64).T):
        began = time.process_time()
        path = network.run(dict(zip(model.variables, map(int, start), strict=True)), duration, 1, rng=seed)
        middle = time.process_time()
        network.run(dict(zip(model.variables, map(int, start), strict=True)), 1e-12, 1, rng=seed)
        times.append(2 * middle - began - time.process_time())  # less the cost of a call that does nothing
        ends.append([int(path[name][-1]) for name in model.variables])
    require_agreement("rebop", ends, mine["answers"])
    return 1e9 * np.median(times) / mine["events"]


def equal_error(particles_ns):
    """Error falls as 1/cost, so the ratio of squared error x cost is the ratio of costs at equal error."""
    data = reference_data("double_well")
    truth = run_filter(DOUBLE_WELL, data, "exact").mean["x2"]
    # `particles` would take minutes a run. Its variance is that of any standard filter, and flat in eps.
    standard = replicates(DOUBLE_WELL, data, "standard", 40, eps=EPS)
    variance = np.var([one.mean["x2"] for one in standard], axis=0, ddof=1).mean()
    cost = particles_ns * 1e-9 * 1e6 * 1000 * len(data.times)
    rows = [["`particles`, standard filter (projected)", f"{variance**0.5:.4f}", f"{cost:.0f}", "1x"]]
    for label, estimator, settings in [
        ("`multiscale`, `M=auto`", "multiscale", {"M": "auto"}),
        ("`rao_blackwell`", "rao_blackwell", {}),
    ]:
        results = replicates(DOUBLE_WELL, data, estimator, 80, **settings)
        error = np.mean([(one.mean["x2"] - truth) ** 2 for one in results])
        rows.append(
            [
                label,
                f"{error**0.5:.4f}",
                f"{seconds(results):.3f}",
                f"{variance * cost / error / seconds(results):,.0f}x",
            ]
        )
    print_table(["filter", "RMS error of x2", "CPU seconds", "gain at equal error"], rows)


def commands():
    def wall(*arguments):
        times = []
        for _ in range(4):
            with tempfile.TemporaryDirectory() as folder:
                began = time.perf_counter()
                subprocess.run(
                    [Path(sys.executable).with_name("msfilter"), *arguments],
                    cwd=folder,
                    check=True,
                    capture_output=True,
                )
                times.append(time.perf_counter() - began)
        return [f"`msfilter {' '.join(arguments)}`", f"{np.median(times[1:]):.2f}"]

    sweep = ["sweep", "model=linear"]
    print_table(["command", "seconds"], [wall("--help"), wall(*sweep), wall(*sweep, "--no-figures")])


def memory():
    script = (
        "import resource, sys, msfilter_core as core; "
        "core.Filter(core.load_model('double_well'), M=int(sys.argv[1]), M_drift=100).update(1, {'z': 0.6}); "
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    few, many = (
        int(subprocess.check_output([sys.executable, "-c", script, size])) for size in ("1000", "1000000")
    )
    print(f"Peak memory at M = 1,000,000 over that at M = 1,000: {many / few:.2f}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "particles_python",
        nargs="?",
        help="a Python with `particles`; without it, print our own times as JSON",
    )
    python = parser.parse_args().particles_python
    if not python:
        return print(json.dumps(ours()))
    print(
        f"{llvmlite.binding.get_host_cpu_name()}, {platform.system()}, Python {platform.python_version()}\n"
    )
    commands()
    if hasattr(os, "sched_setaffinity"):  # one core for every peer
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    mine, narrow = ours(), None
    if platform.machine().lower() in ("x86_64", "amd64"):
        narrow = json.loads(subprocess.check_output([sys.executable, __file__], env=os.environ | AVX2))
    numpy_ns, jax_ns = (
        filter_peer(sys.executable, peer, mine["micro"], 101 * M, M=M) for peer in ("numpy", "jax")
    )
    particles_ns = filter_peer(python, "particles", mine["full"], 100 / EPS, eps=EPS)
    rows = []
    for label, key, peer, theirs in [
        ("micro step", "micro", "NumPy", numpy_ns),
        ("micro step", "micro", "JAX", jax_ns),
        ("micro step, `increments=gaussian`", "gaussian", "NumPy", numpy_ns),
        ("micro step", "micro", "the floor: no random numbers", mine["floor"]["ns"]),
        ("full step of `standard`", "full", "`particles`", particles_ns),
        ("SSA event, `binding`", "binding", "rebop", rebop_peer("binding", mine["binding"])),
        ("SSA event, 16 reactions", "oscillator", "rebop", rebop_peer("oscillator", mine["oscillator"])),
    ]:
        cells = [
            f"{one[key]['ns']:.2f} ({theirs / one[key]['ns']:.2g}x)" if one else "" for one in (mine, narrow)
        ]
        rows.append([label, peer, f"{theirs:.3g}", *cells])
    print_table(["work", "peer", "peer, ns", "msfilter, ns", "with AVX2, ns"], rows)
    equal_error(particles_ns)
    return memory()


if __name__ == "__main__":
    main()
