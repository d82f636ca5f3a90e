"""The laws of the Poisson, binomial and gamma numbers that leaps draw, from tiny means to huge ones."""

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

from core.kernels.seeding import seed_lanes
from monte_carlo import assert_mean
from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd import quantiles, randomness, samplers
from msfilter_core.kernels.simd.lanes import load, load_rows, narrow, store, widen, word_rows
from msfilter_core.kernels.simd.quick_quantiles import quick_quantile
from msfilter_core.streams import Stream

MEANS = [1e-9, 1e-4, 0.3, 2, 5.9, 6.1, 9, 15.9, 16.1, 40, 700, 1e5, 1e9]
KINDS = ("poisson", "binomial", "gamma", "fine", "dithered", "quantile", "departures", "quick", "normal")


@njit
def _fill(kind, arguments, seeds, out):
    rng = word_rows(4)
    for start in range(0, out.shape[1], LANES):
        load_rows(rng, 4, seeds, 0, start)
        a, b = load(arguments, 0, start), load(arguments, 1, start)
        c, d = load(arguments, 2, start), load(arguments, 3, start)
        for row in range(len(out)):
            if kind == 0:
                value = samplers.poisson(rng, a)
            elif kind == 1:
                value = samplers.binomial(rng, a, b)
            elif kind == 2:
                value = samplers.gamma(rng, a)
            elif kind == 3:
                value = randomness.fine_uniform(rng)
            elif kind == 4:
                value = randomness.dithered_uniform(rng, 0.0 * a) + randomness.dither(rng)
            elif kind == 5:
                value = quantiles.count_quantile(a, b, c, d)
            elif kind == 6:
                value = samplers.departures(rng, a, b)
            elif kind == 7:
                value = widen(quick_quantile(narrow(2 * a - 1), narrow(b), narrow(c), narrow(d)))
            else:
                value = quantiles.normal_quantile(a)
            store(out, row, start, value)


