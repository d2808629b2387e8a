"""A time's shape, as numerical methods need it: its Laplace transform, its modes and its kinks."""

import functools
from typing import Any

import numpy as np

from depend.stats.composite import Mixture, Shifted
from depend.stats.discrete import Constant, Empirical
from depend.stats.distribution import Distribution, Floats
from depend.stats.families import Exponential

_TAILS = np.array([1e-12, 1e-6, 0.01, 0.5, 0.99, 1 - 1e-6, 1 - 1e-12])
_FEW_VALUES = 30  # a longer list is a sample of one spread-out time


def modes_of(time: Distribution) -> list[tuple[float, Distribution]]:
    """The time as a mixture of parts, each of which may be far narrower than the whole."""
    if isinstance(time, Mixture):
        return [(w * share, mode) for w, part in time._parts() for share, mode in modes_of(part)]
    if isinstance(time, Shifted):
        inner = modes_of(time.distribution)
        return [(share, Shifted(distribution=mode, shift=time.shift)) for share, mode in inner]
    if isinstance(time, Empirical) and len(time.values) <= _FEW_VALUES:
        return list(zip(time.weights, map(Constant, time.values)))
    return [(1.0, time)]


def breaks_of(time: Distribution) -> list[float]:
    """Ages at which its distribution has an atom or a kink, or that mark off where it rises steeply."""
    if isinstance(time, Mixture):
        return [age for _, part in time._parts() for age in breaks_of(part)]
    if isinstance(time, Shifted):
        return [
            time.shift + age
            for age in (
                0.0,
                *time.distribution.quantile(_TAILS).tolist(),
                *breaks_of(time.distribution),
            )
        ]
    if isinstance(time, Empirical):
        return list(time.values)
    if isinstance(time, Exponential):
        return []
    ages, ends = time.quantile(_TAILS).tolist(), time.quantile([0.0, 1.0]).tolist()
    is_steep = ages[4] < 3 * ages[2]
    return [*(ages if is_steep else ()), *(end for end in ends if 0 < end < 1e299)]


def transform_work(time: Distribution, frequency: float, span: float) -> float:
    """About how many operations one value of `survival_transform` takes, in an inversion at `span`."""
    if isinstance(time, Mixture):
        return sum(transform_work(part, frequency, span) for _, part in time._parts())
    if isinstance(time, Shifted):
        return transform_work(time.distribution, frequency, span)
    if isinstance(time, Empirical):
        return len(time.values)
    if (phases := time._phases()) is not None and len(phases.exits) <= 50:
        return 10 + len(phases.exits) ** 3 / 20
    return 10 * (len(_knots(time)) + min(_knots(time)[-1], 5 * span) * frequency / 8)


def survival_transform(time: Distribution, s: Any) -> Any:
    """The integral of exp(-s t) P(T > t), for values of `s` that share their real part."""
    if isinstance(time, Mixture):
        return sum(weight * survival_transform(part, s) for weight, part in time._parts())
    if isinstance(time, Shifted):
        before = -np.expm1(-s * time.shift)
        return before / s + (1 - before) * survival_transform(time.distribution, s)
    if isinstance(time, Empirical):
        return -np.expm1(-np.outer(s, time.values)) @ np.array(time.weights) / s
    if (phases := time._phases()) is not None and len(phases.exits) <= 50:
        leaving = np.diag(phases.moves.sum(1) + phases.exits) - phases.moves
        return (
            np.linalg.inv(leaving + s[:, None, None] * np.eye(len(leaving))).sum(2) @ phases.initial
        )
    knots = _knots(time)
    end = min(knots[-1], 40 / s[0].real)
    waves = int(end * np.abs(s).max() / 4) + 2
    edges = np.unique([*knots[knots < end], *np.linspace(0, end, waves)])
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    points = (edges[:-1, None] + half * (nodes + 1)).ravel()
    return np.exp(-np.outer(s, points)) @ (time.survival(points) * (half * weights).ravel())


@functools.lru_cache(maxsize=256)
def _knots(time: Distribution) -> Floats:
    with np.errstate(all="ignore"):
        ages = time._age_at(np.geomspace(1e-14, 36, 150))
    return np.unique([*ages, *np.geomspace(max(ages[0], ages[-1] * 1e-30), ages[-1], 150)])
