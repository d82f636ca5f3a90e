"""Takes out of formulas the parts that are the same for all particles, to be computed once for all."""

from collections.abc import Collection

from msfilter_core.formulas.tree import CONDITIONS, Definition, Formula, apply, as_number, define, name


class SharedParts:
    """Each largest part that has only `shared` names, and one of `wanted`, becomes a name in `parts`.

    `moment` is the argument through which generated functions read them. With `reciprocals`, a division by
    such a part becomes a product, which is several times faster and differs in the last digit.
    """

    def __init__(
        self, moment: str, shared: Collection[str], wanted: Collection[str], reciprocals: bool = False
    ) -> None:
        self.moment, self.reciprocals = moment, reciprocals
        self.shared, self.wanted = frozenset(shared), frozenset(wanted)
        self.parts: dict[Formula, str] = {}
        self._redefined: dict[Formula, Formula] = {}

    def of(self, formula: Formula) -> Formula:
        for definition in formula.definitions:
            if definition not in self._redefined and not definition.names <= self.shared:
                self._redefined[definition] = define(definition.value, self._rewrite(definition.body))
        return self._rewrite(formula)

    def _rewrite(self, formula: Formula) -> Formula:
        op, args = formula.op, formula.args
        if not formula.uses(self.wanted):
            return formula
        if formula.names <= self.shared:
            part = name(self.parts.setdefault(as_number(formula), f"@{self.moment}_{len(self.parts)}"))
            return apply("lt", 0, part) if op in CONDITIONS else part
        if isinstance(formula, Definition):
            return self._redefined[formula]
        if op == "div" and self.reciprocals and args[1].names <= self.shared and args[1].uses(self.wanted):
            return self._rewrite(args[0] * (1 / args[1]))
        if op in ("add", "mul"):
            common = apply(op, *(arg for arg in args if arg.names <= self.shared))
            args = (common, *(arg for arg in args if not arg.names <= self.shared))
        return apply(op, *map(self._rewrite, args))
