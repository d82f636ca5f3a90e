"""Reads an SBML document, and tells its harmless faults from those that could change the model."""

import contextlib
import difflib
import re
from dataclasses import dataclass
from typing import Any
from xml.parsers import expat

import libsbml

from msfilter_core.errors import InputError, Notice
from msfilter_core.formulas.parser import MAX_CHARACTERS

MAX_NESTING = 300
MAX_ELEMENTS = 500_000
MAX_OPERANDS = 1_000

Element = Any
"""A libSBML object. It lives only as long as its document does."""

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ required")
# Submodels are flattened, and a random draw is refused where it is used.
_OPTIONAL_PACKAGES = ("comp", "distrib")

_QUALIFIERS = [f"http://www.w3.org/1998/Math/MathML {tag}" for tag in ("logbase", "degree")]
# For each type of <cn>, which of its parts are whole numbers.
_WHOLE_PARTS = {"integer": (True,), "rational": (True, True), "e-notation": (False, True)}
_WHOLE = re.compile(r"[+-]?[0-9]+(\.0*)?")

_MISSING_ATTRIBUTE = re.compile(r"required attribute '(\w+)' is missing", re.IGNORECASE)
_UNKNOWN_ATTRIBUTE = re.compile(r"Attribute '([^']+)' is not part of the definition")
# Left out, these take their Level 2 defaults.
_DEFAULTED = (
    *("constant", "boundaryCondition", "hasOnlySubstanceUnits", "reversible", "fast", "initialValue"),
    *("persistent", "useValuesFromTriggerTime", "exponent", "scale", "multiplier", "required"),
)
_MEANINGFUL = (
    *_DEFAULTED[1:],
    *("stoichiometry", "denominator", "size", "volume", "value", "initialAmount", "initialConcentration"),
    *("conversionFactor", "substanceUnits", "extentUnits"),
)
_COSMETIC = re.compile(
    r"notes|annotation|xhtml|rdf|sboterm|metaid|empty|ordering|UTF-8|identifier of a unit", re.IGNORECASE
)


def describe(element: Element) -> str:
    """How a message names an element."""
    if isinstance(element, libsbml.Rule | libsbml.InitialAssignment) and element.getId():
        return f"{element.getElementName()} for '{element.getId()}'"
    label = element.getIdAttribute() or element.getId() or element.getName()
    return f"{element.getElementName()} " + (f"'{label[:100]}'" if label else f"on line {element.getLine()}")


@dataclass
class Document:
    sbml: Element  # it has a model
    notices: list[Notice]
    undirected: set[str]  # reactions with no `reversible`, which libSBML cannot tell before Level 3


def read_document(text: str) -> Document:
    # The text is decoded already, whatever encoding it declares.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^(\s*)<\?xml\s[^>]*>", r"\1", text)
    (screen := _Screen()).check(text)
    document = libsbml.readSBMLFromString(text)
    faults, packages = [], ("", "core", "comp") if screen.composed else ("", "core")
    for error in map(document.getError, range(document.getNumErrors())):
        if (error.isError() or error.isFatal()) and error.getPackage() in packages:
            faults.append(_harmless(error))
    if document.getModel() is None:
        raise InputError("this SBML document has no <model>.")
    if not faults:
        return Document(document, [], screen.undirected)
    passed = (
        f"{len(faults)} harmless errors were passed over, and missing attributes have their Level 2 "
        f"defaults. The first is on {faults[0]}"
    )
    return Document(document, [Notice("not strictly valid SBML", passed)], screen.undirected)


def _harmless(error: Element) -> str:
    """The error in one line. It is raised if libSBML may have dropped something that matters."""
    detail = " ".join(error.getMessage().strip().split("\n")[-1].split())[:300]
    if detail.startswith("Reference:") or len(detail) > 250:
        detail = f"{error.getShortMessage()}. {'' if detail.startswith('Reference:') else detail}".strip()
    message = f"line {error.getLine()}: {detail}"
    if missing := _MISSING_ATTRIBUTE.search(detail):
        harmless = missing[1].lower() in map(str.lower, _DEFAULTED)  # libSBML misspells some
    elif unknown := _UNKNOWN_ATTRIBUTE.search(detail):
        harmless = not difflib.get_close_matches(unknown[1], _MEANINGFUL, cutoff=0.8)  # else a misspelling
    else:
        harmless = bool(_COSMETIC.search(error.getShortMessage()))
    if harmless and not error.isFatal():
        return message
    raise InputError(f"{message} This error could change the model, so mend it in the file.")


