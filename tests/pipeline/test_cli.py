"""The commands: what they print, write and exit with."""

import subprocess
import sys
from pathlib import Path

import pytest

import msfilter
from msfilter.studies import COMMANDS
from msfilter.studies.sweep import views
from sweeping import WALK, WALK_ARGUMENTS, calls

QUICKLY = ["sweep", *WALK_ARGUMENTS, "--no-figures"]


def test_help_lists_commands_models_and_experiments_without_the_heavy_imports():
    asked = "; ".join(f"main([{name!r}, '--help'])" for name in ("help", *COMMANDS))
    script = f"import sys; from msfilter.cli import main; {asked}; print(*sys.modules, file=sys.stderr)"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert [word for word in ("double_well", "quickstart", "slurm") if word not in result.stdout] == []
    heavy = {"numpy", "hydra", "distributed", "numba", "pandas", "xarray", "zarr", "matplotlib", "scipy"}
    assert not heavy & set(result.stderr.split())


@pytest.mark.parametrize("name", [*COMMANDS, "status", "analyze"])
def test_each_command_has_help_with_its_own_keys_and_an_example(command, name):
    status, out, _ = command(name, "--help")
    assert (status, out.split()[:3]) == (0, ["usage:", "msfilter", name])
    assert f"example:\n  msfilter {name} " in out
    listed = {line.split()[0] for line in out.splitlines() if line.startswith("  ") and line.strip()}
    every_key = {key for each in COMMANDS.values() for key in each.keys}
    assert listed & every_key == set(COMMANDS[name].keys if name in COMMANDS else ())


def test_help_starts_with_the_example_and_the_keys_that_are_the_commands_own(command):
    out = command("fit", "--help")[1]
    order = ["example:", "  priors.NAME", "  store ", "\nobservations:", "  macro_step"]
    places = [out.index(text) for text in order]
    assert places == sorted(places)
    assert "further outputs:" not in out


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("swep", "Did you mean 'sweep'"),
        ("experiment=quickstart", "msfilter sweep experiment=quickstart"),
        ("sweep eps=0", "eps must be"),
        ("sweep --eps 1", "KEY=VALUE"),
        ("sweep --config-dir nowhere", "does not exist"),
        ("sweep observations.file=absent.csv", "absent.csv"),
        ("sweep store=z.csv/a.zarr", "Choose another store"),
        ("status", "STORE"),
        ("status absent.zarr", "no store at"),
        ("analyze .", "not an msfilter store"),
        ("simulate eps=0.1,0.2", "one value"),
        ("simulate budget=1", "msfilter sweep"),
        ("simulate paths=1e7 observations.until=1000", "limit"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(command, words, advice):
    status, out, err = command(*words.split())
    assert (status, out) == (2, "")
    assert err.splitlines()[-1].startswith("error: ")
    assert advice in err
    assert not Path("outputs").exists()


def test_a_sweep_prints_its_summary_and_analyze_redraws_from_the_store_alone(command):
    status, out, err = command("sweep", "-m", *WALK_ARGUMENTS, "replicate=0,1")
    assert status == 0
    assert "log-likelihood" in out
    assert "Read 4 rows" in err
    assert "Read 4 rows" not in out
    assert Path("outputs/box/report.html").exists()
    commands = msfilter.open_store("outputs/box.zarr").attrs["commands"]
    assert commands[0].startswith("msfilter sweep -m model=box.py:model")

    Path("box.py").unlink()
    Path("z.csv").unlink()
    assert command("analyze", "outputs/box.zarr", "--out", "again")[0] == 0
    assert {file.name for file in Path("again").rglob("*")} == {
        file.name for file in Path("outputs/box").rglob("*")
    }


def test_a_later_value_replaces_an_earlier_one_where_there_is_no_grid(command):
    assert command("simulate", "model=box.py:model", "paths=2", "paths=3", "--no-figures")[0] == 0
    assert msfilter.open_store("outputs/box_paths.zarr").sizes["path"] == 3


def test_a_failure_to_draw_hides_nothing(command, monkeypatch):
    monkeypatch.setattr(views, "draw", lambda dataset, folder: 1 / 0)
    status, out, err = command("sweep", *WALK_ARGUMENTS)
    assert (status, "log-likelihood" in out, "drawing failed" in err) == (0, True, True)
    assert msfilter.open_store("outputs/box.zarr").status == "done"


def test_a_failed_run_exits_with_1_and_status_gives_the_reason(command):
    status, _, err = command(*QUICKLY, "params.trouble=0,1", "replicate=0,1")
    assert status == 1
    assert err.count("failed: run ") == 2
    assert "[bold]broke" in err
    status, out, _ = command("status", "outputs/box.zarr")
    assert status == 0
    assert out.splitlines()[2].split() == ["standard", "2", "0", "0", "2"]
    assert "failed: standard in 2 runs (2, 3)" in out
    assert "[bold]broke" in out


def test_fail_fast_leaves_the_rest_pending(command):
    assert command(*QUICKLY, "params.trouble=1", "replicate=range(60)", "--fail-fast")[0] == 1
    _, out, _ = command("status", "outputs/box.zarr")
    assert out.splitlines()[2].split() == ["standard", "0", "59", "0", "1"]
    assert "repeat its command" in out


def test_a_dry_run_shows_grid_configuration_cost_and_job_script_and_writes_nothing(command, folder):
    before = sorted(folder.rglob("*"))
    grid = ["model=linear", "eps=1e-2,1e-9", "M=10,20", "estimators=standard,multiscale", "budget=600"]
    status, out, _ = command("sweep", *grid, "cluster=slurm", "cluster.queue=long", "--dry-run")
    assert status == 0
    for expected in ("4 runs", "eps: 0.01, 1e-09", "params.sigma: 0.1", "fast relaxation time", "#SBATCH"):
        assert expected in out
    assert "standard: 1 computation, " in out
    assert "1 likely over budget" in out
    assert "multiscale: 4 computations" in out
    assert sorted(folder.rglob("*")) == before


def test_a_dry_run_counts_only_what_the_store_lacks(command, sweep):
    sweep(**WALK, replicate=[0, 1])
    _, out, _ = command(*QUICKLY, "store=a.zarr", "replicate=range(5)", "--dry-run")
    assert "2 runs already in the store" in out
    assert "standard: 3 computations" in out
    assert len(calls()) == 2 * 4


@pytest.mark.slow
def test_a_dry_run_suggests_leaping_in_a_note(command):
    Path("many.yaml").write_text(
        "kind: reactions\nspecies: {A: 1e7}\nobserve: {z: 'normal(A, 1e4)'}\n"
        "reactions: [{equation: A -> 0, rate: 0.1}]"
    )
    assert "note: consider leaping" in command("sweep", "model=many.yaml", "--dry-run")[2]
