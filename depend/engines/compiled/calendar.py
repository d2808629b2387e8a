"""The event calendar: a tournament tree whose root holds the activity that ends next."""

import numpy as np

from depend._numba.jit import inline
from depend._numba.records import i8, u4
from depend.engines.compiled.layout import (
    NEVER,
    Model,
    State,
)
from depend.engines.lattice import on_lattice


@inline
def as_bits(time: float) -> int:
    """Non-negative doubles order as their bit patterns do."""
    return i8(np.float64(time).view(np.int64))


@inline
def as_time(pattern: int) -> float:
    return np.int64(pattern).view(np.float64)


@inline
def earlier(due: int, who: int, other_due: int, other: int) -> tuple[int, int]:
    """The earlier of two ends, found without a branch. A tie goes to the earlier activity."""
    one, two = i8(who), i8(other)
    lost = (other_due - due + ((two - one) >> 63)) >> 63
    return due ^ ((due ^ other_due) & lost), one ^ ((one ^ two) & lost)


@inline
def update_calendar(s: State, slot: int) -> None:
    """Replay the tournament from one leaf to the root."""
    place, due, who = u4(slot), s.due, s.who
    best, winner = due[place], i8(who[place])
    while place > 1:
        rival = u4(place ^ 1)
        best, winner = earlier(best, winner, due[rival], who[rival])
        place = u4(place >> 1)
        due[place], who[place] = best, winner


@inline
def set_due(m: Model, s: State, a: int, time: float) -> None:
    slot = m.activities[a].slot
    if m.activities[a].is_on_lattice:
        time = max(on_lattice(time, m.shape[0].ticks), s.head[0].now)
    s.due[slot], s.who[slot] = as_bits(time), a
    if (
        slot != s.head[0].stale and not s.head[0].filling
    ):  # the fired activity's leaf is replayed once, at the end
        update_calendar(s, slot)


@inline
def build_calendar(s: State) -> None:
    """Play the whole tournament, which is quicker than a leaf at a time."""
    for place in range((len(s.due) >> 1) - 1, 0, -1):
        left, right = u4(2 * place), u4(2 * place + 1)
        s.due[place], s.who[place] = earlier(s.due[left], s.who[left], s.due[right], s.who[right])
    s.head[0].filling = 0


@inline
def next_event(s: State) -> tuple[int, float]:
    """The activity that ends next, and when. Instant activities have the lowest numbers."""
    held = s.head[0].instant - 1
    if held >= 0 and (held < s.who[1] or s.due[1] == NEVER):
        return held, s.head[0].now
    return i8(s.who[1]), as_time(s.due[1])
