"""The `msfilter` command. Each subcommand imports what it needs, so that help comes at once."""

import argparse
import atexit
import gc
import os
import shlex
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import msfilter
from msfilter.config.keys import KEYS
from msfilter_core.errors import FilterError, InputError, did_you_mean
from msfilter_core.reading.locations import built_in_models, conf_directory

if TYPE_CHECKING:
    import xarray as xr

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

_USAGE = """\
usage: msfilter COMMAND ...

Particle filters for slow-fast stochastic systems.

commands:
  sweep [KEY=VALUE ...]      run a grid, store it, print a summary, draw the figures
  analyze STORE [--out DIR]  redraw every table, figure and the report from a store
  status STORE               runs done, pending, skipped and failed, with reasons
  simulate [KEY=VALUE ...]   paths and observations of a model, without filtering

`msfilter COMMAND --help` lists a command's options. Commas and range() make a grid:
  msfilter sweep experiment=quickstart
  msfilter sweep model=double_well eps=1e-2,1e-3 M=100,1000 'replicate=range(8)'
"""


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:  # The process is this command's own.
        _interrupt_on_termination()
        # A short command is mostly imports, which make no garbage: looking for it, on the way in and on
        # the way out, would take a quarter of its time.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    command = shlex.join(["msfilter", *words])
    try:
        return _dispatch(words, command)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        if words[0] == "sweep":
            again = shlex.join(["msfilter", *(word for word in words if word != "--overwrite")])
            print(f"Finished work is saved. To resume:\n  {again}", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Whoever read the output, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except RuntimeError as error:
        from msfilter.clusters import ClusterError
        from msfilter.store.folder import StoreError

        if not isinstance(error, ClusterError | StoreError | FilterError):
            raise
        print(f"error: {error}", file=sys.stderr)
        return FAILED


def _dispatch(words: list[str], command: str) -> int:
    name = words[0] if words else "--help"
    if name in ("-h", "--help", "help"):
        print(f"{_USAGE}\n{_catalogue(None)}")
        return DONE
    if name == "--version":
        print(f"msfilter {msfilter.__version__}")
        return DONE
    if name not in _COMMANDS:
        hint = (
            f" Did you mean 'msfilter sweep {name[:60]}'?" if "=" in name else did_you_mean(name, _COMMANDS)
        )
        raise InputError(f"There is no command {name[:60]!r}.{hint}")
    try:
        options = _parser(name).parse_intermixed_args(words[1:])
    except SystemExit:  # After --help.
        return DONE
    return _COMMANDS[name](options, command)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. Keys are written KEY=VALUE; see `{self.prog} --help`.")


def _parser(name: str) -> _Parser:
    takes_keys = name in ("sweep", "simulate")
    parser = _Parser(
        prog=f"msfilter {name}",
        description=_COMMANDS[name].__doc__,
        epilog=_catalogue(name) if takes_keys else None,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    if takes_keys:
        parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
        parser.add_argument("--config-dir", metavar="DIR", help="a folder of your own presets")
        parser.add_argument("--overwrite", action="store_true", help="replace what is there")
        parser.add_argument("--no-figures", action="store_true", help="draw nothing")
    else:
        parser.add_argument("store", metavar="STORE", type=lambda text: Path(text).expanduser())
    if name == "sweep":
        parser.add_argument("--dry-run", action="store_true", help="show the grid, configuration and cost")
        parser.add_argument("--fail-fast", action="store_true", help="stop at the first failure")
        parser.add_argument("-m", "--multirun", action="store_true", help="accepted; a grid needs no flag")
    if name == "analyze":
        parser.add_argument(
            "--out", metavar="DIR", help="the folder to draw in; by default, beside the store"
        )
    return parser


def _catalogue(command: str | None) -> str:
    lines = ["keys [default, unless the model sets its own]:"]
    for name, key in KEYS.items():
        if command is None or key.only in (None, command):
            default = "" if key.default is None else f" [{str(key.default).lower()}]"
            lines.append(f"  {name:<26} {key.help}{default}")
    groups = {group: sorted((conf_directory() / group).glob("*.yaml")) for group in ("experiment", "cluster")}
    lines += ["", f"models: {', '.join(built_in_models())}"]
    lines += [f"{group}s: {', '.join(file.stem for file in files)}" for group, files in groups.items()]
    return "\n".join(lines)


def _sweep(options: argparse.Namespace, command: str) -> int:
    """Run a grid, store it, print a summary and draw the figures. Repeat the command to resume it."""
    from msfilter.clusters import head_start
    from msfilter.config.composition import from_command_line

    request = from_command_line("sweep", options.overrides, options.config_dir)

    needs_workers = request.grids[0].get("cluster.kind") == ["local"] and not options.dry_run
    with head_start() if needs_workers else nullcontext():
        from msfilter.drawing import draw_safely
        from msfilter.execution.driver import run_plan
        from msfilter.plan import make_plan
        from msfilter.preview import preview

        plan = make_plan(request)
        if options.dry_run:
            for line in preview(plan, overwrite=options.overwrite):
                print(line)
            return DONE
        tally = run_plan(plan, command, overwrite=options.overwrite, fail_fast=options.fail_fast)
    print(f"Store: {plan.store}")
    dataset = msfilter.open_store(plan.store)
    _print_summary(dataset)
    if not options.no_figures:
        _print_files(draw_safely(dataset, plan.store))
    if tally["failed"]:
        where = shlex.quote(str(plan.store))
        print(f"{tally['failed']:,} of the results failed. See: msfilter status {where}", file=sys.stderr)
    return FAILED if tally["failed"] else DONE


def _analyze(options: argparse.Namespace, command: str) -> int:
    """Redraw every table, figure and the report from a store alone."""
    from msfilter.drawing import draw
    from msfilter.store.folder import report_folder

    dataset = msfilter.open_store(options.store)
    store = Path(dataset.encoding["source"])
    folder = Path(options.out).expanduser() if options.out else report_folder(store)
    if "run" in dataset.dims:
        _print_summary(dataset)
    try:
        _print_files(draw(dataset, folder))
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from None
    return DONE


def _status(options: argparse.Namespace, command: str) -> int:
    """Count the runs done, pending, skipped and failed, with reasons. It works during a sweep."""
    from msfilter.status import describe_status

    print("\n".join(describe_status(msfilter.open_store(options.store, load=False))))
    return DONE


def _simulate(options: argparse.Namespace, command: str) -> int:
    """Store and draw paths and observations of a model, without filtering."""
    from msfilter.config.composition import from_command_line
    from msfilter.drawing import draw_safely
    from msfilter.simulation import run_simulation

    request = from_command_line("simulate", options.overrides, options.config_dir)
    result = run_simulation(request, command, overwrite=options.overwrite, always_store=True)
    sizes, method = result.dataset.sizes, result.dataset.attrs["truth_method"]
    print(f"Simulated the {method} system: {sizes['path']:,} x {sizes['time']:,} (path x time)")
    print(f"Store: {result.store}")
    if result.csv:
        print(f"Observations: {result.csv}")
    if result.store and not options.no_figures:
        _print_files(draw_safely(result.dataset, result.store))
    return DONE


def _print_summary(dataset: "xr.Dataset") -> None:
    from msfilter.analysis.summary import summary_table
    from msfilter.console import plain_console

    try:
        table = summary_table(dataset)
    except Exception as error:  # The results are stored, and the exit status is theirs alone.
        print(f"warning: no summary: {type(error).__name__}: {error}", file=sys.stderr)
    else:
        plain_console().print(table, soft_wrap=False)


def _print_files(files: list[Path]) -> None:
    if reports := [file for file in files if file.suffix == ".html"]:
        print(f"Report: {reports[0]}")
    elif files:
        print(f"Figures: {files[0].parent}")


def _interrupt_on_termination() -> None:
    """`kill` and a dropped login end a sweep as Ctrl-C does, unless `nohup` has it ignore them."""
    for name in ("SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)


_COMMANDS: dict[str, Callable[[argparse.Namespace, str], int]] = {
    "sweep": _sweep,
    "analyze": _analyze,
    "status": _status,
    "simulate": _simulate,
}