def on_lanes(kind, *arguments, draws=1, first=0, stream=None):
    """Draws x lanes, with a lane for each value of the arguments."""
    given = np.array(np.broadcast_arrays(*arguments, *[0.0] * (4 - len(arguments))), dtype=float)
    size = given.shape[1]
    padded = np.ascontiguousarray(given[:, np.minimum(np.arange(-(-size // LANES) * LANES), size - 1)])
    out = np.empty((draws, padded.shape[1]))
    _fill(KINDS.index(kind), padded, seed_lanes(Stream((stream or kind,)), first, padded.shape[1]), out)
    return out[:, :size]


def assert_uniform(values):
    assert stats.kstest(values.ravel(), "uniform").pvalue > 1e-4


def test_the_normal_quantile():
    u = np.geomspace(2.0**-53, 0.5, 20_000)
    u = np.concatenate([u, 1 - u])
    np.testing.assert_allclose(on_lanes("normal", u)[0], special.ndtri(u), rtol=0, atol=1e-10)


@pytest.mark.parametrize("p", [0, 1e-7, 0.03, 0.3, 0.5])
@pytest.mark.parametrize("mean", MEANS)
def test_a_count_steps_just_where_its_distribution_function_does(mean, p):
    """This holds each probability itself, which no sample could do at a mean of 1e-9 or in a far tail."""
    if p and mean > 1e8:  # SciPy 1.13's distribution function is off by 1e-11 there, ten times the margin
        pytest.importorskip("scipy", "1.17")
    trials = np.ceil(mean / p) if p else np.inf
    p = mean / trials if mean < p else p
    mean = trials * p if p else mean
    law = stats.binom(trials, p) if p else stats.poisson(mean)
    counts = np.unique(np.floor(mean + np.linspace(-7, 12, 400) * law.std()).clip(0, trials))
    counts = np.union1d(counts, np.arange(12))
    counts = counts[(law.pmf(counts) > 1e-11) & (law.sf(counts) > 1e-11)]
    margin = np.maximum(1e-4 * np.minimum(law.pmf(counts), law.pmf(counts + 1)), 1e-14)
    if mean > 1e6:  # SciPy's own far tails are not that accurate there
        counts, margin = (values[np.abs(counts - mean) < 4 * law.std()] for values in (counts, margin))
    assert len(counts)
    u = np.concatenate([law.cdf(counts) - margin, law.cdf(counts) + margin])
    log_none = trials * np.log1p(-p) if p else -mean
    for neighbour in (mean, 1000.0):  # a large mean in the block changes the method, but not the answer
        arguments = [np.repeat(values, 2) for values in np.broadcast_arrays(u, mean, p, log_none)]
        if neighbour != mean:
            arguments[1][1::2], arguments[2][1::2] = neighbour, 0
        assert on_lanes("quantile", *arguments)[0, ::2].tolist() == [*counts, *(counts + 1)]


def test_the_most_extreme_uniforms_give_counts_in_the_far_tails():
    mean = np.array(MEANS[:-1])
    low, high = (on_lanes("quantile", u, mean, 0, -mean)[0] for u in (2.0**-53, 1 - 2.0**-53))
    assert (stats.poisson.cdf(low - 1, mean) < 1e-14).all()
    assert (stats.poisson.sf(high, mean) < 1e-14).all()
    assert (high < mean + 10 * np.sqrt(mean) + 40).all()


@pytest.mark.parametrize("top", [1e-6, 3, 40, 3000])
@pytest.mark.parametrize("law", ["poisson", "binomial", "departures"])
def test_single_precision_changes_no_count(law, top):
    """Each sampler is given the same uniforms as the exact quantile, in blocks that take its quick way."""
    rng, size = np.random.default_rng(2), 400_000
    mean, p = (
        top * rng.random(size) ** 2,
        rng.choice([1e-6, 0.01, 0.2, 0.498], size) * rng.uniform(0.9, 1, size),
    )
    trials = np.ceil(mean / p)
    p = mean / trials
    log_none = trials * np.log1p(-p)
    arguments = {"poisson": (mean,), "binomial": (trials, p), "departures": (trials, -log_none * 0.7)}[law]
    if law == "departures":
        p, log_none = -np.expm1(0.7 * log_none / trials), 0.7 * log_none
    exact = (mean, 0, -mean) if law == "poisson" else (trials * p, p, log_none)
    u = on_lanes("dithered", mean, stream=law)[0]
    assert np.array_equal(on_lanes(law, *arguments), on_lanes("quantile", u, *exact))
    assert np.isnan(on_lanes("quick", u, *exact)).mean() < 0.01


def randomised_cdf(law, counts):
    return law.cdf(counts - 1) + np.random.default_rng(0).random(counts.shape) * law.pmf(counts)


def test_poisson_numbers():
    means = np.array([0, *MEANS, 1e12, 1e15])
    counts = on_lanes("poisson", means, draws=20_000)
    for values in randomised_cdf(stats.poisson(means[:-2]), counts[:, :-2]).T:
        assert_uniform(values)
    assert_uniform(special.ndtr((counts[:, -2:] - means[-2:]) / np.sqrt(means[-2:])))


def test_binomial_numbers():
    grid = np.meshgrid([0, 1, 2, 13, 40, 3000, 2e9], [0, 1e-9, 0.02, 0.5, 0.51, 0.97, 1 - 1e-9, 1])
    trials, p = (values.ravel() for values in grid)
    counts = on_lanes("binomial", trials, p, draws=4000)
    law = stats.binom(trials, p)
    assert (law.pmf(counts) > 0).all()
    for values in randomised_cdf(law, counts).T:
        assert_uniform(values)


def test_departures():
    grid = np.meshgrid([0, 1, 30, 5000, 2e9], [0, 1e-9, 0.02, 0.68, 0.7, 5, 50])
    count, hazard = (values.ravel() for values in grid)
    left = on_lanes("departures", count, count * hazard, draws=4000)
    for values in randomised_cdf(stats.binom(count, -np.expm1(-hazard)), left).T:
        assert_uniform(values)


def test_gamma_numbers():
    shapes = np.array([0.03, 0.4, 0.999, 1, 2.5, 30, 1e4, 1e9])
    for values in stats.gamma.cdf(on_lanes("gamma", shapes, draws=40_000), shapes).T:
        assert_uniform(values)
    assert_uniform(special.ndtr((on_lanes("gamma", [1e18], draws=40_000) - 1e18) / 1e9))
    # At a tiny shape nearly every draw underflows, and the rare others carry the whole mean.
    tiny, levels = (
        on_lanes("gamma", np.full(LANES, 1e-4), draws=100_000),
        np.array([1e-200, 1e-20, 1e-3, 0.3]),
    )
    assert_mean(tiny.reshape(-1, 1) > levels, stats.gamma.sf(levels, 1e-4))
    assert on_lanes("gamma", [0, 1e-9]).tolist() == [[0, 0]]


@pytest.mark.parametrize("kind", ["fine", "dithered"])
def test_uniforms_fill_the_steps_of_one_word(kind):
    """So a chance of 1e-10, which is under one such step, is still drawn at its rate."""
    values = on_lanes(kind, np.zeros(LANES), draws=10_000)
    within = values * 2.0**32 % 1
    assert_uniform(values)
    assert_uniform(within)
    assert_mean(((values - 0.5) * (within - 0.5)).ravel(), 0)


@pytest.mark.parametrize("kind", ["poisson", "binomial", "departures", "gamma"])
def test_a_block_draws_the_same_in_any_chunk(kind):
    sizes = np.ceil(10 ** np.random.default_rng(1).uniform(0, 4, 3 * LANES))
    whole = on_lanes(kind, sizes, 0.1, draws=50)
    assert np.array_equal(whole[:, LANES:], on_lanes(kind, sizes[LANES:], 0.1, draws=50, first=LANES))
