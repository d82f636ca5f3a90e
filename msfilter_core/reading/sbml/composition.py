"""Flattens a model with submodels, of the package `comp`, by libSBML's converter.

The converter opens other files itself. So it is shown only copies, in a folder of their own, of local files
that have passed the same screen as the first.
"""

import re
import tempfile
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import libsbml

from msfilter_core.errors import InputError, Notice
from msfilter_core.reading.sbml.document import Document, Element, describe, read_document
from msfilter_core.reading.text import read_text

MAX_FILES = 50
MAX_FILE_BYTES = 20_000_000
MAX_FLAT_ELEMENTS = 20_000  # submodels of submodels can multiply without bound
MAX_LEVELS = 20

_LOCAL = "__local_in_msfilter"  # ends the id of a local parameter while the converter runs


def flatten(document: Document, folder: Path) -> None:
    """Write out the submodels in place, if there are any. `folder` is where the document lies."""
    plugin = document.sbml.getModel().getPlugin("comp")
    if plugin is None or not plugin.getNumSubmodels():
        return
    with tempfile.TemporaryDirectory(prefix="msfilter-") as staging:
        parts = _Parts(Path(staging))
        parts.size(document, folder, document.sbml.getModel(), 0)
        parts.protect(document)
        parts.write_copies()
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("basePath", staging)
        options.addOption("performValidation", False)  # it would stop at errors that change nothing
        document.sbml.getErrorLog().clearLog()
        converted = document.sbml.convert(options) == libsbml.LIBSBML_OPERATION_SUCCESS
        # It reports success even after passing over a link that leads nowhere.
        if (said := _first_error(document.sbml)) or not converted:
            raise InputError(f"its submodels cannot be flattened. {said} Mend the file.")
    _restore_local_ids(document.sbml.getModel())
    document.notices += [notice for one in parts.files.values() for notice in one.notices][:1]
    text = "the submodels are written out. What has the id X in the submodel S is now called S__X."
    document.notices.append(Notice("flattened", text, level="note"))


def _hand_down_defaults(model: Element) -> None:
    """The converter keeps only the outermost model's, so each species must state them itself."""
    for species in model.getListOfSpecies():
        if model.isSetSubstanceUnits() and not species.isSetSubstanceUnits():
            species.setSubstanceUnits(model.getSubstanceUnits())
        if model.isSetConversionFactor() and not species.isSetConversionFactor():
            species.setConversionFactor(model.getConversionFactor())


def _local_parameters(model: Element) -> list[tuple[Element, Element]]:
    """Each after its reaction."""
    reactions = (one for one in model.getListOfReactions() if one.isSetKineticLaw())
    return [(one, local) for one in reactions for local in one.getKineticLaw().getListOfParameters()]


def _rename(reaction: Element, local: Element, key: str) -> None:
    old, law = local.getId(), reaction.getKineticLaw()
    local.setId(key)
    if law.isSetMath():
        law.getMath().renameSIdRefs(old, key)


def _restore_local_ids(model: Element) -> None:
    """One whose law now uses an outer name of the same spelling becomes REACTION_ID."""
    for reaction, local in _local_parameters(model):
        if (key := local.getId().removesuffix(_LOCAL)) != local.getId():
            used = re.findall(r"\w+", reaction.getKineticLaw().getFormula())
            while key in used:
                key = f"{reaction.getId()}_{key}"
            _rename(reaction, local, key)


def _first_error(sbml: Element) -> str:
    errors = map(sbml.getError, range(sbml.getNumErrors()))
    own = [error for error in errors if error.isError() and error.getPackage() == "comp"]
    own.sort(key=lambda error: error.getErrorId() == libsbml.CompModelFlatteningFailed)  # it gives no cause
    return " ".join(own[0].getMessage().strip().split("\n")[-1].split())[:300] if own else ""