class _Screen:
    """A first pass that stops what would make libSBML fetch, expand, overflow its stack or misread."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text
        self.children: list[int] = []  # how many each open element has had
        self.number: list[str] | None = None  # the text of the open <cn>, cut at each <sep/>
        self.number_type = "real"
        self.elements = 0
        self.composed = False
        self.undirected: set[str] = set()

    def check(self, text: str) -> None:
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(f"this is not well-formed XML ({error}). Export the model again.") from None

    def _refuse(self, message: str) -> None:
        raise InputError(f"line {self.parser.CurrentLineNumber}: {message}")

    def _doctype(self, *_: Any) -> None:
        self._refuse("SBML needs no <!DOCTYPE>, and entities are never fetched or expanded. Remove it.")

    def _start(self, qualified: str, attributes: dict[str, str]) -> None:
        tag = qualified.rpartition(" ")[2]
        if self.children:
            self.children[-1] += 1
        else:
            self._check_root(tag, attributes)
        self.children.append(0)
        self.elements += 1
        if len(self.children) > MAX_NESTING or self.elements > MAX_ELEMENTS:
            self._refuse(f"an SBML file may have {MAX_ELEMENTS:,} elements, nested {MAX_NESTING} deep.")
        if len(attributes.get("formula", "")) > MAX_CHARACTERS:
            self._refuse(f"a formula may have up to {MAX_CHARACTERS:,} characters.")
        self.composed |= tag == "submodel" and "/comp/" in qualified
        if tag == "reaction" and "reversible" not in attributes:
            self.undirected.add(attributes.get("id") or attributes.get("name", ""))
        if qualified in _QUALIFIERS and self.children[-2] > 2:  # libSBML would swap it with the operand
            self._refuse(f"<{tag}> must come straight after its operator. Move it there.")
        if tag == "cn":
            self.number, self.number_type = [""], attributes.get("type", "real")
            if attributes.get("base", "10") != "10":
                self._refuse("<cn> has a base, which is not read. Write the number in decimals.")
        elif tag == "sep" and self.number is not None:
            self.number.append("")

    def _check_root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            raise InputError(f"this XML is not SBML: it starts with <{tag[:60]}>. Export the model as SBML.")
        for key, value in attributes.items():
            package = match[1] if (match := _PACKAGE.fullmatch(key)) else key.partition(" ")[0][:100]
            if key.endswith(" required") and value in ("true", "1") and package not in _OPTIONAL_PACKAGES:
                raise InputError(
                    f"it requires the SBML package '{package}', which is not read. Export it as core SBML."
                )

    def _text(self, text: str) -> None:
        if self.number is not None:
            self.number[-1] += text

    def _end(self, qualified: str) -> None:
        tag = qualified.rpartition(" ")[2]
        if self.children.pop() > MAX_OPERANDS and tag in ("apply", "piecewise"):
            self._refuse(f"an operator may have up to {MAX_OPERANDS:,} operands.")
        if tag == "cn":
            parts, self.number = [part.strip() for part in self.number or ()], None
            self._check_number(parts)

    def _check_number(self, parts: list[str]) -> None:
        """libSBML reads as much of a number as suits its type, and drops the rest: 1,5 would be 1."""
        text, whole = " ".join(parts)[:30], _WHOLE_PARTS.get(self.number_type, (False,))
        if not all(map(_is_number, filter(None, parts))):
            self._refuse(f"<cn> holds {text!r}, which is not a number. Write it like 1.5.")
        wanted = (part for part, is_whole in zip(parts, whole, strict=False) if is_whole)
        if len(parts) > len(whole) or not all(map(_WHOLE.fullmatch, wanted)):
            self._refuse(
                f"<cn> holds {text!r}, which is not of its type, {self.number_type[:30]}. "
                "Write it like <cn>1.5e6</cn>."
            )


def _is_number(text: str) -> bool:
    with contextlib.suppress(ValueError):
        float(text)
        return "_" not in text
    return False
