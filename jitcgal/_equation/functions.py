"""The functions that an equation may use, by SymEngine's class names."""

from collections.abc import Callable

import symengine
from symengine.lib.symengine_wrapper import FunctionSymbol, PyFunction

from .._types import Expr

# Their names in C's math library.
C_NAMES = {
    name: name
    for name in (
        "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
        "asinh", "acosh", "atanh", "log", "erf", "erfc", "floor",
    )
} | {"ceiling": "ceil", "gamma": "tgamma", "loggamma": "lgamma"}  # fmt: skip

# 1 / f(x) and f(1 / x) for an f above.
RECIPROCALS = {
    "cot": "tan",
    "sec": "cos",
    "csc": "sin",
    "coth": "tanh",
    "sech": "cosh",
    "csch": "sinh",
}
OF_RECIPROCAL = {"a" + name: "a" + plain for name, plain in RECIPROCALS.items()}

RELATIONS = {"StrictLessThan", "LessThan", "Equality", "Unequality"}
STAIRCASES = {"sign", "floor", "ceiling"}

SUPPORTED = (
    {"Add", "Mul", "Pow", "Abs", "Max", "Min", "atan2", "Piecewise", "And", "Or", "Xor", "Not"}
    | {*C_NAMES, *RECIPROCALS, *OF_RECIPROCAL}
    | RELATIONS
    | STAIRCASES
)


def kind(expression: Expr) -> str:
    """Return the name of the outermost operation."""
    # A call's class bears the user's name for the function.
    if isinstance(expression, FunctionSymbol) and not isinstance(expression, PyFunction):
        return "FunctionSymbol"
    return type(expression).__name__


def rebuild(expression: Expr, arguments: list[Expr]) -> Expr:
    """Return the same operation on other arguments."""
    if kind(expression) == "Piecewise":
        return symengine.Piecewise(*zip(arguments[::2], arguments[1::2], strict=True))
    return expression.func(*arguments)


def transform(expression: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply `rule` to every operation, innermost first."""
    arguments = expression.args
    if not arguments:
        return expression
    changed = [transform(argument, rule) for argument in arguments]
    same = all(new is old for new, old in zip(changed, arguments, strict=True))
    return rule(expression if same else rebuild(expression, changed))


def subexpressions(expressions: tuple[Expr, ...]) -> list[Expr]:
    """Return each distinct operation within the expressions."""
    found: dict[Expr, None] = {}
    pending = list(expressions)
    while pending:
        expression = pending.pop()
        if expression not in found and (arguments := expression.args):
            found[expression] = None
            pending.extend(arguments)
    return list(found)
