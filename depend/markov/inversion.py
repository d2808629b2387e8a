"""A semi-Markov process over time, by inverting its Laplace transform.

This is Abate and Whitt's Fourier series, with its terms tapered off in place of their Euler sum. Term
k has the frequency k pi / t. Any two short series agree on the long-run value of a process that is
nearly periodic, since both end below its cycle's frequency. So the series first reaches the highest
frequency that can still matter at that time, and is then doubled until two lengths agree.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from depend.errors import SolverError, warn
from depend.stats.distribution import Distribution
from depend.stats.transforms import modes_of, transform_work

Move = tuple[int, int, float, Distribution]  # from, to, probability, holding time
_FEWEST_TERMS, _MOST_TERMS, _MOST_WORK, _TERMS_AT_ONCE = 80, 400_000, 4e8, 500
_TOLERANCE, _NOISE = 1e-4, 1e-7  # as shares of the value, and of its scale
_CONJUGATE = 5.0  # half a jump, over what it adds to the conjugate series between the two tapers
_TILT, _NEGLIGIBLE = 25.0, 1e-8
_HARMONICS = 40  # radians in the shortest holding time, which resolve any one stay


def invert(
    transform: Callable[[Any], Any], time: float, moves: Sequence[Move], scale: float = 1.0
) -> float:
    """`scale` is about the most that the function could be."""
    terms = _FEWEST_TERMS + math.ceil(2 * _bandwidth(moves, time) * time / math.pi)
    found: list[complex] = []
    dampings = (19.0, 21.0)  # whose errors of aliasing differ too
    while _is_affordable(moves, terms, time):
        found.append(_series(transform, time, dampings[len(found) % 2], terms))
        if len(found) > 1:
            # At a jump any two series agree on its middle, but the conjugate series diverges.
            value = found[-1].real
            error = max(abs(value - found[-2].real), _CONJUGATE * abs(found[-1].imag))
            if error <= _TOLERANCE * abs(value) or not error:
                return value
            if error <= _NOISE * scale and len(found) > 2:
                warn(f"The solution at time {time:g} is good only to about {error:.0e}.")
                return value if abs(value) > 3 * error else 0.0
        terms *= 2
    seen = f" ({found[-2].real:.6g} or {found[-1].real:.6g})" if len(found) > 1 else ""
    raise SolverError(
        f"the solution at time {time:g} did not converge{seen}, as happens near a jump made by "
        "constant times, or after very many regular cycles. Simulate the process"
    )


def _series(transform: Callable[[Any], Any], time: float, damping: float, terms: int) -> complex:
    """The value; and as the imaginary part, what the last terms add to the conjugate series."""
    k = np.arange(terms)
    pieces = np.split((damping + 2j * np.pi * k) / (2 * time), k[_TERMS_AT_ONCE::_TERMS_AT_ONCE])
    values = np.concatenate([transform(piece) for piece in pieces])
    values *= (-1.0) ** k * math.exp(damping / 2) / time
    values[0] /= 2
    whole, shorter = (special.erfc(6 * (k / (terms * x) - 1)) / 2 @ values for x in (0.5, 0.375))
    return complex(whole.real, (whole - shorter).imag)


def _is_affordable(moves: Sequence[Move], terms: int, time: float) -> bool:
    states = 1 + max((max(i, j) for i, j, _, _ in moves), default=0)
    each = states**3 / 20 + sum(
        transform_work(move[3], terms * math.pi / time, time) for move in moves
    )
    return terms <= 4 * _FEWEST_TERMS or (terms <= _MOST_TERMS and terms * each <= _MOST_WORK)


def _bandwidth(moves: Sequence[Move], time: float) -> float:
    """The highest frequency that paths which last until `time` can still hold.

    A holding time of variance v keeps about exp(-v w² / 2) of the frequency w. Chernoff's bound adds
    that up over all paths of that length, as the resolvent of a tilted matrix.
    """
    stays = [
        (i, j, p * weight, mode.mean, min(mode.variance, mode.mean**2))
        for i, j, p, holding in moves
        for weight, mode in modes_of(holding)
    ]
    if not stays:
        return 0.0
    source, target, chance, mean, variance = map(np.array, zip(*stays))
    size, highest = 1 + max(source.max(), target.max()), _HARMONICS / mean[mean > 0].min()
    frequency = 1 / time
    while frequency < highest:
        tilted = np.zeros((size, size))
        kept = np.exp(_TILT * np.minimum(mean / time, 1.0) - variance * frequency**2 / 2)
        np.add.at(tilted, (source, target), chance * kept)
        if np.abs(np.linalg.eigvals(tilted)).max() < 1:
            paths = np.linalg.solve(np.eye(size) - tilted, np.ones(size)).max()
            if paths * math.exp(-_TILT) < _NEGLIGIBLE:
                return frequency
        frequency *= 1.3
    return float(highest)
