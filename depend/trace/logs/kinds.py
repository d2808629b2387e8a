"""What kind of log a table is. That is decided here, once, from the options or from the table."""

import re
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from depend._util import checks
from depend.errors import InputError
from depend.trace.events import KINDS
from depend.trace.logs import numbers, statuses
from depend.trace.logs.accounting.histories import account_for_events, named_but_unused
from depend.trace.logs.accounting.lives import account_for_lives
from depend.trace.logs.accounting.suspects import unaccounted, values_of, worded_status
from depend.trace.logs.columns import Columns, Finder, Layout, is_numbers, named
from depend.trace.logs.roles import completed, status_columns
from depend.trace.logs.sheet import Sheet, all_folded, flag, mask, missing

_NEARLY_ALL = 0.9  # of the rows, which a guessed reading must account for
_FEWEST_STEPS = 3
_UNDATED = 0.25  # the share of rows with no date, from which those may be units that did not fail
_DATED = r"\d+[-/.] ?\w+[-/.] ?\d+|[A-Za-z]{3,9}\.? \d|\d [A-Za-z]{3}"
_OF_LIVES = ("lifetime", "censored", "entry", "count", "last_working")
_SHARED = ("component", "type", "group")
_BEGINNINGS = ("start", "begin", "install", "installed")
_DATES = ("installed", "retired")
_ROLES = {
    "outages": ("start", "end", "duration", "incident", "failed", *_DATES),
    "incidents": ("start", "end", "duration", "incident", "failed"),
    "totals": ("start", "duration", *_DATES),
    "updates": ("time", "event", "incident", *_DATES),
    "transitions": ("time", "event", *_DATES),
    "polls": ("time", "event"),
    "events": ("time", "failed", "censored", "count", *_DATES),
    "lives": (*_OF_LIVES, "failed"),
    "service": ("failed", *_DATES),
    "snapshots": ("time", "failed", "entry"),
}


def choose(
    sheet: Sheet, given: dict[str, Columns], down: str | None, up: str | None, kind: str | None
) -> Layout:
    """Take the kind and the columns that were named, and find the obvious ones for the rest."""
    if (down is None) != (up is None):
        raise InputError("--down and --up go together: the values that mean down, and up again")
    layout = _named_layout(sheet, given, kind)
    layout.down, layout.up = down, up
    _check_conflicts(layout)
    has_named_type = "type" in layout
    if not layout.roles:
        _refuse_a_column_for_each_date(sheet)
    kind = _implied(layout) if kind is None else checks.choice("kind of log", kind, KINDS)
    layout.roles = (sheet.roles or _by_contents(sheet, layout)) | layout.roles
    if kind in (None, "events") and _take_end_rows(Finder(sheet, layout)):
        kind = "events"
    finder = completed(sheet, layout, kind) if kind else _guessed(sheet, layout)
    layout = finder.layout
    for role in [role for role in layout.roles if role not in (*_ROLES[layout.kind], *_SHARED)]:
        checks.unused(f"on {KINDS[layout.kind]}", **{role: given.get(role) and layout.roles[role]})
        del layout.roles[role]
    if layout.kind == "lives":
        account_for_lives(finder, has_named_type)
    elif layout.kind == "events":
        account_for_events(finder)
    sheet.warnings += [*finder.doubts, *named_but_unused(finder)]
    return layout


def _named_layout(sheet: Sheet, given: dict[str, Columns], kind: str | None) -> Layout:
    layout = Layout(asked=kind is not None)
    for role, names in given.items():
        has_values = isinstance(names, str) and "=" in names and sheet.find(names) not in (names,)
        if role in ("failed", "censored") and has_values:
            names, layout.values = str(names).split("=", 1)
            column = sheet.cells[sheet.column(names, role)]
            may_be_absent = kind == "snapshots" or column.nunique() == 1
            if not (may_be_absent or statuses.rows_of(column, layout.values).any()):
                raise checks.unknown(f"value of {column.name!r}:", layout.values, column.unique())
        if names is not None:
            layout.roles[role] = named(sheet, role, names)
    return layout


def _refuse_a_column_for_each_date(sheet: Sheet) -> None:
    for name in sheet.cells:
        if found := re.fullmatch(r"(.+)\.\d{4}-\d\d-\d\d", name):
            raise InputError(
                f"{sheet.name}: {found[1]!r} holds a value under each date. Give each date a row of its "
                "own, with the component, the date and the downtime, and read that with --start and "
                "--duration"
            )


def _check_conflicts(layout: Layout) -> None:
    for one, others in (
        ("time", ("start", "lifetime")),
        ("event", ("start", "end", "duration", "lifetime")),
        ("lifetime", ("start", "end", "duration")),
        ("censored", ("failed", "start")),
        ("count", ("start", "end")),
    ):
        for other in others:
            if one in layout and other in layout:
                raise InputError(f"{flag(one)} and {flag(other)} describe different kinds of log")


