"""How a fit's store is read, summed up and drawn."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from msfilter.analysis.fit.tables import describe_tuning, estimates_as_text, profiled, variable
from msfilter.store.arrays import Arrays
from msfilter.store.damage import StoredChunk, damaged_chunks
from msfilter.store.folder import read_root
from msfilter.store.reading import read_tree
from msfilter.studies.fit.format import check_fit_format
from msfilter.terminal.wording import count, first_few


def find_damage(arrays: Arrays, read: bool = True) -> list[StoredChunk]:
    """Every chunk is written before its array is listed, so one that is missing was lost."""
    return damaged_chunks(arrays, lambda chunk: True, read=read)


def read(path: Path, load: bool | None) -> xr.DataTree:
    check_fit_format(path, (read_root(path) or {})["attributes"])
    return read_tree(path, load, ("search/done", "sampler/done"), find_damage)


def status(tree: xr.DataTree) -> Iterator[str]:
    attributes, done, searched = (
        tree.attrs,
        variable(tree, "sampler/done").values,
        variable(tree, "search/done").values,
    )
    yield f"{attributes['model_name']}: a fit of {', '.join(attributes['fitted'])} by {attributes['method']}"
    yield f"searches for a mode: {searched.sum()} of {len(searched)} done"
    yield from describe_tuning(attributes["tuning"])
    if attributes["method"] == "pmmh":
        drawn = first_few([int(one) if one >= 0 else "warm-up" for one in done], 16)
        yield f"{count(len(done), 'chain')}, draws of {tree['posterior'].sizes['draw']:,}: {drawn}"
    else:
        passes = tree["trace"].sizes["iteration"]
        climbed = first_few(done.clip(max=passes).tolist(), 16)
        yield f"{count(len(done), 'start')}, iterations of {passes:,}: {climbed}"
        for name in profiled(tree):
            points = int(variable(tree, f"profile/{name}_value").count())
            yield f"profile of {name}: {count(points, 'point')}"
    yield from ("", *estimates_as_text(tree))
    if attributes["concluded"]:
        for label, attribute in (("note", "notes"), ("warning", "warnings")):
            yield from (f"{label}: {code}: {text}" for code, text in attributes[attribute].items())
    else:
        yield "\nIf no fit is running, repeat its command to resume. The last one was:"
        yield f"  {attributes['commands'][-1]}"


def summary(tree: xr.DataTree) -> str:
    return "\n".join(estimates_as_text(tree))


def draw(tree: xr.DataTree, folder: Path) -> list[Path]:
    from msfilter.analysis.fit.report import write_fit_report  # Matplotlib takes a second to import

    return write_fit_report(tree, folder)
