"""From what a user types to the runs of a sweep."""

import re
from pathlib import Path

import numpy as np
import pytest

from msfilter.config.composition import from_command_line, from_keywords
from msfilter.studies import keys_of
from msfilter.studies.sweep.study import Sweep
from msfilter_core.errors import InputError
from msfilter_core.reading.locations import conf_directory

pytestmark = pytest.mark.usefixtures("folder")

MODEL = """\
kind: sde
parameters: {lambda: 1, κ: 2}
slow: {x: {drift: -lambda*κ*x, diffusion: 1, initial: 0}}
observe: {z: "normal(x, 1)"}
"""


def study(*arguments, config_dir=None):
    return Sweep(from_command_line(keys_of("sweep"), arguments, config_dir))


def plan(*arguments):
    return study(*arguments).plan


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


def test_commas_and_ranges_make_the_product_of_their_values():
    made = plan("eps=1e-2,1e-3", "particles=1e4,10", "replicate=range(3)", "estimators=standard,multiscale")
    assert {(run.settings.eps, run.settings.particles, run.settings.replicate) for run in made.runs} == {
        (eps, particles, replicate)
        for eps in (0.01, 0.001)
        for particles in (10000, 10)
        for replicate in range(3)
    }
    assert len(made.runs) == 12
    assert made.estimators == ["standard", "multiscale"]
    assert study().store == Path("outputs/double_well.zarr")


def test_equal_values_make_one_run_and_ranges_hold_the_decimals_meant():
    assert len(plan("eps=1e-2,0.01").runs) == 1
    assert plan("params.sigma=range(0.1,0.5,0.1)").axes == {"params.sigma": [0.1, 0.2, 0.3, 0.4]}
    assert plan("observations.every=0.1", "observations.until=0.3").data.times.tolist() == [0.1, 0.2, 0.3]


def test_keywords_and_the_command_line_name_the_same_runs():
    typed = plan("eps=0.1,0.01", "M=10,auto", "+params.sigma=0.2", "replicate=range(2)")
    keys = {"eps": np.array([0.1, 0.01]), "M": [10, "auto"], "params": {"sigma": 0.2}, "replicate": range(2)}
    assert [run.id for run in Sweep(from_keywords(keys_of("sweep"), keys)).plan.runs] == [
        run.id for run in typed.runs
    ]


def test_identity_has_every_key_that_changes_a_result_and_no_other():
    (base,) = plan().runs
    irrelevant = ["store=b.zarr", "estimators=standard", "chunk_size=64", "budget=5", "cluster.workers=1"]
    assert plan(*irrelevant, "eps=1e-4", "params.sigma=0.1").runs[0].id == base.id
    changes = [
        "eps=0.1",
        "M=7",
        "seed=1",
        "replicate=1",
        "params.sigma=1",
        "observations.noise=false",
        "t0=-1",
    ]
    assert len({base.id, *(plan(change).runs[0].id for change in changes)}) == len(changes) + 1


def test_runs_share_data_unless_the_system_or_the_seed_differs():
    assert len({run.data_id for run in plan("M=10,20", "particles=5,6", "replicate=0,1").runs}) == 1
    assert len({run.data_id for run in plan("eps=0.1,0.2", "seed=0,1", "params.sigma=1,2").runs}) == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("eps=0", "eps must be a finite number above 0"),
        ("eps=0.1,nan", "eps must be"),
        ("particles=-5", "particles must be"),
        ("particles=1e12", "100,000,000"),
        ("particles=2.5", "whole number"),
        ("partcles=5", "Did you mean 'particles'"),
        ("+epz=1", "Did you mean 'eps'"),
        ("until=5", "Did you mean 'observations.until'"),
        ("sigma=5", "params.NAME"),
        ("params.sigm=1", "Did you mean 'sigma'"),
        ("params=1", "params.NAME=VALUE"),
        ("~eps", "cannot be deleted"),
        ("eps", "Expected KEY=VALUE"),
        ("eps=0.1 eps=0.2", "given twice"),
        ("replicate=range(5,1)", "grid is empty"),
        ("replicate=range(1,5,0)", "does not list its values"),
        ("eps=glob(*)", "does not list its values"),
        ("replicate=range(1000000000)", "limit is 100,000"),
        ("replicate=shuffle(range(1000000000))", "limit is 100,000"),
        ("replicate=range(1000) seed=range(1000) M=range(1,1001)", "1,000,000,000 runs"),
        ("params.sigma=-x+sin(y)", "Formulas belong in a model file"),
        ("eps=" + "[" * 10000, "Cannot read eps"),
        ("store=${oc.env:HOME}", "never filled in"),
        ("eps=???", "never filled in"),
        ("estimators=multscale", "Did you mean 'multiscale'"),
        ("model=doublewell", "Did you mean 'double_well'"),
        ("experiment=quikstart", "Did you mean 'quickstart'"),
        ("cluster=slrum", "Did you mean 'slurm'"),
        ("cluster.wokers=2", "workers"),
        ("resampling=systematc", "Did you mean 'systematic'"),
        ("paths=3", "msfilter simulate"),
        ("budget=-1", "budget must be"),
        ("observations.transform=log_returns", "observations.file is not set"),
        ("observations.until=0.5", "before observations.start"),
        ("observations.every=1e-9", "limit of 1,000,000"),
        ("observations.start=1 t0=2", "before the prior's time"),
        ("observations.every=1e-4 replicate=range(2000)", "runs x times"),
    ],
    ids=lambda value: value[:40],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan(*arguments.split())