def _implied(layout: Layout) -> str | None:
    if "start" in layout or "end" in layout or "duration" in layout:
        return "outages"
    if "time" in layout and "event" not in layout and ("failed" in layout or "censored" in layout):
        return "snapshots" if layout.values is None and "failed" in layout else None
    if "time" in layout and "count" in layout:
        return "events"
    if any(role in layout for role in _OF_LIVES):
        return "lives"
    if "event" in layout or layout.down is not None:
        return "updates" if "incident" in layout and layout.down is None else "transitions"
    return "events" if "time" in layout else None


def _by_contents(sheet: Sheet, layout: Layout) -> dict[str, list[str]]:
    """With no header, two columns can only be a time and a status."""
    if sheet.has_header or layout.roles or len(sheet.cells.columns) != 2:
        return {}
    time, status = sorted(sheet.cells, key=lambda name: not _is_dated(sheet, name))
    found = statuses.down_and_up(sheet.cells[status])
    return (
        {"time": [time], "event": [status]}
        if _is_dated(sheet, time) and found and found[2] == 1
        else {}
    )


def _is_dated(sheet: Sheet, name: str) -> bool:
    """Whether a column holds dates, or numbers that can only be Unix times."""
    text = sheet.cells[name][:1000]
    text = text[~missing(text)]
    if not numbers.is_numeric(text):
        return bool(len(text)) and mask(text.str.contains(_DATED)).mean() > 0.5
    return bool(mask(text.str.fullmatch(r"\d{9,19}(\.\d*)?|(19|20)\d\d[01]\d[0-3]\d")).all())


def _times(finder: Finder) -> pd.Series | None:
    """The column of when, or at what age, each row happened."""
    for role in ("time", "duration", "lifetime"):
        if names := finder.layout.roles.get(role) or finder.candidates(role):
            return finder.sheet.cells[names[0]]
    return None


def _components(finder: Finder) -> pd.Series | None:
    names = finder.layout.roles.get("component") or finder.candidates("component")
    return finder.sheet.cells.groupby(names).ngroup() if names else None


def _take_end_rows(finder: Finder) -> bool:
    """Use a column in which a word such as "End" marks each unit's end of observation."""
    sheet, layout = finder.sheet, finder.layout
    if {"failed", "censored"} & layout.roles.keys() or _times(finder) is None:
        return False
    if any(finder.candidates(role, loosely=False) for role in ("start", "end", "entry")):
        return False
    for name in unaccounted(sheet, layout):
        values = values_of(sheet.cells[name], 20)
        ends = [x for x in values if statuses.is_an_end(x, of_observation=True)]
        others = [x for x in values if x not in ends]
        has_doubts = any(
            statuses.is_no_failure(x) or statuses.is_an_end(x) or x.lower() in _BEGINNINGS
            for x in others
        )
        has_doubts |= len(others) > 1  # which of those are failures?
        if not ends or has_doubts or (units := _components(finder)) is None:
            continue
        if (
            units[statuses.rows_of(sheet.cells[name], "|".join(ends))].is_unique
            and not units.is_unique
        ):
            layout.roles["censored"], layout.values = [name], "|".join(ends)
            return True
    return False


def _guessed(sheet: Sheet, layout: Layout) -> Finder:
    """The one reading that accounts for the table, or else an error that shows those that might."""
    kinds = _possible(Finder(sheet, layout))
    if len(kinds) == 1:
        return completed(sheet, layout, kinds[0])
    readings = []
    for kind in kinds:
        with suppress(InputError):
            readings.append(completed(sheet, layout, kind))
    if len(readings) < 2:
        return readings[0] if readings else completed(sheet, layout, kinds[0])
    ways = "; or ".join(
        f"as {KINDS[x.layout.kind]}, with {x.layout.as_options()}" for x in readings
    )
    raise InputError(f"{sheet.name} can be read in more than one way: {ways}")


def _has(finder: Finder, role: str, loosely: bool = True) -> list[str]:
    if role == "failed" and role in finder.layout.roles:  # perhaps as "none"
        return finder.layout.roles[role]
    return finder.layout.roles.get(role) or finder.candidates(role, loosely)


def _possible(finder: Finder) -> list[str]:
    sheet, has = finder.sheet, partial(_has, finder)
    dated = any(_is_dated(sheet, name) for name in has("start") or has("time"))
    if (
        has("installed")
        and (has("failed") or _could_be_service(finder))
        and not (has("start", False) or has("time") or has("lifetime", False))
    ):
        return ["service"]
    kinds = _of_lives(finder, dated)
    if kinds == ["lives"] and (others := _rivals_of_lives(finder)):
        return [*kinds, *others]
    return kinds or _of_calendars(finder)


def _could_be_service(finder: Finder) -> bool:
    """A row for each unit, with when it came and went and nothing of an outage."""
    return bool(_has(finder, "retired")) and not (_has(finder, "duration") or _has(finder, "start"))


