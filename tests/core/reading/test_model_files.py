import pickle

import numpy as np
import pytest

from msfilter_core import SDE, FilterWarning, InputError, Observations, likelihood, load_model
from msfilter_core.kernels.codegen import network_programs
from msfilter_core.streams import Stream

SDE_FILE = """\
kind: sde
parameters: {sigma: 0.1, twice: 2*sigma}
slow:
  x: {drift: max(x, y), diffusion: twice, initial: normal(0, 1)}
fast:
  y: {drift: -y, diffusion: 1, initial: x + 1, support: [0, .inf]}
observe: {z: normal(y, sigma)}
settings: {particles: 1e4, M: 50, observations: {until: 3}}
"""
NETWORK_FILE = """\
kind: reactions
parameters: {gamma: 1, lambda: 2, on: 3, off: 4, N: 5}
species: {S: 010, E: 1, I: 2, NO: poisson(N)}
reactions:
  - {equation: 2S -> E, rate: gamma, fast: true}
  - {equation: 2 S + I -> NO + I, rate: lambda}
  - {equation: NO -> 0, propensity: on*NO/off}
"""


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "mine.yaml").write_bytes(text.encode(encoding))
        return load_model(tmp_path / "mine.yaml")

    return from_text


def test_commas_inside_braces_derived_parameters_and_settings(load):
    model = load(SDE_FILE).with_parameters({"sigma": "0.3"})
    values = model.values_at(np.array([1.0, 2.0]), 0)
    assert model.drift["x"].evaluate(values) == 2
    assert model.covariance("x", "x").evaluate(values) == pytest.approx(0.36)
    assert model.settings["observations.until"] == "3"
    settings = model.configure()
    assert (settings.particles, settings.M, settings.M_drift) == (10_000, 50, 50)
    assert model.configure(M=7).M_drift == 7
    x, y = model.draw_prior(Stream((0,)), 1000)
    assert y == pytest.approx(np.abs(x + 1))


def test_names_mean_nothing_to_yaml_or_python(load):
    model = load(NETWORK_FILE)
    assert model.variables == ("S", "E", "I", "NO")
    assert model.fast_variables == ("S", "E")
    state = np.array([[10.0], [1], [2], [8]])
    rates = model.tabulate([reaction.propensity for reaction in model.reactions], state, 0)
    assert rates[:, 0].tolist() == [90, 360, 6]
    assert model.draw_prior(Stream((0,)), 1)[0] == 10


def test_no_name_of_the_users_reaches_generated_code(load):
    source = network_programs.frozen_program(load(NETWORK_FILE.replace("gamma", "unusual_word")))
    assert "unusual_word" not in source
    assert source == network_programs.frozen_program(load(NETWORK_FILE))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_fingerprint_follows_content_alone(load, encoding):
    model = load(SDE_FILE)
    assert load(f"# a comment\n{SDE_FILE}".replace("\n", "\r\n"), encoding).fingerprint == model.fingerprint
    assert pickle.loads(pickle.dumps(model)).fingerprint == model.fingerprint
    for old, new in [
        ("-y", "-2*y"),
        ("0.1", "0.2"),
        ("[0,", "[1,"),
        ("normal(y", "normal(x"),
        ("(0, 1)", "(0, 2)"),
    ]:
        assert load(SDE_FILE.replace(old, new)).fingerprint != model.fingerprint


