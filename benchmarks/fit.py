"""Effective draws a CPU second: against the PMMH of `particles`, and against eps.

    python benchmarks/fit.py PYTHON_WITH_PARTICLES

Ours is one chain, tuned by the steps that `msfilter fit` takes. Compiling is left out.
"""

import json
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from common import print_table

from msfilter_core import SDE, load_model, simulate
from msfilter_core.estimators import ESTIMATORS, Standard
from msfilter_core.inference import noise, pmmh, search
from msfilter_core.inference.choice import choose_filter
from msfilter_core.inference.panel import Panel, Series
from msfilter_core.inference.priors import Priors
from msfilter_core.inference.target import Target
from msfilter_core.streams import Stream

HERE = Path(__file__).parent
DRAWS = 3000
LOG_PRIORS = {"rate": (-1.0, 0.5), "noise": (0.0, 0.5), "sigma": (0.0, 0.5)}
AUTOREGRESSION = SDE(  # one step between observations, where the peer has the least to do
    parameters={"rate": 0.3, "noise": 1, "sigma": 1},
    slow={"x": {"drift": "-rate*x", "diffusion": "noise", "initial": "normal(0, 1)"}},
    observe={"z": "normal(x, sigma)"},
    priors={name: f"lognormal{law}" for name, law in LOG_PRIORS.items()},
    settings={"macro_step": 1},
)


@dataclass
class Fit:
    target: Target
    particles: int
    positions: np.ndarray
    tuning_seconds: float
    seconds: float

    @property
    def rate(self):
        return effective(self.positions) / self.seconds


def effective(positions):
    """The mean over the parameters: the least of several noisy figures would flatter the longer chain."""
    return float(array_stats.ess(np.transpose(positions)[:, None]).mean())


def target_of(model, observations, estimator, **keys):
    keys = {
        key: value for key, value in vars(model.configure(M="auto", **keys)).items() if key != "particles"
    }
    priors, panel = (
        Priors(model.priors),
        Panel([Series(None, model, observations)], ESTIMATORS.get(estimator, Standard), keys),
    )
    target = Target(priors, choose_filter(panel, priors, None, estimator == "auto", False).panel)
    target.log_likelihood(priors.centre, Stream(("compile",)), 16)
    return target


def fit(target, draws=DRAWS):
    stream, began = Stream(("benchmark",)), time.process_time()
    mode = search.find_mode(
        target, stream.child(0), target.priors.centre, search.FIRST_PARTICLES, noise.MOST_PARTICLES
    )
    particles, _ = noise.choose_particles(target, mode.shape.mean, stream.child(1), mode.particles)
    chain = pmmh.warm_up(
        target, mode.shape, stream.child(2), particles, pmmh.default_warmup(len(target.priors))
    )
    tuned = time.process_time()
    positions = pmmh.sample(target, chain, stream.child(3), particles, range(draws)).position
    return Fit(target, particles, positions, tuned - began, time.process_time() - tuned)


def against_particles(python):
    observations = simulate(AUTOREGRESSION, range(1, 51)).observations
    ours = fit(target_of(AUTOREGRESSION, observations, "auto"))
    given = {
        "data": observations.values["z"].tolist(),
        "priors": LOG_PRIORS,
        "start": ours.positions.mean(axis=0).tolist(),
        "covariance": np.cov(ours.positions.T).tolist(),
        "particles": ours.particles,
        "draws": DRAWS,
    }
    peer = json.loads(subprocess.check_output([python, HERE / "peers/pmmh.py", json.dumps(given)]))
    theirs = np.transpose(peer["draws"])
    error = theirs.std(axis=0) * np.sqrt(1 / effective(theirs) + 1 / effective(ours.positions))
    if (np.abs(theirs.mean(axis=0) - ours.positions.mean(axis=0)) > 4 * error).any():
        sys.exit("The two posteriors differ, so their speeds cannot be compared.")
    peer_rate, rows = effective(theirs) / peer["seconds"], []
    for label, positions, seconds in (
        ("`particles`, given our tuning", theirs, peer["seconds"]),
        ("msfilter", ours.positions, ours.seconds),
        ("msfilter, with its search and warm-up", ours.positions, ours.seconds + ours.tuning_seconds),
    ):
        rate = effective(positions) / seconds
        rows.append(
            [
                label,
                f"{1000 * seconds / DRAWS:.2g}",
                f"{effective(positions):.0f}",
                f"{rate:.3g} ({rate / peer_rate:.2g}x)",
            ]
        )
    print(f"{DRAWS:,} draws with {ours.particles} particles:\n")
    print_table(["sampler", "CPU ms a draw", "effective draws", "a CPU second"], rows)

    idle = Target(ours.target.priors, lambda values, stream, particles: 0.0)
    print(f"The sampler's own cost: {1e6 * fit(idle).seconds / DRAWS:.0f} µs an iteration\n")


def against_eps():
    gene, rows = load_model(HERE / "gene.yaml"), []
    observations = simulate(gene, range(1, 31)).observations
    # Its mixing does not depend on eps, so it is measured where a whole chain is affordable.
    standard = fit(target_of(gene, observations, "standard", eps=1e-1))
    centre = standard.positions.mean(axis=0)
    for eps in (1e-2, 1e-4, 1e-6):
        ours, full = (
            fit(target_of(gene, observations, "auto", eps=eps)),
            target_of(gene, observations, "standard", eps=max(eps, 1e-4)),
        )
        began = time.process_time()
        full.replicates(centre, Stream(("timed",)), standard.particles, 5)
        seconds = (time.process_time() - began) / 5 * max(1, 1e-4 / eps)
        projected = effective(standard.positions) / DRAWS / seconds
        estimator = ours.target.likelihood.estimator.name
        compared = (
            [f"{projected:.2g}", f"{ours.rate / projected:,.0f}x"] if estimator != "standard" else ["", ""]
        )
        cost = f"{1000 * ours.seconds / DRAWS:.2g}"
        rows.append([f"{eps:g}", f"`{estimator}`", cost, f"{ours.rate:.3g}", *compared])
    header = [
        "eps",
        "`auto` takes",
        "CPU ms a draw",
        "effective draws a CPU second",
        "`standard`, projected",
        "gain",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        against_particles(sys.argv[1])
    against_eps()
