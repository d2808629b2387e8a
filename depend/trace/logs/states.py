"""Logs whose rows say down or up: at each change, or whenever a monitor looked."""

import numpy as np
import pandas as pd

from depend._util import checks
from depend.trace.events import OUTAGE
from depend.trace.logs.clock import Clock
from depend.trace.logs.columns import Layout
from depend.trace.logs.events import point_events
from depend.trace.logs.outages import checked
from depend.trace.logs.rows import Reading, without
from depend.trace.logs.sheet import Sheet, all_folded
from depend.trace.logs.statuses import keeps_a_timetable, rows_of

_GAP = 2.5  # usual intervals; one missed poll is no gap
_FEWEST_POLLS = 4


def read_states(sheet: Sheet, layout: Layout, clock: Clock, longest_gap: float | None) -> Reading:
    events, column = point_events(sheet, layout, clock), sheet.cells[layout["event"]]
    is_down, is_up = (rows_of(column, value) for value in (layout.down, layout.up))
    events = events.assign(down=is_down[events["row"]], up=is_up[events["row"]])
    events = events.assign(state=pd.factorize(all_folded(column))[0][events["row"]])
    events = events.sort_values(["component", "start", "up"])
    if not layout.asked and (longest_gap or _are_polls(events[events["down"] | events["up"]])):
        layout.kind = "polls"
    if not is_down.any() and not (layout.kind == "polls" and is_up.all()):
        raise checks.unknown(
            f"--down value in column {column.name!r}:", layout.down, column.unique()
        )
    if not is_up.any() and not is_down.all():
        raise checks.unknown(f"--up value in column {column.name!r}:", layout.up, column.unique())
    if layout.kind == "polls":
        return _polled(sheet, events.drop(columns="state"), longest_gap)
    times, names = events["start"].to_numpy(), set(events["component"][events["up"]].unique())
    events = without(sheet, events, ~(events["down"] | events["up"]), "Events neither down nor up")
    events = _changes(events).drop(columns="state")
    if not layout.asked:
        same = events.groupby(["component", "type"], observed=True)["down"]
        nested = events["down"] & same.shift(1, fill_value=False) & ~same.shift(-2, fill_value=True)
        action = (
            "each waits for an up of its own; if they report one state again, give --kind polls"
        )
        sheet.report(events["row"][nested].to_numpy(), "Down events while already down", action)
    outages = checked(sheet, _paired(sheet, events.drop(columns="down")))
    return Reading(outages, times=times, names=names)


def _changes(events: pd.DataFrame) -> pd.DataFrame:
    """Where several states are up, a change among those, or among the down ones, is no event."""
    if events["state"][events["up"]].nunique() < 2:
        return events
    down_types, up_types = (set(events["type"][events[side]]) for side in ("down", "up"))
    by = ["component", "type"] if down_types <= up_types else ["component"]
    was_down = events.groupby(by, observed=True)["down"].shift(fill_value=False)
    return events[events["down"] != was_down]


def _are_polls(events: pd.DataFrame) -> bool:
    """A log of changes seldom says the same twice, and keeps to no timetable."""
    later = (events["component"].cat.codes.diff() == 0).to_numpy()
    repeats = (events["down"] == events["down"].shift()).to_numpy()[later]
    again_up = (events["up"] & (events["state"].diff() == 0)).to_numpy()[later]
    steps = events["start"].diff().to_numpy()[later]
    if len(steps) < _FEWEST_POLLS - 1 or not np.median(steps):
        return False
    return bool(again_up.mean() > 0.5 or (keeps_a_timetable(steps) and repeats.any()))


