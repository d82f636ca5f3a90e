"""The random numbers and the elementary functions that run inside kernels."""

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

from core.kernels.seeding import seed_lanes
from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd import maths
from msfilter_core.kernels.simd import randomness as rnd
from msfilter_core.kernels.simd.lanes import load, load_rows, rows, store, word_rows
from msfilter_core.kernels.simd.stepping import make_noise
from msfilter_core.streams import Stream

RNG = np.random.default_rng(0)
ULP = 2.0**-52


@njit
def _functions(arguments, out):
    for start in range(0, arguments.shape[1], LANES):
        x = load(arguments, 0, start)
        store(out, 0, start, maths.exp(x))
        store(out, 1, start, maths.log(x))
        store(out, 2, start, maths.sin(x))
        store(out, 3, start, maths.cos(x))
        store(out, 4, start, maths.tanh(x))
        store(out, 5, start, maths.log_gamma(x))
        store(out, 6, start, maths.power(x, load(arguments, 1, start)))


def in_kernel(function, x, exponent=1.0):
    arguments = np.ones((2, -(-len(x) // LANES) * LANES))
    arguments[0, : len(x)], arguments[1, : len(x)] = x, exponent
    _functions(arguments, out := np.empty((7, arguments.shape[1])))
    return out[["exp", "log", "sin", "cos", "tanh", "log_gamma", "power"].index(function), : len(x)]


@pytest.mark.parametrize(
    ("function", "exact", "x", "relative", "absolute"),
    [
        ("exp", np.exp, RNG.uniform(-706, 709.7, 10**5), 3 * ULP, 0),
        ("log", np.log, 10 ** RNG.uniform(-320, 308, 10**5), 3 * ULP, 0),
        ("log", np.log, RNG.uniform(0.5, 2, 10**5), 3 * ULP, 0),
        ("sin", np.sin, RNG.uniform(-1e6, 1e6, 10**5), 0, 3 * ULP),
        ("sin", np.sin, 10 ** RNG.uniform(-300, 0, 10**4), 3 * ULP, 0),
        ("cos", np.cos, RNG.uniform(-1e6, 1e6, 10**5), 0, 3 * ULP),
        ("tanh", np.tanh, RNG.normal(size=10**5) * 10 ** RNG.uniform(-5, 3, 10**5), 1e-14, 0),
        ("log_gamma", special.gammaln, 10 ** RNG.uniform(-10, 15, 10**5), 1e-14, 1e-13),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_error_bounds(function, exact, x, relative, absolute):
    np.testing.assert_allclose(in_kernel(function, x), exact(x), rtol=relative, atol=absolute)


@pytest.mark.parametrize("function", ["exp", "log", "sin", "cos", "tanh"])
def test_special_values_follow_numpy(function):
    x = np.array([0.0, -0.0, -1.0, 800.0, -800.0, np.inf, -np.inf, np.nan])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(in_kernel(function, x), getattr(np, function)(x), rtol=1e-14)


def test_powers_follow_numpy():
    base, exponent = (grid.ravel() for grid in np.meshgrid([-2.5, 0, 1, 0.3, 40], [-3, -0.5, 0, 2, 2.5, 3]))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(in_kernel("power", base, exponent), base**exponent, rtol=1e-14)


def test_whole_powers_of_whole_numbers_are_exact():
    """Or an event at `A >= 10^p` would wait for one molecule more."""
    pairs = [(b, n) for b in range(-1000, 1001) for n in range(1, 40) if abs(b**n) <= 10**13]
    assert in_kernel("power", *np.transpose(pairs)).tolist() == [b**n for b, n in pairs]


weak_noise, gaussian_noise = make_noise(2, True), make_noise(3, False)


@njit
def _draws(seeds, words, out):
    rng, weak_spare, spare, w = word_rows(4), word_rows(2), word_rows(1), rows(3)
    load_rows(rng, 4, seeds, 0, 0)
    for index in range(len(words)):
        store(words, index, 0, rnd.next_word(rng))
    for index in range(out.shape[1]):
        store(out[0], index, 0, rnd.uniform(rng))
        store(out[1], index, 0, rnd.exponential(rng))
        gaussian_noise(rng, spare, index, w)
        for motion in range(3):
            store(out[2 + motion], index, 0, w[motion])
        weak_noise(rng, weak_spare, index, w)
        for motion in range(2):
            store(out[5 + motion], index, 0, w[motion])


def draws(stream, first=0, count=200_000):
    """Kind x draw x lane: uniform, exponential, three normals, two weak increments."""
    _draws(
        seed_lanes(stream, first, LANES),
        np.empty((0, LANES), np.uint32),
        out := np.empty((7, count, LANES)),
    )
    return out


@pytest.fixture(scope="module")
def sample():
    return draws(Stream((0,)))


def test_the_generator_is_xoshiro128_plus_plus():
    seeds, words = seed_lanes(Stream((1,)), 0, LANES), np.empty((50, LANES), np.uint32)
    _draws(seeds, words, np.empty((7, 0, LANES)))

    def rotate(x, k):
        return (x << np.uint32(k)) | (x >> np.uint32(32 - k))

    s = seeds.copy()
    for word in words:
        assert np.array_equal(word, rotate(s[0] + s[3], 7) + s[0])
        shifted = s[1] << np.uint32(9)
        for target, source in [(2, 0), (3, 1), (1, 2), (0, 3)]:
            s[target] ^= s[source]
        s[2], s[3] = s[2] ^ shifted, rotate(s[3], 11)


@pytest.mark.parametrize(
    ("kind", "law"), [(0, stats.uniform), (1, stats.expon), *((k, stats.norm) for k in (2, 3, 4))]
)
def test_distribution_moments_and_tails(sample, kind, law):
    values = sample[kind].ravel()
    assert stats.kstest(values[:500_000], law.cdf).pvalue > 1e-4
    for order in range(1, 5):
        error = np.sqrt((law.moment(2 * order) - law.moment(order) ** 2) / len(values))
        assert abs((values**order).mean() - law.moment(order)) < 4 * error
    for tail in (1e-3, 2e-5):
        for count in ((values > law.isf(tail)).sum(), (values < law.ppf(tail)).sum()):
            assert abs(count - tail * len(values)) < 4 * np.sqrt(tail * len(values))


def test_weak_increments_share_five_moments_with_a_normal(sample):
    values = sample[5:].ravel()
    levels = np.unique(values)
    for order, moment in enumerate([0, 1, 0, 3, 0], 1):
        assert levels**order @ [1 / 8, 3 / 8, 3 / 8, 1 / 8] == pytest.approx(moment, abs=1e-6)
    counts = [(values == level).sum() for level in levels]
    assert stats.chisquare(counts, len(values) * np.array([1, 3, 3, 1]) / 8).pvalue > 1e-4


def test_independence_between_lanes_kinds_steps_and_streams(sample):
    short = sample[:, :20_000]
    others = [
        draws(Stream((0,)), LANES, 20_000),
        draws(Stream((1,)), 0, 20_000),
        draws(Stream((0, 0)), 0, 20_000),
    ]
    lagged = [sample[:, lag : 20_000 + lag] for lag in (1, 2, 10)]
    series = np.concatenate([short, *others, *lagged]).transpose(0, 2, 1).reshape(-1, 20_000)
    for transformed in (series, np.abs(series)):
        scores = np.corrcoef(transformed)[np.triu_indices(len(series), 1)] * np.sqrt(20_000)
        assert np.abs(scores).max() < stats.norm.isf(1e-4 / len(scores))


def test_neighbouring_particles_start_independently():
    uniforms = np.vstack([Stream((0, step)).uniforms(0, 100_000) for step in range(3)])
    assert stats.kstest(uniforms.ravel(), "uniform").pvalue > 1e-4
    correlations = np.corrcoef(np.vstack([uniforms[:, 1:], uniforms[:, :-1]]))[np.triu_indices(12, 1)]
    assert np.abs(correlations).max() < 4.8 / np.sqrt(100_000)
    assert np.array_equal(Stream((0, 0)).uniforms(70, 30), uniforms[:2, 70:100])
