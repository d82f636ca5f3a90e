"""Writes small SBML files, and reads values back from the models made of them."""

import re

import libsbml
import numpy as np

from msfilter_core.streams import Stream

LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "unitDefinition": "UnitDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    r"\w+Rule": "Rules",
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def tag(kind, /, body="", **attributes):
    text = {
        key: str(value).lower() if isinstance(value, bool) else value for key, value in attributes.items()
    }
    listed = "".join(f' {key}="{value}"' for key, value in text.items() if value is not None)
    return f"<{kind}{listed}>{body}</{kind}>"


def listed(kind, items):
    return tag(f"listOf{kind}", "".join(items)) if items else ""


def math(formula):
    if formula.startswith("<"):
        return tag("math", formula, xmlns="http://www.w3.org/1998/Math/MathML")
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def sbml(*parts, level=3, version=2, root="", **attributes):
    """A model that counts molecules, in a compartment `cell` of size 1 unless it is given another."""
    if not any(part.startswith("<compartment") for part in parts):
        parts = (*parts, compartment(1))
    if level == 3:
        attributes = {"substanceUnits": "item", **attributes}
    body = "".join(
        listed(kind, [part for part in parts if re.match(rf"<{pattern}\b", part)])
        for pattern, kind in LISTS.items()
    )
    if (level, version) == (3, 2):
        body = body.replace(' fast="false"', "")
    if level == 2:
        body = re.sub(r'(<speciesReference[^>]*) constant="true"', r"\1", body)
        body = body.replace("LocalParameters", "Parameters").replace("localParameter", "parameter")
    space = f"http://www.sbml.org/sbml/level{level}/version{version}{'/core' * (level == 3)}"
    content = tag("model", body, **attributes)
    return f'<sbml xmlns="{space}" level="{level}" version="{version}" {root}>{content}</sbml>'


def compartment(size, key="cell", **attributes):
    return tag("compartment", **{"id": key, "size": size, "constant": True, **attributes})


def species(key, amount=None, **attributes):
    usual = {
        "compartment": "cell",
        "hasOnlySubstanceUnits": True,
        "boundaryCondition": False,
        "constant": False,
    }
    return tag("species", id=key, initialAmount=amount, **usual | attributes)


def parameter(key, value=None):
    return tag("parameter", id=key, value=value, constant=False)


def unit(key, kind, scale=0):
    part = tag("unit", kind=kind, scale=scale, exponent=1, multiplier=1)
    return tag("unitDefinition", listed("Units", [part]), id=key)


def function(key, formula):
    return tag("functionDefinition", math(formula), id=key)


def rule(variable, formula, kind="assignmentRule"):
    return tag(kind, math(formula), variable=variable)


def initial(symbol, formula):
    return tag("initialAssignment", math(formula), symbol=symbol)


def reaction(key, equation, law, reversible=False, fast=False, **local):
    """`equation` is like `2 A + B -> C`; `n:A` gives a reference the id n."""
    body = ""
    for kind, side in zip(("Reactants", "Products"), equation.split("->"), strict=True):
        terms = re.findall(r"(?:([\d.]+) )?(?:(\w+):)?(\w+)", side)
        body += listed(
            kind,
            [
                tag(
                    "speciesReference", id=label or None, species=one, stoichiometry=count or 1, constant=True
                )
                for count, label, one in terms
            ],
        )
    own = listed(
        "LocalParameters", [tag("localParameter", id=one, value=value) for one, value in local.items()]
    )
    body += tag("kineticLaw", math(law) + own) if law else ""
    return tag("reaction", body, id=key, reversible=reversible, fast=fast)


def event(key, trigger, assign, *, held=True, persistent=True, early=True, priority=None, delay=None):
    body = tag("trigger", math(trigger), initialValue=held, persistent=persistent)
    body += "".join(
        tag(kind, math(text)) for kind, text in (("priority", priority), ("delay", delay)) if text
    )
    assignments = [tag("eventAssignment", math(text), variable=one) for one, text in assign.items()]
    return tag(
        "event", body + listed("EventAssignments", assignments), id=key, useValuesFromTriggerTime=early
    )


def decay(law="k*A", *parts, **attributes):
    """Ten molecules of A, removed by the reaction `decay`."""
    return sbml(species("A", 10), parameter("k", 0.5), reaction("decay", "A ->", law), *parts, **attributes)


def start(model):
    """Every quantity at time 0."""
    values = model.quantities_at(model.draw_prior(Stream((0,)), 1), 0.0)[:, 0]
    return dict(zip(model.quantities, values.tolist(), strict=True))


def rates(model, time=0.0, **counts):
    """Each reaction's propensity, at the initial state with these changes."""
    state = start(model) | counts
    values = model.values_at(np.array([state[key] for key in model.variables], dtype=float), time)
    return {one.label: float(one.propensity.evaluate(values)) for one in model.reactions}
