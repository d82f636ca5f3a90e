"""Measured shifts and verdicts against exact filters. No clock is read, so each case repeats."""

import numpy as np
import pytest
from scipy import linalg, stats

from exact_shifts import draw_observations, exact_shifts
from msfilter_core import Observations, ReactionNetwork, load_model
from msfilter_core.checking.advice import Check, carry_out

pytestmark = pytest.mark.slow

TIMES = np.arange(1.0, 11)
FINE = {"macro_step": 0.05, "micro_step": 0.1, "M": 400, "M_drift": 20}
LIMIT = stats.t.isf(stats.norm.sf(4), 15)  # a first sample has 16 runs


def linear_data(seed):
    return Observations(TIMES, {"z": draw_observations(TIMES, seed)})


def linear_check(observations, estimator, budget, **keys):
    series = [(load_model("linear"), observations)]
    return Check(series, estimator, 0.5, budget, clock=False, increments="gaussian", **keys)


def examined(check):
    """Each source's shift, with no work on advice."""
    examination = carry_out(check.examine(check.point, check.ledger.budget, averaging=True))
    assert check.ledger.spent <= 1.01 * check.ledger.budget
    return {source.name: source.reading().shift for source in examination.sources}


def z_scores(shift, exact):
    return (
        (shift.likelihood.value - exact[0]) / shift.likelihood.se,
        (shift.mean.value - exact[1][shift.quantity]) / shift.mean.se,
    )


def size_of(exact):
    return max(abs(exact[0]) / 0.5, exact[1].max() / 0.1)


@pytest.mark.parametrize(
    ("estimator", "keys"),
    [
        ("multiscale", FINE | {"eps": 0.5}),
        ("multiscale", FINE | {"eps": 0.1, "macro_step": 0.3}),
        ("multiscale", FINE | {"eps": 1e-2, "macro_step": 0.25, "M_drift": 1}),
        ("multiscale", FINE | {"eps": 1e-4, "micro_step": 1, "M": 100}),
        ("multiscale", FINE | {"eps": 1e-6, "macro_step": 5, "M_drift": 200}),
        ("averaged", FINE | {"eps": 1e-3, "macro_step": 0.5, "M": 2, "M_drift": 100}),
        ("standard", {"eps": 0.5, "micro_step": 0.8}),
        ("standard", {"eps": 0.02, "micro_step": 0.1}),
    ],
)
def test_every_shift_of_linear_matches_its_kalman_filters(estimator, keys):
    observations = linear_data(0)
    shifts = examined(linear_check(observations, estimator, 4, **keys))
    exact = exact_shifts(observations, estimator, **keys)
    assert list(shifts) == [*sorted(exact, key=list(shifts).index), "particles"]
    for source, truth in exact.items():
        shift = shifts[source]
        assert np.abs(z_scores(shift, truth)).max() < LIMIT, (source, shift, truth)
        assert shift.likelihood.se < max(0.35, abs(truth[0]) / 3), (source, shift)
    if keys["eps"] == 1e-6:
        assert shifts["averaging"].likelihood.se < 0.01


def seeded_cases():
    """Settings at random, kept by the exact answers alone: 20 plainly good, and 20 plainly bad."""
    rng, found = np.random.default_rng(0), {True: [], False: []}
    spoilers = [
        {"eps": 1.0},
        {"macro_step": 1.0, "M_drift": 200},
        {"micro_step": 1.2, "M": 100},
        {"M_drift": 1, "micro_step": 0.025, "M": 1600, "macro_step": 0.125},
    ]
    for seed in range(1000):
        good = len(found[True]) < 20
        keys = {
            "eps": float(10.0 ** rng.integers(-6, -1)),
            "macro_step": float(rng.choice([0.05, 0.1])),
            "micro_step": float(rng.choice([0.05, 0.1])),
            "M": int(rng.choice([400, 600])),
            "M_drift": int(rng.choice([20, 40])),
        } | ({} if good else spoilers[len(found[False]) % len(spoilers)])
        observations = linear_data(seed)
        exact = exact_shifts(observations, "multiscale", **keys)
        worst = max(map(size_of, exact.values()))
        if worst < 0.5 if good else worst > 2:
            found[good].append((good, seed, keys, observations, exact))
        if len(found[False]) == 20:
            return found[True] + found[False]
    raise AssertionError("too few cases")


def test_forty_plain_cases_get_the_right_verdicts():
    wrong, undecided, scores = 0, 0, []
    for good, seed, keys, observations, exact in seeded_cases():
        shifts = examined(linear_check(observations, "multiscale", 4, seed=seed, **keys))
        verdicts = {source: shift.verdict(0.5) for source, shift in shifts.items()}
        assert not [one for one in exact if size_of(exact[one]) > 2 and verdicts[one] == "fine"], (seed, keys)
        too_large = "too large" in verdicts.values()
        wrong += good and too_large
        undecided += not too_large and "undecided" in verdicts.values()
        scores += [z_scores(shifts[source], truth) for source, truth in exact.items()]
    scores = [one for one in scores if not np.isnan(one).any()]  # a bad case may leave a source unmeasured
    assert len(scores) >= 180
    spread = np.sqrt(np.mean(np.square(scores), axis=0))
    print(f"wrong {wrong}, undecided {undecided}, RMS z {spread}, largest {np.abs(scores).max(axis=0)}")
    assert wrong <= 1
    assert undecided <= 8
    # 200 scores, of which those of a case share runs: an honest RMS is 1 within about 0.07.
    assert 0.5 < spread[0] < 1.25
    assert spread[1] < 1.25