def _of_lives(finder: Finder, dated: bool) -> list[str]:
    sheet, has = finder.sheet, partial(_has, finder)
    times = has("start") or has("time")
    if has("censored") and "time" in finder.layout and dated:
        return ["events"]
    if has("censored") or (has("lifetime") and has("last_working") and not dated):
        return ["lives"]
    if has("failed", False) and has("lifetime", False) and not (dated and _repeats(finder)):
        return ["lives"]
    if dated:
        return []
    if not (has("failed") or worded_status(sheet, finder.layout)):
        return ["lives"] if has("lifetime") and not (times or has("end")) else []
    if has("start", False) and (has("end", False) or (has("duration") and _repeats(finder))):
        return (
            ["outages", "lives"] if all(is_numbers(sheet.cells[x]) for x in times) else ["outages"]
        )
    if has("lifetime") or has("duration") or (has("failed", False) and times):
        return ["lives"]
    return ["lives"] if has("time") and not _says_states(finder) else []


def _says_states(finder: Finder) -> bool:
    """Whether a column says down and up of units that recur, or at times that only go forward."""
    times = pd.Series(numbers.floats(finder.sheet.cells[_has(finder, "time")[0]]))
    has_states = any(statuses.down_and_up(finder.sheet.cells[x]) for x in status_columns(finder))
    if not has_states:
        return False
    if (units := _components(finder)) is None:
        return times.is_monotonic_increasing and _is_a_history(finder)
    codes = pd.Series(pd.factorize(finder.sheet.cells[status_columns(finder)[0]])[0])
    changes = (codes.groupby(units).diff().dropna() != 0).groupby(units).sum()
    # With one change for each unit, the last row may be its end of observation, and no repair.
    return _repeats(finder) and (changes.max() > 1 or len(units) <= 2 * units.nunique())


def _is_a_history(finder: Finder) -> bool:
    """Whether one unit's rows keep to a timetable, or take two statuses in turn."""
    names = _has(finder, "censored") or _has(finder, "failed")
    names = names or worded_status(finder.sheet, finder.layout)
    steps = np.diff(numbers.floats(finder.sheet.cells[_has(finder, "time")[0]]))
    codes = pd.factorize(finder.sheet.cells[names[0]])[0]
    if len(steps) < _FEWEST_STEPS or not (steps > 0).all():
        return False
    return statuses.keeps_a_timetable(steps) or bool(np.diff(codes).all())


def _rivals_of_lives(finder: Finder) -> list[str]:
    """The other kinds that a table of numeric times with a status may be."""
    has, times, units = partial(_has, finder), _times(finder), _components(finder)
    names = has("censored") or has("failed") or worded_status(finder.sheet, finder.layout)
    if times is None or not names or has("entry") or has("count") or has("last_working"):
        return []
    if units is None:
        is_history = has("time") and times.name == has("time")[0] and _is_a_history(finder)
    else:
        steps = pd.Series(numbers.floats(times)).groupby(units).diff().dropna()
        is_history = len(steps) >= _FEWEST_STEPS and bool((steps >= 0).all() or (steps <= 0).all())
    if not is_history:
        return []
    if finder.layout.values is None:  # each rival needs to know which rows are the failures
        role = "censored" if has("censored") else "failed"
        column = finder.sheet.cells[names[0]]
        is_failure = numbers.truths(finder.sheet, column, role) == (role == "failed")
        finder.layout.roles["failed"] = names[:1]
        finder.layout.roles.pop("censored", None)
        finder.layout.values = "|".join(column[is_failure].unique())
    return ["events", "transitions"]


def _of_calendars(finder: Finder) -> list[str]:
    sheet, has = finder.sheet, partial(_has, finder)
    mixed = [name for name in has("failed", False) if sheet.cells[name].nunique() > 1]
    if has("end") or has("duration"):
        is_often_undated = any(
            missing(sheet.cells[x]).mean() > _UNDATED for x in has("start") or has("time")
        )
        return (
            ["outages", "lives"] if (mixed or is_often_undated) and not has("end") else ["outages"]
        )
    if has("start", False) or not has("time"):
        return ["outages"]
    times_of_day = mask(sheet.cells[has("time")[0]].str.contains(r"[1-9]\d?:\d\d|:[1-9]|:0[1-9]"))
    is_daily = bool(times_of_day.mean() < 0.5)
    if finder.layout.values is not None:
        return ["events", "transitions", *(["snapshots"] * is_daily)]
    if "failed" in finder.layout.roles and "failed" not in finder.layout:
        return ["events"]
    flags = has("failed", False)
    if flags and has("component") and not statuses.are_all_yes(sheet.cells[flags[0]]):
        return ["snapshots" if is_daily else "transitions"]
    return _by_statuses(finder)


def _repeats(finder: Finder) -> bool:
    names = finder.layout.roles.get("component") or finder.candidates("component")
    return bool(names) and bool(finder.sheet.cells[names].duplicated().mean() > 0.25)


def _by_statuses(finder: Finder) -> list[str]:
    sheet, layout = finder.sheet, finder.layout
    for name in layout.roles.get("event") or status_columns(finder):
        closes = mask(all_folded(sheet.cells[name]).isin(statuses.CLOSED)).any()
        found = statuses.down_and_up(sheet.cells[name])
        if found and found[2] >= _NEARLY_ALL:
            return ["transitions"]
        if closes and any(sheet.cells[x].duplicated().any() for x in finder.candidates("incident")):
            return ["updates"]
        if found and statuses.is_a_pair(*found[:2]):
            return ["events", "transitions"]
    return ["events"]
