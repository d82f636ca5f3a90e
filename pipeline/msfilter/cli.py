"""The `msfilter` command. Each subcommand imports what it needs, so that help comes at once."""

import argparse
import atexit
import gc
import os
import shlex
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NoReturn

import msfilter
from msfilter.studies import COMMANDS, keys_of
from msfilter.studies.base import Command, Study, Views
from msfilter.terminal.help import FLAGS, catalogue, key_listing
from msfilter_core.errors import FilterError, InputError, did_you_mean

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

_READERS = {
    "analyze": "redraw every table, figure and the report from a store alone",
    "status": "say how far a store is, and why anything is not done; it works meanwhile too",
}


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:  # The process is this command's own.
        _interrupt_on_termination()
        # A short command is mostly imports, which make no garbage: looking for it, on the way in and on
        # the way out, would take a quarter of its time.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        return _dispatch(words)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        if words and words[0] in COMMANDS and COMMANDS[words[0]].resumes:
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


def _dispatch(words: list[str]) -> int:
    name = words[0] if words else "--help"
    if name in ("-h", "--help", "help"):
        print(_usage())
        return DONE
    if name == "--version":
        print(f"msfilter {msfilter.__version__}")
        return DONE
    if name not in (known := [*COMMANDS, *_READERS]):
        hint = f" Did you mean 'msfilter sweep {name[:60]}'?" if "=" in name else did_you_mean(name, known)
        raise InputError(f"There is no command {name[:60]!r}.{hint}")
    try:
        parser = _study_parser(COMMANDS[name]) if name in COMMANDS else _reader_parser(name)
        options = parser.parse_intermixed_args(words[1:])
    except SystemExit:  # After --help.
        return DONE
    if name in COMMANDS:
        return _study(COMMANDS[name], options, shlex.join(["msfilter", *words]))
    return _analyze(options) if name == "analyze" else _status(options)


def _usage() -> str:
    purposes = {f"{name} [KEY=VALUE ...]": command.purpose for name, command in COMMANDS.items()}
    purposes |= {f"{name} STORE": purpose for name, purpose in _READERS.items()}
    return "\n\n".join(
        [
            "usage: msfilter COMMAND ...",
            "Particle filters for slow-fast stochastic systems.",
            "\n".join(["commands:", *(f"  {call:<26} {purpose}" for call, purpose in purposes.items())]),
            "\n".join(["examples:", *(f"  {command.example}" for command in COMMANDS.values())]),
            catalogue(),
            "`msfilter COMMAND --help` lists a command's keys and options.",
        ]
    )


class _Parser(argparse.ArgumentParser):
    def __init__(self, name: str, purpose: str, example: str, epilog: str | None = None) -> None:
        super().__init__(
            prog=f"msfilter {name}",
            description=f"{purpose[0].upper()}{purpose[1:].rstrip('.')}.\n\nexample:\n  {example}",
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. Keys are written KEY=VALUE; see `{self.prog} --help`.")


def _study_parser(command: Command) -> _Parser:
    epilog = f"{key_listing(command.keys)}\n\n{catalogue()}"
    parser = _Parser(command.name, command.purpose, command.example, epilog)
    bare = f", or a bare {command.positional.upper()}" if command.positional else ""
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help=f"any of the keys below{bare}")
    parser.add_argument("--config-dir", metavar="DIR", help="a folder of your own presets")
    parser.set_defaults(**dict.fromkeys(FLAGS, False))
    for flag in (*["overwrite"] * bool(command.content), "no_figures", *command.flags):
        spellings = [*["-m"] * (flag == "multirun"), f"--{flag.replace('_', '-')}"]
        parser.add_argument(*spellings, action="store_true", help=FLAGS[flag])
    return parser


def _reader_parser(name: str) -> _Parser:
    parser = _Parser(name, _READERS[name], f"msfilter {name} outputs/quickstart.zarr")
    parser.add_argument("store", metavar="STORE")
    if name == "analyze":
        parser.add_argument(
            "--out", metavar="DIR", help="the folder to draw in; by default, beside the store"
        )
    return parser


def _study(command: Command, options: argparse.Namespace, typed: str) -> int:
    from msfilter.clusters import head_start
    from msfilter.config.composition import from_command_line

    overrides = [
        f"{command.positional}={word}"
        if command.positional and ("=" not in word or Path(word).is_dir())
        else word
        for word in options.overrides
    ]
    request = from_command_line(keys_of(command.name), overrides, options.config_dir)
    local = request.grids[0].get("cluster.kind") == ["local"]
    with head_start() if local and not options.dry_run and command.needs_workers(request) else nullcontext():
        from msfilter.execution.compiling import on_compiling
        from msfilter.terminal.reporter import Reporter

        reporter = Reporter()
        with on_compiling(reporter.compiling):
            study = command.study(request)
            if options.dry_run:
                study.introduce(reporter)
                for line in study.preview(options.overwrite):
                    print(line)
                return DONE
            study.perform(typed, reporter, overwrite=options.overwrite, fail_fast=options.fail_fast)
    return _show(command, study, reporter.failures, figures=not options.no_figures)


def _show(command: Command, study: Study, failures: int, *, figures: bool) -> int:
    from msfilter.studies.results import draw_safely

    result = study.result_to_show()
    _print_summary(command.views, result)
    for label, path in study.outputs.items():
        print(f"{label}: {path}")
    if figures:
        _print_files(draw_safely(command.views, study, result))
    complaint = study.complaint(result)
    if failures and not complaint:
        where = f" See: msfilter status {shlex.quote(str(study.store))}" if study.store else ""
        complaint = f"{failures:,} of the computations failed.{where}"
    if complaint:
        print(complaint, file=sys.stderr)
    return FAILED if complaint else DONE


def _analyze(options: argparse.Namespace) -> int:
    from msfilter.store.folder import report_folder
    from msfilter.studies.results import find_views

    store, views = find_views(options.store)
    result = views.read(store, None)
    folder = Path(options.out).expanduser() if options.out else report_folder(store)
    _print_summary(views, result)
    try:
        _print_files(views.draw(result, folder))
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from None
    return DONE


def _status(options: argparse.Namespace) -> int:
    from msfilter.studies.results import find_views

    store, views = find_views(options.store)
    print("\n".join(views.status(views.read(store, False))))
    return DONE


def _print_summary(views: Views, result: Any) -> None:
    from msfilter.terminal.reporter import plain_console

    try:
        summary = views.summary(result)
    except Exception as error:  # The results are stored, and the exit status is theirs alone.
        print(f"warning: no summary: {type(error).__name__}: {error}", file=sys.stderr)
    else:
        plain_console().print(summary, soft_wrap=isinstance(summary, str))


def _print_files(files: list[Path]) -> None:
    if reports := [file for file in files if file.suffix == ".html"]:
        print(f"Report: {reports[0]}")
    elif files:
        print(f"Figures: {files[0].parent}")


def _interrupt_on_termination() -> None:
    """`kill` and a dropped login end a command as Ctrl-C does, unless `nohup` has it ignore them."""
    for name in ("SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
