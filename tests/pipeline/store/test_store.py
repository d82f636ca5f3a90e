"""The store survives full disks, damage and other writers, and harms nothing that is not its own."""

import errno
import json
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import msfilter
from msfilter.store import checkpoints
from msfilter.store.checkpoints import Checkpoints
from msfilter.store.folder import StoreError, locked
from msfilter.studies.sweep import layout
from msfilter_core.errors import InputError
from sweeping import WALK, assert_same_results, calls

SIMULATED = {"model": "box.py:model"}


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(layout, "RUNS_PER_CHUNK", 2)


class Disk:
    """Every write to a store ends in a rename. This counts them, and fails those past its room."""

    def __init__(self, monkeypatch):
        self.written, self.room, replace = [], None, Path.replace

        def counted(source, target):
            if self.room is not None and len(self.written) >= self.room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            self.written.append(Path(target))
            return replace(source, target)

        monkeypatch.setattr(Path, "replace", counted)


def assert_consistent(store):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds = xr.open_zarr(store, chunks=None).load()
    for name in ("mean_x", "var_x", "ess", "log_likelihood", "steps", "cpu_seconds", "truth_x", "observed_z"):
        assert (np.isfinite(ds[name]) | (ds.status != "done")).all(), name
    assert ((ds.computation_id != "") | (ds.status != "done")).all()
    assert (ds.run_id != "").all()


