"""What a sweep computes and stores."""

import importlib
import sys
import warnings
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import msfilter
import msfilter_core
from msfilter.studies import data
from msfilter.studies.sweep import jobs
from msfilter_core.errors import InputError
from msfilter_core.estimators import ESTIMATORS
from sweeping import LINEAR, WALK, assert_same_results, calls


@pytest.mark.filterwarnings("ignore::msfilter_core.errors.FilterWarning")
def test_the_store_holds_what_each_filter_gives_on_each_simulated_path(sweep):
    ds = sweep(
        **LINEAR, eps=[0.01, 0.02], M=[20, 50], replicate=[0, 1], estimators=["standard", "multiscale"]
    )
    model = msfilter_core.load_model("linear")
    assert dict(ds.mean_x.sizes) == {"run": 8, "time": 3, "estimator": 2}
    for row in range(8):
        run = ds.isel(run=row)
        keys = {name: run[name].item() for name in ("eps", "M", "M_drift", "particles", "replicate")}
        path = msfilter_core.simulate(model, [1, 2, 3], eps=keys["eps"])
        np.testing.assert_array_equal(run.truth_y, path.states["y"][0])
        np.testing.assert_array_equal(run.observed_z, path.observed["z"][0])
        for estimator in ("standard", "multiscale"):
            alone = msfilter_core.Filter(model, estimator, **keys)
            for time, z in zip(ds.time.values, run.observed_z.values, strict=True):
                expected, stored = alone.update(time, {"z": z}), run.sel(time=time, estimator=estimator)
                assert (stored.mean_x, stored.var_y) == (expected.mean["x"], expected.var["y"])
                assert (stored.ess, stored.steps) == (expected.ess, expected.steps)
                assert stored.log_likelihood == expected.log_likelihood
    assert (ds.status == "done").all()
    assert (ds.truth_method == "full").all()
    assert np.isnan(ds.projected_seconds).all()
    np.testing.assert_array_equal(ds.path_x.sel(path_time=ds.time), ds.truth_x[0])
    assert ds.stationary_density.integrate("fast_value") == pytest.approx(1, abs=0.01)
    assert msfilter.to_grid(ds).sel(eps=0.02, M=50, replicate=1).run_id == ds.run_id[-1]


