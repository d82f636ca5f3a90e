"""Stores of fit format 1 open, and can be extended, in every later release.

Never make `format_1/stores.zip` again. It holds what `KEYS` gave in the first release with `fit`.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import msfilter
from msfilter.studies.fit.reading import read_fit

FORMAT_1 = Path(__file__).parent / "format_1"
SHARED = {"model": "pond.yaml", "observations": {"file": "ponds.csv", "series": "pond"}, "chains": 2}
KEYS = {
    "pmmh": SHARED | {"draws": 12, "warmup": 20},
    "if2": SHARED | {"method": "if2", "iterations": 6, "particles": 200, "profile": "rate"},
}
ESTIMATES = {"pmmh": {"rate": 0.916821, "sigma": 1.404287}, "if2": {"rate": 0.820730, "sigma": 0.317637}}


@pytest.fixture
def stores(folder):
    shutil.copytree(FORMAT_1, folder, dirs_exist_ok=True)
    shutil.unpack_archive("stores.zip")


@pytest.mark.parametrize("method", KEYS)
def test_it_opens_with_its_data_and_inputs(stores, command, method):
    Path("pond.yaml").unlink()
    status, out, _ = command("status", f"{method}.zarr")
    assert status == 0 and f"a fit of rate, sigma by {method}" in out and "repeat its command" not in out
    fitted = read_fit(f"{method}.zarr")
    assert fitted.estimate == pytest.approx(ESTIMATES[method], rel=1e-5)
    (_, _, north), (label, model, south) = fitted.series
    assert north.censored["z"].tolist() == [0, 0, -1, 0]
    assert label == "south" and np.diff(south.times).tolist() == [1, 2] and np.isnan(south.values["z"][1])
    assert model.input_table.values["rain"].tolist() == [0, 3, 1]


@pytest.mark.slow
@pytest.mark.parametrize("method", KEYS)
def test_it_is_extended_with_no_change_of_layout_and_drawn(stores, client, method):
    def layout(tree):
        return {(node.path, name, one.dims) for node in tree.subtree for name, one in node.variables.items()}

    old, group = msfilter.open_store(f"{method}.zarr"), "posterior" if method == "pmmh" else "estimate"
    more = {"chains": 3} | ({"draws": 20} if method == "pmmh" else {})
    new = msfilter.fit(**KEYS[method] | more, store=f"{method}.zarr", client=client, figures=True)
    assert layout(new) == layout(old) and new.attrs["concluded"]
    before, after = (tree[group].to_dataset() for tree in (old, new))
    assert after.sel(before.coords).equals(before) and after.rate.notnull().all()
    assert {"fitted", "smoothed", "inputs", "traces"} <= {file.stem for file in Path(method).glob("*.png")}
