"""Many series, one set of parameters; and the choice of the filter inside."""

import math

import numpy as np
import pytest

from exact_posteriors import GENE, SENSOR, ou_data
from monte_carlo import assert_mean
from msfilter_core import BlackBox, FilterError, Observations, simulate
from msfilter_core.estimators import Multiscale, Standard
from msfilter_core.inference.choice import NOT_SEPARATED, choose_filter, review_filter
from msfilter_core.inference.panel import Panel, Series
from msfilter_core.inference.priors import Priors
from msfilter_core.inference.target import Gaussian
from msfilter_core.streams import Stream

WALK = BlackBox(
    lambda state, t, dt, rng, p: np.where(t < p["lasts"], state + rng.normal(size=state.shape), np.nan),
    variables=["x"],
    slow=["x"],
    prior={"x": "normal(0, 1)"},
    observe={"z": "normal(x, 1)"},
    parameters={"lasts": 10},
    settings={"macro_step": 10},
)


def panel_of(*tables, **keys):
    return Panel([Series(f"s{index}", WALK, one) for index, one in enumerate(tables)], Standard, keys)


def test_each_series_has_streams_of_its_own():
    """Twins that shared their streams would square one estimate, whose mean is not the square of its mean."""
    twin = Observations([1], {"z": [3.0]})
    panel, exact = panel_of(twin, twin), math.exp(-9 / 3) / (2 * math.pi * 3)
    assert_mean([math.exp(panel({}, Stream((index,)), 4)) / exact for index in range(400)], 1)


class Backwards:
    def chunk_size(self, count, seconds):
        return 2

    def map(self, task, chunks):
        return [task(chunk) for chunk in reversed(chunks)][::-1]


def test_spreading_changes_no_bit_and_a_failure_names_its_series():
    panel = panel_of(*(ou_data(1, 0, 1, np.arange(5, 6 + rows), rows) for rows in range(5)), t0="first")
    assert panel({}, Stream((1,)), 20) == panel.over(Backwards())({}, Stream((1,)), 20)
    for one in (panel, panel.over(Backwards())):
        with pytest.raises(FilterError, match=r"^in series s3, x became"):
            one({"lasts": 7}, Stream((1,)), 20)


def chosen(model, eps, near=None, perturbed=False):
    keys = {
        key: value for key, value in vars(model.configure(eps=eps, M="auto")).items() if key != "particles"
    }
    series = Series(None, model, simulate(model, range(1, 9)).observations)
    return choose_filter(Panel([series], Standard, keys), Priors(model.priors), near, True, perturbed)


@pytest.mark.slow
def test_auto_takes_the_cheapest_estimator_that_is_sound():
    gene = GENE.with_priors({"k_on": "lognormal(0, 0.1)"})
    assert chosen(gene, 0.1).panel.estimator is Standard
    assert chosen(gene, 1e-6).panel.estimator.name == "rao_blackwell"
    choice = chosen(gene, 1e-6, perturbed=True)
    assert choice.panel.estimator is Multiscale and "auto" not in [
        choice.panel.keys[key] for key in choice.chosen
    ]
    assert {"M", "M_drift", "micro_step"} <= set(choice.chosen)


@pytest.mark.slow
def test_scales_are_judged_where_the_fit_is():
    sensor = SENSOR.with_priors({"rate": "lognormal(0, 3)"})
    choice = chosen(sensor, 1e-3)
    assert choice.panel.estimator.averages
    assert NOT_SEPARATED not in [one.code for one in review_filter(choice.panel, [{"rate": 1.0}])]
    (notice,) = (one for one in review_filter(choice.panel, [{"rate": 500.0}]) if one.code == NOT_SEPARATED)
    assert notice.text.startswith("where the fit ended (rate=500)") and "standard" in notice.text
    far = chosen(sensor, 1e-3, Gaussian(np.log([500.0]), 1e-4 * np.eye(1)))
    assert far.panel.estimator is Standard and "too close" in far.reason
