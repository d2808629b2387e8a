"""Merging the repeated reports of one problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from depend._util import checks
from depend.display import words
from depend.display.result import Result, table_of
from depend.display.summary import Summary, Table
from depend.errors import InputError
from depend.measure.exposure import exposure_of
from depend.measure.outages import chains, collapsed, of_kind
from depend.trace.events import ERROR, OUTAGE
from depend.trace.trace import Trace, require_trace

By = str | Sequence[str]


def _keys(trace: Trace, by: By) -> list[str]:
    names = [by] if isinstance(by, str) else list(by)
    return [checks.choice("column", name, trace.records.columns) for name in names]


def coalesce(trace: Trace, *, window: float, by: By = ("component", "type")) -> Trace:
    """Merge records that are alike in `by` and follow each other within `window` hours.

    The default gives tuples, and ``by=()`` gives groups: all errors that are close in time. Each
    result keeps its first record's labels, and its ``count`` says how many entries it holds. Outages
    merge only with those of the same component.
    """
    keys, window = (
        _keys(require_trace(trace, "coalesce"), by),
        checks.non_negative("window", window),
    )
    errors = collapsed(*chains(of_kind(trace, ERROR), keys, window))
    outages = collapsed(
        *chains(of_kind(trace, OUTAGE), list(dict.fromkeys(["component", *keys])), window)
    )
    others = trace.records[~trace.records["event"].isin([ERROR, OUTAGE])]
    records = pd.concat([part for part in (errors, outages, others) if len(part)] or [others])
    note = (
        f"Coalesced by {' and '.join(keys) or 'time alone'} within {words.duration(window)}: "
        f"{len(trace):,} records became {len(records):,}."
    )
    entries = len(of_kind(trace, ERROR, OUTAGE)) if trace.entries is None else trace.entries
    return replace(trace, records=records, entries=entries, notes=(*trace.notes, note))


@dataclass(frozen=True, eq=False, repr=False)
class CoalescingCurve(Result):
    """How many events are left at each window, and the `suggested` one, in hours."""

    table: pd.DataFrame
    suggested: float

    def _table(self) -> Table:
        return table_of("", self.table)

    def _data(self) -> dict[str, Any]:
        return {"suggested": self.suggested, **super()._data()}

    def _summary(self) -> Summary:
        answer = "Short gaps are no more common than for independent events, so there is nothing to coalesce."
        if self.suggested:
            answer = (
                f"A window of {words.duration(self.suggested)} takes in the gaps that are too "
                "short for chance."
            )
        return Summary(
            "Events left by each window (hours)",
            [answer],
            tables=[table_of("", self.table.iloc[::3])],
        )


def coalescing_curve(trace: Trace, *, by: By = ("component", "type")) -> CoalescingCurve:
    """The count of events against the window. The suggestion is the window at which the share of
    gaps below it most exceeds that of a Poisson stream, if the excess is significant."""
    keys = _keys(require_trace(trace, "coalescing_curve"), by)
    records, stream = chains(of_kind(trace, ERROR, OUTAGE), ["event", *keys], np.inf)
    reach = records["end"].groupby(stream).cummax().to_numpy()
    within = np.diff(stream) == 0
    gaps = np.maximum(records["start"].to_numpy()[1:] - reach[:-1], 0)[within]
    if not (gaps > 0).any():
        raise InputError("no two like records are apart in time, so there is no curve")
    # Given how many records a stream has, each gap is a share of the span with a beta law.
    sizes, weights = np.unique(np.bincount(stream)[stream[1:][within]], return_counts=True)
    gaps, windows = np.sort(gaps), np.geomspace(gaps[gaps > 0].min(), gaps.max(), 40)
    joined = np.searchsorted(gaps, windows * (1 + 1e-9), side="right")
    chance = 1 - np.maximum(
        1 - windows[:, None] / exposure_of(trace).hours, 0
    ) ** sizes @ weights / len(gaps)
    excess = joined / len(gaps) - chance
    suggested = float(windows[excess.argmax()]) if excess.max() > 1.52 / np.sqrt(len(gaps)) else 0.0
    return CoalescingCurve(
        pd.DataFrame({"window": windows, "events": len(records) - joined}), suggested
    )
