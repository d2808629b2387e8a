"""Integrals of a probability over time, whose values are found many at once.

No rule can find a feature that lies between its points. So the caller places the panels by what it
knows of the model: an edge at each jump or kink, and after each jump panels that grow from the
model's shortest time constant. The check then compares Gauss's rule with Lobatto's, which also reads
both ends of a panel, where the transient of a jump lies.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre

from depend.errors import SolverError, warn
from depend.stats.distribution import Floats

Curve = Callable[[Floats], Floats]
Edges = Sequence[float] | Floats
_TOLERANCE, _WARNED = 1e-11, 1e-6  # shares of the integral: one panel's error, and the total's
_MOST_ROUNDS, _MOST_PANELS, _PANELS_AT_ONCE = 80, 100_000, 2000
_GROWTH, _FIRST_POWER, _LAST_POWER = 4.0, -20, 500
_NEGLIGIBLE = 1e-16
_ROUNDINGS = 8  # by which the time of a jump may be off


def _lobatto(count: int) -> tuple[Floats, Floats]:
    polynomial = legendre.Legendre.basis(count - 1)
    nodes = np.array([-1.0, *polynomial.deriv().roots().real, 1.0])
    return nodes, 2 / (count * (count - 1) * polynomial(nodes) ** 2)


_COARSE, _FINE = _lobatto(9), legendre.leggauss(16)
_POINTS = (np.append(_COARSE[0], _FINE[0]) + 1) / 2


def graded(jumps: Edges, shortest: float, end: float) -> Floats:
    """The `jumps` before `end`, each followed by edges at growing multiples of the `shortest` time."""
    starts = np.unique([time for time in jumps if time < end])
    if not shortest < end:
        return starts
    offsets = shortest * _GROWTH ** np.arange(1, math.ceil(math.log(end / shortest, _GROWTH)))
    edges = starts[:, None] + offsets
    return np.union1d(starts, edges[edges < np.append(starts[1:], end)[:, None]])


def _panels(curve: Curve, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Each one's integral, its estimated error, and the error that the rounding of times can make."""
    width, blur = high - low, _ROUNDINGS * np.spacing(high)
    inset = np.minimum(blur, width / 2)[:, None]
    times = np.clip(
        low[:, None] + width[:, None] * _POINTS, low[:, None] + inset, high[:, None] - inset
    )
    pieces = np.split(times, range(_PANELS_AT_ONCE, len(times), _PANELS_AT_ONCE))
    values = np.concatenate([curve(piece.ravel()) for piece in pieces]).reshape(times.shape)
    coarse, fine = np.split(values, [len(_COARSE[0])], axis=1)
    found = fine @ _FINE[1] * width / 2
    return found, np.abs(found - coarse @ _COARSE[1] * width / 2), blur * np.ptp(values, axis=1)


def integral(curve: Curve, edges: Edges) -> float:
    """Over the panels between `edges`. Those on which the two rules differ are halved."""
    low, high, total, error = np.array(edges[:-1]), np.array(edges[1:]), 0.0, 0.0
    for _ in range(_MOST_ROUNDS):
        if len(low) > _MOST_PANELS:
            break
        found, errors, rounding = _panels(curve, low, high)
        rough = errors > _TOLERANCE * (total + found.sum()) + rounding
        total, error = total + found[~rough].sum(), error + errors[~rough].sum()
        if not rough.any():
            if error > _WARNED * total:
                warn(
                    f"The integral over time is good only to {error / total:.0e} of its value, since "
                    "some outages are too short beside the horizon for floating point."
                )
            return float(total)
        middle = ((low + high) / 2)[rough]
        low, high = np.append(low[rough], middle), np.append(middle, high[rough])
    raise SolverError("the integral over time did not converge. Use estimate")


def mean_over(curve: Curve, horizon: float, edges: Edges) -> float:
    near_zero = horizon * _GROWTH ** np.arange(_FIRST_POWER, 1.0)
    return integral(curve, np.unique([0.0, *near_zero, *edges])) / horizon


def mean_life(survival: Curve, edges_before: Callable[[float], Edges]) -> float:
    if survival(np.array([math.inf]))[0] > 0:
        return math.inf
    times, areas = np.zeros(0), np.zeros(0)  # each area is a lower bound on the integral
    for power in range(_FIRST_POWER, _LAST_POWER, 10):
        more = _GROWTH ** np.arange(power, power + 10.0)
        times, areas = np.append(times, more), np.append(areas, more * survival(more))
        if areas[-1] <= _NEGLIGIBLE * areas.max():
            counted = np.flatnonzero(areas > _NEGLIGIBLE * areas.max())
            if not len(counted):
                return 0.0
            edges = times[(times >= 1e-6 * areas.max()) & (times <= times[counted[-1] + 1])]
            return integral(survival, np.unique([0.0, *edges, *edges_before(edges[-1])]))
    raise SolverError(
        "the chance of surviving falls too slowly for a mean time to failure to be found"
    )
