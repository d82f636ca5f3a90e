"""Programs written against the first release, with every name, argument, key and flag in its manual.

They are never edited to suit a change: if one fails, the change has broken somebody's script.
"""

import dataclasses
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msfilter
import msfilter_core as core
from msfilter.tables import Table, read_observations, write_observations

pytestmark = pytest.mark.filterwarnings("ignore::msfilter_core.errors.FilterWarning")

DEFAULTS = {
    "eps": 1,
    "particles": 1000,
    "M": 1000,
    "M_drift": 1000,
    "macro_step": 0.01,
    "micro_step": 0.01,
    "warm_start": True,
    "drift_estimate": "average",
    "burn_in": 0.1,
    "increments": "weak",
    "integrator": "euler",
    "projective": False,
    "max_events": 0,
    "resampling": "systematic",
    "resample_below": 1,
    "replicate": 0,
    "seed": 0,
    "t0": 0,
}
CHOICES = {
    "M": ["auto"],
    "M_drift": ["auto"],
    "macro_step": ["auto"],
    "micro_step": ["auto"],
    "drift_estimate": ["endpoint"],
    "increments": ["gaussian"],
    "integrator": ["rk4"],
    "resampling": ["stratified", "residual", "multinomial"],
}
SMALL = {"particles": 32, "M": 30, "M_drift": 30, "macro_step": 0.1}
TYPED = [f"{key}={value}" for key, value in (DEFAULTS | SMALL).items()]
ESTIMATE = ["mean", "var", "ess", "log_likelihood", "steps", "cpu_seconds", "fast_samples"]


def test_no_default_changes():
    """A run's id leaves them out."""
    assert {key: getattr(core.Settings(), key) for key in DEFAULTS} == DEFAULTS
    for key, values in CHOICES.items():
        assert [getattr(core.Settings(**{key: value}), key) for value in values] == values


def test_filters_from_python():
    model = core.load_model(source="linear").with_parameters({"sigma": 0.5})
    assert isinstance(model, core.Model)
    assert (model.name, model.parameters, list(model.notes)) == ("linear", {"sigma": 0.5}, [])
    names = (model.variables, model.slow_variables, model.fast_variables, model.quantities, model.observed)
    assert list(map(list, names)) == [["x", "y"], ["x"], ["y"], ["x", "y"], ["z"]]

    made = core.simulate(model=model, times=[1, 2], paths=3, noise=False, method="full", seed=1)
    assert isinstance(made, core.Simulation)
    assert (made.times.tolist(), made.method, made.warnings) == ([1, 2], "full", [])
    np.testing.assert_array_equal(made.observed["z"], made.states["y"])
    data = core.Observations(times=[1, 2], values={"z": [made.observations.values["z"][0], np.nan]})

    keys = DEFAULTS | SMALL | {"M": 2}
    result = core.run_filter(model=model, observations=data, estimator="multiscale", **keys)
    running = core.Filter(model=model, estimator="multiscale", **keys)
    first = running.update(time=1, values={"z": data.values["z"][0]})
    saved = {name: np.array(array) for name, array in running.snapshot().items()}
    last = running.update(2)
    running.restore(snapshot=saved)
    assert running.update(2).mean == last.mean
    assert isinstance(result, core.FilterResult)
    assert isinstance(first, core.Estimate)
    assert [field.name for field in dataclasses.fields(first)][:8] == ["time", *ESTIMATE]
    assert all(hasattr(result, name) for name in ESTIMATE)
    assert result.times.tolist() == [first.time, last.time]
    assert result.mean["x"].tolist() == [first.mean["x"], last.mean["x"]]
    assert result.settings.particles == running.settings.particles == len(running.particles["x"]) == 32
    assert running.weights.sum() == pytest.approx(1)
    for listed in (result.warnings, running.warnings):
        assert any(text.startswith("bursts do not mix") for text in listed)
    with warnings.catch_warnings(action="error"), pytest.raises(core.FilterWarning):
        core.run_filter(model, data, "multiscale", **keys)


