"""The functions that a formula may call, and what to say of one that it may not."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from msfilter_core.formulas.tree import Formula, apply


@dataclass(frozen=True)
class Function:
    build: Callable[..., Formula]
    arguments: tuple[str, ...] = ("x",)


def _operation(op: str, *arguments: str) -> Function:
    return Function(functools.partial(apply, op), arguments or ("x",))


def _sign(x: Formula) -> Formula:
    return apply("where", apply("lt", x, 0), -1, apply("where", apply("lt", 0, x), 1, x))  # x is 0 or NaN


_PLAIN = "exp expm1 log log1p log10 sqrt abs sin cos tan asin acos atan sinh cosh tanh erf floor round"
FUNCTIONS = {
    **{op: _operation(op) for op in _PLAIN.split()},
    "ceil": Function(lambda x: -apply("floor", -x)),
    "sign": Function(_sign),
    "lgamma": _operation("log_gamma"),
    "atan2": _operation("atan2", "y", "x"),
    "mod": Function(lambda a, b: a - b * apply("floor", a / b), ("a", "b")),
    "min": _operation("min", "a", "b"),
    "max": _operation("max", "a", "b"),
    "where": _operation("where", "condition", "a", "b"),
}

# What other languages call the same function.
_SYNONYMS = {
    **{f"arc{op}": f"a{op}" for op in ("sin", "cos", "tan", "tan2")},
    **dict.fromkeys(("ifelse", "if", "iif"), "where"),
    **dict.fromkeys(("gammaln", "loggamma", "log_gamma"), "lgamma"),
    **dict.fromkeys(("nearbyint", "rint"), "round"),
    **dict.fromkeys(("minimum", "pmin", "fmin"), "min"),
    **dict.fromkeys(("maximum", "pmax", "fmax"), "max"),
    **{"ln": "log", "ceiling": "ceil", "fabs": "abs", "sgn": "sign", "signum": "sign"},
}
_RECIPES = {
    **dict.fromkeys(("pow", "power"), "a**b"),
    **dict.fromkeys(("expit", "sigmoid", "logistic", "plogis"), "1/(1 + exp(-x))"),
    **dict.fromkeys(("logit", "qlogis"), "log(x/(1 - x))"),
    **dict.fromkeys(("clip", "clamp"), "min(max(x, low), high)"),
    "log2": "log(x)/log(2)",
    "gamma": "exp(lgamma(x))",
    "factorial": "exp(lgamma(x + 1))",
    "erfc": "1 - erf(x)",
    "heaviside": "where(x > 0, 1, 0)",
}


def function_hint(unknown: str) -> str:
    """A sentence with a leading space. It never goes by likeness: `atanh` is one letter from two others."""
    key = unknown.lower()
    if (same := _SYNONYMS.get(key, key)) in FUNCTIONS:
        return f" Did you mean '{same}'?"
    if key in _RECIPES:
        return f" Write it as {_RECIPES[key]}."
    return f" The functions are: {' '.join(sorted(FUNCTIONS))}."