def _polled(sheet: Sheet, polls: pd.DataFrame, longest_gap: float | None) -> Reading:
    """A poll holds until the next, unless that is a gap away. Where polls disagree, down wins."""
    unclear = ~(polls["down"] | polls["up"])
    sheet.report(
        polls["row"][unclear].to_numpy(),
        "Polls neither down nor up",
        "taken as unwatched until the next",
    )
    polls = polls.iloc[
        np.lexsort((~polls["down"], unclear, polls["start"], polls["component"].cat.codes))
    ]
    polls = polls.drop_duplicates(["component", "start"])
    name, time = polls["component"].cat.codes.to_numpy(), polls["start"].to_numpy()
    down, clear = polls["down"].to_numpy(), (polls["down"] | polls["up"]).to_numpy()
    steps = pd.Series(np.where(np.diff(name) == 0, np.diff(time), np.nan))
    longest = longest_gap or _GAP * steps.groupby(name[1:]).transform("median")
    gap = (steps > longest).to_numpy()
    holds = (steps <= longest).to_numpy() & clear[:-1]
    if gap.any():
        action = (
            f"{steps[gap].sum():,.6g} h were taken as unwatched; --gap sets how long a poll holds"
        )
        sheet.report(polls["row"].to_numpy()[1:][gap], "Gaps in the polling", action)
    held, holding = np.append(False, holds), np.append(holds, False)
    first, last = np.flatnonzero(~held), np.flatnonzero(~holding)
    watched = polls.take(first)[["component", "start"]].assign(end=time[last])
    opens = np.flatnonzero(down & ~(held & np.roll(down, 1)))
    final = np.flatnonzero(down & ~(holding & np.roll(down, -1)))
    after = final + holding[final]
    outages = (
        polls.take(opens)
        .drop(columns=["down", "up"])
        .assign(
            # One that is under way when the watching starts is no new failure.
            start=np.where(held[opens], time[opens], np.nextafter(time[opens], -np.inf)),
            end=time[after],
            censored=down[after] | ~clear[after],
            event=OUTAGE,
        )
    )
    sheet.notes.append(
        f"Polls come every {steps.median() * 60:,.4g} min, so shorter outages can be missed."
    )
    return Reading(outages, watched)


def _paired(sheet: Sheet, events: pd.DataFrame) -> pd.DataFrame:
    """Match each down event with the up event that ends it."""
    # At one instant downs go first, so that the order of the file's rows cannot matter.
    events = events.sort_values(["component", "start", "up"])
    components, types = (pd.factorize(events[name])[0].tolist() for name in ("component", "type"))
    times, ups = events["start"].tolist(), events.pop("up").tolist()
    starts, ends = np.array(times), np.where(ups, np.nan, np.inf)
    strays, first, last_up = [], 0, -1
    waiting: dict[int, list[int]] = {}  # the open faults of each type
    for i, kind in enumerate(types):
        if components[i] != components[first]:
            first, waiting = i, {}
        if not ups[i]:
            waiting.setdefault(kind, []).append(i)
        elif waiting:
            kind = kind if kind in waiting else max(waiting, key=lambda k: waiting[k][-1])
            opened = waiting[kind]
            # The latest, so that a down which was merely repeated is the one left over.
            # But if one outage ends just as the next begins, it is the earlier one that ends.
            earlier = len(opened) > 1 and times[opened[-1]] == times[i] and opened[-2] > last_up
            last_up = i
            ends[opened.pop(-2 if earlier else -1)] = times[i]
            if not opened:
                del waiting[kind]
        elif i == first:
            starts[i], ends[i] = -np.inf, times[i]
        else:
            strays.append(i)
    rows = events["row"].to_numpy()
    # A down that no up answers is over when the component is next reported up, if ever.
    next_up = pd.Series(np.where(ups, times, np.nan)).groupby(components).bfill().to_numpy()
    repeats = (ends == np.inf) & ~np.isnan(next_up)
    ends[repeats] = next_up[repeats]
    sheet.report(
        rows[repeats], "Down events with no up of their own", "ended at the component's next up"
    )
    sheet.report(rows[strays], "Up events while already up", "left out")
    sheet.report(
        rows[starts == -np.inf], "Up events before any down", "taken as down from the start"
    )
    return events.assign(start=starts, end=ends, event=OUTAGE)[~np.isnan(ends)]
