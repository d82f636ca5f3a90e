"""The sampler against Kalman likelihoods, exact and with noise that acts as a filter's does."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from exact_posteriors import assert_posterior, grid_posterior, ou_data, ou_log_likelihood
from msfilter_core import FilterError
from msfilter_core.formulas.laws import parse_law
from msfilter_core.inference import noise, pmmh, search
from msfilter_core.inference.priors import Priors
from msfilter_core.inference.target import Gaussian, OutOfTimeError, Replayed, Target
from msfilter_core.streams import Stream

TIMES = np.arange(1.0, 9.0)
DATA = ou_data(0.5, 0.0, 0.7, TIMES, seed=1)
LAWS = {"rate": "lognormal(-0.5, 0.6)", "sigma": "uniform(0.1, 2)"}
IN_SCIPY = {"rate": stats.lognorm(0.6, scale=math.exp(-0.5)), "sigma": stats.uniform(0.1, 1.9)}
EXACT = grid_posterior(lambda **values: ou_log_likelihood(DATA, level=0, **values), IN_SCIPY)


def priors_of(laws, kind=Priors):
    return kind({name: parse_law(text, {}, name) for name, text in laws.items()})


def noisy(data=DATA):
    """Unbiased on the natural scale, and like a filter's, noisier where the observations are sharp."""

    def likelihood(values, stream, particles):
        sd = 8 / math.sqrt(particles) / (0.6 + values["sigma"])
        normal = stream.generator().standard_normal()
        return float(ou_log_likelihood(data, level=0, **values)) + sd * normal - sd**2 / 2

    return likelihood


def exactly(values, stream, particles):
    return float(ou_log_likelihood(DATA, level=0, **values))


def warmed(target, stream, particles=64, warmup=300):
    mode = search.find_mode(target, stream.child("search"), target.priors.centre, particles, particles)
    return pmmh.warm_up(target, mode.shape, stream.child("warmup"), particles, warmup)


def posterior(target, draws=6000, sample=pmmh.sample):
    streams = [Stream(("test", chain)) for chain in range(2)]
    chains = [sample(target, warmed(target, one), one, 64, range(draws)).position for one in streams]
    return target.priors.values(np.array(chains))


@pytest.mark.parametrize("likelihood", [exactly, noisy()])
def test_the_draws_follow_the_exact_posterior(likelihood):
    assert_posterior(posterior(Target(priors_of(LAWS), likelihood)), EXACT)


def without_jacobian():
    class Flat(Priors):
        def log_density(self, position):
            return super().log_density(position) - position[0]  # d rate / d position = exp(position)

    return posterior(Target(priors_of(LAWS, Flat), noisy()))


def with_reused_streams():
    likelihood = noisy()
    return posterior(Target(priors_of(LAWS), lambda values, _, n: likelihood(values, Stream(("same",)), n)))


def with_the_current_likelihood_estimated_again():
    def sample(target, chain, stream, particles, iterations):
        positions = []
        for iteration in iterations:
            again = target.log_likelihood(chain.position, stream.child("again", iteration), particles)
            chain = pmmh.Chain(chain.position, again, chain.proposal)
            draws = pmmh.sample(target, chain, stream, particles, range(iteration, iteration + 1))
            chain = draws.end(chain.proposal)
            positions.append(chain.position)
        return pmmh.Draws(np.array(positions), *[None] * 4)

    return posterior(Target(priors_of(LAWS), noisy()), sample=sample)


@pytest.mark.slow
@pytest.mark.parametrize(
    "planted", [without_jacobian, with_reused_streams, with_the_current_likelihood_estimated_again]
)
def test_that_test_catches_the_classic_bugs(planted):
    with pytest.raises(AssertionError, match=r"wrong (mean|sd)"):
        assert_posterior(planted(), EXACT)


def test_where_a_chain_stops_changes_no_bit():
    target, stream = Target(priors_of(LAWS), noisy()), Stream(("bits",))
    chain = warmed(target, stream, warmup=20)
    whole, pieces = pmmh.sample(target, chain, stream, 64, range(150)), []
    for first, stop in [(0, 1), (1, 63), (63, 64), (64, 130), (130, 150)]:
        pieces.append(pmmh.sample(target, chain, stream, 64, range(first, stop)))
        chain = pieces[-1].end(chain.proposal)
    assert np.array_equal(np.vstack([piece.position for piece in pieces]), whole.position)
    assert len(pmmh.sample(target, chain, stream, 64, range(150), seconds=-1).position) == 1


