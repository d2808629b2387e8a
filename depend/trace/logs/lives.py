"""Tables of lives."""

import numpy as np
import pandas as pd

from depend.errors import InputError
from depend.trace.events import LIFETIME
from depend.trace.logs import numbers
from depend.trace.logs.clock import Clock
from depend.trace.logs.columns import Layout
from depend.trace.logs.rows import NO_ID, Reading, labelled, without
from depend.trace.logs.sheet import Sheet
from depend.trace.logs.statuses import failed_rows, rows_of


def read_lives(sheet: Sheet, layout: Layout, clock: Clock) -> Reading:
    def ages(role: str) -> np.ndarray:
        return clock.lengths(sheet, layout[role], layout["lifetime"], are_lives=True)

    columns = {"end": ages("lifetime"), "censored": np.zeros(len(sheet), bool)}
    left = np.zeros(len(sheet), bool)
    for role in (role for role in ("censored", "failed") if role in layout):
        said = sheet.cells[layout[role]]
        columns["censored"] = ~failed_rows(sheet, layout)
        left = rows_of(said, "left|left censored") & ~columns["censored"]
        if (
            "last_working" not in layout
            and (wrong := rows_of(said, "interval|interval censored")).any()
        ):
            raise sheet.error(wrong, said, "needs the start of its interval: give --last-working")
    if "last_working" in layout or left.any():
        columns |= _inspected(
            sheet, layout, columns, ages("last_working") if "last_working" in layout else None, left
        )
    if "entry" in layout:
        entry = ages("entry")
        sheet.report(np.isnan(entry), "Rows with no entry age", "taken as watched from new")
        columns["entry_age"] = np.nan_to_num(entry)
    if "count" in layout:
        columns["count"] = _counts(sheet, layout, clock)
    records = labelled(sheet, layout)
    records = records.assign(
        start=0.0, event=LIFETIME, **{k: x[records["row"]] for k, x in columns.items()}
    )
    records = _sound(sheet, records)
    records = _continued(sheet, records) if "entry" in layout else records
    return Reading(records, units=_units(sheet, layout, records))


def _inspected(
    sheet: Sheet,
    layout: Layout,
    columns: dict[str, np.ndarray],
    lower: np.ndarray | None,
    left: np.ndarray,
) -> dict[str, np.ndarray]:
    """With no upper limit a unit had not failed. With no lower one it had failed when first seen,
    unless another column says how each life ended."""
    upper, censored = columns["end"], columns["censored"]
    lower = np.full(len(upper), np.nan) if lower is None else lower
    if not ("censored" in layout or "failed" in layout):
        left = np.isnan(lower)
    upper = np.where(left, np.fmax(lower, upper), upper)  # its one limit may stand in either column
    lower = np.where(left & ~(lower < upper), 0.0, lower)
    censored = censored | np.isnan(upper)
    return {
        "end": np.where(np.isnan(upper), lower, upper),
        "censored": censored,
        "last_working": np.where(censored | (lower == upper), np.nan, lower),
    }


def _counts(sheet: Sheet, layout: Layout, clock: Clock) -> np.ndarray:
    text = sheet.cells[layout["count"]]
    counts = numbers.numbers(sheet, text, clock.decimal)
    if (wrong := ~((counts >= 0) & (counts % 1 == 0) & (counts < 2**53))).any():
        raise sheet.error(
            wrong, text, "is not a number of units; --count none takes each row as one"
        )
    return counts.astype(np.int64)


def _sound(sheet: Sheet, records: pd.DataFrame) -> pd.DataFrame:
    records = without(sheet, records, records["end"].isna(), "Rows with no lifetime")
    records = without(sheet, records, records["end"] < 0, "Negative lifetimes")
    if "count" in records:
        records = records[records["count"] > 0]
    for column, what in (("entry_age", "entry age"), ("last_working", "last working age")):
        if column in records:
            wrong = (records[column] < 0) | (records[column] > records["end"])
            if wrong.mean() > 0.5:
                raise InputError(
                    f"{sheet.place(records['row'][wrong].iloc[0])}: the {what} is beyond the lifetime, as in "
                    "most rows. The lifetime must be the age at the end, not the time watched"
                )
            records = without(
                sheet, records, wrong, f"Rows whose {what} is negative or beyond the lifetime"
            )
    if "entry_age" in records:
        unseen = (
            (records["entry_age"] == records["end"]) & (records["end"] > 0) & ~records["censored"]
        )
        records = without(sheet, records, unseen, "Units that failed just as they entered")
    return records


def _continued(sheet: Sheet, records: pd.DataFrame) -> pd.DataFrame:
    """Rows of one unit that follow on from each other, with no failure between, are one life."""
    ordered = records.sort_values(["component", "entry_age"], kind="stable")
    before = ordered.shift()
    same = (ordered["component"] == before["component"]) & ~ordered["component"].isin(
        [NO_ID, "system"]
    )
    overlaps = same & (ordered["entry_age"] < before["end"])
    sheet.report(
        ordered["row"][overlaps].to_numpy(),
        "Rows that overlap another of the same unit",
        "taken as another life",
    )
    joins = (
        same & (ordered["entry_age"] == before["end"]) & ordered["censored"].shift(fill_value=False)
    )
    for column in {"count", "group"} & set(ordered):
        joins &= ordered[column] == before[column]
    last = ~joins.shift(-1, fill_value=False)
    return ordered[last].assign(entry_age=ordered["entry_age"][~joins].to_numpy())


def _units(sheet: Sheet, layout: Layout, records: pd.DataFrame) -> int:
    counts = records["count"] if "count" in records else pd.Series(1, records.index)
    again = records["component"].duplicated() & (records["component"] != NO_ID) & (counts == 1)
    if "component" not in layout or "count" in layout:
        return int(counts.sum())
    if "entry" in layout:
        return int(counts[~again].sum())
    action = "each is a life from new; if they continue one life, give their starts with --entry"
    sheet.report(records["row"][again].to_numpy(), "Rows that repeat a unit's name", action)
    return len(records)
