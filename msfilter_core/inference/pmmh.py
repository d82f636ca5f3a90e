"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

The chain's law is the posterior however noisy the likelihood, provided that each proposal's filter has fresh
streams, and that the estimate at the current point is kept and never made again.

An iteration takes either a random step, or an independent draw from a t law shaped like the posterior. Where
that fits, one accepted draw crosses the whole posterior; where it does not, the random walk does the work.
The warm-up learns the shape, the step and the mixture, which are then frozen.
"""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from msfilter_core.data import Array
from msfilter_core.inference.target import Gaussian, Target
from msfilter_core.streams import Stream

OVERDISPERSION = 2.0
_DEGREES = 5  # of freedom of the t law, whose tails must be heavier than the posterior's
_WINDOWS = (0.0, 0.1, 0.25, 0.5, 0.75, 1.0)  # the shares of the warm-up at which the proposal is renewed
_WANTED_ACCEPTANCE = 0.15  # of random steps. Noise of sd 1 alone rejects half of all proposals
_BLOCK = 64  # iterations whose random numbers are drawn together


@dataclass(frozen=True)
class Proposal:
    shape: Gaussian
    step: float  # of the random walk, in the shape's standard deviations
    independent: float  # the share of iterations that draw from the t law


@dataclass(frozen=True)
class Chain:
    """All that a chain's next iteration depends on, but for its number."""

    position: Array
    log_likelihood: float
    proposal: Proposal


@dataclass(frozen=True)
class Draws:
    """A stretch of iterations."""

    position: Array
    log_likelihood: Array
    accepted: np.ndarray
    failed: np.ndarray  # the proposal's filter failed, and it was rejected for that
    independent: np.ndarray

    def end(self, proposal: Proposal) -> Chain:
        return Chain(self.position[-1], float(self.log_likelihood[-1]), proposal)


def default_warmup(parameters: int) -> int:
    return 200 + 100 * parameters


def sample(
    target: Target, chain: Chain, stream: Stream, particles: int, iterations: range, seconds: float = math.inf
) -> Draws:
    """These iterations, or as many as fit in the time, but at least one. Where it stops changes no bit."""
    deadline = time.monotonic() + seconds
    proposal, position, log_likelihood = chain.proposal, chain.position, chain.log_likelihood
    centre, factor = proposal.shape.mean, proposal.shape.factor
    whiten, size = np.linalg.inv(factor), len(position)

    def log_t_density(point: Array) -> float:
        offset = whiten @ (point - centre)
        return -0.5 * (_DEGREES + size) * math.log1p(offset @ offset / _DEGREES)

    log_prior, rows = target.priors.log_density(position), []
    for iteration, (normal, stretch, choice, log_uniform) in zip(
        iterations, _random_numbers(stream, iterations.start, size), strict=False
    ):
        if independent := choice < proposal.independent:
            proposed = centre + stretch * (factor @ normal)
            correction = log_t_density(position) - log_t_density(proposed)
        else:
            proposed, correction = position + proposal.step * (factor @ normal), 0.0
        prior_there = target.priors.log_density(proposed)
        estimate = target.log_likelihood(proposed, stream.child(iteration), particles)
        # A failure's NaN compares as false.
        if accepted := log_uniform < (estimate + prior_there) - (log_likelihood + log_prior) + correction:
            position, log_likelihood, log_prior = proposed, estimate, prior_there
        rows.append((position, log_likelihood, accepted, math.isnan(estimate), independent))
        if time.monotonic() > deadline:
            break
    return Draws(*(np.array(column) for column in zip(*rows, strict=True)))


def _random_numbers(stream: Stream, first: int, size: int) -> Iterator[tuple[Array, float, float, float]]:
    """For each iteration from `first` on: normals, what stretches them to a t law, and two choices."""
    for block in itertools.count(first // _BLOCK):
        rng = stream.child("proposals", block).generator()
        numbers = zip(
            rng.standard_normal((_BLOCK, size)),
            np.sqrt(_DEGREES / rng.chisquare(_DEGREES, _BLOCK)).tolist(),
            rng.random(_BLOCK).tolist(),
            (-rng.standard_exponential(_BLOCK)).tolist(),
            strict=True,
        )
        yield from itertools.islice(numbers, max(0, first - block * _BLOCK), None)


def warm_up(target: Target, shape: Gaussian, stream: Stream, particles: int, iterations: int) -> Chain:
    """Starts overdispersed around a mode, and returns the chain with the proposal that it has learnt."""
    size = len(shape.mean)
    usual_step = 2.38 / math.sqrt(size)
    chain = _start(target, Proposal(shape, usual_step, 0.5), stream.child("start"), particles)
    ends = sorted({round(share * iterations) for share in _WINDOWS})
    visited, moves = np.empty((0, size)), 0
    for first, stop in itertools.pairwise(ends):
        draws = sample(target, chain, stream, particles, range(first, stop))
        proposal = _retune(chain, draws, usual_step)
        if first:  # the first window is spent on leaving the start
            visited, moves = np.vstack([visited, draws.position]), moves + int(draws.accepted.sum())
            proposal = replace(proposal, shape=_reshape(shape, visited, moves))
        chain = draws.end(proposal)
    return chain


def _start(target: Target, proposal: Proposal, stream: Stream, particles: int) -> Chain:
    """Nearer to the mode at each attempt. A chain that finds no possible point takes the first that comes."""
    shape = proposal.shape
    for attempt in range(20):
        normal = stream.child(attempt).generator().standard_normal(len(shape.mean))
        position = shape.mean + OVERDISPERSION * 0.8**attempt * (shape.factor @ normal)
        if (estimate := target.log_likelihood(position, stream.child(attempt), particles)) > -math.inf:
            return Chain(position, estimate, proposal)
    return Chain(shape.mean, -math.inf, proposal)


def _retune(before: Chain, draws: Draws, usual_step: float) -> Proposal:
    """A step that is accepted as often as wanted, and more of the kind of move that went farther."""
    proposal, walked = before.proposal, ~draws.independent
    # Each count starts from a few imagined iterations, so that a short window changes little.
    acceptance = (draws.accepted[walked].sum() + 20 * _WANTED_ACCEPTANCE) / (walked.sum() + 20)
    # Where noise is what rejects, a shorter step would not help: hence the floor.
    step = np.clip(proposal.step * math.sqrt(acceptance / _WANTED_ACCEPTANCE), usual_step / 4, 2 * usual_step)
    jumps = np.diff(draws.position, axis=0, prepend=before.position[None])
    lengths = (np.linalg.solve(proposal.shape.factor, jumps.T) ** 2).sum(axis=0).clip(max=4 * jumps.shape[1])
    by_walk, by_draw = ((lengths[kind].sum() + 2) / (kind.sum() + 5) for kind in (walked, ~walked))
    return Proposal(proposal.shape, float(step), float(np.clip(by_draw / (by_draw + by_walk), 0.15, 0.85)))


def _reshape(guess: Gaussian, visited: Array, moves: int) -> Gaussian:
    """The moments of the visited points, mixed with the search's guess while they are few."""
    trust = moves / (moves + 4 * len(guess.mean) + 8)
    mean = trust * visited.mean(axis=0) + (1 - trust) * guess.mean
    offsets = visited - mean
    return Gaussian(mean, trust * offsets.T @ offsets / len(visited) + (1 - trust) * guess.covariance)
