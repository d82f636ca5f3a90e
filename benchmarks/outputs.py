"""What a likelihood and the further outputs cost, on one core: `python outputs.py PYTHON_WITH_PARTICLES`."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import fastest, print_table, reference_data, require_agreement

from msfilter_core import SDE, likelihood, load_model, run_filter, simulate

TIMES = np.arange(1.0, 101)
EVERYTHING = {
    "errors": True,
    "smooth": True,
    "quantiles": [0.05, 0.5, 0.95],
    "predict": True,
    "trajectories": 10,
}


def peer(task, data, **arguments):
    arguments = json.dumps({"data": data.values["z"].tolist(), **arguments})
    return json.loads(
        subprocess.check_output([sys.argv[1], Path(__file__).parent / "peers/linear.py", task, arguments])
    )


def timed(run, count):
    """The median CPU seconds of whole calls, after one that compiles; and their answers."""
    seconds, answers = [], []
    for replicate in range(count + 1):
        began = time.process_time()
        answers.append(run(replicate))
        seconds.append(time.process_time() - began)
    return float(np.median(seconds[1:])), answers[1:]


def likelihoods():
    model, keys = load_model("linear").with_parameters({"sigma": 0.5}), {"eps": 1, "micro_step": 0.1}
    data = simulate(model, TIMES, **keys).observations
    f = likelihood(model, data, "standard", particles=100, **keys)
    theirs = peer("likelihood", data, n=100, steps=10, sigma=0.5, runs=30)
    rows = [["`particles`", f"{1e3 * theirs['seconds']:.1f}", "1x"]]
    for label, run in {
        "`likelihood`": lambda r: [f({"sigma": 0.5 + 1e-9 * r}, replicate=r)],
        "`run_filter`": lambda r: run_filter(
            model, data, "standard", particles=100, replicate=r, **keys
        ).log_likelihood[-1:],
    }.items():
        seconds, answers = timed(run, 200)
        require_agreement("particles", theirs["answers"], answers)
        rows.append([label, f"{1e3 * seconds:.2f}", f"{theirs['seconds'] / seconds:.0f}x"])
    print_table(["100 observations, 100 particles, 10 steps a gap", "ms", "gain"], rows)


def overheads():
    model, data, rows = load_model("double_well"), reference_data("double_well"), []
    for label, keys, count in [("its own M", {}, 5), ("`M=auto`", {"M": "auto"}, 25)]:
        asked = {"plain": {}, "errors": {"errors": True}, "all": EVERYTHING | {"forecast": 1}}
        runs = {
            name: lambda r, k=keys | outputs: run_filter(model, data, replicate=r, **k)
            for name, outputs in asked.items()
        }
        plain, *others = (seconds for seconds, _ in fastest(runs, count).values())
        rows.append([label, f"{plain:.3g}", *(f"{other / plain - 1:+.0%}" for other in others)])
    print_table(["`multiscale` on the double well", "CPU seconds", "`errors`", "all six"], rows)


def smoothers(n=20_000, kept=0.9, noise=0.5):
    model = SDE(
        slow={"x": {"drift": f"{kept - 1}*x", "diffusion": noise, "initial": "normal(0, 1)"}},
        observe={"z": "normal(x, 1)"},
        settings={"macro_step": 1},
    )
    data = simulate(model, TIMES).observations
    lags, variances = np.subtract.outer(TIMES, TIMES), noise**2 / (1 - kept**2)
    variances += (1 - variances) * kept ** (2 * np.minimum.outer(TIMES, TIMES))
    prior = kept ** np.abs(lags) * variances
    exact = prior @ np.linalg.solve(prior + np.eye(len(TIMES)), data.values["z"])

    def smooth(replicate):
        keys = {"particles": n, "resample_below": 0.5, "replicate": replicate}  # as the peer resamples
        return run_filter(model, data, "standard", smooth=True, **keys).smoothed_mean["x"]

    found = {}
    for label, method in {
        "FFBS by MCMC": "mcmc",
        "FFBS by rejection": "reject",
        "lag 8": 8,
        "lag 12": 12,
    }.items():
        size = n // 20 if method == "reject" else n  # its cost grows faster than its particles
        theirs = peer("smoother", data, n=size, kept=kept, noise=noise, method=method, runs=10)
        found[f"`particles`, {label}"] = theirs["seconds"], theirs["answers"]
    found["msfilter"] = timed(smooth, 20)
    errors = {label: np.mean((np.array(answers) - exact) ** 2) for label, (_, answers) in found.items()}
    scores = {label: errors[label] * found[label][0] for label in found}
    rows = [
        [label, f"{errors[label] ** 0.5:.4f}", f"{found[label][0]:.3g}", f"{score / scores['msfilter']:.1f}"]
        for label, score in scores.items()
    ]
    print_table(["smoother", "RMS error", "CPU seconds", "cost at equal error"], rows)


if __name__ == "__main__":
    likelihoods()
    overheads()
    smoothers()
