"""The Discrete Stochastic Models Test Suite, and published models."""

import numpy as np
import pytest

from monte_carlo import replicates
from msfilter_core import InputError, load_model, simulate

SUITE_PATHS = 10_000

# Species and reactions, a time to simulate for, and totals that stay fixed.
PUBLISHED = {
    "ch07-mm-stoch": (4, 3, 50, {"E + SE": 120, "S + SE + P": 301}),
    "ch07-ar-stoch": (5, 8, 100, {"Gene + P2Gene": 10}),
    "BIOMD0000000035": (10, 16, 20, {"DA + DAp": 1, "DR + DRp": 1}),
    "BIOMD0000000026": (11, 16, 50, {"MAPKK + M_MAPKK + Mp_MAPKK": 50}),  # six of its ten are split
    "BIOMD0000000091": (16, 23, 2, {"HSE + HSETriH": 1, "ATP + ADP": 11_000}),
    "hsr": (28, 61, 1, {"S10 + S12": 3997, "S11 + S13": 30}),
}


@pytest.fixture
def published(public_data, load):
    def published(name, added=""):
        scale = "molecules_per_unit: 1\n" * (name == "BIOMD0000000026")
        return load(public_data(f"data/sbml_models/{name}.xml").read_text("utf-8"), scale + added)

    return published


def misses(model, expected, seed):
    """For each species, the times at which the suite's Z (mean) and Y (variance) are out of range."""
    states, found = simulate(model, expected["time"], paths=SUITE_PATHS, seed=seed).states, {}
    for key in (column.removesuffix("-mean") for column in expected if column.endswith("-mean")):
        mean, sd = expected[f"{key}-mean"], expected[f"{key}-sd"]
        assert (states[key][:, sd == 0] == mean[sd == 0]).all()
        scaled = (states[key] - mean)[:, sd > 0] / sd[sd > 0]
        found[key, "Z"] = ~(np.abs(np.sqrt(SUITE_PATHS) * scaled.mean(axis=0)) < 3)
        found[key, "Y"] = ~(np.abs(np.sqrt(SUITE_PATHS / 2) * ((scaled**2).mean(axis=0) - 1)) < 5)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("case", [f"{number:05}" for number in range(1, 40, 2)])
def test_the_stochastic_test_suite(public_data, case):
    folder = public_data(f"data/dsmts/{case}")
    model = load_model(folder / f"{case}-sbml-l3v1.xml")
    header, *rows = (folder / f"{case}-results.csv").read_text().split()
    expected = dict(zip(header.split(","), np.loadtxt(rows, delimiter=",").T, strict=True))

    found = misses(model, expected, seed=0)
    if case == "00003":  # its counts are far from normal, and its authors expect Y to fail at late times
        found["X", "Y"][10:] = False
    if sum(missed.sum() for missed in found.values()) > 1:  # the suite's advice: see whether they repeat
        again = misses(model, expected, seed=1)
        assert not any((found[key] & again[key]).any() for key in found)
        assert sum(missed.sum() for missed in found.values()) <= 3


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_models_have_their_species_and_reactions(published, name):
    model = published(name)
    assert (len(model.quantities), len(model.reactions)) == PUBLISHED[name][:2]
    assert sum("harmless" in note for note in model.notes) == name.startswith("ch07")


def test_nanomoles_need_a_scale(public_data):
    with pytest.raises(InputError, match="species 'M' is measured in 1e-09 mole"):
        load_model(public_data("data/sbml_models/BIOMD0000000026.xml"))


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_models_keep_their_totals(published, name):
    _, _, duration, totals = PUBLISHED[name]
    states = simulate(published(name), np.linspace(0, duration, 11), paths=32).states
    assert sum(values[:, -1].std() > 0 for values in states.values()) >= 3
    for total, value in totals.items():
        assert (sum(states[key] for key in total.split(" + ")) == value).all()


@pytest.mark.slow
def test_multiscale_agrees_with_standard_on_the_autoregulatory_network(published):
    model = published(
        "ch07-ar-stoch",
        "fast: auto\nreport: {protein: P + 2*P2 + 2*P2Gene}\nobserve: {glow: 'normal(protein, 50)'}\n"
        "settings: {observations: {every: 100, until: 800}}",
    )
    fast = {"RepressionBinding", "ReverseRepressionBinding", "Dimerisation", "Dissociation"}
    assert {one.label for one in model.fast_reactions} == fast
    data, count = simulate(model, np.arange(100, 801, 100), method="full").observations, 12

    def summaries(estimator):
        results = replicates(model, data, estimator, count, particles=512)
        means = [[one.mean[key].mean() for key in ("protein", "P", "Gene", "Rna")] for one in results]
        others = [[one.var["protein"].mean(), one.var["P"].mean(), one.log_likelihood[-1]] for one in results]
        return np.hstack([means, others]), results[0].steps.sum()

    (standard, all_events), (multiscale, fewer_events) = summaries("standard"), summaries("multiscale")
    error = np.sqrt((standard.var(axis=0, ddof=1) + multiscale.var(axis=0, ddof=1)) / count)
    np.testing.assert_array_less(np.abs(standard.mean(axis=0) - multiscale.mean(axis=0)), 4 * error)
    assert fewer_events < all_events / 3
