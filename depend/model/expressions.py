"""Guards, effects and rewards as data.

An expression is linear in the nodes of a `Graph`. A node is a state variable or a gate, which is
1 while a weighted sum of earlier nodes lies in a range. Comparisons and logic all become gates,
and so do products and other functions: see `nonlinear`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from depend._util import checks
from depend.errors import InputError
from depend.model import nonlinear

Terms = tuple[tuple[int, float], ...]
UNBOUNDED = 2**62
_OUT_OF_RANGE = 2**31 - 1


class Linear(NamedTuple):
    """`constant` plus the sum of weight times node value."""

    terms: Terms
    constant: float


class Literal(NamedTuple):
    """True while a node that is 0 or 1 equals `wanted`."""

    node: int
    wanted: int


class Node(NamedTuple):
    """A variable between `low` and `high`, or (with `terms`) a gate on that range."""

    low: int
    high: int
    terms: Terms = ()
    name: str = ""
    initial: int = 0
    owner: str = ""


@dataclass(frozen=True)
class Assign:
    """Give a variable a new value. All effects of an outcome read the state before it."""

    node: int
    value: Linear
    relative: bool


class Graph:
    """The nodes of a net. Node 0 is always 1, and equal gates are one node."""

    def __init__(self) -> None:
        self.nodes: list[Node] = [Node(1, 1, name="true", initial=1)]
        self._gates: dict[Node, int] = {}

    def extent(self, node: int) -> tuple[int, int]:
        found = self.nodes[node]
        return (0, 1) if found.terms else (found.low, found.high)

    def expression(self, value: Any) -> "Expression":
        if isinstance(value, Expression):
            if value._graph is not self:
                raise InputError("an expression belongs to another Net")
            return value
        if isinstance(value, bool):
            return Condition(self, Literal(0, int(value)))
        return Expression(self, {}, checks.finite("a number in an expression", value))

    def total(self, values: Iterable[Any]) -> "Expression":
        terms: dict[int, float] = {}
        constant = 0.0
        for expression in map(self.expression, values):
            constant += expression._constant
            for node, weight in expression._terms.items():
                terms[node] = terms.get(node, 0) + weight
        return Expression(self, {node: w for node, w in terms.items() if w}, constant)

    def linear(self, terms: dict[int, Any], constant: float) -> "Expression":
        return Expression(self, terms, constant)

    def derived(
        self, value: "Expression", function: Callable[..., Any], arguments: Sequence["Expression"]
    ) -> "Expression":
        """`value`, which remembers that it is a function of `arguments`."""
        found = Derived(self, value._terms, value._constant)
        found._recipe = (function, tuple(arguments))
        return found

    def weighted(self, condition: "Condition", weight: float) -> "Expression":
        """`weight` while `condition` holds, never as a difference, which would lose a tiny weight."""
        node, wanted = condition._literal
        if node == 0:
            return Expression(
                self, {}, checks.finite("a number in an expression", weight if wanted else 0)
            )
        return Expression(
            self, {node if wanted else self._gate(Node(0, 0, ((node, 1),))): weight}, 0
        )

    def condition(self, value: Any) -> "Condition":
        expression = self.expression(value)
        if isinstance(expression, Condition):
            return expression
        if isinstance(expression, Variable) and self.extent(expression._node) == (0, 1):
            return Condition(self, Literal(expression._node, 1))
        raise InputError("a condition is needed here: compare the value, as in `x > 0`")

    def within(self, expression: "Expression", low: float, high: float) -> "Condition":
        """The condition that `expression` lies in a closed range."""
        if any(weight % 1 for weight in expression._terms.values()):
            return nonlinear.within(expression, low, high)
        terms = tuple(sorted((node, int(weight)) for node, weight in expression._terms.items()))
        least = most = 0
        for node, weight in terms:
            bottom, top = self.extent(node)
            least += weight * (bottom if weight > 0 else top)
            most += weight * (top if weight > 0 else bottom)
        least, most = max(least, -UNBOUNDED), min(most, UNBOUNDED)
        first = least if low == -math.inf else max(math.ceil(low - expression._constant), least)
        last = most if high == math.inf else min(math.floor(high - expression._constant), most)
        if first > last or (first, last) == (least, most):
            return Condition(self, Literal(0, int(first <= last)))
        if len(terms) == 1 and self.extent(terms[0][0]) == (0, 1):
            on, off = first <= terms[0][1] <= last, first <= 0 <= last
            return Condition(self, Literal(terms[0][0] if on or off else 0, int(on)))
        return Condition(self, Literal(self._gate(Node(first, last, terms)), 1))

    def _gate(self, gate: Node) -> int:
        if gate not in self._gates:
            self._gates[gate] = len(self.nodes)
            self.nodes.append(gate)
        return self._gates[gate]


class Expression:
    """A number that depends on the state. Comparing it gives a `Condition`.

    It takes ``+ - * / // % **``, `abs`, `math.floor` and `math.ceil`. Beyond sums and multiples, its
    variables need a `maximum`.
    """

    __slots__ = ("_constant", "_graph", "_terms")
    __array_ufunc__ = None
    _recipe: Any = None

    def __init__(self, graph: Graph, terms: dict[int, float], constant: float) -> None:
        self._graph, self._terms, self._constant = graph, terms, constant

    @property
    def is_constant(self) -> bool:
        """Whether it reads no variable, and so has one value in every state."""
        return not self._terms

    def _linear(self) -> Linear:
        return Linear(tuple(sorted(self._terms.items())), self._constant)

    def __add__(self, other: "Expression | float") -> "Expression":
        if type(other) is int and abs(other) < UNBOUNDED:
            return Expression(self._graph, self._terms, self._constant + float(other))
        return self._graph.total([self, other])

    __radd__ = __add__

    def __mul__(self, factor: "Expression | float") -> "Expression":
        if not isinstance(factor, Real):
            return nonlinear.product(self, self._graph.expression(factor))
        factor = checks.finite("a factor in an expression", factor)
        terms = {node: weight * factor for node, weight in self._terms.items() if factor}
        return Expression(self._graph, terms, self._constant * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: "Expression | float") -> "Expression":
        if isinstance(divisor, Expression):
            ratio = self * (1 / divisor)
            return self._graph.derived(ratio, np.divide, (self, divisor))
        if divisor == 0:
            raise InputError("an expression is divided by zero")
        return self * (1 / divisor)

    def __rtruediv__(self, other: float) -> "Expression":
        return self._tabulated(np.divide, other, self)

    def __floordiv__(self, divisor: "Expression | float") -> "Expression":
        return self._tabulated(np.floor_divide, self, divisor)

    def __rfloordiv__(self, other: float) -> "Expression":
        return self._tabulated(np.floor_divide, other, self)

    def __mod__(self, divisor: "Expression | float") -> "Expression":
        return self._tabulated(np.mod, self, divisor)

    def __rmod__(self, other: float) -> "Expression":
        return self._tabulated(np.mod, other, self)

    def __pow__(self, exponent: "Expression | float") -> "Expression":
        return self._tabulated(np.power, self, exponent)

    def __rpow__(self, base: float) -> "Expression":
        return self._tabulated(np.power, base, self)

    def __abs__(self) -> "Expression":
        return nonlinear.extreme(False, self, -self)

    def __floor__(self) -> "Expression":
        return self if nonlinear.is_whole(self) else self._tabulated(np.floor, self)

    def __ceil__(self) -> "Expression":
        return self if nonlinear.is_whole(self) else self._tabulated(np.ceil, self)

    def _tabulated(self, function: Callable[..., Any], *arguments: Any) -> "Expression":
        return nonlinear.tabulated(function, *map(self._graph.expression, arguments))

    def __neg__(self) -> "Expression":
        return self * -1

    def __sub__(self, other: "Expression | float") -> "Expression":
        return self + -other

    def __rsub__(self, other: float) -> "Expression":
        return -self + other

    def __ge__(self, other: "Expression | float") -> "Condition":
        return self._graph.within(self - other, 0, math.inf)

    def __le__(self, other: "Expression | float") -> "Condition":
        return self._graph.within(self - other, -math.inf, 0)

    def __gt__(self, other: "Expression | float") -> "Condition":
        return ~(self <= other)

    def __lt__(self, other: "Expression | float") -> "Condition":
        return ~(self >= other)

    def __eq__(self, other: "Expression | float") -> "Condition":  # type: ignore[override]
        return self._graph.within(self - other, 0, 0)

    def __ne__(self, other: "Expression | float") -> "Condition":  # type: ignore[override]
        return ~(self == other)

    def __invert__(self) -> "Condition":
        node, wanted = self._graph.condition(self)._literal
        return Condition(self._graph, Literal(node, 1 - wanted))

    def __and__(self, other: "Expression | bool") -> "Condition":
        return self._graph.condition(self) + self._graph.condition(other) >= 2

    def __or__(self, other: "Expression | bool") -> "Condition":
        return self._graph.condition(self) + self._graph.condition(other) >= 1

    __rand__, __ror__ = __and__, __or__

    def __bool__(self) -> bool:
        raise InputError(
            "an expression has no truth value until a run: "
            "use &, | and ~ with parentheses, not and, or, not or a chained comparison"
        )


class Derived(Expression):
    """The result of a nonlinear step. Its `_recipe` lets later steps tabulate it exactly."""

    __slots__ = ("_recipe",)

    def __add__(self, other: Expression | float) -> Expression:
        both = self, self._graph.expression(other)
        return self._graph.derived(self._graph.total(both), np.add, both)

    __radd__ = __add__

    def __mul__(self, factor: Expression | float) -> Expression:
        both = self, self._graph.expression(factor)
        return self._graph.derived(super().__mul__(factor), np.multiply, both)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Expression | float) -> Expression:
        both = self, self._graph.expression(divisor)
        return self._graph.derived(super().__truediv__(divisor), np.divide, both)


class Condition(Expression):
    """True or false in each state, and 1 or 0 in a sum. Combine with ``&``, ``|`` and ``~``."""

    __slots__ = ("_literal",)

    def __init__(self, graph: Graph, literal: Literal) -> None:
        node, wanted = self._literal = literal
        if node == 0:
            super().__init__(graph, {}, wanted)
        else:
            super().__init__(graph, {node: 1 if wanted else -1}, 1 - wanted)


class Variable(Expression):
    """An integer of a net's state. One that is 0 or 1 also serves as a condition."""

    __slots__ = ("_node",)

    def __init__(self, graph: Graph, node: int) -> None:
        super().__init__(graph, {node: 1}, 0)
        self._node = node

    @property
    def name(self) -> str:
        """The name that it was declared with."""
        return self._graph.nodes[self._node].name

    def set(self, value: Expression | int) -> Assign:
        """Make an effect that gives this variable a value.

        Parameters
        ----------
        value : Expression or int
            The value.

        Returns
        -------
        Effect
            The effect.
        """
        return self._assign(value, relative=False)

    def add(self, amount: Expression | int) -> Assign:
        """Make an effect that adds to this variable.

        Parameters
        ----------
        amount : Expression or int
            What is added.

        Returns
        -------
        Effect
            The effect.
        """
        return self._assign(amount, relative=True)

    def _assign(self, value: Expression | int, relative: bool) -> Assign:
        amount, undefined = nonlinear.defined(self._graph.expression(value))
        if not nonlinear.is_whole(amount):
            raise InputError(f"variable {self.name!r} can hold only whole numbers")
        if undefined is not None:  # the run then stops, as the variable leaves its range
            amount -= _OUT_OF_RANGE * undefined
        terms, constant = amount._linear()
        whole = tuple((node, int(weight)) for node, weight in terms)
        return Assign(self._node, Linear(whole, int(constant)), relative)
