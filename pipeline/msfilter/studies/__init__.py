"""The commands that compute. Each is a package of three modules, and is registered by its name here.

`NAME/__init__.py` holds its `COMMAND` and must stay light, `NAME/study.py` its `STUDY`, and `NAME/views.py`
the functions that read, sum up and draw its result. `base.py` says what each provides.
"""

from importlib import import_module

from msfilter.config.keys import Keys
from msfilter.studies.base import Command

NAMES = ("sweep", "simulate", "fit", "check")

COMMANDS: dict[str, Command] = {name: import_module(f"{__name__}.{name}").COMMAND for name in NAMES}


def keys_of(name: str) -> Keys:
    return Keys(name, {each: command.keys for each, command in COMMANDS.items()}, COMMANDS[name].grid)
