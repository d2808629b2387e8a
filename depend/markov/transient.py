"""A chain's probabilities at a time, and the time spent in each state until then.

Only non-negative terms are added, so tiny probabilities keep their relative accuracy.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse, special

from depend.errors import SolverError
from depend.markov import loops
from depend.markov.longrun import row_sums
from depend.stats.distribution import Floats

_MOST_DENSE = 3000
_MOST_SQUARED, _MANY_TIMES = 400, 3
_SPARSE_FROM = 100  # states, from which the first powers are quicker with a sparse matrix
_JUMPS_AT_ONCE = 2000.0
_MOST_WORK = 2e11
_SETTLED = 1e-10  # the most by which states differ in their growth over one piece
_NEIGHBOURS = 4096  # states that may be reordered among themselves, and still share the cache


def evolve(
    rates: Any, initial: Floats, times: Iterable[float], separately: bool = False
) -> Iterator[tuple[Floats, Floats]]:
    """For each of the ascending `times`, the probabilities and the time spent in each state.

    That is since zero, or with `separately` since the time before.
    """
    steps = np.diff([0.0, *times])
    size, fastest = len(initial), row_sums(rates).max(initial=0.0)
    distinct = len(np.unique(np.round(np.log(steps[steps > 0]), 9)))
    dense = size <= 40 or is_stiff(rates, steps.sum(), len(steps), distinct)
    stepper = _Squaring(rates) if dense else _Uniformization(rates)
    now, spent = initial, np.zeros(size)
    for step in steps:
        if step > 0:
            now, more = stepper.advance(now, step) if fastest else (now, now * step)
            spent = more if separately else spent + more
        yield now, spent


def is_stiff(rates: Any, time: float, steps: int = 1, distinct: int = 1) -> bool:
    """Whether squaring a matrix for each of the `distinct` steps is less work than uniformization."""
    size, fastest = rates.shape[0], row_sums(rates).max(initial=0.0)
    sparse_work = (fastest * time + 100 * steps) * (rates.nnz + 3 * size)
    return bool(size <= _MOST_DENSE and distinct * 70 * size**3 / 15 < sparse_work)


def chances_at(rates: Any, initial: Floats, times: Floats) -> Floats:
    """A row of probabilities for each of many finite `times`, in any order.

    A small chain's matrix is squared again and again, and each time takes the powers of its binary digits.
    """
    size, leaving = len(initial), row_sums(rates)
    found, fastest = np.tile(initial, (len(times), 1)), leaving.max(initial=0.0)
    if not fastest or not times.any():
        return found
    if size > _MOST_SQUARED or len(times) < _MANY_TIMES:
        order = np.argsort(times)
        found[order] = [now for now, _ in evolve(rates, initial, times[order])]
        return found
    step = 2.0 ** -math.ceil(math.log2(2 * fastest * size))
    digits, rest = np.divmod(times, step)
    jump, powers = (rates.toarray() + np.diag(fastest - leaving)) / fastest, [initial]
    for _ in range(size + 22):
        powers.append(powers[-1] @ jump)
    k, mean = np.arange(len(powers)), fastest * rest[:, None]
    found = np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1)) @ np.array(powers)
    moved = exponentials(rates.toarray(), step, np.zeros((size, 0)))[0]
    while digits.any():
        digits, odd = np.divmod(digits, 2)
        found[odd > 0] = found[odd > 0] @ moved
        moved[moved < 1e-150] = 0.0  # denormals are slow
        moved = moved @ moved
        moved /= moved.sum(1, keepdims=True)
    return found


def exponentials(
    rates: Floats, time: float, earning: Floats | None = None
) -> tuple[Floats, Floats]:
    """exp(Qt), and its integral times any `earning`. By squaring, the cost grows with log(rate * time)."""
    size, leaving = len(rates), rates.sum(1)
    fastest = leaving.max() or 1 / time
    squarings = max(math.ceil(math.log2(max(2 * fastest * time, size))), 0)
    jump = (rates + np.diag(fastest - leaving)) / fastest
    if size > _SPARSE_FROM and np.count_nonzero(jump) < size**2 / 20:
        jump = sparse.csr_array(jump)
    weights, tails = _poisson(fastest * time / 2**squarings, 22)
    power, moved, spent = np.eye(size), np.zeros_like(rates), np.zeros_like(rates)
    for weight, tail in zip(weights, tails):
        moved += weight * power
        spent += tail / fastest * power
        power = power @ jump
    spent = spent if earning is None else spent @ earning
    for _ in range(squarings):
        moved[moved < 1e-150 if size > 200 else moved < 1e-300] = 0.0  # denormals are slow
        spent += moved @ spent
        moved = moved @ moved
        moved /= moved.sum(1, keepdims=True)  # or each squaring would double the rounding error
    return moved, spent


def _poisson(mean: float, terms: int) -> tuple[Floats, Floats]:
    """The chances of exactly k jumps, and of more than k."""
    k = np.arange(terms + 1)
    logs = special.xlogy(k, mean) - special.gammaln(k + 1)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    return weights[:-1], np.cumsum(weights[::-1])[::-1][1:].copy()


class _Squaring:
    def __init__(self, rates: Any) -> None:
        self.rates, self.step = rates.toarray(), math.nan

    def advance(self, now: Floats, step: float) -> tuple[Floats, Floats]:
        if not math.isclose(step, self.step, rel_tol=1e-12):
            self.step, self.matrices = step, exponentials(self.rates, step)
        return now @ self.matrices[0], now @ self.matrices[1]


class _Uniformization:
    """Jensen's method, until the chain has settled into a shape that only drains away."""

    def __init__(self, rates: Any) -> None:
        leaving = row_sums(rates)
        self.rates, self.live, self.fastest = rates, leaving > 0, leaving.max(initial=0.0) or 1.0
        into = sparse.csr_array((rates.T + sparse.diags(self.fastest - leaving)) / self.fastest)
        # Rows of equal length stand together, so that the processor foresees where each ends.
        self.order = np.lexsort((np.diff(into.indptr), np.arange(len(leaving)) // _NEIGHBOURS))
        into = sparse.csr_array(into[self.order][:, self.order])
        self.arrays = (into.indptr.astype(np.uint32), into.indices.astype(np.uint32), into.data)
        self.work, self.settled = 0.0, False

    def advance(self, now: Floats, step: float) -> tuple[Floats, Floats]:
        spent, pieces = np.zeros(len(now)), math.ceil(step * self.fastest / _JUMPS_AT_ONCE)
        for done in range(pieces):
            if self.settled:
                now, more = self._drain(now, step * (pieces - done) / pieces)
                return now, spent + more
            before, jumps = now, step * self.fastest / pieces
            now, more = self._mix(now, jumps)
            spent += more
            held = self.live & (np.maximum(before, now) > 1e-200)
            if jumps > 50 and (before[held] > 0).all():
                growth = now[held] / before[held]
                self.settled = not held.any() or np.ptp(growth) <= _SETTLED * growth.max()
        return now, spent

    def _mix(self, now: Floats, jumps: float) -> tuple[Floats, Floats]:
        # The first piece must reach the states furthest away, however unlikely they are.
        terms = jumps + (8 * math.sqrt(jumps) + 30 if self.work else 20 * math.sqrt(jumps) + 200)
        self.work += terms * len(self.arrays[2])
        if self.work > _MOST_WORK:
            raise SolverError(
                f"the chain of {len(now):,} states is too stiff for this horizon: it had not "
                "settled within the solver's limit of work. Use estimate, which needs no chain"
            )
        weights, tails = _poisson(jumps, int(terms))
        weights[(weights < 1e-30) & (np.arange(len(weights)) < jumps)] = 0.0
        out = np.zeros((2, len(now)))
        loops.uniformize(*self.arrays, weights, tails, np.array([now[self.order]] * 2), out)
        out[:, self.order] = out.copy()
        return out[0] / out[0].sum(), out[1] / self.fastest

    def _drain(self, now: Floats, time: float) -> tuple[Floats, Floats]:
        inflow = (self.rates.T @ now) * ~self.live
        x = inflow.sum() / now[self.live].sum() * time if inflow.any() else 0.0
        once = time * special.exprel(-x)
        twice = time**2 * (0.5 - x / 6 + x * x / 24 if x < 1e-4 else (1 - once / time) / x)
        return (
            np.where(self.live, now * math.exp(-x), now + inflow * once),
            np.where(self.live, now * once, now * time + inflow * twice),
        )
