"""How noisy a filter's log-likelihood is, and how many particles tame it."""

import math
from dataclasses import dataclass

import numpy as np

from msfilter_core.data import Array
from msfilter_core.inference.target import Target
from msfilter_core.kernels import LANES
from msfilter_core.streams import Stream

FEWEST_PARTICLES = 4 * LANES  # fewer save little, as a filter has costs of its own
MOST_PARTICLES = 2**15
WANTED_SD = 0.9
"""Of the log-likelihood. It is the best for independent proposals, which make most of a chain's moves; for a
slow random walk the best is 1.7 (Doucet, Pitt, Deligiannidis and Kohn 2015)."""
REPLICATES = 40
WANTED_ERROR = 0.05
_SCORING_FILTERS = 16


def spread_of(estimates: Array) -> float:
    """Their standard deviation; infinite if over a tenth found the data impossible, or failed."""
    finite = estimates[np.isfinite(estimates)]
    return float(finite.std(ddof=1)) if len(finite) >= 0.9 * len(estimates) else math.inf


def scale_particles(particles: int, sd: float, wanted: float) -> int:
    """The variance falls as 1 / particles, but only once it is small: so no step is over eightfold."""
    enough = particles * min((sd / wanted) ** 2, 8.0)
    return int(np.clip(LANES * math.ceil(enough / LANES), FEWEST_PARTICLES, MOST_PARTICLES))


def choose_particles(target: Target, position: Array, stream: Stream, particles: int) -> tuple[int, float]:
    """From a first guess, particles that give about the wanted sd at this position; and that sd."""
    for attempt in range(8):
        sd = spread_of(target.replicates(position, stream.child(attempt), particles, REPLICATES))
        better = scale_particles(particles, sd, WANTED_SD)
        if attempt == 7 or better == particles or 0.8 < sd / WANTED_SD < 1.1:
            break
        particles = better
    return particles, sd


@dataclass(frozen=True)
class Score:
    log_likelihood: float
    error: float


def average(estimates: Array) -> Score:
    """On the natural scale, where they are unbiased, with a jackknife standard error."""
    estimates = estimates[~np.isnan(estimates)]
    if len(estimates) < 2 or (peak := estimates.max()) == -math.inf:
        return Score(-math.inf if len(estimates) > 1 else math.nan, math.nan)
    shares, count = np.exp(estimates - peak), len(estimates)
    without_each = np.log(np.maximum(shares.sum() - shares, 1e-16))
    return Score(float(peak + np.log(shares.mean())), float(without_each.std() * math.sqrt(count - 1)))


def score(target: Target, position: Array, stream: Stream, particles: int, filters: int) -> Score:
    """The log-likelihood to the wanted error, at no more cost than so many filters of these particles.

    A pilot sizes the filters, and is left out: stopping when the answer looks good would bias it.
    """
    sd = spread_of(target.replicates(position, stream.child("pilot"), particles, _SCORING_FILTERS // 2))
    needed = min(1.5 * (sd / WANTED_ERROR) ** 2, filters)
    larger = particles * max(1, math.ceil(needed / _SCORING_FILTERS))
    return average(target.replicates(position, stream, larger, _SCORING_FILTERS))
