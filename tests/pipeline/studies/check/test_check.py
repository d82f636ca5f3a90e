"""`msfilter check` as a user runs it, on black boxes, which need no compiling."""

import json

import numpy as np
import pandas as pd
import pytest

import msfilter
from fitting import SMALL, write_inputs
from msfilter.analysis.errors_by_setting import chart
from msfilter.studies.check.views import summary
from msfilter_core import InputError
from msfilter_core.checking import ledger

DECAY = """\
from msfilter_core import BlackBox

model = BlackBox(
    lambda x, t, dt, rng, p: x - 1.5 * x * dt + dt**0.5 * rng.normal(size=x.shape),
    variables=["x"],
    slow=["x"],
    prior={"x": "normal(2, 0.5)"},
    observe={"z": "normal(x, 0.5)"},
    settings={"budget": 1e-3, "observations.until": 3},
)
"""
ARGUMENTS = ["check", "model=decay.py:model", "observations.file=z.csv", "budget=5"]
KEYS = {"model": "decay.py:model", "observations": "z.csv", "macro_step": 1, "budget": 1}


@pytest.fixture(autouse=True)
def _model(folder, monkeypatch):
    (folder / "decay.py").write_text(DECAY)
    monkeypatch.setattr(ledger, "SLOW_PACE", np.inf)  # whatever else the machine is doing


@pytest.mark.slow
def test_the_line_that_is_printed_mends_the_filter(command, folder):
    status, out, err = command(*ARGUMENTS, "macro_step=1")
    assert (status, err.splitlines()[-1]) == (1, "The error is too large for: macro_step.")
    lines = out.splitlines()
    assert [line.split()[0] for line in lines[:3]] == ["source", "macro_step", "particles"]
    assert "too large" in lines[1]
    assert "every error was measured as fine" in lines[-3]
    drawn = pd.read_csv(folder / "outputs/decay_check/check.csv")
    assert set(drawn["source"]) == {"macro_step", "particles"}
    assert (folder / "outputs/decay_check/check.png").stat().st_size > 10_000

    status, out, _ = command(*ARGUMENTS, "macro_step=1", *lines[-2].split(), "--no-figures")
    assert status == 0
    assert all(" fine " in line for line in out.splitlines()[1:3])


def test_the_dataset_is_the_same_on_workers_and_can_be_saved(client, folder):
    here, there = msfilter.check(**KEYS), msfilter.check(**KEYS, client=client)
    assert here.equals(there)
    assert dict(here.sizes) == {"source": 2}
    assert here["verdict"].sel(source="macro_step") == "too large"
    assert here["advice"].sel(source="macro_step").item().startswith("macro_step=0.")
    assert here["advice"].sel(source="particles") == ""
    assert not (folder / "outputs").exists()
    here.to_netcdf(folder / "check.nc")

    own = next(one for one in json.loads(here.attrs["curves"]) if one["setting"] == 1)
    assert own["shift"] == here["shift"].sel(source="macro_step")
    marks = [line.get_xydata() for line in chart(here).figure.axes[0].lines if line.get_marker() == "X"]
    assert marks[0].tolist() == [[1, own["shift"]]]


def test_with_no_file_it_simulates_and_ignores_the_budget_that_the_model_sets_for_sweeps():
    found = msfilter.check(model="decay.py:model", macro_step=0.1)
    assert found.attrs["budget"] == 60
    assert set(found["verdict"].values) == {"fine"}


def test_what_could_not_be_measured_is_undecided_and_names_a_budget():
    found = msfilter.check(**KEYS | {"budget": 1e-6}, figures=True)
    assert set(found["verdict"].values) == {"undecided"}
    assert np.isnan(found["shift"]).all()
    assert "What should settle the undecided: macro_step, budget=" in summary(found)


def test_a_mend_past_the_budget_is_named_with_its_cost():
    text = summary(msfilter.check(**KEYS, particles=10**7))
    assert "macro_step: nothing affordable mends it. With macro_step=0." in text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"estimator": "multiscal"}, "Did you mean 'multiscale'"),
        ({"estimator": "standard,averaged"}, "takes one name"),
        ({"estimators": "standard"}, "not of `msfilter check`"),
        ({"macro_step": [1, 2]}, "takes one value"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"budget": -1}, "budget must be"),
        ({"store": "none.zarr", "observations": None}, "no store at"),
        ({"store": "none.zarr"}, "on the data in its store"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        msfilter.check(**KEYS | keys)


@pytest.mark.slow
def test_a_fit_is_checked_at_its_estimate(command, client, folder):
    write_inputs(folder)
    tree = msfilter.fit(**SMALL, particles=4, store="fit.zarr", client=client)
    status, out, err = command("check", "fit.zarr", "model=drift.py:model", "budget=2")
    assert f"at drift={float(tree['posterior']['drift'].median()):.4g}" in err
    assert status == 1
    assert out.splitlines()[2].split()[:2] == ["particles", "4"]
    assert "does not bias a posterior" in out
    assert (folder / "fit_check/check.png").exists()

    found = msfilter.check("fit.zarr", model="drift.py:model", particles=1000, budget=2)
    assert set(found["verdict"].values) == {"fine"}
    assert command("check", "fit.zarr")[0] == 2  # a store never runs code
