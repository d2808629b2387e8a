"""Numerical expressions and parameters."""

import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from depend._util import checks
from depend.errors import InputError
from depend.formats.openpsa.definitions import Definitions
from depend.formats.openpsa.document import Element
from depend.formats.source import inputs_first

MISSION_TIME = "system-mission-time"
_NAMED = (
    "acos",
    "asin",
    "atan",
    "cos",
    "cosh",
    "exp",
    "log",
    "log10",
    "sin",
    "sinh",
    "tan",
    "tanh",
    "sqrt",
    "ceil",
    "floor",
)
_FIXED: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(math, name)) for name in _NAMED},
    "pi": (0, lambda: math.pi),
    "neg": (1, operator.neg),
    "abs": (1, abs),
    "not": (1, operator.not_),
    "mod": (2, math.fmod),
    "pow": (2, math.pow),
    "eq": (2, operator.eq),
    "df": (2, operator.ne),
    "lt": (2, operator.lt),
    "gt": (2, operator.gt),
    "leq": (2, operator.le),
    "geq": (2, operator.ge),
}
_LISTED: dict[str, Callable[[list[float]], Any]] = {
    "add": math.fsum,
    "mul": math.prod,
    "sub": functools.partial(functools.reduce, operator.sub),
    "div": functools.partial(functools.reduce, operator.truediv),
    "mean": lambda values: math.fsum(values) / len(values),
    "min": min,
    "max": max,
    "and": all,
    "or": any,
}
_DEVIATES = (
    "uniform-deviate",
    "normal-deviate",
    "lognormal-deviate",
    "gamma-deviate",
    "beta-deviate",
    "histogram",
)
_HOURLY = (None, "bool", "int", "float", "hours", "hours-1", "demands")


class Numbers:
    """A parameter that is no plain number, such as a law of the mission time, stands for its expression."""

    def __init__(self, definitions: Definitions, constants: Mapping[str, Any]) -> None:
        self._definitions, self._source, table = (
            definitions,
            definitions.source,
            definitions.parameters,
        )
        self._values = {
            name: checks.finite(name, x) for name, x in constants.items() if name in table
        }
        self._errors: dict[str, InputError] = {}
        lines = {name: one.element.line for name, one in table.items()}
        for name in inputs_first(
            self._source,
            table,
            lambda one: definitions.references(table[one], ("parameter",)),
            lines,
        ):
            if (unit := table[name].element.attributes.get("unit")) not in _HOURLY:
                self._source.warn(
                    lines[name],
                    f"{name!r} is in {unit}, and is used as written, with no conversion to hours.",
                )
            try:
                if name not in self._values:
                    self._values[name] = self.of(
                        definitions.only(table[name].element), table[name].scope
                    )
            except InputError as error:
                self._errors[name] = error

    def opened(self, element: Element, scope: tuple[str, ...]) -> tuple[Element, tuple[str, ...]]:
        """The expression itself, in place of a parameter that is no plain number."""
        while element.tag == "parameter":
            parameter = self._definitions.referred(element, scope)
            if parameter.name in self._values:
                break
            element, scope = self._definitions.only(parameter.element), parameter.scope
        return element, scope

    def of(self, element: Element, scope: tuple[str, ...]) -> float:
        with self._source.at(element.line):
            return checks.finite(f"<{element.tag}>", float(self._value(element, scope)))

    def _value(self, element: Element, scope: tuple[str, ...]) -> Any:
        tag, children = element.tag, element.children
        if tag in ("float", "int"):
            return float(self._definitions.attribute(element, "value"))
        if tag == "bool":
            return truth(self._definitions.attribute(element, "value"))
        if tag == "parameter":
            if (name := self._definitions.referred(element, scope).name) in self._errors:
                raise self._errors[name]
            return self._values[name]
        if tag in ("ite", "switch"):
            return self.of(self._chosen(element, scope), scope)
        if tag in _DEVIATES:
            raise InputError(
                f"<{tag}> is not supported: give its mean, and use propagate for its spread"
            )
        if tag == MISSION_TIME:
            raise InputError(f"<{tag}> is supported only as the last argument of an event's law")
        if tag not in _FIXED and tag not in _LISTED:
            raise InputError(f"<{tag}> is not supported in a number")
        values = [self.of(child, scope) for child in children]
        if len(values) != _FIXED[tag][0] if tag in _FIXED else not values:
            raise InputError(f"<{tag}> cannot have {len(values)} arguments")
        return _FIXED[tag][1](*values) if tag in _FIXED else _LISTED[tag](values)

    def _chosen(self, element: Element, scope: tuple[str, ...]) -> Element:
        children = element.children
        cases = (
            [children[:2]] if element.tag == "ite" else [case.children for case in children[:-1]]
        )
        if (
            not children
            or any(len(case) != 2 for case in cases)
            or (element.tag == "ite" and len(children) != 3)
        ):
            raise InputError(
                f"<{element.tag}> needs conditions with their values, and a last value"
            )
        return next(
            (value for condition, value in cases if self.of(condition, scope)), children[-1]
        )


def truth(value: Any) -> bool:
    if str(value).lower() not in ("true", "false", "1", "0"):
        raise InputError(f"true or false is needed, got {value!r:.40}")
    return str(value).lower() in ("true", "1")
