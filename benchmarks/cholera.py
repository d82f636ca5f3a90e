"""The filter for cholera in Dacca beside pypomp's, on one core and in CPU time, with compiling left out."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import fastest, print_table

from msfilter_core import Observations, likelihood, load_model, run_filter

HERE = Path(__file__).parent
STEPS = 600 * 20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", nargs="?", default=sys.executable, help="one that has pypomp")
    parser.add_argument("--particles", type=int, default=5000)
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # the peer inherits it
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        command = [options.python, HERE / "peers/dacca.py", folder, str(options.particles), "3"]
        peer = json.loads(subprocess.check_output(command).splitlines()[-1])
        deaths, inputs = (pd.read_csv(Path(folder) / f"{key}.csv") for key in ("deaths", "inputs"))
    model, data = (
        load_model(HERE / "dacca.yaml").with_inputs(inputs),
        Observations(deaths.pop("time"), deaths),
    )
    prepared = likelihood(model, data, "standard", particles=options.particles)

    def filtered(replicate):
        return run_filter(
            model, data, "standard", particles=options.particles, replicate=replicate
        ).log_likelihood[-1]

    runs = {
        "`likelihood`": lambda replicate: prepared({}, replicate=replicate),
        "`likelihood`, with alpha = 0.999": lambda replicate: prepared({"alpha": 0.999}, replicate=replicate),
        "`run_filter`, with means and variances": filtered,
    }
    found = {f"pypomp {peer['version']}, single precision": (min(peer["seconds"]), peer["answers"])}
    found |= fastest(runs, 10)
    (slowest, theirs), (_, ours), *_ = found.values()
    if abs(np.mean(theirs) - np.mean(ours)) > 6 * np.std(ours, ddof=1) * np.sqrt(
        1 / len(theirs) + 1 / len(ours)
    ):
        sys.exit(f"pypomp disagrees with msfilter: {theirs} against {ours}")
    print_table(
        ["filter", "ns for a particle and step", "times faster", "mean log-likelihood"],
        [
            [
                key,
                f"{1e9 * seconds / STEPS / options.particles:.1f}",
                f"{slowest / seconds:.1f}",
                f"{np.mean(answers):.1f}",
            ]
            for key, (seconds, answers) in found.items()
        ],
    )


if __name__ == "__main__":
    main()
