"""What can be inserted into a model's runs, and after which waits.

A *fault* here is anything rare that DEPEND draws: the end of an activity that has a hazard, or the
rare result of a draw. Faults that look alike form a *kind*, which keeps the mixture small.

The first few draws at the instant of a timed fault are its *marks*, such as its target or whether it
is covered. So are later draws that only a fault brings about. They are made rare together with the
fault, and are no faults of their own.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from depend.engines.rare.insertion.census import Census
from depend.engines.rare.insertion.clocks import FIRST_BAND, FIRST_COUNT, TIME, Clocks, Stretches
from depend.engines.structure.traits import Traits
from depend.stats.distribution import Floats

T = TypeVar("T", int, str)

RARE = 0.25  # a likelier result comes often enough by itself
FREQUENT = 1.0  # plain runs already try a kind of fault that has this many in each
_MOST_KINDS, _MOST_FREQUENT_KINDS = 6, 2  # of rare timed faults, and of draws; and of the others
_KIND_RATIO = 15.0  # the most by which the rates within a kind differ, unless that gives too many
_MANY = 8  # activities; among fewer, a random choice finds the few that matter often enough
# Between neighbouring time scales. If any gap up to w does the harm, an exponential gap of mean w / 1.6
# has a relative second moment of 1.54, and one that is off by the root of this ratio has about 1.9.
_SCALE_RATIO, _BEST_RATE = 3.0, 1.6
_FINEST = 1e-9  # of a run's length; shorter gaps would lose their digits
_NEXT_DRAW = 3.0  # the rate that takes the very next draw 19 times in 20
SLICES = (8, 48)  # equal parts of a run, among which the first fault's time is fitted
_DATE_GROUPS = 3
# Each shorter time scale is this much less likely to matter, since a mode's probability falls with it.
FINER = 0.85


@dataclass(frozen=True)
class Waits:
    """The ways to wait for a fault of one kind: each is a clock and a rate on it.

    `first` and `later` are how likely each is, before anything has been learnt, for a run's first
    inserted fault and for the others. `near` has the wait for each of the time scales, and `far` is
    the one that spans the run. `narrow` marks the windows, which a fit keeps only if it needs them, and
    `slices` those among them that serve only for fitting.
    """

    clocks: np.ndarray
    rates: Floats
    first: Floats
    later: Floats
    near: Sequence[int]
    far: int
    narrow: np.ndarray
    slices: np.ndarray


@dataclass(frozen=True)
class Kind:
    """Timed faults of some `activities`, with their `shares`; or some `draws`, which `clock` counts.

    `frequency` is how many a plain run has, and `marked` how many of those have the rarest marks.
    `nominal` is the first of those as the rates give it, which also tells rare kinds apart.
    If `is_first` is false, a plain run has no occasion for one, so it can only follow another fault.
    """

    waits: Waits
    frequency: float
    marked: float
    nominal: float
    activities: tuple[int, ...] = ()
    shares: tuple[float, ...] = ()
    draws: tuple[str, ...] = ()
    clock: int = -1
    has_marks: bool = False
    is_first: bool = True


class Sources:
    """The kinds of fault in runs that last `span`. The last kind holds all draws that are in no other."""

    def __init__(self, traits: Traits, span: float, census: Census) -> None:
        self.span, self.rates, self.memoryless = span, traits.rates, traits.memoryless
        self.followers = frozenset(census.followers)
        recoveries = (1 / r for r, mends in zip(traits.rates, traits.recovery) if mends and r)
        self.scales = _scales(span, min([census.shortest, *recoveries]))
        names = _grouped(
            sorted(census.most_draws.keys() - census.followers), str, census.rarest.__getitem__, 1
        )
        windows = _Windows(span, self.scales, census.dates()[:_DATE_GROUPS])
        self.clocks = Clocks(len(names) + 1, windows.all, span)
        events = {band: count / census.runs for band, count in census.events.items() if count}
        waits = _timed_waits(self.scales, events, windows, self.clocks.first_window)
        self.kinds = [
            _timed_kind(group, traits, span, census, waits) for group in _timed(traits, span)
        ]
        self.kind_of_activity = [-1] * len(traits.rates)
        for k, kind in enumerate(self.kinds):
            for a in kind.activities:
                self.kind_of_activity[a] = k
        self._kind_of_draw: dict[str, int] = {}
        for clock, group in enumerate([*names, sorted(self.followers)], FIRST_COUNT):
            self._kind_of_draw |= dict.fromkeys(group, len(self.kinds))
            self.kinds.append(self._drawn_kind(group, clock, census))

    def kind_of_draw(self, name: str) -> int:
        return self._kind_of_draw.get(name, len(self.kinds) - 1)

    def _drawn_kind(self, names: list[str], clock: int, census: Census) -> Kind:
        runs = max(census.runs, 1)
        usual = sum(census.draws[name] for name in names) / runs
        count = max(usual, max((census.most_draws[name] for name in names), default=0))
        rates = np.array(_rising(_BEST_RATE / max(count, 1), _NEXT_DRAW))
        later = np.full(len(rates), 1 / len(rates))
        first = 0.3 * later + 0.7 * (np.arange(len(rates)) == 0)
        gaps = (max(scale / self.span * count, 1 / _NEXT_DRAW) for scale in self.scales)
        near = [int(np.abs(np.log(rates * gap)).argmin()) for gap in gaps]
        clocks, slices = np.full(len(rates), clock), np.zeros(len(rates), bool)
        waits = Waits(clocks, rates, first, later, near, 0, slices, slices)
        frequency = sum(census.natural[name] for name in names) / runs
        nominal = count * max((census.rarest[name] for name in names), default=0.0)
        return Kind(
            waits,
            frequency,
            frequency,
            nominal,
            draws=tuple(names),
            clock=clock,
            is_first=usual > 0,
        )


def _timed(traits: Traits, span: float) -> list[list[int]]:
    """The failures, and any other activity that seldom ends within a run, whatever it is marked as."""
    rare, frequent = list[int](), list[int]()
    for a, rate in enumerate(traits.rates):
        if traits.forcible[a] and rate > 0 and (traits.failure[a] or rate * span < FREQUENT):
            (rare if rate * span < FREQUENT else frequent).append(a)
    # A frequent kind is searched less, so a rare activity must not share one.
    return [
        kind
        for group, most in [(rare, _MOST_KINDS), (frequent, _MOST_FREQUENT_KINDS)]
        for kind in _grouped(
            group, lambda a: traits.net.activities[a].name, traits.rates.__getitem__, _MANY, most
        )
    ]


def _timed_kind(
    group: list[int], traits: Traits, span: float, census: Census, waits: Waits
) -> Kind:
    total = sum(traits.rates[a] for a in group)
    # Between a choice by rate and an even one, since a failure may need the rarest of them.
    roots = np.sqrt([traits.rates[a] for a in group])
    marked = sum(census.natural[a] * census.rarest.get(a, 1.0) for a in group)
    return Kind(
        waits,
        sum(census.natural[a] for a in group) / max(census.runs, 1),
        marked / max(census.runs, 1),
        total * span,
        tuple(group),
        tuple(roots / roots.sum()),
        has_marks=bool(census.followers) or any(a in census.rarest for a in group),
    )


def _grouped(
    sources: Sequence[T],
    name_of: Callable[[T], str],
    size_of: Callable[[T], float],
    many: int,
    most: int = _MOST_KINDS,
) -> list[list[T]]:
    """Those of about the same size together. A group of more than `many` is split by name, with copies
    of one part staying together, if that does not give too many kinds."""
    ordered, ratio = sorted(sources, key=size_of), _KIND_RATIO
    while len(groups := _by_size(ordered, size_of, ratio)) > most:
        ratio *= _KIND_RATIO
    for group in [group for group in groups if len(group) > many]:
        by_name = defaultdict(list)
        for source in group:
            by_name[re.sub(r"\d+", "", name_of(source))].append(source)
        if len(groups) - 1 + len(by_name) <= most:
            groups.remove(group)
            groups += by_name.values()
    return groups


def _by_size(ordered: list[T], size_of: Callable[[T], float], ratio: float) -> list[list[T]]:
    groups: list[list[T]] = []
    for source in ordered:
        if not groups or size_of(source) > ratio * size_of(groups[-1][0]):
            groups.append([])
        groups[-1].append(source)
    return groups


def _rising(low: float, high: float) -> list[float]:
    """From `low` to `high`, in steps of about the ratio between scales."""
    if low >= high:
        return [high]
    return np.geomspace(low, high, 1 + math.ceil(math.log(high / low, _SCALE_RATIO))).tolist()


def _scales(span: float, shortest: float) -> list[float]:
    """The mean gaps between faults, longest first.

    A user's code may compare times more finely than it waits, so two go well below `shortest`.
    """
    finest = max(min(shortest / _SCALE_RATIO, span / 100), span * _FINEST)
    below = [finest / factor for factor in (10, 300) if finest / factor > span * _FINEST]
    return [*reversed(_rising(finest, span / (2 * _SCALE_RATIO))), *below]


class _Windows:
    """The whole run; its slices; the times just before its end; and those just before its dates."""

    def __init__(self, span: float, scales: list[float], dates: Iterable[list[float]]) -> None:
        self.slices: list[Stretches] = [
            [(span * (k / count), span * ((k + 1) / count))]
            for count in SLICES
            for k in range(count)
        ]
        self.closing: list[Stretches] = [[(span - scale, span)] for scale in scales]
        self.dated: list[Stretches] = [
            [(max(date - scale, 0.0), date) for date in group]
            for group in dates
            for scale in scales
            if scale * len(group) < span / 4
        ]
        self.all = [[(0.0, span)], *self.slices, *self.closing, *self.dated]


def _timed_waits(
    scales: list[float], events: dict[int, float], windows: _Windows, first_window: int
) -> Waits:
    """`events` has how far each event clock runs in a plain run, if it does."""
    on_windows = iter(range(first_window, first_window + len(windows.all)))

    def next_windows(count: int) -> list[tuple[int, float, float]]:
        return [(next(on_windows), 1.0, 1.0) for _ in range(count)]

    # The longest band's states are long enough for a uniform time to find them.
    by_events = {
        FIRST_BAND + band: _rising(_BEST_RATE / count, _NEXT_DRAW)
        for band, count in events.items()
        if band
    }
    # Each row is a group of waits, as (clock, rate, weight), with its shares of the first faults and
    # of the later ones.
    groups = {
        "scales": ([(TIME, 1 / scale, FINER**k) for k, scale in enumerate(scales)], 0.05, 0.6),
        "whole": (next_windows(1), 0.45, 0.25),
        "slices": (next_windows(len(windows.slices)), 0.1, 0.0),
        "closing": (next_windows(len(windows.closing)), 0.06, 0.02),
        "dated": (next_windows(len(windows.dated)), 0.14, 0.05),
        "any state": ([(clock, rates[0], 1.0) for clock, rates in by_events.items()], 0.18, 0.04),
        "next states": (
            [(clock, r, 1.0) for clock, rates in by_events.items() for r in rates[1:]],
            0.02,
            0.04,
        ),
    }
    rows = [
        (clock, rate, first * share, later * share, name)
        for name, (waits, first, later) in groups.items()
        for clock, rate, weight in waits
        for share in [weight / sum(wait[2] for wait in waits)]
    ]
    clocks, rates, first, later, names = map(np.array, zip(*rows))
    narrow = np.isin(names, ("slices", "closing", "dated", "next states"))
    priors, near = (first / first.sum(), later / later.sum()), range(len(scales))
    return Waits(clocks, rates, *priors, near, len(scales), narrow, names == "slices")
