"""A likelihood and smoothers for linear models, as a user of `particles` would write them.

Run as `python linear.py TASK JSON`. It prints the CPU seconds and the answers of several runs, after one that
compiles the package's resamplers.
"""

import json
import sys
import time

import numpy as np
import particles
from particles import distributions, state_space_models


def likelihood(data, n, steps, sigma):
    """The built-in `linear` at eps = 1, by Euler steps."""
    rng, h = np.random.default_rng(0), 1 / steps

    class Euler(distributions.ProbDist):
        dim = 2

        def __init__(self, start):
            self.start = start

        def rvs(self, size=None):
            x, y = rng.standard_normal((2, size)) if self.start is None else self.start.T
            for u, v in h**0.5 * rng.standard_normal((steps, 2, size)):
                x, y = x + h * (y - 2 * x) + u, y + h * (x - y) + v
            return np.column_stack([x, y])

    class Linear(state_space_models.StateSpaceModel):
        def PX0(self):
            return Euler(None)

        def PX(self, t, xp):
            return Euler(xp)

        def PY(self, t, xp, x):
            return distributions.Normal(loc=x[:, 1], scale=sigma)

    def run():
        model = state_space_models.Bootstrap(ssm=Linear(), data=data)
        smc = particles.SMC(fk=model, N=n, ESSrmin=1, collect="off")
        smc.run()
        return [smc.logLt]

    return run


def smoother(data, n, kept, noise, method):
    """An autoregression seen in unit noise. `method` is a backward sampler's name, or a fixed lag."""

    class Autoregression(state_space_models.StateSpaceModel):
        def PX0(self):
            return distributions.Normal(scale=(kept**2 + noise**2) ** 0.5)

        def PX(self, t, xp):
            return distributions.Normal(loc=kept * xp, scale=noise)

        def PY(self, t, xp, x):
            return distributions.Normal(loc=x)

        def upper_bound_log_pt(self, t):
            return -0.5 * np.log(2 * np.pi * noise**2)

    model = state_space_models.Bootstrap(ssm=Autoregression(), data=data)

    def backward():
        smc = particles.SMC(fk=model, N=n, store_history=True, collect="off")
        smc.run()
        return [float(x.mean()) for x in getattr(smc.hist, f"backward_sampling_{method}")(n)]

    def fixed_lag():
        smc, means = particles.SMC(fk=model, N=n, store_history=method + 1, collect="off"), []
        for _ in smc:
            lineages, last = smc.hist.compute_trajectories(), smc.t == len(data)
            ready = len(lineages) if last else int(len(lineages) > method)
            means += [float(smc.W @ smc.hist.X[k][lineages[k]]) for k in range(ready)]
        return means

    return fixed_lag if isinstance(method, int) else backward


if __name__ == "__main__":
    arguments = json.loads(sys.argv[2])
    runs = arguments.pop("runs")
    run = {"likelihood": likelihood, "smoother": smoother}[sys.argv[1]](**arguments)
    np.random.seed(0)  # noqa: NPY002 (the package draws from NumPy's global generator)
    seconds, answers = [], []
    for _ in range(runs + 1):
        began = time.process_time()
        answers.append(run())
        seconds.append(time.process_time() - began)
    print(json.dumps({"seconds": float(np.median(seconds[1:])), "answers": answers[1:]}))
