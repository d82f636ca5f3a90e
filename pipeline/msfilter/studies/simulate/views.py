"""Reads, sums up and draws a simulation."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from msfilter.store.reading import read_dataset
from msfilter.terminal.wording import count


def read(path: Path, load: bool | None) -> xr.Dataset:
    return read_dataset(path, load)


def status(dataset: xr.Dataset) -> Iterator[str]:
    yield f"{dataset.attrs['model_name']}: a simulation of {count(dataset.sizes['path'], 'path')}"


def summary(dataset: xr.Dataset) -> str:
    sizes, method = dataset.sizes, dataset.attrs["truth_method"]
    return f"Simulated the {method} system: {sizes['path']:,} x {sizes['time']:,} (path x time)"


def draw(dataset: xr.Dataset, folder: Path) -> list[Path]:
    from msfilter.analysis.paths import draw_simulation

    return draw_simulation(dataset, folder)