def test_models_in_code_and_errors():
    shared = {"parameters": {"k": 1}, "report": {"twice": "2*x"}, "settings": {"particles": 7}, "name": "own"}
    observe = {"z": "poisson(x)"}
    part = {"drift": "-k*x", "diffusion": 1, "initial": 0}
    sde = core.SDE(slow={"x": part}, fast={"y": part | {"drift": "-y"}}, observe=observe, **shared)
    decay = [{"equation": "x -> 0", "rate": "k"}]
    network = core.ReactionNetwork(species={"x": 5}, reactions=decay, observe=observe, **shared)
    box = core.BlackBox(
        advance=lambda state, t, dt, rng, p: state,
        variables=["x", "y"],
        slow=["x"],
        prior=lambda n, rng, p: np.zeros((2, n)),
        observe=observe | {"w": lambda z, state, p: -((z - state[0]) ** 2)},
        slow_diffusion={"x": 0},
        **shared,
    )
    assert [(one.name, "twice" in one.quantities) for one in (sde, network, box)] == [("own", True)] * 3
    assert core.Filter(box, "standard").update(0.01, {"w": 2}).log_likelihood == pytest.approx(-4)
    with pytest.raises(core.FilterError):
        core.Filter(box, "standard").update(0.01, {"z": 3})
    with pytest.raises(core.UnsupportedError):
        core.Filter(box, "rao_blackwell").update(0.01)
    assert issubclass(core.UnsupportedError, core.InputError)
    assert issubclass(core.InputError, ValueError)


@pytest.mark.slow
def test_an_estimator_of_ones_own(monkeypatch):
    from msfilter_core.estimators import ESTIMATORS

    class Everything(core.Estimator):
        name, averages, reads = "everything", True, ("M",)
        operations = (
            *("evolve", "evolve_averaged", "evolve_exactly_averaged", "relax"),
            *("weigh", "weigh_burst", "weigh_along", "weigh_exactly"),
        )

        def move(self, chunk, start, end):
            assert isinstance(chunk, core.Chunk)
            assert isinstance(self.dynamics, core.Dynamics)
            assert chunk.uniforms()[1].shape == chunk.normals().shape == chunk.states[0].shape
            self.dynamics.evolve(chunk=chunk, start=start, end=start + 0.1)
            self.dynamics.evolve_averaged(chunk=chunk, start=start + 0.1, end=start + 0.5)
            self.dynamics.evolve_exactly_averaged(chunk=chunk, start=start + 0.5, end=end)
            self.dynamics.relax(chunk=chunk, time=end, samples=self.settings.M)

        def weigh(self, chunk, start, end, observed):
            seen = {"chunk": chunk, "observed": observed}
            self.dynamics.weigh(time=end, **seen)
            self.dynamics.weigh_burst(time=end, samples=5, **seen)
            self.dynamics.weigh_along(start=end - 5e-4, end=end, samples=5, **seen)
            weights = self.dynamics.weigh_exactly(time=end, **seen)
            return core.Weights(log_weight=0 * weights.log_weight - 1, mean=weights.mean, var=weights.var)

        def review(self, weights, start, end):
            return {"mine": f"{self.model.name} has {len(weights)} weights"}

    assert core.register_estimator(estimator=Everything) is Everything
    monkeypatch.setitem(ESTIMATORS, "everything", ESTIMATORS.pop("everything"))
    data = core.Observations([1, 2], {"z": [0.1, 0.2]})
    for estimator in ("everything", Everything):
        result = core.run_filter(core.load_model("linear"), data, estimator, **SMALL)
        assert result.log_likelihood == pytest.approx([-1, -2])
        assert "mine: linear has 32 weights" in result.warnings


def test_tables(folder):
    Path("prices.csv").write_bytes(
        "jour;clôture\n01/02/2024;1\n02/02/2024;-9\n03/02/2024;2,0\n".encode("cp1252")
    )
    options = {"decimal": "comma", "date_order": "dmy", "time_unit": "hours", "missing": [-9], "sheet": None}
    table = read_observations(
        source="prices.csv",
        names=["z"],
        time="jour",
        columns={"z": "clôture"},
        transform="log_returns",
        start="2024-02",
        until="2024-02-03",
        repeats="mean",
        encoding="cp1252",
        **options,
    )
    assert isinstance(table, Table)
    assert table.observations.values["z"] == pytest.approx([100 * np.log(2)])
    assert (str(table.dates[0])[:10], "clôture" in table.summary, table.warnings) == ("2024-02-03", True, [])
    write_observations(path="out.csv", observations=table.observations)
    assert pd.read_csv("out.csv").z[0] == pytest.approx(100 * np.log(2))


