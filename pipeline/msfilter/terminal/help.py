"""The parts of `--help`."""

from collections.abc import Mapping

from msfilter.config.keys import Key
from msfilter.terminal.wording import as_typed
from msfilter_core.reading.locations import built_in_models, conf_directory

FLAGS = {
    "overwrite": "replace what is there",
    "no_figures": "draw nothing",
    "dry_run": "show the configuration and a rough cost, and do nothing",
    "fail_fast": "stop at the first failure",
    "multirun": "accepted; a grid needs no flag",
}


def key_listing(title: str, keys: Mapping[str, Key]) -> str:
    lines = [f"{title} [default, unless the model sets its own]:"]
    for name, key in keys.items():
        default = "" if key.default in (None, ()) else f" [{as_typed(key.default)}]"
        lines.append(f"  {name:<26} {key.help}{default}")
    return "\n".join(lines)


def catalogue() -> str:
    """The names that `model`, `experiment` and `cluster` know."""
    groups = {group: sorted((conf_directory() / group).glob("*.yaml")) for group in ("experiment", "cluster")}
    lines = [f"models: {', '.join(built_in_models())}"]
    lines += [f"{group}s: {', '.join(file.stem for file in files)}" for group, files in groups.items()]
    return "\n".join(lines)
