"""What a part of a hierarchy does in each step: a chain, or independent parts in series."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from depend.markov import longrun, quadrature
from depend.markov.chain import MarkovChain
from depend.markov.periods import Period
from depend.markov.transient import chances_at, evolve
from depend.stats.distribution import Floats

_UP, _DOWN, _FAILING, _MENDING = range(4)


class Step(NamedTuple):
    """Its totals, and at its end the chances of being `down` and of having `failed`.

    For times since its start, `course` gives rows of the chances of being up and down, and of the
    frequencies of failure and of repair. None of those changes faster than in the `shortest` time.
    """

    period: Period
    down: float
    failed: float
    course: Callable[[Floats], Floats]
    shortest: float


def through_parents(chains: list[MarkovChain], edges: Floats | None) -> list[Step]:
    """One chain whose rates change from step to step. Without `edges` it is in its long run."""
    if edges is None:
        period = chains[0]._period(chains[0]._limit)
        return [Step(period, period.down, math.nan, functools.partial(_constant, period), math.inf)]
    now = unfailed = chains[0]._initial
    steps = []
    for chain, length in zip(chains, np.diff(edges)):
        course = functools.partial(_course, chain, now)
        ((now, spent),) = evolve(chain._rates, now, [length])
        ((unfailed, _),) = evolve(
            longrun.without_exits(chain._rates, chain._down), unfailed, [length]
        )
        fastest = longrun.row_sums(chain._rates).max(initial=0.0)
        down, failed = now[chain._down].sum(), unfailed[chain._down].sum()
        steps.append(
            Step(chain._period(spent), down, failed, course, 1 / fastest if fastest else math.inf)
        )
    return steps


def _constant(period: Period, times: Floats) -> Floats:
    return np.outer(period[:4], np.ones(len(times)))


def _course(chain: MarkovChain, start: Floats, times: Floats) -> Floats:
    up, down = (~chain._down).astype(float), chain._down.astype(float)
    weights = np.array([up, down, up * (chain._rates @ down), down * (chain._rates @ up)])
    return weights @ chances_at(chain._rates, start, times).T


def _any_of(chances: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 0.0 - np.expm1(np.log1p(-np.minimum(chances, 1.0)).sum(0))


def _series_course(parts: tuple[Step, ...], times: Floats) -> Floats:
    """The series fails when one part does while the others are up, and is mended likewise."""
    own = np.array([part.course(times) for part in parts])
    ones, up = np.ones((1, len(times))), own[:, _UP]
    before = np.cumprod(np.concatenate([ones, up[:-1]]), axis=0)
    after = np.cumprod(np.concatenate([ones, up[:0:-1]]), axis=0)[::-1]
    flows = (own[:, _FAILING:] * (before * after)[:, None]).sum(0)
    return np.array([up.prod(0), _any_of(own[:, _DOWN]), *flows])


def in_series(submodels: list[tuple[Step, ...]], edges: Floats | None) -> list[Step]:
    """Up while all the independent `submodels` are, which are given step by step."""
    steps = []
    for parts, length in zip(submodels, [math.inf] if edges is None else np.diff(edges)):
        course, shortest = functools.partial(_series_course, parts), min(p.shortest for p in parts)
        if edges is None:
            totals = course(np.zeros(1))[:, 0].tolist()
        else:
            totals = [_total(course, row, shortest, length) for row in range(4)]
        down, failed = _any_of(np.array([(part.down, part.failed) for part in parts]))
        steps.append(Step(Period(*totals, {}), down, failed, course, shortest))  # type: ignore[call-arg, arg-type]
    return steps


def _total(course: Callable[[Floats], Floats], row: int, shortest: float, length: float) -> float:
    edges = [*quadrature.graded([0.0], shortest, length), length]
    return quadrature.integral(lambda times: course(times)[row], edges)
