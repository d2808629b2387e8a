"""Accounting for logs of events and of outages."""

import re
from typing import Any

import numpy as np
import pandas as pd

from depend.errors import InputError
from depend.trace.logs import statuses
from depend.trace.logs.accounting.suspects import (
    FEW,
    NAMING,
    has_status,
    how_to_say,
    is_coded,
    is_named_as_status,
    refusal,
    unaccounted,
    values_of,
    warn_of,
)
from depend.trace.logs.advice import options
from depend.trace.logs.columns import Finder, Layout, is_numbers
from depend.trace.logs.sheet import Sheet, all_folded, plain

_SAMPLE = 5000  # rows, by which a column of many values is known
_MOSTLY_DOWN, _FEWEST_ROWS = 0.5, 4
_SEVERITY = re.compile("severity|level|priority|impact")
_DATES = ("installed", "retired")
_NO_LENGTH = "the rows were taken to have no length; --start and --{} read outages"
# Columns whose names show that they would change the answer, with what using them takes.
_WOULD_MATTER = {
    "count": "each row was taken as one",
    "installed": "every component was taken to be in service throughout; --installed uses it",
    "retired": "every component was taken to be in service throughout; --retired uses it",
    "end": _NO_LENGTH.format("end"),
    "duration": _NO_LENGTH.format("duration"),
}


def account_for_events(finder: Finder) -> None:
    """Any table with a time can be read as bare events, so that reading needs the most care."""
    sheet, layout = finder.sheet, finder.layout
    _account_for_numbers(sheet, layout)
    for name in () if has_status(layout) else unaccounted(sheet, layout):
        values = values_of(sheet.cells[name], 2 * FEW)
        if not values or _is_of_components(sheet, layout, name):
            continue
        is_type = name in layout.roles.get("type", ())
        fine = [x for x in values if statuses.is_no_breakdown(x) or statuses.is_an_end(x)]
        is_severity = bool(fine) and all(map(statuses.is_a_notice, fine))
        is_doubtful = (
            (bool(fine) and not is_severity)
            or (len(values) <= 3 and is_coded(values) and not is_type)
            or (len(values) == 2 and _has_a_pattern(sheet, layout, name, is_type))
        )
        if is_doubtful and not layout.asked:
            states = options(event=name, down="VALUE", up="VALUE")
            ways = f"{how_to_say(name, values)}. If the rows give states, give {states}"
            raise refusal(sheet, name, values, ways)
        if is_doubtful or is_severity or (is_named_as_status(name) and not is_type):
            warn_of(sheet, name, values, "events")


def _account_for_numbers(sheet: Sheet, layout: Layout) -> None:
    for name in (x for x in unaccounted(sheet, layout) if is_numbers(sheet.cells[x])):
        if "count" not in layout.roles and plain(name).endswith("failures"):
            raise InputError(
                f"{sheet.name}: the column {name!r} counts failures. If it is the number in each period, "
                f"and no running total, give {options(count=name)}; --count none takes each row as one"
            )
        if "count" in layout and not NAMING.search(plain(name)):
            sheet.warnings.append(
                f"The column {name!r} was not used. If it is the size of the fleet or its hours, the rates "
                "are not for each unit: they take the population as constant, and by default as one."
            )


def _units(sheet: Sheet, layout: Layout) -> Any:
    names = layout.roles.get("component")
    return sheet.cells.groupby(names).ngroup().to_numpy() if names else np.zeros(len(sheet), int)


def _is_of_components(sheet: Sheet, layout: Layout, name: str) -> bool:
    """Whether components recur, and each keeps its value, as it does its rack or its make."""
    if "component" not in layout or any(map(statuses.is_no_failure, values_of(sheet.cells[name]))):
        return False
    units = _units(sheet, layout)
    is_kept = (sheet.cells[name].groupby(units).nunique() == 1).all()
    return bool(is_kept and units.max() < len(sheet) / 2)


