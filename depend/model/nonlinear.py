"""Products, ratios and other functions of expressions, written as sums over further gates.

The engines read only linear sums, so a linear model pays nothing for these. A product is taken
digit by digit in base 2, which needs a few gates for each doubling of a variable's range. Any other
function is tabulated over the values of its arguments. Where it is undefined, as in 1 / 0, the weight
of that case is not finite; `defined` takes such cases out.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from depend.errors import InputError

if TYPE_CHECKING:
    from depend.model.expressions import Condition, Expression, Graph

MOST_CASES = 10_000
_FEW_CASES = 64
_WIDEST_FACTOR = 2**26  # so that a product of two is exact in double precision
_LARGEST_DENOMINATOR = 10**6
_MOST_TRIED = 1_000_000

Cases = list[tuple["Condition", float]]  # of which exactly one holds in any state


def product(a: "Expression", b: "Expression") -> "Expression":
    graph, digits = a._graph, _digits(b)
    found = graph.total(
        graph.weighted(first & second, v * w) for first, v in _digits(a) for second, w in digits
    )
    return graph.derived(found, np.multiply, (a, b))


def where(condition: "Condition", yes: "Expression", no: "Expression") -> "Expression":
    graph = condition._graph
    found = graph.total(
        graph.weighted(side & digit, weight)
        for side, value in ((condition, yes), (~condition, no))
        for digit, weight in _digits(value)
    )
    return graph.derived(found, lambda c, a, b: a if c else b, (condition, yes, no))


def extreme(least: bool, a: "Expression", b: "Expression") -> "Expression":
    """The minimum or the maximum."""
    if is_whole(a) and is_whole(b) and _count(a) * _count(b) > _FEW_CASES:
        return where(a <= b if least else a >= b, a, b)
    return tabulated(np.minimum if least else np.maximum, a, b)


def tabulated(function: Callable[..., Any], *arguments: "Expression") -> "Expression":
    graph, table = arguments[0]._graph, _joint(function, arguments)
    found = graph.total(graph.weighted(condition, value) for condition, value in table)
    return graph.derived(found, function, arguments)


def within(expression: "Expression", low: float, high: float) -> "Condition":
    """A comparison of a sum whose weights are not whole."""
    graph = expression._graph
    if not expression._recipe and (scale := _common_denominator(expression)):
        terms = {x: round(weight * scale) for x, weight in expression._terms.items()}
        shifted = graph.linear(terms, _snapped(expression._constant * scale))
        return graph.within(shifted, low * scale, high * scale)
    return graph.total(c for c, value in cases(expression) if low <= value <= high) >= 1


def is_whole(expression: "Expression") -> bool:
    return all(float(x).is_integer() for x in (expression._constant, *expression._terms.values()))


def defined(expression: "Expression") -> tuple["Expression", "Condition | None"]:
    """The expression without its undefined cases, and the condition for those, if there are any."""
    graph, terms = expression._graph, expression._terms
    finite = {x: weight for x, weight in terms.items() if math.isfinite(weight)}
    if len(finite) == len(terms):
        return expression, None
    undefined = graph.linear({x: 1 for x in terms if x not in finite}, 0) >= 1
    return graph.linear(finite, expression._constant), undefined


def can_hold(condition: "Condition") -> bool:
    """Whether any values of the variables, reachable or not, make it true. If in doubt, yes."""
    graph, (top, wanted) = condition._graph, condition._literal
    needed = {top}
    for x in range(top, 0, -1):
        if x in needed:
            needed.update(y for y, _ in graph.nodes[x].terms)
    variables = sorted(x for x in needed if not graph.nodes[x].terms)
    ranges = [range(graph.nodes[x].low, graph.nodes[x].high + 1) for x in variables]
    if math.prod(map(len, ranges)) > _MOST_TRIED:
        return True
    values: dict[int, Any] = dict(zip(variables, np.meshgrid(*ranges, sparse=True)))
    for x in sorted(needed - values.keys()):
        total = sum(weight * values[y] for y, weight in graph.nodes[x].terms)
        values[x] = (graph.nodes[x].low <= total) & (total <= graph.nodes[x].high)
    return bool((values[top] == wanted).any())


def _digits(expression: "Expression") -> Cases:
    """Conditions, with the weights that make their sum equal to the expression."""
    graph, constant, found = expression._graph, expression._constant, []
    for x, weight in expression._terms.items():
        low, high = graph.extent(x)
        if high - low > _WIDEST_FACTOR:
            raise _too_wide(graph, x, _WIDEST_FACTOR)
        constant += weight * low if low else 0
        rest = graph.linear({x: 1}, -low)
        for power in reversed(range((high - low).bit_length())):
            found.append((digit := rest >= 2**power, weight * 2**power))
            rest -= 2**power * digit
    return [*found, (graph.condition(True), constant)] if constant else found


def _too_wide(graph: "Graph", x: int, most: int) -> InputError:
    return InputError(
        f"{graph.nodes[x].name!r} is in a nonlinear expression, so needs a maximum= "
        f"that leaves it at most {most:,} values"
    )


def _common_denominator(expression: "Expression") -> int | None:
    scale = 1
    for weight in set(expression._terms.values()):
        if not math.isfinite(weight):
            return None
        near = Fraction(weight).limit_denominator(_LARGEST_DENOMINATOR)
        scale = math.lcm(scale, near.denominator)
        if not math.isclose(near, weight, rel_tol=1e-15) or scale > _LARGEST_DENOMINATOR:
            return None
    return scale


def _range(graph: "Graph", terms: dict[int, Any]) -> range:
    ends = [sorted(int(weight) * end for end in graph.extent(x)) for x, weight in terms.items()]
    return range(sum(low for low, _ in ends), sum(high for _, high in ends) + 1)


def _count(expression: "Expression") -> int:
    span = _range(expression._graph, expression._terms)
    return span.stop - span.start


def cases(expression: "Expression") -> Cases:
    """Each value that it can take, with the condition for that."""
    graph, terms = expression._graph, expression._terms
    if not terms:
        return [(graph.condition(True), expression._constant)]
    if expression._recipe:
        function, arguments = expression._recipe
        return _joint(function, arguments)
    scale = _common_denominator(expression)
    if scale is None and len(set(terms.values())) > 1:
        groups: dict[float, dict[int, float]] = defaultdict(dict)
        for x, weight in terms.items():
            groups[weight][x] = weight
        sums = [graph.linear(group, 0) for group in groups.values()]
        return _joint(lambda *parts: sum(parts) + expression._constant, sums)
    whole = {x: round(weight * scale) if scale else 1 for x, weight in terms.items()}
    step = math.gcd(*whole.values())
    count = graph.linear({x: weight // step for x, weight in whole.items()}, 0)
    if _count(count) > MOST_CASES:
        raise _too_wide(graph, max(terms, key=lambda x: graph.extent(x)[1]), MOST_CASES)
    span = _range(graph, count._terms)
    if scale:
        shift = _snapped(expression._constant * scale)
        return [(count == k, (k * step + shift) / scale) for k in span]
    weight = next(iter(terms.values()))
    return [(count == k, expression._constant + (k * weight if k else 0.0)) for k in span]


def _snapped(number: float) -> float:
    """A whole number, if it is one but for rounding."""
    return round(number) if math.isclose(number, round(number), rel_tol=1e-13) else number


def _joint(function: Callable[..., Any], arguments: Sequence["Expression"]) -> Cases:
    graph, each = arguments[0]._graph, [cases(argument) for argument in arguments]
    if (count := math.prod(map(len, each))) > MOST_CASES:
        raise InputError(
            f"a nonlinear expression has {count:,} cases, and the limit is {MOST_CASES:,}: "
            "narrow the ranges of its variables"
        )
    by_value: dict[float, list[Condition]] = defaultdict(list)
    with np.errstate(all="ignore"):
        for combination in itertools.product(*each):
            value = float(function(*(np.float64(value) for _, value in combination)))
            condition = graph.total(c for c, _ in combination) >= len(combination)
            if condition._literal != (0, 0):
                by_value[math.nan if math.isnan(value) else value].append(condition)
    return [(graph.total(conditions) >= 1, value) for value, conditions in by_value.items()]
