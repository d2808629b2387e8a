"""The events of a net whose times are known before it runs.

Those of *fixed* activities are the same in every run. A *follow-on* has a fixed length too, but only
some runs start it, as a proof test starts a repair only if it finds a failure. If it can start only
at a known time, it can end only at one. The state then holds how many such times it has run through.
"""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from depend._util.units import ROUNDING, as_fraction
from depend.engines.structure.dependence import Cone
from depend.errors import SolverError
from depend.model.activities import Activity, Lowered, Outcome, Schedule
from depend.model.expressions import Assign, Literal
from depend.model.semantics import Execution
from depend.stats.discrete import Constant

_LONGEST_CYCLE = 20_000  # events
_MOST_ENDS, _LONGEST_CHAIN = 15, 6  # after one date; and follow-ons of which each starts the next


class Tick(NamedTuple):
    """A known time has come. For each follow-on: the `most` such times that it can have run through."""

    most: tuple[int, ...]


class Ending(NamedTuple):
    """A follow-on ends if it has run through this many known `times`."""

    activity: int
    times: int


Event = int | Tick | Ending  # a plain number is that of a fixed activity
Step = tuple[float, Event]  # a wait, and what then happens


def follow_ons(net: Lowered, fixed: list[int]) -> list[int]:
    """The other activities of a fixed length, in a net that has `fixed` ones."""
    return [
        a
        for a, one in enumerate(net.activities if fixed else ())
        if isinstance(one.delay, Constant) and one.delay.value and not one.speed and a not in fixed
    ]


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


def certain(net: Lowered) -> Cone:
    """The nodes and activities that take the same course in every run."""
    known = _known(net, set(fixed := fixed_events(net)))
    activities = ((a, net.activities[a]) for a in fixed)
    sure = (a for a, one in activities if known[one.guard.node] and len(one.outcomes) == 1)
    return Cone(frozenset(x for x, is_known in enumerate(known) if is_known), frozenset(sure))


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
    return as_fraction(time) or Fraction(time)


def common_multiple(periods: list[float]) -> float:
    exact = list(map(_exact, periods))
    return math.lcm(*(x.numerator for x in exact)) / math.gcd(*(x.denominator for x in exact))


def _calendar(net: Lowered, fixed: list[int]) -> Lowered:
    """The net of the `fixed` activities alone. One whose guard is not known keeps all its times."""
    known = _known(net, set(fixed))

    def alone(activity: Activity) -> Activity:
        effects = tuple(e for e in activity.outcomes[0].each(Assign) if known[e.node])
        guard = activity.guard if known[activity.guard.node] else Literal(0, 1)
        return activity._replace(guard=guard, outcomes=(Outcome(1.0, effects),))

    nodes = (node if known[x] else node._replace(terms=()) for x, node in enumerate(net.nodes))
    activities = (alone(net.activities[a]) for a in fixed)
    return replace(net, nodes=tuple(nodes), activities=tuple(activities), rewards={})


class Clockwork:
    """Runs the `fixed` activities of a net alone, and adds the times at which follow-ons may end."""

    def __init__(self, net: Lowered, fixed: list[int]) -> None:
        self._fixed, self._calendar = fixed, _calendar(net, fixed)
        self.follow_ons = follow_ons(net, fixed)
        delays: list[Any] = [activity.delay for activity in net.activities]
        self._lengths = {
            a: _exact(delays[a].value)
            for a in (*fixed, *self.follow_ons)
            if isinstance(delays[a], Constant)
        }

    def events(self) -> Iterator[tuple[Fraction, Event, Any]]:
        """Each time and event, with all that decides later ones once the schedules have run out."""
        return self._with_follow_ons() if self.follow_ons else self._dates()

    def _dates(self) -> Iterator[tuple[Fraction, int, Any]]:
        run = Execution(self._calendar, lambda k: self._lengths[self._fixed[k]], _exact)
        at_once = 0
        while (coming := run.next())[0] < math.inf:
            time, k = coming
            at_once = at_once + 1 if time == run.now else 0
            if at_once > 100_000:
                name = self._calendar.activities[k].name
                raise SolverError(f"{name!r} is in a loop of zero-time activities")
            left = {j: c.due - time for j, c in sorted(run.clocks.items()) if c.due < math.inf}
            repeats = float(time) > self._last_scheduled * (1 + ROUNDING)
            yield time, self._fixed[k], (run.values, *left.items()) if repeats else None
            run.advance(time)
            run.fire(k, 0)

    @cached_property
    def _last_scheduled(self) -> float:
        delays = (one.delay for one in self._calendar.activities)
        return max((d.times[-1] for d in delays if isinstance(d, Schedule) and d.times), default=-1)

    def _offsets(self) -> set[Fraction]:
        """How long after a date a follow-on may end, if each may start another."""
        lengths = {self._lengths[a] for a in self.follow_ons}
        offsets = set(lengths)
        for _ in range(_LONGEST_CHAIN - 1 if len(self.follow_ons) > 1 else 0):
            longer = offsets | {offset + length for offset in offsets for length in lengths}
            offsets = longer if len(longer) <= _MOST_ENDS else offsets
        return offsets

    def _times(self) -> Iterator[tuple[Fraction, list[int], Any]]:
        """Each known time, with the fixed activities that end then, and what decides later times."""
        offsets, ends = self._offsets(), list[Fraction]()
        dates = itertools.chain([(Fraction(0), -1, None)], self._dates())
        for date, group in itertools.groupby(dates, key=lambda event: event[0]):
            events = list(group)
            while ends and ends[0] <= date:
                if (end := heapq.heappop(ends)) < date:
                    yield end, [], None
            ends = sorted({*ends, *(date + offset for offset in offsets)})
            left = events[0][2] and (events[0][2], *(end - date for end in ends))
            yield date, [a for _, a, _ in events if a >= 0], left
        yield from ((end, [], None) for end in ends)

    def _with_follow_ons(self) -> Iterator[tuple[Fraction, Event, Any]]:
        recent, longest = deque[Fraction](), max(self._lengths[a] for a in self.follow_ons)
        for time, fixed, left in self._times():
            recent.append(time)
            while recent[0] < time - longest:
                recent.popleft()
            starts = {a: time - self._lengths[a] for a in self.follow_ons}
            counts = {a: sum(t >= start for t in recent) for a, start in starts.items()}
            if time:
                yield (
                    time,
                    Tick(tuple(counts.values())),
                    left and (left, *(time - t for t in recent)),
                )
            ending = [a for a, start in starts.items() if start in recent]
            for a in heapq.merge(fixed, ending):
                yield time, Ending(a, counts[a]) if a in counts else a, None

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
                    "Give a measure over a horizon, or keep the intervals to small multiples of one time"
                )
        return steps, []
