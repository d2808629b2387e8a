"""The derivative of a solved measure, with an error estimate that can fail.

Each side is differentiated by itself, since a central difference hides a jump or a kink. Steps shrink
until the measure is nearly linear over them. Richardson's extrapolation then removes the curvature,
and its last correction is the estimate of the error, as in Ridders's method.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from depend.errors import InputError, SolverError

_ROUNDING = 1e-13  # of a solved value
_SOUGHT, _SMOOTH = 1e-7, 1e-2  # relative errors: enough, and beyond which there is no derivative
_FIRST_STEP, _LAST_STEP = 2.0**-9, 2.0**-33  # shares of the parameter's scale
_RATIO, _ORDER = 4, 3
_NONLINEAR = 0.02  # a change of the measure, over which a step is far too long


class Slope(NamedTuple):
    value: float
    error: float
    doubt: str = ""


def derivative(function: Callable[[float], float], x: float, at_x: float) -> Slope:
    if not math.isfinite(at_x):
        return Slope(math.nan, math.nan, "an infinite measure has no derivative")
    sides, refusal = [], None
    for side in (-1, 1):
        try:
            sides.append(_one_sided(function, x, at_x, side))
        except SolverError as error:
            return Slope(math.nan, math.nan, f"the values beside {x:g} cannot be solved: {error}")
        except InputError as error:  # such as a probability above one
            refusal = error
    if not sides:
        assert refusal is not None
        raise refusal
    if any(one.doubt for one in sides):
        return Slope(math.nan, math.nan, f"the measure has a jump or no finite slope at {x:g}")
    left, right = sides[0], sides[-1]
    gap = abs(left.value - right.value)
    if gap > 10 * (left.error + right.error) + 1e-4 * abs(left.value):
        slopes = f"its slope is {left.value:.4g} below, and {right.value:.4g} above"
        return Slope(math.nan, math.nan, f"the measure has a kink at {x:g}: {slopes}")
    best = min(sides, key=lambda one: one.error)
    return Slope(best.value, max(best.error, gap / 2))


def _steps(x: float) -> tuple[float, float]:
    """The first and the least, as powers of two so that ``x + step`` is exact.

    A probability near one moves on the scale of what it lacks of one. At 0 and 1 there is no scale.
    """
    if x in (0, 1):
        return _FIRST_STEP / 16, 2.0**-52 if x else 2.0**-200
    scale = 2.0 ** math.floor(math.log2(min(x, 1 - x) if 0 < x < 1 else abs(x)))
    return scale * _FIRST_STEP, max(scale * _LAST_STEP, 4 * math.ulp(x))


def _one_sided(function: Callable[[float], float], x: float, at_x: float, side: int) -> Slope:
    (step, least), row, best = _steps(x), list[float](), Slope(math.nan, math.inf)
    while step >= least:
        moved = function(x + side * step)
        if not math.isfinite(moved) or (at_x and abs(moved - at_x) > _NONLINEAR * abs(at_x)):
            row, step = [], step / _RATIO**2
            continue
        noise = _ROUNDING * max(abs(at_x), abs(moved)) / step
        above, row = row, [(moved - at_x) / (side * step)]
        for order, coarser in enumerate(above[:_ORDER], 1):
            row.append(row[-1] + (row[-1] - coarser) / (_RATIO**order - 1))
        if above:
            error = max(abs(row[-1] - above[-1]), noise)
            best = min(best, Slope(row[-1], error), key=lambda one: one.error)
            if best.error <= max(_SOUGHT * abs(best.value), _RATIO * noise):
                return best
        step /= _RATIO
    if best.error <= _SMOOTH * abs(best.value) or (not at_x and row and abs(row[0]) <= best.error):
        return best
    return Slope(math.nan, math.nan, "it does not settle")
