import numpy as np
import pytest

from msfilter_core import InputError
from msfilter_core.formulas.families import FAMILIES
from msfilter_core.formulas.laws import parse_law
from msfilter_core.inference.priors import Priors
from msfilter_core.streams import Stream

LAWS = [
    "normal(-3, 2)",
    "student_t(4, 1, 0.5)",
    "lognormal(1, 2)",
    "gamma(0.7, 3)",
    "exponential(4)",
    "half_normal(2)",
    "beta(2, 0.8)",
    "uniform(-1, 5)",
    "log_uniform(1e-3, 10)",
]


def priors_of(text):
    return Priors({"k": parse_law(text, {}, "k")})


def test_these_are_all_the_laws_that_a_prior_can_have():
    continuous = {name for name, family in FAMILIES.items() if "whole" not in family.values} - {"fixed"}
    assert {text.partition("(")[0] for text in LAWS} == continuous


@pytest.mark.parametrize("text", LAWS)
def test_the_density_of_a_position_is_the_laws_times_the_jacobian(text):
    priors = priors_of(text)
    (prior,), positions = priors.each, priors.draw(Stream((text,)), 50)[:, 0]
    values = prior.scale.value(positions)
    np.testing.assert_allclose(prior.scale.position(values), positions, atol=1e-7)
    jacobian = (prior.scale.value(positions + 1e-4) - prior.scale.value(positions - 1e-4)) / 2e-4
    differences = [prior.log_density(one) for one in positions] - prior.law.log_pdf(values) - np.log(jacobian)
    assert np.ptp(differences) < 1e-6


@pytest.mark.parametrize("text", LAWS)
@pytest.mark.filterwarnings("error")
def test_far_positions_stay_in_the_support(text):
    (prior,) = priors_of(text).each
    for position in (-1e6, -40.0, 40.0, 1e6):
        assert prior.scale.low <= prior.scale.value(position) <= prior.scale.high
        assert prior.log_density(position) < prior.log_density(0.0)


def test_a_prior_that_is_all_on_one_value_is_refused():
    with pytest.raises(InputError, match=r"priors.k: nearly all of .*priors.k=null"):
        priors_of("gamma(1e-9, 1)")
