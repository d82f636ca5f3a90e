"""Imports point one way, and the public surface changes only on purpose."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import msfilter
import msfilter.tables
import msfilter_core
from msfilter.studies import keys_of
from msfilter_core.settings import stray_settings

CORE = Path(msfilter_core.__file__).parent

# Each part of the core may import only from its own line and those below it.
LAYERS = [
    {"checking", "inference", "reading"},
    {"simulation", "filtering.online", "filtering.results", "filtering.likelihood"},
    {"filtering.problem"},
    {"tuning"},
    {"filtering"},
    {"estimators"},
    {"dynamics"},
    {"kernels"},
    {"models"},
    {"formulas"},
    {"data", "locking", "settings", "streams"},
    {"errors"},
]
PIPELINE_LAYERS = [
    {"__main__"},
    {"cli", "api"},
    {"studies"},
    {"execution", "analysis"},
    {"clusters", "store"},
    {"terminal"},
    {"config"},
    {"tables"},
    {"terminal.wording"},
]
PIPELINE_ONLY = {"msfilter", "dask", "distributed", "hydra", "omegaconf", "xarray", "zarr", "matplotlib"}


def imports(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file}: a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_in_the_core_point_one_way():
    depth = {part: index for index, parts in enumerate(LAYERS) for part in parts}

    def layer(path):
        return depth.get(".".join(path[:2]), depth[path[0]])

    for file in set(CORE.rglob("*.py")) - {CORE / "__init__.py"}:
        own = layer(file.relative_to(CORE).with_suffix("").parts)
        for package, *path in imports(file):
            assert package not in PIPELINE_ONLY, file
            if package == "msfilter_core":
                assert layer(path) >= own, (file, path)


def test_imports_in_the_pipeline_point_one_way():
    depth = {part: index for index, parts in enumerate(PIPELINE_LAYERS) for part in parts}
    root = Path(msfilter.__file__).parent
    for file in set(root.rglob("*.py")) - {root / "__init__.py"}:
        own = file.relative_to(root).with_suffix("").parts
        for package, *path in imports(file):
            if package == "msfilter" and path and path[0] != own[0]:
                ours, theirs = (depth.get(".".join(part[:2]), depth[part[0]]) for part in (own, path))
                assert theirs > ours, (file, path)


def test_the_core_takes_no_key_of_a_command_for_a_slip():
    """A model's settings may hold any of them, and the core cannot import their list."""
    assert stray_settings(key for keys in keys_of("sweep").by_command.values() for key in keys) == []


def test_the_analysis_needs_no_cluster_and_no_kernel():
    for file in (Path(msfilter.__file__).parent / "analysis").rglob("*.py"):
        for path in imports(file):
            if path[0].startswith("msfilter"):
                allowed = ("msfilter.analysis", "msfilter.terminal.wording", "msfilter_core.errors")
                assert ".".join(path).startswith(allowed), (file, path)


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from msfilter_core import *", PIPELINE_ONLY),
        ("from msfilter.cli import main; main(['--help'])", {"numpy", "hydra", "dask"}),
    ],
)
def test_what_stays_unloaded(code, unwanted):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print('\\n', *sys.modules)"]
    )
    assert not unwanted & set(loaded.decode().splitlines()[-1].split())


@pytest.mark.parametrize(
    ("package", "released"),
    [
        (
            msfilter,
            "check cost_scaling equal_error_gain error_scaling ess_ratio fit likelihood_profile open_store "
            "simulate sweep to_grid variance_ratio",
        ),
        (msfilter.tables, "Table read_observations write_observations"),
        (
            msfilter_core,
            "BlackBox Chunk Dynamics Estimate Estimator Filter FilterError FilterResult FilterWarning "
            "InputError Model Observations ReactionNetwork SDE Settings Simulation UnsupportedError Weights "
            "likelihood load_model register_estimator run_filter simulate",
        ),
    ],
)
def test_the_public_surface(package, released):
    """A name that has been released stays for good, so add one here only if it deserves that."""
    assert sorted(package.__all__) == released.split()
    assert [name for name in package.__all__ if not inspect.getdoc(getattr(package, name))] == []
