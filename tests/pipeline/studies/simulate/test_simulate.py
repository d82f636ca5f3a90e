"""What `simulate` computes and writes."""

from pathlib import Path

import numpy as np
import pytest

import msfilter
from msfilter_core.errors import InputError
from sweeping import WALK


def test_simulate_writes_a_store_a_figure_and_the_table_that_a_sweep_would_simulate(command, sweep):
    assert command("simulate", "model=box.py:model", "seed=3", "csv=data/made.csv")[0] == 0
    paths = msfilter.open_store("outputs/box_paths.zarr")
    assert any(Path("outputs/box_paths").iterdir())
    assert "simulation of 1 path" in command("status", "outputs/box_paths.zarr")[1]
    simulated = sweep(model="box.py:model", seed=3)
    from_file = sweep(model="box.py:model", seed=3, observations={"file": "data/made.csv"}, store="b.zarr")
    np.testing.assert_array_equal(paths.x, simulated.truth_x)
    np.testing.assert_array_equal(from_file.log_likelihood, simulated.log_likelihood)


def test_simulated_paths_have_the_models_law(folder):
    before = sorted(folder.iterdir())
    ds = msfilter.simulate(model="box.py:model", paths=20000, params={"step": 2})
    assert dict(ds.x.sizes) == {"path": 20000, "time": 4}
    np.testing.assert_allclose(ds.x.var("path"), 1 + 4 * ds.time, rtol=4 * (2 / 20000) ** 0.5)
    np.testing.assert_allclose((ds.observed_z - ds.x).var("path"), 1, rtol=4 * (2 / 20000) ** 0.5)
    assert sorted(folder.iterdir()) == sorted([*before, folder / "calls.log"])


def test_simulate_replaces_neither_a_table_nor_a_sweep_unasked(sweep):
    sweep(**WALK)
    table = Path("z.csv").read_text()
    for target in ({"csv": "z.csv"}, {"store": "a.zarr"}):
        with pytest.raises(InputError, match="--overwrite"):
            msfilter.simulate(model="box.py:model", **target)
    assert Path("z.csv").read_text() == table
    msfilter.simulate(model="box.py:model", store="a.zarr", overwrite=True)
    with pytest.raises(InputError, match="holds a simulation"):
        sweep(**WALK)