def test_plain_xarray_opens_it_without_a_warning(sweep):
    sweep(**WALK, replicate=[0, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds = xr.open_zarr("a.zarr").load()
    assert [name for name in ds.variables if not ds[name].attrs["long_name"]] == []
    assert {"eps", "particles", "M", "replicate", "run_id", "params_step", "t0"} <= set(ds.coords)
    assert ds.attrs["format_version"] == 1
    assert ds.attrs["msfilter_version"] == msfilter.__version__
    assert ds.attrs["model_text"] == Path("box.py").read_text()
    assert "replicate=[0, 1]" in ds.attrs["commands"][0]
    np.testing.assert_array_equal(ds.observed_z[1], [0.3, np.nan, -0.4, 1.1])


def test_chunks_and_checkpoints_change_no_bit(sweep):
    keys = WALK | {"particles": 3000, "replicate": range(4)}
    plain = sweep(**keys)
    assert {task for _, task, _ in calls()} == {"run"}
    assert len(set(plain.log_likelihood[:, -1, 0].values)) == 4
    assert_same_results(plain, sweep(**keys, chunk_size=1024, checkpoint_seconds=1e-9, store="b.zarr"))
    assert "chunk" in {task for _, task, _ in calls()}
    assert not Path("b.zarr/.checkpoints").exists()


def test_compiled_estimators_give_the_same_bits_in_chunks(sweep):
    keys = LINEAR | {"particles": 301, "M": 30, "estimators": ["standard", "multiscale"]}
    assert_same_results(sweep(**keys), sweep(**keys, chunk_size=64, checkpoint_seconds=1e-9, store="b.zarr"))


@pytest.mark.filterwarnings("ignore::msfilter_core.errors.FilterWarning")
def test_shared_data_and_computations_are_done_once(sweep, monkeypatch):
    simulated, filtered = [], []
    simulate, start = data.simulate, jobs.Problem.start
    monkeypatch.setattr(data, "simulate", lambda *a, **k: simulated.append(k) or simulate(*a, **k))
    monkeypatch.setattr(jobs.Problem, "start", lambda *a, **k: filtered.append(a) or start(*a, **k))
    keys = LINEAR | {"estimators": ["standard", "multiscale"]}
    ds = sweep(**keys, M=[20, 30, 40])
    assert (len(simulated), len(filtered)) == (1, 1 + 3)
    assert [len(set(ids)) for ids in ds.computation_id.values.T] == [1, 3]

    wider = sweep(**keys, M=[20, 30, 40, 50])
    assert (len(simulated), len(filtered)) == (1, 1 + 4)
    assert_same_results(wider, sweep(**keys, M=[20, 30, 40, 50], store="b.zarr"))


def test_repeating_computes_nothing_and_widening_only_what_is_new(sweep):
    first = sweep(**WALK, replicate=[0, 1])
    xr.testing.assert_identical(first, sweep(**WALK, replicate=[1, 0]))
    assert len(calls()) == 2 * 4
    wider = sweep(**WALK, replicate=[2, 1])
    assert len(calls()) == 3 * 4
    assert wider.replicate.values.tolist() == [0, 1, 2]
    assert len(wider.attrs["commands"]) == 2
    assert_same_results(wider, sweep(**WALK, replicate=range(3), store="b.zarr"))


def test_new_estimators_join_under_their_own_labels_in_any_order(sweep):
    keys = LINEAR | {"M": 20}
    sweep(**keys, estimators="standard")
    grown = sweep(**keys, estimators=["multiscale", "standard"])
    assert grown.estimator.values.tolist() == ["standard", "multiscale"]
    assert_same_results(grown, sweep(**keys, estimators=["multiscale", "standard"], store="b.zarr"))


def test_a_failure_is_stored_with_its_earlier_times_and_tried_again(sweep, capsys):
    keys = WALK | {"params": {"trouble": [0, 1]}}
    ds = sweep(**keys).squeeze("estimator")
    assert ds.status.values.tolist() == ["done", "failed"]
    assert 'raise ValueError("the box [bold]broke")' in ds.message[1].item()
    assert np.isfinite(ds.mean_x[1]).values.tolist() == [True, True, False, False]
    assert "run 1 (params.trouble=1), standard: " in capsys.readouterr().err

    Path("mended").touch()
    before = len(calls())
    assert_same_results(sweep(**keys), again := msfilter.open_store("a.zarr"))
    assert len(calls()) == before + 4
    assert again.status.values.tolist() == [["done"], ["done"]]
    assert again.message[1, 0] == ""


def test_an_impossible_observation_is_stored_as_minus_infinity(sweep):
    model = msfilter_core.BlackBox(
        lambda state, t, dt, rng, p: state,
        variables=["x"],
        slow=["x"],
        prior={"x": 0},
        observe={"z": "poisson(x)"},
    )
    table = pd.DataFrame({"time": [1, 2, 3], "z": [0, 3, 0]})
    ds = sweep(model=model, observations=table, estimators="standard", macro_step=1).squeeze()
    assert ds.status == "failed"
    np.testing.assert_array_equal(ds.log_likelihood, [0, -np.inf, np.nan])


def test_a_failed_simulation_fails_its_own_runs_alone(sweep):
    ds = sweep(model="box.py:model", params={"trouble": [1, 0]}, replicate=[0, 1]).squeeze("estimator")
    assert ds.status.values.tolist() == ["failed", "failed", "done", "done"]
    assert "Simulating the observations failed" in ds.message[1].item()


def test_an_estimator_that_does_not_apply_is_skipped_with_the_reason(sweep):
    model = msfilter_core.BlackBox(
        lambda state, t, dt, rng, p: state,
        variables=["x", "y"],
        slow=["x"],
        prior={"x": 0, "y": 0},
        observe={"z": "normal(y, 1)"},
    )
    ds = sweep(
        model=model, observations={"file": "z.csv"}, estimators=["standard", "multiscale"], micro_step=1
    )
    assert ds.status.values.tolist() == [["done", "skipped"]]
    assert "black box" in ds.message[0, 1].item()


def test_budget_skips_a_dear_estimator_with_its_projected_cost(sweep, capsys):
    keys = LINEAR | {"eps": 1e-10, "M": 20, "estimators": ["standard", "multiscale"]}
    ds = sweep(**keys | {"observations": {"file": "z.csv"}}, budget=60).squeeze("run")
    assert ds.status.values.tolist() == ["skipped", "done"]
    # 4e12 steps for each particle, which no processor takes in under 1e-11 s.
    assert ds.projected_seconds[0] > 40 * 4e12 * 1e-11
    assert np.isnan(ds.projected_seconds[1])
    assert np.isnan(ds.cpu_seconds[:, 0]).all()
    assert "standard skipped: over budget" in capsys.readouterr().err


def test_budget_stops_a_run_that_was_projected_to_fit_and_a_larger_one_resumes_it(sweep, monkeypatch):
    monkeypatch.setattr(jobs.Problem, "project_seconds", lambda self: 0.0)
    assert sweep(**WALK, budget=1e-9).status == "skipped"
    assert len(calls()) == 1
    assert_same_results(sweep(**WALK, budget=600), sweep(**WALK, store="b.zarr"))


def test_auto_is_stored_and_printed_even_for_a_run_that_computes_nothing(sweep, capsys):
    keys = {"model": "linear", "particles": 40, "observations": {"until": 3}, "estimators": "standard"}
    ds = sweep(**keys, M=[20, "auto"])
    assert ds.M_auto.values.tolist() == [False, True]
    assert ds.computation_id[0, 0] == ds.computation_id[1, 0]
    assert min(ds.M[1], ds.M_drift[1]) > 0
    assert f"M = {ds.M[1].item():g}" in capsys.readouterr().err

    auto = sweep(**keys | {"estimators": "multiscale"}, M="auto").isel(run=1).sel(estimator="multiscale")
    fixed = sweep(**keys | {"estimators": "multiscale"}, M=auto.M, M_drift=auto.M_drift, store="b.zarr")
    np.testing.assert_array_equal(auto.mean_x, fixed.mean_x.squeeze())


def test_each_kind_of_warning_is_printed_once_and_stored_where_it_applies(sweep, capsys):
    ds = sweep(**LINEAR, eps=1, M=20, replicate=range(3), estimators=["standard", "multiscale"])
    warned = [line for line in capsys.readouterr().err.splitlines() if line.startswith("warning")]
    assert sum("scales are not separated" in line for line in warned) == 1
    doubted = ds.message.astype(object).str.contains("scales are not separated")
    assert doubted.values.tolist() == [[False, True]] * 3


def test_a_frame_or_dataset_gives_the_same_as_its_file_and_dates_are_kept(sweep):
    frame = pd.read_csv("z.csv")
    expected = sweep(**WALK).drop_vars("observations_file")
    for index, table in enumerate((frame, {"file": frame}, frame.set_index("time").to_xarray())):
        ds = sweep(model="box.py:model", observations=table, store=f"{index}.zarr")
        assert_same_results(ds.drop_vars("observations_file"), expected)
    dates = pd.date_range("2024-02-27", periods=4)
    ds = sweep(model="box.py:model", observations=frame.assign(time=dates), store="dates.zarr")
    np.testing.assert_array_equal(ds.coords["date"], dates)
    assert ds.time.values.tolist() == [0, 1, 2, 3]


def test_an_estimator_from_a_module_that_workers_lack_runs(sweep, folder, monkeypatch):
    Path("resting.py").write_text(
        "import sys\n"
        "from msfilter_core import Estimator, register_estimator\n"
        "@register_estimator\n"
        "class Resting(Estimator):\n"
        "    name = 'resting_with_a_name_longer_than_any_other'\n"
        "    def move(self, chunk, start, end):\n"
        "        pass\n"
        "    def weigh(self, chunk, start, end, observed):\n"
        "        return self.dynamics.weigh(chunk, end, observed)\n"
    )
    monkeypatch.syspath_prepend(folder)
    estimator = importlib.import_module("resting").Resting
    monkeypatch.setitem(ESTIMATORS, estimator.name, ESTIMATORS.pop(estimator.name))
    monkeypatch.setitem(sys.modules, "resting", sys.modules.pop("resting"))
    sweep(**WALK, particles=20000)
    ds = sweep(**WALK, particles=20000, estimators=estimator.name, chunk_size=8192)
    last = ds.sel(estimator=estimator.name, time=4).squeeze()
    # A constant with a N(0, 1) prior, seen three times with unit noise.
    assert last.mean_x == pytest.approx((0.3 - 0.4 + 1.1) / 4, abs=0.03)
    assert last.var_x == pytest.approx(1 / 4, abs=0.03)

    from msfilter.execution.dispatch import _pickle

    job = jobs.FilterJob("", None, None, None, estimator, *[None] * 6)
    assert b"Resting.weigh" in _pickle([job]), "the class must travel as code, not as a name to import"


@pytest.mark.parametrize(
    ("file", "old", "new", "difference"),
    [
        ("box.py", "dt**0.5", "dt**0.25", "another version of model box"),
        ("z.csv", "0.3", "0.35", "other values"),
        ("z.csv", "4,", "5,", "observation times"),
    ],
)
def test_an_edited_model_or_table_is_never_served_stale_results(sweep, file, old, new, difference):
    before = sweep(**WALK)
    Path(file).write_text(Path(file).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{difference}.*store=.*--overwrite"):
        sweep(**WALK)
    xr.testing.assert_identical(before, msfilter.open_store("a.zarr"))
    assert sweep(**WALK, overwrite=True).run_id != before.run_id


def test_a_renamed_table_resumes_but_other_data_or_another_model_do_not(sweep):
    sweep(**WALK)
    Path("z.csv").rename("moved.csv")
    sweep(model="box.py:model", observations={"file": "moved.csv"})
    assert len(calls()) == 4
    with pytest.raises(InputError, match="came from a file"):
        sweep(model="box.py:model")
    with pytest.raises(InputError, match="holds the model box"):
        sweep(model="linear")


def test_dear_runs_start_first(sweep, client, monkeypatch):
    """Judged where they are handed out: two workers may begin theirs in either order."""
    submitted, submit = [], client.submit

    def recording(task, pickled, *arguments, **options):
        submitted.extend(job for job in cloudpickle.loads(pickled) if isinstance(job, jobs.FilterJob))
        return submit(task, pickled, *arguments, **options)

    monkeypatch.setattr(client, "submit", recording)
    sweep(**WALK, macro_step=[1, 0.5, 0.02], replicate=range(10))
    first_seen = dict.fromkeys(job.settings.macro_step for job in submitted)
    assert list(first_seen) == [0.02, 0.5, 1]


def test_the_public_names_load():
    assert all(callable(getattr(msfilter, name)) for name in msfilter.__all__)
    assert set(importlib.import_module("msfilter.analysis.statistics").__all__) <= set(msfilter.__all__)