def test_paths_and_columns_are_taken_as_the_shell_passes_them(monkeypatch, folder):
    monkeypatch.setenv("HOME", str(folder))
    monkeypatch.setenv("USERPROFILE", str(folder))
    write("modèle (a=1), b.yaml", MODEL)
    write("données, v=2.csv", "Time [h],other,OD600 (nm)\n1,0,0.5\n2,0,0.7\n")
    made = study(
        "model=~/modèle (a=1), b.yaml",
        "observations.file=données, v=2.csv",
        "observations.time=Time [h]",
        "observations.columns.z=OD600 (nm)",
        "params.κ=1,2",
        "params.lambda=3",
        "store=~/é=1, [x].zarr",
    )
    assert made.plan.data.series[0].observations.values["z"].tolist() == [0.5, 0.7]
    assert [run.model.parameters for run in made.plan.runs] == [{"lambda": 3, "κ": 1}, {"lambda": 3, "κ": 2}]
    assert made.store == folder / "é=1, [x].zarr"


def test_years_as_times_need_t0():
    write("years.csv", "year,z\n1871,1\n1872,2\n1873,3\n")
    with pytest.raises(InputError, match="t0=first"):
        plan("observations.file=years.csv")
    for t0, expected in (("first", 1871), ("0", 0), ("1870", 1870)):
        assert plan("observations.file=years.csv", f"t0={t0}").runs[0].settings.t0 == expected
    write("m.yaml", MODEL + "settings: {t0: first}")
    assert plan("model=m.yaml", "observations.file=years.csv").runs[0].settings.t0 == 1871


def test_a_models_settings_are_defaults_and_its_times_never_trim_a_file():
    write("m.yaml", MODEL + "settings: {budget: 7, estimators: [standard], observations: {until: 2}}")
    own = plan("model=m.yaml")
    assert (own.budget, own.estimators, own.data.times.tolist()) == (7, ["standard"], [1, 2])
    assert plan("model=m.yaml", "budget=null").budget is None
    assert plan("model=m.yaml", "observations.file=z.csv").data.times.tolist() == [1, 2, 3, 4]
    assert plan("model=m.yaml", "observations.file=z.csv", "observations.until=3").data.times[-1] == 3
    write("m.yaml", MODEL + "settings: {partcles: 5}")
    with pytest.raises(InputError, match=r"settings of model m.*Did you mean 'particles'"):
        plan("model=m.yaml")


@pytest.mark.parametrize("name", [file.stem for file in (conf_directory() / "experiment").glob("*.yaml")])
def test_every_preset_makes_a_plan(name):
    made = study(f"experiment={name}")
    assert made.plan.runs
    assert made.store == Path(f"outputs/{name}.zarr")


def test_the_command_line_replaces_an_axis_of_a_preset():
    whole, narrowed = plan("experiment=quickstart"), plan("experiment=quickstart", "eps=0.05")
    assert {"eps", "particles", "M", "replicate"} == set(whole.axes)
    assert {run.settings.eps for run in narrowed.runs} == {0.05}
    assert len(narrowed.runs) * len(whole.axes["eps"]) == len(whole.runs)


def test_a_users_config_folder_comes_before_the_shipped_one():
    write("my conf/experiment/quickstart.yaml", "model: own\nhydra: {sweeper: {params: {seed: '1,2'}}}")
    write("my conf/model/own.yaml", MODEL)
    write("my conf/cluster/site.yaml", "defaults: [slurm]\nqueue: long\nprologue: ['cd ${HOME}']")
    made = study("experiment=quickstart", "cluster=site", "cluster.account=007", config_dir="my conf")
    assert (made.plan.model.name, made.plan.axes) == ("own", {"seed": [1, 2]})
    assert [made.execution.cluster[key] for key in ("kind", "queue", "account")] == ["slurm", "long", "007"]
    assert made.execution.cluster["prologue"] == ["cd ${HOME}"]


def test_a_group_can_be_swept_while_a_key_inside_it_is_overridden():
    write("conf/regime/mild.yaml", "# @package _global_\neps: 0.1\nM: 10")
    write("conf/regime/stiff.yaml", "# @package _global_\neps: 1e-3\nparticles: [5, 6]")
    made = study("+regime=mild,stiff", "M=30", config_dir="conf").plan
    found = [(run.settings.eps, run.settings.M, run.settings.particles) for run in made.runs]
    assert found == [(0.1, 30, 1000), (0.001, 30, 5), (0.001, 30, 6)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("store: ${oc.env:HOME}/a.zarr", "never filled in"),
        ("_target_: os.getcwd", "Unknown key"),
        ("epz: 1", "Did you mean 'eps'"),
        ("eps: [1", "experiment=bad"),
        ("- 1", "experiment=bad"),
        ("budget: [1, 2]", "budget must be"),
    ],
)
def test_a_bad_preset_is_refused(text, message):
    write("conf/experiment/bad.yaml", text)
    with pytest.raises(InputError, match=message):
        study("experiment=bad", config_dir="conf")
