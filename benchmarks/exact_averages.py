"""`rao_blackwell` on `binding`, with its averages summed in the kernel and with them solved for in Python.

Each run has a new value of a parameter, as in a fit, so the solver has nothing remembered.
"""

import time

from common import print_table, reference_data

from msfilter_core import likelihood, load_model
from msfilter_core.models import fast_groups


def seconds(model, runs):
    prepared = likelihood(model, reference_data("binding", 5), "rao_blackwell", particles=1000)
    prepared({}, replicate=0)
    began = time.process_time()
    for run in range(1, runs + 1):
        prepared({"k_slow": 5e-5 * (1 + 1e-6 * run)}, replicate=run)
    return (time.process_time() - began) / runs


if __name__ == "__main__":
    in_kernel = seconds(load_model("binding"), 5)
    fast_groups.MAX_CHAINS = 0
    solved = load_model("binding")
    solved.fingerprint = "solved"  # so that it is not taken for the model above
    by_solver = seconds(solved, 1)
    rows = [
        ["by the solver", f"{by_solver:.2f}", 1],
        ["in the kernel", f"{in_kernel:.2f}", f"{by_solver / in_kernel:.0f}"],
    ]
    print_table(["averages", "CPU s", "times faster"], rows)
