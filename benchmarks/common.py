"""What the benchmarks share."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

from msfilter_core import FilterWarning

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for its replicates and reference data
from monte_carlo import REFERENCE, read_observations
from monte_carlo import replicates as replicates

warnings.simplefilter("ignore", FilterWarning)


def reference_data(name, count=None):
    return read_observations(REFERENCE / name / "observations.csv", rows=count)


def seconds(results):
    """The median CPU time of a run. The first one also fills tables."""
    return float(np.median([result.cpu_seconds.sum() for result in results]))


def fastest(runs, count):
    """The CPU seconds of the fastest of each kind of run, and all answers. Kinds take turns."""
    seconds, answers = {key: [] for key in runs}, {key: [] for key in runs}
    for replicate in range(count):
        for key, run in runs.items():
            began = time.process_time()
            answers[key].append(run(replicate))
            seconds[key].append(time.process_time() - began)
    return {key: (min(seconds[key]), answers[key]) for key in runs}


def require_agreement(name, theirs, mine):
    theirs, mine = np.atleast_2d(theirs), np.array(mine)
    error = mine.std(axis=0, ddof=1) * np.sqrt(1 / len(mine) + 1 / len(theirs))
    if (np.abs(theirs.mean(axis=0) - mine.mean(axis=0)) > 6 * error + 1e-9).any():
        sys.exit(
            f"{name} disagrees with msfilter: {theirs.mean(axis=0)} against {mine.mean(axis=0)} +- {error}"
        )


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
