"""The parts of `--help`."""

from collections.abc import Mapping

from msfilter.config.keys import (
    EXECUTION_KEYS,
    FILTER_KEYS,
    INPUT_KEYS,
    OUTPUT_KEYS,
    SIMULATED_KEYS,
    TABLE_KEYS,
    Key,
)
from msfilter.terminal.wording import as_typed
from msfilter_core.reading.locations import built_in_models, conf_directory

FLAGS = {
    "overwrite": "replace what is there",
    "no_figures": "draw nothing",
    "dry_run": "show the configuration and a rough cost, and do nothing",
    "fail_fast": "stop at the first failure",
    "multirun": "accepted; a grid needs no flag",
}
_OWN = "keys [default, unless the model sets its own]"
_SHARED = {
    "further outputs": OUTPUT_KEYS,
    "observations": TABLE_KEYS | SIMULATED_KEYS,
    "inputs, if the model has any": INPUT_KEYS,
    "steps, bursts and particles": FILTER_KEYS,
    "where and how the work is done": EXECUTION_KEYS,
}


def key_listing(keys: Mapping[str, Key]) -> str:
    """A command's own keys, and then those that it shares with others, under the same headings in each."""
    sections: dict[str, list[str]] = {title: [] for title in (_OWN, *_SHARED)}
    for name, key in keys.items():
        title = next((title for title, family in _SHARED.items() if name in family), _OWN)
        default = "" if key.default in (None, ()) else f" [{as_typed(key.default)}]"
        sections[title].append(f"  {name:<26} {key.help}{default}")
    return "\n\n".join("\n".join([f"{title}:", *lines]) for title, lines in sections.items() if lines)


def catalogue() -> str:
    """The names that `model`, `experiment` and `cluster` know."""
    groups = {group: sorted((conf_directory() / group).glob("*.yaml")) for group in ("experiment", "cluster")}
    lines = [f"models: {', '.join(built_in_models())}"]
    lines += [f"{group}s: {', '.join(file.stem for file in files)}" for group, files in groups.items()]
    return "\n".join(lines)