class _Parts:
    """The files that a composed model uses."""

    def __init__(self, staging: Path) -> None:
        self.staging = staging
        self.files: dict[Path, Document] = {}
        self.links: list[tuple[Element, Path]] = []  # each reference to another file
        self.inner: list[Element] = []  # the models that submodels refer to
        self.sizes: dict[tuple[int, str], int] = {}

    def size(self, document: Document, folder: Path, model: Element, level: int) -> int:
        """The elements of a model once it is flat. Reads the files that it needs."""
        if level > MAX_LEVELS:
            raise InputError(f"{describe(model)} contains itself, or lies over {MAX_LEVELS} submodels deep.")
        if (key := (id(document), model.getId())) not in self.sizes:
            total, plugin = model.getListOfAllElements().getSize(), model.getPlugin("comp")
            for submodel in plugin.getListOfSubmodels() if plugin else ():
                total += self._size_of(submodel.getModelRef(), document, folder, level + 1)
            if total > MAX_FLAT_ELEMENTS:
                raise InputError(f"a model with submodels may come to {MAX_FLAT_ELEMENTS:,} elements.")
            self.sizes[key] = total
            self.inner += [model] * (level > 0)
        return self.sizes[key]

    def _size_of(self, wanted: str, document: Document, folder: Path, level: int) -> int:
        main, plugin = document.sbml.getModel(), document.sbml.getPlugin("comp")
        if wanted in ("", main.getId()):
            return self.size(document, folder, main, level)
        if plugin and (defined := plugin.getModelDefinition(wanted)):
            return self.size(document, folder, defined, level)
        if not (plugin and (external := plugin.getExternalModelDefinition(wanted))):
            raise InputError(
                f"a submodel refers to '{wanted[:100]}', which is not defined. Mend its modelRef."
            )
        if level > MAX_LEVELS:
            raise InputError(f"{describe(external)} refers to itself. Mend its source.")
        path = _local_path(external, folder)
        self.links.append((external, path))
        return self._size_of(external.getModelRef(), self._read(path), path.parent, level + 1)

    def _read(self, path: Path) -> Document:
        if path not in self.files:
            if len(self.files) >= MAX_FILES:
                raise InputError(f"a model may be made of up to {MAX_FILES} files.")
            text = read_text(path, MAX_FILE_BYTES)
            try:
                self.files[path] = read_document(text)
            except InputError as error:
                raise InputError(f"{path.name}: {error}") from None
        return self.files[path]

    def protect(self, outermost: Document) -> None:
        """Keep what the converter would lose. It puts outer ids into laws, where local ones hide them."""
        texts = (libsbml.writeSBMLToString(one.sbml) for one in (outermost, *self.files.values()))
        # One that is deleted or replaced is the converter's to deal with.
        linked = {found for text in texts for found in re.findall(r'metaIdRef="([^"]*)"', text)}
        for model in self.inner:
            _hand_down_defaults(model)
            for reaction, local in _local_parameters(model):
                if local.getMetaId() not in linked:
                    _rename(reaction, local, local.getId() + _LOCAL)

    def write_copies(self) -> None:
        copies = {path: f"part_{index}.xml" for index, path in enumerate(self.files)}
        for external, path in self.links:
            external.setSource(copies[path])
            external.unsetMd5()
        for path, document in self.files.items():
            (self.staging / copies[path]).write_text(libsbml.writeSBMLToString(document.sbml), "utf-8")


def _local_path(external: Element, folder: Path) -> Path:
    source = urlsplit(external.getSource())
    drive = len(source.scheme) == 1  # as in C:/models
    if source.netloc or not (drive or source.scheme in ("", "file")):
        raise InputError(
            f"{describe(external)} is at {external.getSource()[:100]}, and nothing is ever fetched. Save "
            "that file beside this one, and give its name as the source."
        )
    path = (folder / (external.getSource() if drive else url2pathname(source.path))).resolve()
    if not path.is_file():
        raise InputError(f"{describe(external)} needs the file {path}, which is not there.")
    return path