@pytest.mark.slow
def test_a_disk_that_fills_at_any_stage_of_growing_or_flushing_loses_nothing(sweep, monkeypatch):
    sweep(**SIMULATED, store="start.zarr")
    # Another M copies a stored result, another replicate copies stored data, and another seed shares nothing.
    wider = SIMULATED | {"M": [1000, 5], "replicate": [0, 1], "seed": [0, 1]}
    shutil.copytree("start.zarr", "whole.zarr")
    disk = Disk(monkeypatch)
    sweep(**wider, store="whole.zarr")
    writes = [path.parent.name for path in disk.written]
    marks = {at for at, name in enumerate(writes) if name in (*layout.MARKERS, "whole.zarr")}
    for room in sorted(
        {3, len(writes) // 3, *(at + after for at in marks for after in (0, 1))} - {len(writes)}
    ):
        shutil.copytree("start.zarr", store := f"{room}.zarr")
        disk.written, disk.room = [], room
        with pytest.raises(StoreError, match=r"No space left.*repeat the command"):
            sweep(**wider, store=store)
        disk.room = None
        assert_consistent(store)
        assert_same_results(sweep(**wider, store=store), "whole.zarr")


def test_results_are_synced_before_their_status_is_written(sweep, monkeypatch):
    """A rename can reach the disk before the data of an earlier one, so order alone survives no power cut."""
    unsynced, late = {}, []
    replace, fsync = Path.replace, os.fsync

    def renaming(source, target):
        if Path(target).parent.name == "status" and Path(target).name != "zarr.json":
            late.append(set(unsynced.values()))
        elif Path(target).parent.name in ("mean_x", "observed_z", "message", "run_id"):
            unsynced[source.stat().st_ino] = Path(target).parent.name
        return replace(source, target)

    def syncing(descriptor):
        unsynced.pop(os.fstat(descriptor).st_ino, None)
        fsync(descriptor)

    monkeypatch.setattr(Path, "replace", renaming)
    monkeypatch.setattr(os, "fsync", syncing)
    sweep(**WALK)
    assert late == [set()]


def test_a_full_disk_leaves_no_half_made_store_and_spares_the_one_to_be_overwritten(sweep, monkeypatch):
    before = sweep(**WALK)
    Disk(monkeypatch).room = 10
    for store in ("a.zarr", "b.zarr"):
        with pytest.raises(StoreError):
            sweep(**WALK, store=store, overwrite=True)
    xr.testing.assert_identical(before, msfilter.open_store("a.zarr"))
    assert not Path("b.zarr").exists()


@pytest.mark.parametrize(
    ("file", "harm"),
    [
        ("mean_x/c.1.0.0", "truncate"),
        ("ess/c.1.0.0", "empty"),
        ("var_x/c.1.0.0", "delete"),
        ("steps/c.1.0.0", "flip"),
        ("status/c.1.0", "empty"),
        ("observed_z/c.1.0", "truncate"),
    ],
)
def test_a_damaged_chunk_is_named_and_its_runs_alone_are_recomputed(sweep, small_chunks, capsys, file, harm):
    whole = sweep(**SIMULATED, replicate=range(5))
    chunk, before = Path("a.zarr", file), len(calls())
    content = chunk.read_bytes()
    if harm == "delete":
        chunk.unlink()
    else:
        flipped = content[:-6] + bytes([content[-6] ^ 1]) + content[-5:]
        chunk.write_bytes({"truncate": content[:-9], "empty": b"", "flip": flipped}[harm])
    with pytest.raises(InputError, match=f"{chunk.name} is damaged"):
        msfilter.open_store("a.zarr")
    assert_same_results(sweep(**SIMULATED, replicate=range(5)), whole)
    assert len(calls()) == before + 2 * 4
    assert f"damaged chunk: {chunk}" in capsys.readouterr().err


def test_damage_that_cannot_be_recomputed_is_named(sweep):
    sweep(**WALK)
    Path("a.zarr/run_id/c.0").write_bytes(b"")
    with pytest.raises(InputError, match=r"run_id.c\.0 is damaged"):
        sweep(**WALK)


def test_a_checkpoint_that_is_damaged_or_from_another_release_is_passed_over(folder, monkeypatch):
    Checkpoints(folder).save("c", {"states": np.ones(9)})
    assert Checkpoints(folder).load("c")["states"].sum() == 9
    with monkeypatch.context() as later:
        later.setattr(checkpoints, "STATE_FORMAT", 99)
        assert (Checkpoints(folder).load("c"), Checkpoints(folder).from_other_releases) == (None, True)
    (file,) = folder.rglob("*.npz")
    file.write_bytes(file.read_bytes()[:-30])
    assert Checkpoints(folder).load("c") is None


def test_a_second_writer_is_refused_but_a_lock_file_alone_stops_nobody(sweep):
    with locked(Path("a.zarr")), pytest.raises(InputError, match="Another sweep"):
        sweep(**WALK, overwrite=True)
    Path(".a.zarr.lock").write_text("12345")
    assert sweep(**WALK).status == "done"


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("store", [".", "thesis", "z.csv", "other.zarr"])
def test_what_is_not_our_store_is_left_alone(sweep, folder, store, overwrite):
    Path("thesis").mkdir()
    Path("thesis/draft.tex").write_text("years of work")
    Path("other.zarr").mkdir()
    Path("other.zarr/zarr.json").write_text('{"zarr_format": 3, "node_type": "group", "attributes": {}}')
    before = sorted(folder.rglob("*"))
    for function in (sweep, msfilter.simulate):
        with pytest.raises(InputError, match="not an msfilter store"):
            function(model="box.py:model", store=store, overwrite=overwrite)
    assert sorted(folder.rglob("*")) == before


def test_a_newer_format_is_refused(sweep):
    sweep(**WALK)
    root = json.loads(Path("a.zarr/zarr.json").read_text())
    root["attributes"]["format_version"] = 2
    Path("a.zarr/zarr.json").write_text(json.dumps(root))
    for attempt in (lambda: sweep(**WALK), lambda: msfilter.open_store("a.zarr")):
        with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
            attempt()


def test_a_store_from_before_a_key_existed_gains_it(sweep):
    sweep(**WALK)
    root = json.loads(Path("a.zarr/zarr.json").read_text())
    del root["consolidated_metadata"]["metadata"]["burn_in"]
    Path("a.zarr/zarr.json").write_text(json.dumps(root))
    shutil.rmtree("a.zarr/burn_in")
    assert_same_results(sweep(**WALK, replicate=[0, 1]), sweep(**WALK, replicate=[0, 1], store="b.zarr"))
