"""Reads the sections that give names to numbers and formulas. Each name joins the scope as it is read."""

from collections.abc import Collection

from msfilter_core.errors import InputError
from msfilter_core.formulas.parser import BUILT_IN, parse_formula
from msfilter_core.formulas.symbols import Role, Symbols
from msfilter_core.formulas.tree import Formula, define, name
from msfilter_core.models.sections import Section, section

MAX_DEFINITIONS = 1000


def read_parameters(source: Section, scope: Symbols, changing: Collection[str]) -> dict[str, float]:
    """`changing` names the inputs and variables, which are not in the scope yet."""
    parameters, unusable = {}, {key: name(key) for key in changing if key not in BUILT_IN}
    for key, written in section(source, "parameters").items():
        formula = parse_formula(written, {**unusable, **scope}, f"parameters.{key}")
        if used := sorted(formula.names - scope.keys()):
            raise InputError(f"parameters.{key}: it cannot depend on {name(used[0])}. Move it to `define`.")
        if formula.names:  # derived from earlier parameters, so it follows them in a sweep
            scope.declare(key, Role.DERIVED, formula)
        else:
            parameters[key] = formula.value
            scope.declare(key, Role.PARAMETER)
    return parameters


def read_definitions(source: Section, scope: Symbols) -> dict[str, Formula]:
    """The body of each."""
    entries, bodies = section(source, "define"), {}
    if len(entries) > MAX_DEFINITIONS:
        raise InputError(f"define: a model may have up to {MAX_DEFINITIONS:,} definitions.")
    ahead = Symbols(scope.table)  # also knows those still to come, to tell a wrong order from a wrong name
    for key in entries:
        ahead.declare(key, Role.DEFINITION)
    for key, written in entries.items():
        bodies[key] = body = parse_formula(written, ahead, f"define.{key}")
        if later := sorted(body.names & entries.keys()):
            raise InputError(
                f"define.{key} uses '{later[0]}', but sees only the definitions above. Reorder them."
            )
        scope.declare(key, Role.DEFINITION, define(key, body))
        ahead.table[key] = scope.table[key]
    return bodies


def read_reports(source: Section, scope: Symbols) -> dict[str, Formula]:
    reports = {}
    for key, written in section(source, "report").items():
        reports[key] = formula = parse_formula(written, scope, f"report.{key}")
        if not (scope.role(key) in (Role.DEFINITION, Role.INPUT) and formula == scope[key]):
            scope.declare(key, Role.REPORT, formula)
    return reports
