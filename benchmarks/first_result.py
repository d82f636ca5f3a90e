"""A new model's first result, from start to exit, with no kernel of its own compiled yet."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import print_table

SCRIPT = """
import sys
from msfilter_core import Observations, load_model, run_filter
model = load_model(sys.argv[1])
run_filter(model, Observations([0.01], {model.observed[0]: [50]}), sys.argv[2], particles=16)
"""
NETWORK = "\n".join(
    [
        f"kind: reactions\nspecies: {{{', '.join(f'X{k}: 50' for k in range(30))}}}",
        "observe: {z: 'normal(X0, 50)'}\nreactions:",
        *(
            f"- {{equation: X{k % 30} + X{(7 * k + 1) % 30} -> X{(3 * k + 2) % 30}, rate: {(k + 1) / 1000}}}"
            for k in range(100)
        ),
    ]
)


def seconds(cache, model, estimator):
    began, command = time.perf_counter(), [sys.executable, "-W", "ignore", "-c", SCRIPT, model, estimator]
    subprocess.run(command, env=os.environ | {"MSFILTER_CACHE": str(cache)}, check=True)
    return f"{time.perf_counter() - began:.1f}"


def main(folder):
    (network := folder / "network.yaml").write_text(NETWORK)
    rows = [
        [
            "`linear`, the first of all on a machine",
            "`standard`",
            *(seconds(folder / "shared", "linear", "standard") for _ in "12"),
        ]
    ]
    seconds(folder / "shared", "linear", "multiscale")  # the loops that know no model are now compiled
    cases = [("double_well", name) for name in ("standard", "multiscale", "rao_blackwell")]
    for number, (model, estimator) in enumerate([*cases, (network, "standard"), ("lorenz96", "multiscale")]):
        cache, label = shutil.copytree(folder / "shared", folder / str(number)), f"`{model}`"
        times = [seconds(cache, model, estimator) for _ in "12"]
        rows.append(["100 reactions" if model == network else label, f"`{estimator}`", *times])
    print_table(["model", "estimator", "first time, s", "again, s"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
