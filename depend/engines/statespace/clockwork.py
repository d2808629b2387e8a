"""The events of a net whose times are known before it runs."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from depend.errors import SolverError
from depend.model.activities import Lowered, Schedule
from depend.model.expressions import Assign
from depend.stats.discrete import Constant

Step = tuple[float, int]  # a wait, and the activity that then fires
_LONGEST_CYCLE = 20_000  # events


def fixed_events(net: Lowered) -> list[int]:
    """The scheduled activities, and those of a fixed length that only such activities start and stop."""
    fixed = {
        a
        for a, one in enumerate(net.activities)
        if isinstance(one.delay, Schedule | Constant) and one.crew < 0 and not one.speed
    }
    while fixed:
        known = _known(net, fixed)
        kept = {
            a
            for a in fixed
            if isinstance(net.activities[a].delay, Schedule) or known[net.activities[a].guard.node]
        }
        if kept == fixed:
            break
        fixed = kept
    return sorted(fixed)


def _known(net: Lowered, fixed: set[int]) -> list[bool]:
    """For each node, whether its value at any time is the same in every run."""
    known, changed = [True] * len(net.nodes), True
    while changed:
        before = known.copy()
        for x, node in enumerate(net.nodes):
            known[x] = known[x] and all(known[y] for y, _ in node.terms)
        for a, activity in enumerate(net.activities):
            each = [set(outcome.each(Assign)) for outcome in activity.outcomes]
            sure = set.intersection(*each) if a in fixed and known[activity.guard.node] else set()
            for effect in set.union(*each):
                if effect not in sure or not all(known[y] for y, _ in effect.value.terms):
                    known[effect.node] = False
        changed = known != before
    return known


def _exact(time: float) -> Fraction:
    """A simple fraction if `time` is one but for rounding, so that 0.1 and 0.3 have a common cycle."""
    near = Fraction(time).limit_denominator(10**6)
    return near if math.isclose(near, time, rel_tol=1e-14) else Fraction(time)


def common_multiple(periods: list[float]) -> float:
    exact = list(map(_exact, periods))
    return math.lcm(*(x.numerator for x in exact)) / math.gcd(*(x.denominator for x in exact))


class Clockwork:
    """Runs the `fixed` activities of a net alone."""

    def __init__(self, net: Lowered, fixed: list[int]) -> None:
        self._net, known = net, _known(net, set(fixed))
        self._known = known
        self._gates = [(x, node) for x, node in enumerate(net.nodes) if node.terms and known[x]]
        delays: dict[int, Any] = {a: net.activities[a].delay for a in fixed}
        self._lengths = {a: _exact(d.value) for a, d in delays.items() if isinstance(d, Constant)}
        self._scheduled = sorted(
            (_exact(time), a)
            for a, d in delays.items()
            if isinstance(d, Schedule)
            for time in d.times
        )

    def events(self) -> Iterator[tuple[Fraction, int, Any]]:
        """Each time and activity, with all that decides later ones once the schedules have run out."""
        values, now, due, passed = self._net.initial_values(), Fraction(0), dict[int, Fraction](), 0
        at_once = 0
        while True:
            for x, gate in self._gates:
                values[x] = int(gate.low <= sum(w * values[y] for y, w in gate.terms) <= gate.high)
            due = {
                a: due.get(a, now + length)
                for a, length in self._lengths.items()
                if self._enabled(a, values)
            }
            coming = [
                *((time, a) for a, time in due.items()),
                *self._scheduled[passed : passed + 1],
            ]
            if not coming:
                return
            time, a = min(coming)
            at_once, now = (at_once + 1) * (time == now), time
            if at_once > 100_000:
                raise SolverError(
                    f"{self._net.activities[a].name!r} is in a loop of zero-time activities"
                )
            left = (tuple(values), tuple((b, end - now) for b, end in due.items()))
            yield now, a, left if passed == len(self._scheduled) else None
            passed += due.pop(a, None) is None
            self._apply(a, values)

    def _enabled(self, a: int, values: list[int]) -> bool:
        node, wanted = self._net.activities[a].guard
        return values[node] == wanted

    def _apply(self, a: int, values: list[int]) -> None:
        effects = (
            self._net.activities[a].outcomes[0].each(Assign) if self._enabled(a, values) else []
        )
        new = [
            (
                e.node,
                e.value.constant
                + sum(w * values[y] for y, w in e.value.terms)
                + e.relative * values[e.node],
            )
            for e in effects
            if self._known[e.node]
        ]
        for x, value in new:
            values[x] = int(value)

    def pattern(self) -> tuple[list[Step], list[Step]]:
        """The steps that come first, and then those that repeat for ever, if any do."""
        steps, seen, last = list[Step](), dict[Any, int](), Fraction(0)
        for time, a, left in self.events():
            steps.append((float(time - last), a))
            last = time
            if left is not None and (begun := seen.setdefault(left, len(steps))) < len(steps):
                return steps[:begun], steps[begun:]
            if len(seen) > _LONGEST_CYCLE:
                raise SolverError(
                    f"the events at fixed times do not repeat within {_LONGEST_CYCLE:,} of them. "
                    "Give a measure over a horizon, or intervals that have a common multiple"
                )
        return steps, []