def _has_a_pattern(sheet: Sheet, layout: Layout, name: str, is_type: bool) -> bool:
    """Whether a column of two words behaves as a status does, whatever the words."""
    units, codes = _units(sheet, layout), pd.factorize(all_folded(sheet.cells[name]))[0]
    are_ages = len(layout.roles["time"]) == 1 and statuses.are_ages(sheet.cells[layout["time"]])
    if are_ages and len(sheet) >= _FEWEST_ROWS:
        times = pd.to_numeric(sheet.cells[layout["time"]], errors="coerce")
        is_in_order = times.groupby(units).diff().dropna().ge(0).all()
        if not is_type or not is_in_order or is_coded(values_of(sheet.cells[name])):
            return True  # as in a table of lives
    order = np.argsort(units, kind="stable")
    units, codes = units[order], codes[order]
    follows = np.diff(units) == 0
    if follows.sum() < 2 * _FEWEST_ROWS:
        return False
    changes = (np.diff(codes) != 0)[follows].mean()
    is_last = np.append(~follows, True)
    ends_several = is_last & np.append(False, follows)
    marks_last = "component" in layout and any(
        is_last[rows].all() and rows[ends_several].mean() > 0.5 for rows in (codes == 0, codes == 1)
    )
    return bool(changes > 0.9 or marks_last or _is_regular(sheet, layout, units, order))


def _is_regular(sheet: Sheet, layout: Layout, units: Any, order: Any) -> bool:
    """Whether the rows keep to a timetable, as polls and snapshots do."""
    text = sheet.cells[layout["time"]].iloc[order[:_SAMPLE]]
    if is_numbers(text):
        times = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)
    else:
        stamps = pd.to_datetime(text, errors="coerce", format="mixed", utc=True)
        times = (stamps - stamps.min()).dt.total_seconds().to_numpy()
    return statuses.keeps_a_timetable(np.abs(np.diff(times))[np.diff(units[:_SAMPLE]) == 0])


def account_for_outages(sheet: Sheet, layout: Layout, records: pd.DataFrame) -> None:
    """Rows that fill most of the time are states, of which only some are outages."""
    if has_status(layout):
        return
    is_absurd = (
        layout.kind != "incidents"
        and len(sheet) >= _FEWEST_ROWS
        and _share_down(records) > _MOSTLY_DOWN
    )
    columns = {x: values_of(sheet.cells[x], 2 * FEW) for x in unaccounted(sheet, layout)}
    names = sorted(filter(columns.get, columns), key=lambda x: not is_named_as_status(x))
    for name in names if is_absurd else ():
        stops = [x for x in columns[name] if not statuses.is_no_failure(x)]
        if 0 < len(stops) < len(columns[name]) and all(map(statuses.is_down, stops)):
            layout.roles["failed"], layout.values = [name], "|".join(stops)
            return
    for name in names:
        values = columns[name]
        fine = [x for x in values if statuses.is_no_failure(x)]
        is_severity = bool(_SEVERITY.search(plain(name))) or all(map(statuses.is_a_notice, fine))
        could_be_state = len(values) <= min(FEW, len(sheet) / 2) and not _is_of_components(
            sheet, layout, name
        )
        if (fine and not is_severity) or (is_absurd and (fine or could_be_state)):
            raise refusal(sheet, name, values, how_to_say(name, values, kind=layout.kind))
        is_status = is_named_as_status(name) and any(map(statuses.is_down, values))
        is_flag = len(values) == 2 and is_coded(values) and could_be_state
        if fine or ((is_status or is_flag) and name not in layout.roles.get("type", ())):
            warn_of(sheet, name, values, layout.kind)
    if is_absurd and _share_down(records) > 0.99:
        sheet.warnings.append(
            "The outages leave no time up. If the rows are tickets, give --kind incidents; if they are "
            "of several components, --component."
        )


def _share_down(records: pd.DataFrame) -> float:
    """The share of the components' time that their rows cover."""
    ended = records[records["end"] < np.inf].sort_values("start")
    by_component = ended.groupby("component", observed=True)
    reached = by_component["end"].cummax().groupby(ended["component"], observed=True).shift()
    covered = (ended["end"] - np.fmax(ended["start"], reached)).clip(lower=0).sum()
    whole = (ended["end"].max() - ended["start"].min()) * by_component.ngroups
    return float(covered / whole) if whole > 0 else 0.0


def named_but_unused(finder: Finder) -> list[str]:
    layout = finder.layout
    roles = {"outages": ("count", *_DATES), "transitions": _DATES, "events": tuple(_WOULD_MATTER)}
    return [
        f"The column {name!r} was not used, so {_WOULD_MATTER[role]}."
        for role in roles.get(layout.kind, ())
        if role not in layout.roles
        for name in finder.candidates(role, loosely=False)
        if role != "count" or not statuses.are_all_yes(finder.sheet.cells[name])
    ]
