"""Each warning fires on what it names, and none on a healthy fit."""

import numpy as np
import pytest

from msfilter_core.formulas.laws import parse_law
from msfilter_core.inference import diagnostics
from msfilter_core.inference.priors import Priors

PRIORS = Priors(
    {name: parse_law(text, {}, name) for name, text in {"a": "normal(0, 1)", "p": "uniform(0, 1)"}.items()}
)


def normals(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def about_chains(draws):
    accepted = np.diff(draws, prepend=0) != 0
    return {
        one.code: one.text
        for one in diagnostics.review_chains({"a": diagnostics.summarise(draws)}, accepted, 100)
    }


def about_posterior(a, p):
    positions = PRIORS.position({"a": a, "p": p})
    return {one.code: one.text for one in diagnostics.review_posterior(PRIORS, positions, len(a))}


def test_chains():
    healthy = normals(4, 500)
    assert about_chains(healthy) == about_chains(healthy[:1]) == {}
    assert "draws=2000" in about_chains(healthy + np.arange(4)[:, None])["chains disagree"]
    assert list(about_chains(np.repeat(normals(4, 40), 10, axis=1))) == ["few effective draws"]
    healthy[2, 100:250] = 0.1
    assert "chain 2 stayed at one point for 149 of 500" in about_chains(healthy)["chains stick"]
    assert "chains stick" in about_chains(np.ones((2, 30)).cumsum(axis=0) * [[0], [0]])


FIRST, SECOND = normals(2, 2000)


@pytest.mark.parametrize(
    ("a", "p", "codes"),
    [
        (0.3 * FIRST, 0.5 + 0.1 * SECOND, []),
        (0.3 * FIRST, 0.02 + 0.004 * SECOND, []),  # near a bound, but clear of it
        (FIRST, 0.5 + 0.1 * SECOND, ["only the prior"]),
        (0.3 * FIRST, 1 - 0.05 * np.abs(SECOND), ["p lies against a bound"]),
        (4 + 0.1 * FIRST, 0.5 + 0.1 * SECOND, ["a is far out in its prior"]),
        (0.3 * FIRST, 0.5 + 0.1 * FIRST + 0.005 * SECOND, ["ridge"]),
    ],
)
def test_posteriors(a, p, codes):
    assert list(about_posterior(a, p)) == codes


@pytest.mark.parametrize(
    ("p", "heights", "error", "codes"),
    [
        (0.01, [-10, -10.5, -30], 0.05, []),
        (0.5, [-10, -14, -30], 0.05, ["starts disagree"]),
        (0.5, [-10, -10.5, np.nan], 0.9, ["noisy likelihood"]),
        (0.999, [-10, -10, -10], 0.05, ["p lies against a bound"]),
        (0.5, [-np.inf] * 3, np.nan, ["no maximum"]),
    ],
)
def test_maxima(p, heights, error, codes):
    positions = np.tile(PRIORS.position({"a": 0, "p": p}), (3, 1))
    found = diagnostics.review_maxima(PRIORS, positions, np.array(heights), np.full(3, error), 1000)
    assert [one.code for one in found] == codes
