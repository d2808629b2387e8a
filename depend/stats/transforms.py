"""The Laplace transform of a time's survival function."""

import functools
from typing import Any

import numpy as np

from depend.stats.composite import Mixture, Shifted
from depend.stats.discrete import Empirical
from depend.stats.distribution import Distribution, Floats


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
