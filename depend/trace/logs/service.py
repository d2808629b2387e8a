"""Each unit's dates of service, from a log or from an inventory."""

from contextlib import suppress

import numpy as np
import pandas as pd

from depend.errors import InputError
from depend.trace.events import ERROR
from depend.trace.logs.clock import Clock
from depend.trace.logs.columns import Columns, Finder, Layout, named
from depend.trace.logs.rows import Reading, labelled, without
from depend.trace.logs.sheet import Sheet, folded
from depend.trace.logs.statuses import failed_rows


def spans_of(sheet: Sheet, layout: Layout, clock: Clock) -> pd.DataFrame:
    """A span for each row. A date that is not given is minus or plus infinity."""
    spans = labelled(sheet, layout)
    for role, column, otherwise in (("installed", "start", -np.inf), ("retired", "end", np.inf)):
        times = np.full(len(sheet), np.nan)
        if role in layout and (sheet.cells[layout[role]] != "").any():
            (times,) = clock.times(sheet, [layout.roles[role]])
        spans[column] = np.where(np.isnan(times), otherwise, times)[spans["row"]]
    if (wrong := spans["end"] < spans["start"]).any():
        raise InputError(
            f"{sheet.place(spans['row'][wrong].iloc[0])}: it is retired before it is installed"
        )
    if "installed" in layout:
        dated = (
            (spans["start"] > -np.inf).groupby(spans["component"], observed=True).transform("any")
        )
        spans = spans[
            ~dated | (spans["start"] > -np.inf)
        ]  # the date may stand on one of its rows only
        undated = spans["row"][spans["start"] == -np.inf].to_numpy()
        sheet.report(
            undated, "Rows with no date of installation", "taken as in service from the start"
        )
    ends = (
        spans["end"].groupby([spans["component"], spans["start"]], observed=True).transform("min")
    )
    return spans.assign(end=ends)


def read_service(sheet: Sheet, layout: Layout, clock: Clock) -> Reading:
    """A row for each unit, which was taken out of service by a failure or otherwise."""
    spans = spans_of(sheet, layout, clock)
    failed = spans[
        failed_rows(sheet, layout)[spans["row"]] if "failed" in layout else spans["end"] < np.inf
    ]
    undated = failed["end"] == np.inf
    spans = spans[~spans["row"].isin(failed["row"][undated])]
    failed = without(sheet, failed, undated, "Units that failed with no date")
    return Reading(failed.assign(start=failed["end"], event=ERROR), spans)


def read_inventory(
    sheet: Sheet, given: dict[str, Columns], clock: Clock, names: pd.Index
) -> pd.DataFrame:
    """Its spans, with components spelled as the log's `names` are."""
    roles = {
        role: named(sheet, role, given[role])
        for role in ("installed", "retired", "group")
        if given[role]
    }
    with suppress(InputError):  # it may have another heading than in the log
        roles |= (
            {"component": named(sheet, "component", given["component"])}
            if given["component"]
            else {}
        )
    finder = Finder(sheet, layout := Layout(roles, kind="service"))
    if not finder.role("component"):
        raise finder.lacking("which column names the components", "it the heading that the log has")
    for role in ("installed", "retired", "group"):
        finder.role(role, required=role != "group")
    sheet.notes.append(f"Columns of {sheet.name}: {layout}.")
    spans, spelled = spans_of(sheet, layout, clock), {folded(name): name for name in names}
    return spans.assign(component=[spelled.get(folded(name), name) for name in spans["component"]])
