"""From a built-in name or a path to a model."""

import copy
import os
from pathlib import Path
from typing import Any

from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.models.base import Model
from msfilter_core.models.reactions import FastChooser, ReactionNetwork
from msfilter_core.models.sde import SDE
from msfilter_core.models.sections import section
from msfilter_core.models.user_code import run_file
from msfilter_core.reading.locations import built_in_models
from msfilter_core.reading.text import read_text
from msfilter_core.reading.yaml_text import parse_yaml
from msfilter_core.settings import choice

MAX_FILE_BYTES = 2_000_000
MAX_SBML_BYTES = 20_000_000  # mostly annotations
SBML_SUFFIXES = (".xml", ".sbml")

_SHARED_SECTIONS = ("parameters", "inputs", "define", "reset", "observe", "report", "priors", "settings")
_KINDS: dict[str, tuple[type[SDE | ReactionNetwork], tuple[str, ...]]] = {
    "sde": (SDE, ("slow", "fast", *_SHARED_SECTIONS)),
    "reactions": (ReactionNetwork, ("species", "reactions", *_SHARED_SECTIONS)),
}


def load_model(source: str | os.PathLike[str] | Model, choose_fast: FastChooser | None = None) -> Model:
    """All of `msfilter_core.load_model` that needs no simulation."""
    if isinstance(source, Model):
        return source
    location, attribute = str(source), "model"
    if location.rpartition(":")[0].lower().endswith(".py"):
        location, _, attribute = location.rpartition(":")
    built_in = built_in_models()
    path = built_in.get(location) or Path(location).expanduser()
    if not path.suffix and not path.is_file():
        file = f"{location}.yaml"
        hint = f" Did you mean {file!r}?" if Path(file).is_file() else did_you_mean(location, built_in)
        raise InputError(f"{location!r} is neither a built-in model nor a file.{hint}")
    suffix = path.suffix.lower()
    text = read_text(path, MAX_SBML_BYTES if suffix in SBML_SUFFIXES else MAX_FILE_BYTES)
    try:
        if suffix in SBML_SUFFIXES:
            return _from_sbml(path.stem, text, path.parent, {}, None)
        return _from_python(path, text, attribute) if suffix == ".py" else _from_yaml(path, text, choose_fast)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error.__cause__


def _from_yaml(path: Path, text: str, choose_fast: FastChooser | None) -> Model:
    content = parse_yaml(text)
    if isinstance(content, dict) and "sbml" in content:
        choice("reactions")("kind", content.pop("kind", "reactions"))
        if not (isinstance(named := content.pop("sbml"), str) and named):
            raise InputError("sbml: give the path of one file, such as model.xml.")
        file = path.parent / os.path.expanduser(named)  # noqa: PTH111 (it never raises)
        xml = read_text(file, MAX_SBML_BYTES)
        model = _from_sbml(path.stem, xml, file.parent, content, choose_fast)
        model.text = f"{text.rstrip()}\n\n--- # {Path(named).name}\n{xml}"
        return model
    if not isinstance(content, dict) or "kind" not in content:
        raise InputError("a model file starts with `kind: sde` or `kind: reactions`.")
    build, sections = _KINDS[choice(*_KINDS)("kind", content.pop("kind"))]
    model = build(name=path.stem, **section(content, "the top level", sections))
    model.text = text
    return model


def _from_sbml(
    title: str, xml: str, folder: Path, added: dict[str, Any], choose_fast: FastChooser | None
) -> Model:
    try:
        import libsbml  # noqa: F401
    except ImportError:
        raise InputError(
            "reading SBML needs the extra msfilter[sbml]. Run: pip install python-libsbml"
        ) from None
    from msfilter_core.reading.sbml.network import Import

    model = Import(xml, added, folder).network(title, choose_fast)
    model.text = xml
    return model


def _from_python(path: Path, text: str, attribute: str) -> Model:
    namespace = run_file(path, text)
    found = namespace.get(attribute)
    if not isinstance(found, Model):
        models = [key for key, value in namespace.items() if isinstance(value, Model)]
        hint = did_you_mean(attribute, models)
        raise InputError(f"it has no SDE, ReactionNetwork or BlackBox called {attribute!r}.{hint}")
    model = copy.copy(found)
    model.text = text
    if model.name == model.kind:  # the user gave it none
        model.name = path.stem
    return model
