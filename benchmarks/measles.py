"""The filter for measles in Consett, by leaps, on one core and in CPU time, with compiling left out.

pomp needs R, so it is not run here. On one machine it took 206 ns for a particle and step of this model,
where pypomp took 27 for its cholera model. So pypomp is timed in this run, and pomp's time is projected.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from cholera import STEPS as CHOLERA_STEPS
from common import fastest, print_table

from msfilter_core import Observations, likelihood, load_model, simulate

POMP_IN_PYPOMP_STEPS = 7.6
WEEKS, LEAPS_IN_A_WEEK = 42, 7
# beta, rho, eta, and pomp's log-likelihood there
POINTS = [(8, 0.12, 0.28, -105.18), (4, 0.06, 0.56, -104.33), (2.5, 0.038, 0.895, -104.57)]


def pomp_seconds(python, particles):
    """For a particle and step."""
    with tempfile.TemporaryDirectory() as folder:
        command = [python, Path(__file__).parent / "peers/dacca.py", folder, str(particles), "3"]
        peer = json.loads(subprocess.check_output(command).splitlines()[-1])
    return POMP_IN_PYPOMP_STEPS * min(peer["seconds"]) / CHOLERA_STEPS / particles


def outbreak(file):
    """Consett's reports, or else those of a simulated outbreak at the rates fitted to them."""
    if file:
        table = pd.read_csv(file, nrows=WEEKS)
        return Observations(table.week, {"cases": table.cases})
    model = load_model("measles").with_parameters({"beta": 8, "I0": 1})
    found = simulate(model, np.arange(1, WEEKS + 1), paths=100, jumps="leap")
    return Observations(found.times, {"cases": max(found.observed["cases"], key=sum)})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", nargs="?", default=sys.executable, help="one that has pypomp")
    parser.add_argument("--cases", help="Measles_Consett_1948.csv of github.com/kingaa/sbied; else simulated")
    parser.add_argument("--particles", type=int, default=5000)
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # the peer inherits it
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    data, theirs = outbreak(options.cases), pomp_seconds(options.python, options.particles)
    prepared = likelihood(load_model("measles"), data, "standard", jumps="leap", particles=options.particles)

    def at(**values):
        return lambda replicate: prepared(values, replicate=replicate)

    runs = {(beta, expected): at(beta=beta, rho=rho, eta=eta, I0=1) for beta, rho, eta, expected in POINTS}
    rows = []
    for (beta, expected), (seconds, answers) in fastest(runs, 20).items():
        ours, found = (
            seconds / (WEEKS * LEAPS_IN_A_WEEK * options.particles),
            np.logaddexp.reduce(answers) - np.log(20),
        )
        if options.cases and abs(found - expected) > 0.1 + 4 * np.std(answers) / np.sqrt(20):
            sys.exit(f"pomp disagrees with msfilter: {expected} against {found}")
        rows.append(
            [
                beta,
                f"{1e9 * ours:.1f}",
                f"{1e9 * theirs:.0f}",
                f"{theirs / ours:.1f}",
                f"{found:.2f}",
                expected if options.cases else "",
            ]
        )
    print_table(["beta", "ns", "pomp's ns, projected", "times faster", "log-likelihood", "pomp's"], rows)


if __name__ == "__main__":
    main()
