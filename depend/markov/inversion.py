"""A semi-Markov process over time, by inverting its Laplace transform.

The method is Abate and Whitt's Euler summation. It is done twice, with different settings,
and the answer is refused unless the two agree.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from depend.errors import SolverError

_AVERAGED = 16


def invert(transform: Callable[[Any], Any], time: float) -> float:
    found = []
    for damping, terms in ((16.0, 60), (18.0, 140)):
        k = np.arange(terms + _AVERAGED + 1)
        series = (-1.0) ** k * transform((damping + 2j * np.pi * k) / (2 * time)).real
        sums = np.cumsum(series) - series[0] / 2
        euler = special.binom(_AVERAGED, np.arange(_AVERAGED + 1)) / 2**_AVERAGED @ sums[terms:]
        found.append(float(np.exp(damping / 2) / time * euler))
    if abs(found[0] - found[1]) > 1e-4 * abs(found[1]):
        raise SolverError(
            f"the solution at time {time:g} did not converge ({found[0]:.6g} or {found[1]:.6g}), as "
            "happens near a jump made by constant times. Simulate the process, or use stages()"
        )
    return found[1]
