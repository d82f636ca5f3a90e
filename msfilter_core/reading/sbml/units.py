"""How many molecules a unit of a model's amounts stands for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import libsbml

from msfilter_core.errors import InputError, Notice
from msfilter_core.reading.sbml.document import Element, describe
from msfilter_core.reading.sbml.mathml import AVOGADRO

SCALE_KEY = "molecules_per_unit"
SCALE_ADVICE = f"Name this file under `sbml:` in a reactions file, and give `{SCALE_KEY}` there"

# SBML's base units of substance: what each measures, and how much of that it is.
_BASE_UNITS = {
    "item": ("items", 1.0),
    "dimensionless": ("items", 1.0),
    "mole": ("moles", AVOGADRO),
    "avogadro": ("moles", AVOGADRO),
    "gram": ("mass", 1.0),
    "kilogram": ("mass", 1000.0),
}


@dataclass(frozen=True)
class Unit:
    label: str
    measure: str
    size: float

    def over(self, other: "Unit") -> float:
        """How many of the other unit make this one. Units that cannot be compared count as equal."""
        comparable = self.measure == other.measure or {self.measure, other.measure} == {"items", "moles"}
        return self.size / other.size if comparable else 1.0


@dataclass(frozen=True)
class Scales:
    """Molecules in a unit of each species' amount, and firings in a unit of a reaction's extent."""

    species: dict[str, float]
    extent: float
    given: bool  # the user chose them, so amounts are rounded to counts
    notices: list[Notice]


def find_scales(model: Element, reacting: Sequence[Element], given: float | None) -> Scales:
    """`given` is for the unit of the reacting species, or that of extent if they have conversion factors."""
    units = {one.getId(): _species_unit(model, one) for one in model.getListOfSpecies()}
    declared = [(one, unit) for one in reacting if (unit := units[one.getId()])]
    reference = declared[0][1] if declared else None
    if any(conversion_factor(model, one) for one in reacting):
        reference = _unit(model, model.getExtentUnits()) or reference
    scale, notices = given or 1.0, []
    for one, unit in declared:
        assert reference
        if not conversion_factor(model, one) and not math.isclose(unit.over(reference), 1.0):
            raise InputError(
                f"{describe(one)} is in {unit.label}, but reactions here are in {reference.label}. "
                "Give the species one unit, or a conversionFactor."
            )
        if given is None and unit.measure != "items":
            literal = f" ({reference.size:.6g} takes the unit literally)" * (reference.measure == "moles")
            raise InputError(
                f"{describe(one)} is measured in {unit.label}, not in molecules. {SCALE_ADVICE}{literal}."
            )
        if given is None:
            scale = unit.size / unit.over(reference)
    if given is None and (undeclared := [one for one in reacting if not units[one.getId()]]):
        _check_plainly_counts(model, undeclared)
        text = (
            "the file declares no unit for its amounts, so they are read as molecule counts. If they are "
            f"not, give `{SCALE_KEY}`."
        )
        notices.append(Notice("units", text))
    scales = {key: scale * (unit.over(reference) if unit and reference else 1) for key, unit in units.items()}
    return Scales(scales, scale, given is not None, notices)


def conversion_factor(model: Element, species: Element) -> str:
    """The id of the parameter that multiplies a species' stoichiometries, if it has one."""
    return species.getConversionFactor() or model.getConversionFactor()


def _check_plainly_counts(model: Element, species: Sequence[Element]) -> None:
    """Before Level 3 an undeclared unit is the mole. Files that count molecules give amounts all the same."""
    for one in species if model.getLevel() < 3 else ():
        if one.isSetInitialConcentration() and one.getInitialConcentration():
            raise InputError(
                f"{describe(one)} starts from a concentration in moles, not from molecules. {SCALE_ADVICE}."
            )


def _species_unit(model: Element, species: Element) -> Unit | None:
    default = model.getSubstanceUnits() if model.getLevel() >= 3 else "substance"
    return _unit(model, species.getSubstanceUnits() or default)


def _unit(model: Element, key: str) -> Unit | None:
    """None where the file does not say."""
    if not (definition := model.getUnitDefinition(key)):
        return None if key in ("", "substance") else Unit(key, *_BASE_UNITS.get(key, (key, 1.0)))
    parts = list(definition.getListOfUnits())
    if len(parts) != 1 or (parts[0].isSetExponent() and parts[0].getExponentAsDouble() != 1):
        return Unit(f"'{key}'", key, 1.0)
    (part,) = parts
    kind = libsbml.UnitKind_toString(part.getKind())
    power = part.getScale() if part.isSetScale() else 0
    factor = float(f"1e{power}") * (part.getMultiplier() if part.isSetMultiplier() else 1.0)
    if not 0 < factor < math.inf:
        raise InputError(f"{describe(definition)} has a size of {factor:g}. Mend its scale and multiplier.")
    measure, size = _BASE_UNITS.get(kind, (kind, 1.0))
    return Unit(kind if factor == 1 else f"{factor:g} {kind}", measure, size * factor)
