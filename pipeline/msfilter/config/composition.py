"""Hydra composes the config groups; the keys that were given are laid over the result."""

import itertools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from msfilter.config.keys import Grid, Keys
from msfilter.config.overrides import as_grid, as_values, flatten, parse_text, split_overrides
from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.reading.locations import conf_directory

_SHORT_FORMS = {"observations": "observations.file", "inputs": "inputs.file", "cluster.kind": "cluster"}


@dataclass(frozen=True)
class Request:
    """What a command was asked for, before its model and data are read."""

    keys: Keys
    grids: list[Grid]
    """One for each combination of config groups, which is nearly always one."""
    experiment: str | None
    config_dir: Path | None
    from_python: bool = False


def from_command_line(keys: Keys, arguments: Iterable[str], config_dir: str | None = None) -> Request:
    composer = _Composer(keys, config_dir)
    given = split_overrides(arguments, grid=keys.grid)
    groups = {name: given.pop(name) for name in composer.groups if name in given}
    return composer.request(groups, {name: parse_text(keys, name, text) for name, text in given.items()})


def from_keywords(keys: Keys, keywords: Mapping[str, Any], config_dir: Any = None) -> Request:
    composer = _Composer(keys, config_dir)
    given = flatten(keywords)
    for short, full in _SHORT_FORMS.items():
        if short in given:
            given[full] = given.pop(short)
    groups = {name: given.pop(name) for name in composer.groups if name in given}
    values = {name: as_values(keys, name, value) for name, value in given.items()}
    return replace(composer.request(groups, values), from_python=True)


class _Composer:
    def __init__(self, keys: Keys, config_dir: str | os.PathLike[str] | None) -> None:
        self.keys = keys
        self.folder = Path(config_dir).expanduser().resolve() if config_dir else None
        if self.folder and not self.folder.is_dir():
            raise InputError(f"The config folder {self.folder} does not exist.")
        # The loader is used directly, as `hydra.compose` needs a global that a caller's own Hydra app
        # may hold, and searches a user's folder last, where a file of the same name is never seen.
        search_path = create_config_search_path(f"file://{conf_directory()}")
        if self.folder:
            search_path.prepend("user", f"file://{self.folder}", anchor="main")
        self.loader = ConfigLoaderImpl(search_path)
        folders = (
            [entry for entry in self.folder.iterdir() if any(entry.glob("*.yaml"))] if self.folder else []
        )
        self.groups = sorted({"cluster", "experiment", *(entry.name for entry in folders)} - {"model"})

    def request(self, groups: Mapping[str, Any], given: Grid) -> Request:
        for name in given:
            self.keys.check_taken(name)
        options = {group: self._options(group, chosen) for group, chosen in groups.items() if chosen}
        grids = []
        for combination in itertools.product(*options.values()):
            chosen = {group: name for group, name in zip(options, combination, strict=True) if name != "null"}
            grids.append(self.keys.read(self._compose(chosen) | given))
        experiment = "+".join(name for name in options.get("experiment", []) if name != "null")
        return Request(self.keys, grids, experiment or None, self.folder)

    def _options(self, group: str, chosen: Any) -> list[str]:
        known = sorted(self.loader.get_group_options(group))
        names = [
            str(name) for name in (chosen if isinstance(chosen, list | tuple) else str(chosen).split(","))
        ]
        for name in names:
            if name not in known and name != "null":
                raise InputError(
                    f"There is no {group} {name[:60]!r}.{did_you_mean(name, known)} "
                    f"One of your own goes in DIR/{group}/, with --config-dir DIR."
                )
        return list(dict.fromkeys(names))

    def _compose(self, chosen: Mapping[str, str]) -> Grid:
        shipped = ("cluster", "experiment")
        overrides = [f"{'' if group in shipped else '+'}{group}='{name}'" for group, name in chosen.items()]
        source = " ".join(f"{group}={name}" for group, name in chosen.items()) or "config.yaml"
        try:
            config = self.loader.load_configuration("config", overrides, RunMode.RUN, from_shell=False)
            tree = cast(dict[str, Any], OmegaConf.to_container(config, resolve=False))
            axes = tree.pop("hydra")["sweeper"].get("params") or {}
            # A file without `# @package _global_` lands under its group's name, and means the same.
            sections = [tree.pop(group, None) or {} for group in self.groups if group != "cluster"]
            grid: Grid = {}
            for section in (tree, *sections):
                if not isinstance(section, dict):
                    raise InputError("expected `key: value` entries.")
                axes |= section.pop("hydra", {}).get("sweeper", {}).get("params") or {}
                grid |= as_grid(self.keys, section)
            texts = split_overrides(f"{name}={text}" for name, text in axes.items())
            return grid | {name: parse_text(self.keys, name, text) for name, text in texts.items()}
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, ValueError) as error:
            reason = f"{error} {error.__cause__ or ''}".strip()
            raise InputError(f"{source}: {reason}") from None
