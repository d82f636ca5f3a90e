import shutil

import pytest

import msfilter
from fitting import SMALL, write_inputs


@pytest.fixture
def fit(folder, client):
    """`msfilter.fit` on the shared workers: by default a small fit of `drift.py`, into `a.zarr`."""
    write_inputs(folder)
    return lambda **keys: msfilter.fit(**{**SMALL, "store": "a.zarr", "client": client, **keys})


@pytest.fixture(scope="session")
def _small_store(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("small")
    write_inputs(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        msfilter.fit(**SMALL, store="a.zarr", client=client)
    return folder / "a.zarr"


@pytest.fixture
def small(fit, _small_store):
    """What `fit()` gives, already in `a.zarr`."""
    shutil.copytree(_small_store, "a.zarr")
    return msfilter.open_store("a.zarr")


@pytest.fixture
def run(fit, command, client):
    """`msfilter fit ...` in this process, on the shared workers."""
    cluster = ("cluster=remote", f"cluster.address={client.scheduler.address}")
    return lambda *words: command("fit", *words, *cluster)