@pytest.mark.parametrize("spoiler", [{"macro_step": 1, "M_drift": 200}, {}])
def test_the_advice_is_right_and_is_found_fine_again(spoiler):
    observations, keys = linear_data(0), FINE | {"eps": 1e-4, "particles": 2000} | spoiler
    report = carry_out(linear_check(observations, "multiscale", 12, **keys).conduct())
    assert report.confirmed
    keys |= report.overrides
    assert max(map(size_of, exact_shifts(observations, "multiscale", **keys).values())) < 1
    again = examined(linear_check(observations, "multiscale", 12, **keys))
    assert {shift.verdict(0.5) for shift in again.values()} == {"fine"}
    if not spoiler:
        assert report.run_seconds[1] < report.run_seconds[0] / 4


# Networks: X is made at the rate 20 and decays at the rate 1, and has few enough states to sum over.

COUNTS = np.arange(90)
COUNTED = Observations(TIMES[:8], {"z": [14, 19, 27, 24, 13, 9, 21, 26]})


def generator(birth):
    rates = np.diag(np.full(len(COUNTS) - 1, birth), 1) + np.diag(COUNTS[1:], -1)
    return rates - np.diag(rates.sum(axis=1))


def forward(move, start, quantities):
    """The exact filter on a finite chain, of whose quantities the last is X."""
    law, total, means, variances = start, 0.0, [], []
    for z in COUNTED.values["z"]:
        law = law @ move * stats.norm.pdf(z, quantities[-1], 2)
        total, law = total + np.log(law.sum()), law / law.sum()
        means.append(quantities @ law)
        variances.append(quantities**2 @ law - means[-1] ** 2)
    return total, np.array(means), np.array(variances)


def difference(own, free):
    return own[0] - free[0], np.sqrt(((own[1] - free[1]) ** 2 / own[2]).mean(axis=0))


@pytest.mark.parametrize(("leaps", "verdict"), [(1, "too large"), (100, "fine")])
def test_a_leap_is_measured_against_the_ssa(leaps, verdict):
    reactions = [{"equation": "0 -> X", "rate": 20}, {"equation": "X -> 0", "rate": 1}]
    model = ReactionNetwork(species={"X": 10}, reactions=reactions, observe={"z": "normal(X, 2)"})
    survive = stats.binom.pmf(COUNTS, COUNTS[:, None], np.exp(-1 / leaps))
    leap = np.linalg.matrix_power(survive @ stats.poisson.pmf(COUNTS - COUNTS[:, None], 20 / leaps), leaps)
    exact = difference(
        *(forward(one, COUNTS == 10, COUNTS[None]) for one in (leap, linalg.expm(generator(20))))
    )
    check = Check([(model, COUNTED)], "standard", 0.5, 3, clock=False, jumps="leap", leap_step=1 / leaps)
    found = carry_out(check.conduct()).findings[0]
    assert (found.source, found.method, found.verdict) == ("leap_step", "against jumps=exact", verdict)
    assert np.abs(z_scores(found.shift, exact)).max() < LIMIT
    assert bool(found.advice) == (verdict == "too large")


@pytest.mark.parametrize(("eps", "verdict"), [(1, "too large"), (1e-6, "fine")])
def test_fast_reactions_that_are_too_slow_are_found(eps, verdict):
    model = ReactionNetwork(
        species={"Off": 0, "On": 1, "X": 10},
        reactions=[
            {"equation": "Off -> On", "rate": 1, "fast": True},
            {"equation": "On -> Off", "rate": 1, "fast": True},
            {"equation": "On -> On + X", "rate": 40},
            {"equation": "X -> 0", "rate": 1},
        ],
        observe={"z": "normal(X, 2)"},
    )
    on, x = np.repeat([0, 1], len(COUNTS)), np.tile(COUNTS, 2)
    switching = np.kron([[-1, 1], [1, -1]], np.eye(len(COUNTS))) / eps
    full = linalg.expm(switching + linalg.block_diag(generator(0), generator(40)))
    limit = np.kron(np.full((2, 2), 0.5), linalg.expm(generator(20)))
    exact = difference(*(forward(one, on * (x == 10), np.array([1 - on, on, x])) for one in (limit, full)))
    keys = {"eps": eps, "micro_step": 0.2, "macro_step": 0.1, "M": 100, "M_drift": 100, "particles": 2000}
    report = carry_out(Check([(model, COUNTED)], "multiscale", 0.5, 8, clock=False, **keys).conduct())
    found = report.findings[0]
    assert (found.source, found.verdict) == ("averaging", verdict)
    assert np.abs(z_scores(found.shift, exact)).max() < LIMIT
    assert (report.overrides.get("estimator") == "standard") == (verdict == "too large")
    assert found.method.startswith("scaled from standard at eps") == (verdict == "fine")