def test_a_replayed_search_ends_at_the_same_bits_with_no_filter_run_twice(monkeypatch):
    priors, seen, likelihood = priors_of(LAWS), [], noisy()

    def counted(values, stream, particles):
        seen.append(stream)
        return likelihood(values, stream, particles)

    monkeypatch.setattr("msfilter_core.inference.target.time", SimpleNamespace(monotonic=lambda: len(seen)))
    record, attempts = [], 0
    while True:
        target, attempts = Replayed(priors, counted, record, 20), attempts + 1
        try:
            resumed = warmed(target, Stream(("replay",)), warmup=50)
            break
        except OutOfTimeError:
            record = target.record
    assert attempts > 2
    assert len(set(seen)) == len(seen)
    straight = warmed(Target(priors, likelihood), Stream(("replay",)), warmup=50)
    assert np.array_equal(resumed.proposal.shape.covariance, straight.proposal.shape.covariance)


def test_failures_are_rejected_and_counted_apart_from_impossible_data():
    def likelihood(values, stream, particles):
        if values["x"] > 1:
            raise FilterError("it blew up.")
        return -math.inf if values["x"] < -1 else 0.0

    target = Target(priors_of({"x": "normal(0, 1)"}), likelihood)
    chain = pmmh.Chain(np.zeros(1), 0.0, pmmh.Proposal(Gaussian(np.zeros(1), np.eye(1)), 1.0, 1.0))
    draws = pmmh.sample(target, chain, Stream(()), 1, range(2000))
    assert np.abs(draws.position).max() <= 1
    assert stats.binomtest(int(draws.failed.sum()), 2000, stats.t(5).sf(1)).pvalue > 1e-4
    assert target.failure.startswith("at x=") and target.failure.endswith("it blew up.")


@pytest.mark.parametrize("size", [1, 3, 6])
def test_the_search_finds_the_place_and_shape_of_a_narrow_tilted_posterior(size):
    rng = np.random.default_rng(size)
    centre, whiten = rng.standard_normal(size), 50 * np.linalg.qr(rng.standard_normal((size, size)))[0]
    whiten *= np.geomspace(1, 10, size)[:, None]

    def likelihood(values, stream, particles):
        offset = whiten @ (np.array(list(values.values())) - centre)
        return -0.5 * offset @ offset + rng.standard_normal() * math.sqrt(4000 / particles)

    target = Target(priors_of({f"p{index}": "normal(0, 3)" for index in range(size)}), likelihood)
    mode = search.find_mode(target, Stream(("search",)), np.zeros(size), 128, 10**5)
    assert np.linalg.norm(whiten @ (mode.shape.mean - centre)) < 2
    widths = np.sqrt(np.linalg.eigvalsh(whiten @ mode.shape.covariance @ whiten.T))
    assert widths.min() > 1 / 3 and widths.max() < 3
    particles, sd = noise.choose_particles(target, mode.shape.mean, Stream(("particles",)), mode.particles)
    assert 0.6 < math.sqrt(4000 / particles) < 1.4 and 0.6 < sd < 1.1


def test_searches_from_their_own_draws_find_both_modes():
    target = Target(priors_of({"x": "normal(0, 2)"}), lambda values, *_: -50 * (values["x"] ** 2 - 4) ** 2)
    modes = [search.find_mode(target, Stream((chain,)), np.zeros(1), 1, 1) for chain in range(12)]
    assert {round(mode.shape.mean[0]) for mode in modes} == {-2, 2}


def test_the_models_own_values_are_the_last_resort():
    target = Target(priors_of({"x": "normal(0, 1)"}), lambda values, *_: 0 if values["x"] > 6 else -math.inf)
    assert search.find_start(target, Stream(()), np.array([5.0]), 10**5) is None
    start, particles = search.find_start(target, Stream(()), np.array([7.0]), 10**5)
    assert 6 < search.find_mode(target, Stream(()), start, particles, particles).shape.mean[0] < 6.5


def test_a_score_averages_on_the_natural_scale_and_knows_its_error():
    target, position = Target(priors_of(LAWS), noisy()), np.zeros(2)
    exact = exactly(target.priors.values(position), None, 0)
    scores = [noise.score(target, position, Stream((index,)), 64, 1000) for index in range(100)]
    misses = np.array([one.log_likelihood for one in scores]) - exact
    assert abs(misses.mean()) < 4 * misses.std() / 10
    assert misses.std() < 1.2 * noise.WANTED_ERROR
    assert 0.7 < np.sqrt(np.mean([one.error**2 for one in scores])) / misses.std() < 1.3
