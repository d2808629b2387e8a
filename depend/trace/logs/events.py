"""Logs of failures with no length: one to a row, or a count for each period."""

import numpy as np
import pandas as pd

from depend.errors import InputError
from depend.trace.events import ERROR
from depend.trace.logs import numbers, statuses
from depend.trace.logs.clock import Clock
from depend.trace.logs.columns import Layout
from depend.trace.logs.rows import Reading, duplicates, labelled, timed, without
from depend.trace.logs.sheet import Sheet
from depend.trace.trace import same_for_all

_MOST_COUNTED = 20_000_000
_LONGEST_MONTH = 31 / 28


def point_events(sheet: Sheet, layout: Layout, clock: Clock) -> pd.DataFrame:
    records = labelled(sheet, layout)
    time = clock.times(sheet, [layout.roles["time"]])[0][records["row"]]
    records = records.assign(start=time, end=time, event=same_for_all(ERROR, records.index))
    sheet.report(duplicates(sheet, records), "Exact duplicates of an earlier row", "kept")
    return timed(sheet, records)


def read_events(sheet: Sheet, layout: Layout, clock: Clock) -> Reading:
    reading = Reading(point_events(sheet, layout, clock))
    if "failed" in layout or "censored" in layout:
        reading = _without_other_rows(sheet, layout, clock, reading.records)
    if "count" in layout:
        _spread_counts(sheet, layout, clock, reading)
    return reading


def _without_other_rows(sheet: Sheet, layout: Layout, clock: Clock, rows: pd.DataFrame) -> Reading:
    """If the other rows each come last for their unit, they end its observation (Nelson's layout)."""
    is_failure = statuses.failed_rows(sheet, layout)[rows["row"]]
    failures, others = rows[is_failure], rows[~is_failure]
    last = rows.groupby("component", observed=True)["start"].transform("max")
    said = sheet.cells[layout["failed" if "failed" in layout else "censored"]]
    ends = [x for x in said.unique() if statuses.is_an_end(x, of_observation=True)]
    if ends:  # beside rows such as inspections, which are neither
        others = others[said.isin(ends).to_numpy(bool)[others["row"]]]
    are_ends = (others["start"] == last[others.index]).all() and others["component"].is_unique
    if others.empty or not are_ends:
        sheet.notes.append(f"{(~is_failure).sum():,} of the {len(rows):,} rows are not failures.")
        return Reading(failures, times=rows["start"].to_numpy())
    units = rows.assign(start=-np.inf, end=last).drop_duplicates("component", keep="last")
    unended = units[~units["component"].isin(others["component"])]
    sheet.report(
        unended["row"].to_numpy(),
        "Units with no row for the end of their observation",
        "taken as watched to their last row, which overstates the rate",
    )
    are_ages = clock.origin is None
    sheet.notes.append(
        f"{len(others):,} rows end a unit's observation{', which began at age 0' * are_ages}."
    )
    return Reading(failures, units, times=np.zeros(int(are_ages)))


def _spread_counts(sheet: Sheet, layout: Layout, clock: Clock, reading: Reading) -> None:
    """A period's failures are put at even steps through it, so that every estimator can take them.

    Each keeps the `earliest` and `latest` time at which it may have come.
    """
    text, rows = sheet.cells[layout["count"]], reading.records
    counts = numbers.numbers(sheet, text, clock.decimal)
    if (wrong := (counts < 0) | (counts % 1 > 0)).any():
        raise sheet.error(
            wrong, text, "is not a number of failures; --count none takes each row as one"
        )
    if np.nansum(counts) > _MOST_COUNTED:
        raise InputError(f"{sheet.name} counts over {_MOST_COUNTED:,} failures, which is the limit")
    start, end = _periods(sheet, rows, are_ages=clock.origin is None)
    rows = rows.assign(start=start, end=end)
    rows = without(sheet, rows, np.isnan(counts[rows["row"]]), "Periods with no count")
    each = counts[rows["row"]].astype(int)
    if len(each) > 3 and (np.diff(each) >= 0).all() and each[-1] > each[0]:
        sheet.warnings.append(f"{text.name!r} never falls. It was not taken as a running total.")
    failures = rows.take(np.repeat(np.arange(len(rows)), each))
    place = np.arange(each.sum()) - np.repeat(each.cumsum() - each, each)
    share = (place + 0.5) / np.repeat(each, each)
    time = failures["start"] + share * (failures["end"] - failures["start"])
    periods = {"earliest": failures["start"], "latest": failures["end"]}
    reading.records = failures.assign(**periods, start=time, end=time).reset_index(drop=True)
    reading.times = np.concatenate([reading.times, start, end])
    reading.names = set(rows["component"])


def _periods(sheet: Sheet, rows: pd.DataFrame, are_ages: bool) -> tuple[np.ndarray, np.ndarray]:
    """A date begins its period. A running time ends it, unless the first is zero."""
    times, place = np.unique(rows["start"], return_inverse=True)
    steps = np.diff(times)
    are_ends = are_ages and times[0] > 0
    if are_ends:
        usual = np.median(steps) if len(steps) else times[0]
        start, end = (
            np.append(0.0 if times[0] <= 3 * usual else times[0] - usual, times[:-1]),
            times,
        )
    else:
        shortest = steps.min() if len(steps) else 0.0
        adjoins = steps <= _LONGEST_MONTH * shortest * (1 + 1e-9)
        usual = np.median(steps[adjoins]) if len(steps) else 0.0
        start, end = times, times + np.append(np.where(adjoins, steps, usual), usual)
    sheet.notes.append(
        f"Each row counts the failures of a period that {'ends' if are_ends else 'begins'} at its time. "
        "They were spread evenly through it, so the gaps between them mean nothing."
    )
    return start[place], end[place]
