"""A layout may declare any dimensions, and groups."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from msfilter.store.layout import Layout, Variable, model_attributes
from msfilter.store.reading import read_tree
from msfilter.store.writer import open_writer
from msfilter_core import load_model


@dataclass
class Chains(Layout):
    chains: int
    draws: int
    content = "chains"
    markers = ("progress/done",)

    def attributes(self):
        return model_attributes(load_model("linear"), self.content)

    def grow(self, arrays):
        variables = {
            "posterior/rate": Variable(("chain", "draw"), "rate", chunks={"chain": 1, "draw": 4}),
            "progress/done": Variable(("chain",), "draws made", 0, chunks={"chain": 8}),
            "posterior/label": Variable(("chain",), "label", "", chunks={"chain": 8}, coordinate=True),
        }
        return arrays.declare(variables, {"chain": self.chains, "draw": self.draws})


def test_groups_grow_along_any_dimension_and_plain_xarray_reads_them(tmp_path):
    path = tmp_path / "a.zarr"
    with open_writer(path, Chains(1, 6), "first", overwrite=False) as writer:
        writer.stage(
            {"chain": 0, "draw": slice(0, 6)}, {"progress/done": 6, "posterior/rate": np.arange(6.0)}
        )
    with open_writer(path, Chains(2, 9), "second", overwrite=False) as writer:
        writer.stage({"chain": 1, "draw": slice(3, 5)}, {"posterior/rate": [7, 8], "posterior/label": "b"})
        with writer.changing() as arrays:
            arrays.put("summary/best", (), "best", 8.0)
            arrays.group_attributes["summary"]["method"] = "by eye"
    expected = np.full((2, 9), np.nan)
    expected[0, :6], expected[1, 3:5] = range(6), [7, 8]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_datatree(path, engine="zarr")
    for tree in (plain, read_tree(path, None, Chains.markers)):
        np.testing.assert_array_equal(tree.posterior.rate, expected)
        assert tree.posterior.coords["label"].values.tolist() == ["", "b"]
        assert tree.progress.done.values.tolist() == [6, 0]
        assert (tree.summary.best, tree.summary.attrs["method"]) == (8, "by eye")
        assert tree.attrs["commands"] == ["first", "second"]
    np.testing.assert_array_equal(xr.open_zarr(path, group="posterior").rate, expected)
