"""Integrals of a probability over time, whose values are found many at once."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from depend.errors import SolverError
from depend.stats.distribution import Floats

Curve = Callable[[Floats], Floats]
_TOLERANCE, _MOST_ROUNDS, _MOST_PANELS = 1e-11, 60, 50_000
_COARSE, _FINE = (np.polynomial.legendre.leggauss(n) for n in (8, 16))
_GROWTH, _FIRST_POWER, _LAST_POWER = 4.0, -20, 500
_NEGLIGIBLE = 1e-16


def integral(curve: Curve, edges: Sequence[float] | Floats) -> float:
    """By Gauss's rule on each panel between `edges`. Those on which two orders differ are halved."""
    low, high, done = np.array(edges[:-1]), np.array(edges[1:]), 0.0
    points = (np.append(_COARSE[0], _FINE[0]) + 1) / 2
    for _ in range(_MOST_ROUNDS):
        if len(low) > _MOST_PANELS:
            break
        width = high - low
        values = curve((low[:, None] + width[:, None] * points).ravel()).reshape(len(low), -1)
        coarse, fine = values[:, :8] @ _COARSE[1] * width / 2, values[:, 8:] @ _FINE[1] * width / 2
        rough = np.abs(fine - coarse) > _TOLERANCE * (done + fine.sum())
        done += fine[~rough].sum()
        if not rough.any():
            return float(done)
        middle = (low + width / 2)[rough]
        low, high = np.append(low[rough], middle), np.append(middle, high[rough])
    raise SolverError("the integral over time did not converge. Use estimate")


def mean_over(curve: Curve, horizon: float, jumps: Sequence[float]) -> float:
    near_zero = horizon * _GROWTH ** np.arange(_FIRST_POWER, 1.0)
    return integral(curve, np.unique([0.0, *near_zero, *jumps])) / horizon


def mean_life(survival: Curve, jumps: Callable[[float], Sequence[float]]) -> float:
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
            return integral(survival, np.unique([0.0, *edges, *jumps(edges[-1])]))
    raise SolverError(
        "the chance of surviving falls too slowly for a mean time to failure to be found"
    )
