"""PRISM's operators and functions, on numbers and on a net's expressions alike."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from depend.errors import InputError
from depend.model import nonlinear
from depend.model.expressions import Condition, Expression
from depend.model.net import Net

Value = bool | int | float | Expression
_RELATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def is_truth(value: Value) -> bool:
    return isinstance(value, bool | Condition)


def truth(value: Value) -> Any:
    if not is_truth(value):
        raise InputError("a condition is needed here, not a number")
    return value


def number(value: Value) -> Any:
    if is_truth(value):
        raise InputError("a number is needed here, not a condition")
    return value


def plain(value: Value) -> Value:
    """A Python value in place of an expression that depends on nothing."""
    if isinstance(value, Expression) and not value._terms:
        return bool(value._constant) if is_truth(value) else value._constant
    return value


def negated(value: Value) -> Any:
    return not value if isinstance(truth(value), bool) else ~value  # type: ignore[operator]


def compared(net: Net, relation: str, a: Any, b: Any) -> Value:
    if relation in ("=", "!=") and is_truth(a):
        return _RELATIONS[relation](a, truth(b))
    a, b = number(a), number(b)
    if isinstance(a, Expression) or isinstance(b, Expression):
        a = net._graph.expression(a)
    return _RELATIONS[relation](a, b)


def where(net: Net, condition: Any, yes: Any, no: Any) -> Value:
    if is_truth(yes):
        return (condition & yes) | (~condition & truth(no))
    return net.where(condition, yes, number(no))


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, Expression) or isinstance(exponent, Expression):
        return base**exponent
    found = math.pow(base, exponent)
    return int(found) if type(base) is type(exponent) is int and exponent >= 0 else found


def called(net: Net, function: str, arguments: list[Any]) -> Value:
    arguments = list(map(number, arguments))
    varies = any(isinstance(value, Expression) for value in arguments)
    if function in ("min", "max"):
        return (
            getattr(net, function)(*arguments)
            if varies
            else {"min": min, "max": max}[function](arguments)
        )
    if function == "^":
        return functools.reduce(_power, arguments)
    if len(arguments) != (count := 1 if function in ("floor", "ceil", "round") else 2):
        raise InputError(f"{function} takes {count} argument{'s' * (count > 1)}")
    if function == "log" and varies:
        return nonlinear.tabulated(
            lambda x, base: np.log(x) / np.log(base), *map(net._graph.expression, arguments)
        )
    functions: dict[str, Callable[..., Any]] = {
        "floor": math.floor,
        "ceil": math.ceil,
        "round": lambda x: math.floor(x + 0.5),
        "pow": _power,
        "mod": operator.mod,
        "log": math.log,
    }
    return functions[function](*arguments)