@pytest.mark.slow
def test_sweeps_and_statistics(folder, client):
    Path("lab/experiment").mkdir(parents=True)
    Path("lab/experiment/own.yaml").write_text("model: linear\nhydra: {sweeper: {params: {eps: '0.1,0.05'}}}")
    ds = msfilter.sweep(
        client=client,
        overwrite=True,
        figures=False,
        fail_fast=True,
        config_dir="lab",
        experiment="own",
        estimators=["standard", "averaged", "rao_blackwell", "multiscale", "equation_free", "exact"],
        observations={"file": "z.csv"},
        params={"sigma": [0.5, 1]},
        **SMALL | {"particles": [16, 32], "replicate": range(2)},
    )
    assert ds.identical(msfilter.open_store(store="outputs/own.zarr", load=True))
    assert msfilter.to_grid(ds=ds).mean_x.dims[-2:] == ("time", "estimator")
    compared = {"ds": ds, "quantities": ["x"]}
    for found, names in [
        (msfilter.ess_ratio(ds=ds, baseline="standard", by_time=True), "ess ratio ratio_low baseline time"),
        (msfilter.cost_scaling(ds=ds), "cost slope crossover_eps"),
        (msfilter.variance_ratio(**compared, baseline="standard"), "variance ratio"),
        (msfilter.error_scaling(**compared, reference="exact"), "error slope"),
        (msfilter.equal_error_gain(**compared, reference="exact", baseline="standard"), "error cost gain"),
        (msfilter.likelihood_profile(ds=ds, parameter="sigma"), "log_likelihood maximum best"),
    ]:
        assert set(names.split()) <= set(found.variables)
    paths = msfilter.simulate(overwrite=True, config_dir="lab", model="linear", paths=2, csv="made.csv")
    assert paths.x.dims == paths.observed_z.dims == ("path", "time")


def test_the_commands_and_their_dataset(command):
    simulated = "observations.start=1 observations.until=2 observations.every=1 observations.noise=true"
    keys = ["model=box.py:model", "params.step=1", *TYPED, *simulated.split(), "observations.method=full"]
    sweep = ["sweep", *keys, "experiment=null", "estimators=standard", "store=a.zarr", "--config-dir", "."]
    sweep += ["budget=600", "chunk_size=auto", "checkpoint_seconds=30", "--no-figures"]
    assert command(*sweep, "--overwrite", "--fail-fast", "-m", "--multirun")[0] == 0
    assert command(*sweep, "--dry-run")[0] == 0
    assert command("status", "a.zarr")[0] == 0
    assert command("simulate", *keys, "paths=2", "csv=b.csv", "--overwrite", "--no-figures")[0] == 0
    assert command("analyze", "outputs/box_paths.zarr", "--out", "drawn")[0] == 0
    assert (command("--version")[0], command("--help")[0], command("sweep", "eps=0")[0]) == (0, 0, 2)
    assert any(Path("drawn").glob("*.png"))

    ds = msfilter.open_store("a.zarr")
    for dims, names in {
        ("run",): [*DEFAULTS, "params_step", "M_auto", "run_id", "data_id", "truth_method"],
        ("run", "time"): ["observed_z", "truth_x"],
        ("run", "time", "estimator"): ["mean_x", "var_x", *ESTIMATE[2:]],
        ("run", "estimator"): ["status", "message", "projected_seconds", "computation_id"],
        ("path_time",): ["path_x"],
    }.items():
        assert {name: ds[name].dims for name in names} == dict.fromkeys(names, dims)
    assert (ds.attrs["format_version"], ds.attrs["msfilter_version"]) == (1, msfilter.__version__)
    assert (ds.attrs["versions"]["numpy"], len(ds.attrs["commands"])) == (np.__version__, 1)
    assert ds.attrs["model_text"] == Path("box.py").read_text()


BATCH = (
    "workers=2 min_workers=1 cores=2 memory=4GB walltime=2h queue=q account=a prologue=true directives=-x "
    "python=python3 host=127.0.0.1 log_directory=logs key_directory=. dashboard=null wait=1h"
)
TABLE = (
    "file=z.csv time=time columns.z=z transform=null start=1 until=4 sheet=null decimal=point date_order=ymd "
    "time_unit=null missing=-999 repeats=mean encoding=utf-8"
)


@pytest.mark.parametrize(
    ("cluster", "options"),
    [
        ("local", "workers=1 dashboard=null wait=2min"),
        ("remote", "address=tcp://127.0.0.1:1 tls_ca_file=null tls_cert=null tls_key=null wait=1min"),
        ("slurm", f"{BATCH} interface=null"),
        ("lsf", BATCH),
        ("pbs", f"{BATCH} resources=nodes=1"),
        ("sge", f"{BATCH} resources=mem_free=4G parallel_environment=smp"),
    ],
)
def test_the_keys_of_clusters_and_tables(command, cluster, options):
    keys = [*(f"cluster.{one}" for one in options.split()), *(f"observations.{one}" for one in TABLE.split())]
    status, _, err = command("sweep", "model=box.py:model", f"cluster={cluster}", *keys, "--dry-run")
    assert status == 0, err
