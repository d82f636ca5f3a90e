"""Solves a rate rule that depends on time alone, so that its value becomes a formula in t."""

import itertools

from msfilter_core.errors import InputError
from msfilter_core.formulas.tree import ONE, TIME, ZERO, Formula, apply, factors_of, name
from msfilter_core.models.timing import as_line, crossing

ITSELF = "@itself"
"""The name of the value in its own rate."""

MAX_DEGREE = 12
MAX_PIECES = 200

_NO_FORMULA = "it has no solution in our table. Solve it, and give it as an assignment rule in time."


def solve(rate: Formula, initial: Formula) -> Formula:
    """The value at t, from that at time 0. The rate may be linear in the value itself."""
    if not (line := as_line(rate, ITSELF)):
        raise InputError(_NO_FORMULA)
    (growth, inflow), now = line, name(TIME)
    if growth == ZERO:
        return initial + _Integrator().integral(inflow, ZERO, now)
    if inflow == ZERO:
        return initial * apply("exp", _Integrator().integral(growth, ZERO, now))
    if TIME in growth.names | inflow.names:
        raise InputError(_NO_FORMULA)
    kept = apply("exp", growth * now)
    return initial * kept + inflow * _Integrator().integral(kept, ZERO, now)


class _Integrator:
    """A table of integrals: polynomials, and exp, sin, cos and powers of a line, in sums and in pieces."""

    def __init__(self) -> None:
        self.pieces = 0

    def integral(self, rate: Formula, low: Formula, high: Formula) -> Formula:
        self.pieces += 1
        if self.pieces > MAX_PIECES:
            raise InputError(_NO_FORMULA)
        if TIME not in rate.names:
            return rate * (high - low)
        if rate.op == "add":
            return apply("add", *(self.integral(term, low, high) for term in rate.args))
        factors = factors_of(rate)
        if steady := [factor for factor in factors if TIME not in factor.names and factor != ONE]:
            rest = apply("mul", *(factor for factor in factors if TIME in factor.names))
            return apply("mul", *steady, self.integral(rest, low, high))
        for index, factor in enumerate(factors):
            others = apply("mul", *factors[:index], *factors[index + 1 :])
            if factor.op == "where":
                return self._pieces(
                    factor.args[0], others * factor.args[1], others * factor.args[2], low, high
                )
        if coefficients := _polynomial(rate):
            powers = enumerate(coefficients, 1)
            return apply(
                "add", *(c / k * (apply("power", high, k) - apply("power", low, k)) for k, c in powers)
            )
        return _of_a_line(rate, low, high)

    def _pieces(self, test: Formula, yes: Formula, no: Formula, low: Formula, high: Formula) -> Formula:
        if TIME not in test.names:
            return apply("where", test, self.integral(yes, low, high), self.integral(no, low, high))
        if test.op == "not":
            return self._pieces(test.args[0], no, yes, low, high)
        if test.op in ("and", "or"):
            inner = apply("where", test.args[1], yes, no)
            return self._pieces(test.args[0], *((inner, no) if test.op == "and" else (yes, inner)), low, high)
        if not (found := crossing(test)) or found[0].names:
            raise InputError(_NO_FORMULA)
        if test.op == "eq":  # for an instant, which adds nothing
            return self.integral(no, low, high)
        before, after = (yes, no) if found[0].value > 0 else (no, yes)
        switch = apply("min", apply("max", found[1], low), high)
        return self._stretch(before, low, switch) + self._stretch(after, switch, high)

    def _stretch(self, rate: Formula, low: Formula, high: Formula) -> Formula:
        """A piece need not be defined where it does not apply."""
        return (
            ZERO
            if rate == ZERO
            else apply("where", apply("eq", low, high), 0, self.integral(rate, low, high))
        )


def _polynomial(formula: Formula) -> list[Formula] | None:
    """Its coefficients in t, lowest power first."""
    if line := as_line(formula):
        return [line[1], line[0]]
    op, args = formula.op, formula.args
    if op == "power" and args[1].value in range(MAX_DEGREE + 1):
        op, args = "mul", args[:1] * int(args[1].value)
    elif op == "div" and TIME not in args[1].names:
        op, args = "mul", (args[0], 1 / args[1])
    parts = [part for arg in args if op in ("add", "mul") and (part := _polynomial(arg))]
    if len(parts) < len(args):
        return None
    if op == "add":
        return [apply("add", *terms) for terms in itertools.zip_longest(*parts, fillvalue=ZERO)]
    product = [ONE]
    for part in parts:
        pairs = list(itertools.product(enumerate(product), enumerate(part)))
        degrees = range(len(product) + len(part) - 1)
        product = [apply("add", *(a * b for (i, a), (j, b) in pairs if i + j == k)) for k in degrees]
        while len(product) > 1 and product[-1] == ZERO:
            product.pop()
        if len(product) > MAX_DEGREE + 1 or sum(one.size for one in product) > 5000:
            return None
    return product


def _of_a_line(rate: Formula, low: Formula, high: Formula) -> Formula:
    op, args = rate.op, rate.args
    if op == "power" and TIME not in args[0].names:
        op, args = "exp", (args[1] * apply("log", args[0]),)
    elif op == "div" and args[0] == ONE:
        base, exponent = args[1].args if args[1].op == "power" else (args[1], ONE)
        op, args = "power", (base, -exponent)
    if op not in ("exp", "sin", "cos", "power") or (op == "power" and TIME in args[1].names):
        raise InputError(_NO_FORMULA)
    if not (line := as_line(args[0])):
        raise InputError(_NO_FORMULA)
    slope, intercept = line
    first, last = slope * low + intercept, slope * high + intercept
    # As products, since differences would cancel at a small slope, and a fit goes to such edges.
    span = slope * (high - low)
    if op == "exp":
        rising, falling = (
            -apply("exp", last) * apply("expm1", -span),
            apply("exp", first) * apply("expm1", span),
        )
        rise = apply("where", apply("lt", slope, 0), falling, rising)
    elif op in ("sin", "cos"):
        rise = 2 * apply(op, (first + last) / 2) * apply("sin", span / 2)
    else:
        raised = args[1] + 1
        usual = (apply("power", last, raised) - apply("power", first, raised)) / raised
        rise = apply("where", apply("eq", raised, 0), apply("log", last / first), usual)
        if slope.names:  # A power has no such form, but over so short a span its middle value serves.
            short = apply("lt", apply("abs", span), 1e-6 * apply("abs", first))
            rise = apply("where", short, apply("power", (first + last) / 2, args[1]) * span, rise)
    if not slope.names:
        return rise / slope
    return apply("where", apply("eq", slope, 0), apply(op, intercept, *args[1:]) * (high - low), rise / slope)