def test_the_text_of_a_model_built_in_code_loads_again(load):
    model = SDE(
        slow={"x": {"drift": "-x", "diffusion": np.float64(2), "initial": 0}}, observe={"z": "normal(x, 1)"}
    )
    assert load(model.text).fingerprint == model.fingerprint


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}x]\n" for n in range(1, 10))


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (SDE_FILE, "kind: sde", "kind: SDEs", "Did you mean 'sde'"),
        (SDE_FILE, "kind: sde", "", "starts with `kind"),
        (SDE_FILE, "observe:", "observes:", "Did you mean 'observe'"),
        (SDE_FILE, "drift: -y", "drfit: -y", r"fast.y: unknown key 'drfit'. Did you mean 'drift'"),
        (SDE_FILE, "  x:", "\tx:", "spaces, not tabs"),
        (SDE_FILE, "twice: 2*sigma", "sigma: 2", "line 2: 'sigma' is given twice"),
        (SDE_FILE, "twice: 2*sigma", "twice: 1, x: 2", "'x' is declared twice"),
        (SDE_FILE, "sigma: 0.1", "sigma: -1", "observe.z: the sd of normal must be above 0"),
        (SDE_FILE, "normal(y, sigma)", "gauss(y, sigma)", "not a law"),
        (SDE_FILE, "normal(y, sigma)", "normal(y)", r"write normal\(mean, sd\)"),
        (SDE_FILE, "normal(y, sigma)", "y", "expected a law"),
        (SDE_FILE, "normal(0, 1)", "uniform(2, 1)", "above its high"),
        (SDE_FILE, "normal(0, 1)", "y", "'y' has no value yet"),
        (SDE_FILE, ", initial: x + 1", "", "`initial` is missing"),
        (SDE_FILE, "[0, .inf]", "[1, 0]", "two rising numbers"),
        (SDE_FILE, "M: 50", "eps: nan", "settings: eps must be"),
        (SDE_FILE, "M: 50", "micro_step: auto", "reactions only"),
        (SDE_FILE, "kind: sde", BOMB, "aliases expanded"),
        (SDE_FILE, "kind: sde", "a: " + "[" * 5000, "nested"),
        (
            NETWORK_FILE,
            "rate: gamma",
            "rate: gama",
            r"mine.yaml: reactions\[0\].rate: .* Did you mean 'gamma'",
        ),
        (NETWORK_FILE, "E: 1", "E: 0.5", "species.E: a count must be a whole number"),
        (NETWORK_FILE, "E: 1", "E: normal(5, 1)", "poisson or uniform_int"),
        (NETWORK_FILE, "gamma: 1", "gamma: -1", "rate of 2S -> E is -1"),
        (NETWORK_FILE, "rate: gamma", "rate: gamma*S", "whole `propensity`"),
        (NETWORK_FILE, "2S -> E", "2S <-> E", "as two"),
        (NETWORK_FILE, "2S -> E", "0.5 S -> E", "not a whole number times a species"),
        (NETWORK_FILE, "2S -> E", "2S -> Q", "unknown species 'Q'"),
    ],
    ids=lambda value: value[:16],
)
def test_mistakes_are_named(load, text, old, new, message):
    assert old in text
    with pytest.raises(InputError, match=message):
        load(text.replace(old, new, 1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"eps": 0}, "eps must be"),
        ({"particles": -5}, "particles must be"),
        ({"particles": 1e12}, "100,000,000"),
        ({"particles": 2.5}, "whole number"),
        ({"particle": 5}, "Did you mean 'particles'"),
        ({"resampling": "systemic"}, "Did you mean 'systematic'"),
        ({"warm_start": "maybe"}, "true or false"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        load_model("linear").configure(**settings)


def test_unknown_models_parameters_and_observations(load):
    with pytest.raises(InputError, match="Did you mean 'double_well'"):
        load_model("doublewell")
    model = load(SDE_FILE)
    with pytest.raises(InputError, match="Did you mean 'sigma'"):
        model.with_parameters({"sigm": 1})
    with pytest.raises(InputError, match="is worked out as"):
        model.with_parameters({"twice": 1})
    with pytest.raises(InputError, match="does not observe 'Z'"):
        model.check_observations(Observations([1], {"Z": [1]}))
    with pytest.raises(InputError, match=r"z is 2\.5 at t=2"):
        load(SDE_FILE.replace("normal(y, sigma)", "poisson(y)")).check_observations(
            Observations([1, 2], {"z": [1, 2.5]})
        )
    with pytest.raises(InputError, match="must rise"):
        Observations([1, 1], {})


def test_no_break_spaces_are_spaces(load):
    assert load(SDE_FILE.replace(" ", "\N{NO-BREAK SPACE}")).fingerprint == load(SDE_FILE).fingerprint


def test_a_model_named_without_its_suffix_is_pointed_to(tmp_path):
    (tmp_path / "lake.yaml").write_text(SDE_FILE)
    with pytest.raises(InputError, match=r"Did you mean '.*lake\.yaml'\?"):
        load_model(tmp_path / "lake")
    with pytest.raises(InputError, match="Choose from: binding"):
        load_model(tmp_path / "pond")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("{jump: leap}", "'jump' .did you mean 'jumps'"),
        ("{jumps: {leap: 0.1}}", "'jumps.leap' .did you mean 'jumps'"),
        ("{particles: 1,000}", "'000' .* without commas"),
        ("{macro_step:0.05}", "'macro_step:0.05' .write `key: value`"),
    ],
)
def test_a_slip_in_the_settings_is_not_passed_over_in_python(tmp_path, settings, message):
    text = load_model("linear").text.partition("\nsettings:")[0]
    (path := tmp_path / "slip.yaml").write_text(f"{text}\nsettings: {settings}")
    with pytest.warns(FilterWarning, match=message):
        likelihood(load_model(path), Observations([1.0], {"z": [0.0]}), estimator="standard")
