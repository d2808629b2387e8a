"""Outages with their overlaps merged, and what follows directly from them."""

from typing import Any

import numpy as np
import pandas as pd

from depend.measure.batches import Batches, average, rate
from depend.measure.exposure import exposure_of
from depend.stats.estimate import Estimate
from depend.trace import watching
from depend.trace.events import ERROR, OUTAGE
from depend.trace.trace import Trace


def of_kind(trace: Trace, *events: str) -> pd.DataFrame:
    kinds = trace.records["event"].cat.categories.isin(events)
    return trace.records if kinds.all() else trace.records[kinds[trace.records["event"].cat.codes]]


def chains(records: pd.DataFrame, by: list[str], gap: float | None) -> tuple[pd.DataFrame, Any]:
    """The records sorted, and the number of the chain of each.

    Within a run and `by`, a record joins a chain if it starts at most `gap` after the chain's end;
    with None, only if it starts before that end or with the record before it.
    """
    keys = ["run", *by]
    group = records.groupby(keys, observed=True).ngroup().to_numpy()
    order = watching.order_by(group, records["start"].to_numpy(), records["end"].to_numpy())
    records, group = records.take(order), group[order]
    reach = records["end"].groupby(group).cummax().to_numpy()
    start = records["start"].to_numpy()
    if gap is None:
        joins = (start[1:] < reach[:-1]) | (start[1:] == start[:-1])
    else:  # a gap of exactly the window must join, whatever the conversion to hours rounded
        joins = start[1:] - reach[:-1] <= gap + 4 * np.spacing(np.abs(start[1:]))
    begins = np.append(True, ~joins | (group[1:] != group[:-1]))[: len(records)]
    return records, np.cumsum(begins) - 1


def collapsed(records: pd.DataFrame, chain: Any) -> pd.DataFrame:
    """One record for each chain: its first, with the chain's end and its count of entries."""
    first = np.flatnonzero(np.diff(chain, prepend=-1))
    if len(first) == len(records):
        return records.reset_index(drop=True)
    ufuncs = {"end": np.maximum, "censored": np.logical_or, "count": np.add}
    joined = {name: f.reduceat(records[name].to_numpy(), first) for name, f in ufuncs.items()}
    return records.take(first).assign(**joined).reset_index(drop=True)


def _watched(trace: Trace, records: pd.DataFrame) -> pd.DataFrame:
    """With whether each `began` in the observation, and whether it counts as a `new` failure.

    One at the very start does not, unless the spans are known: it may be why the log starts there.
    """
    if trace.watched is None:
        return records.assign(
            span=0, began=records["start"] >= trace.since, new=records["start"] > trace.since
        )
    parts = watching.pieces(records, trace.watched)
    return parts.assign(new=parts["began"])


def merged(trace: Trace) -> pd.DataFrame:
    """The outages, by run, component and start, with each component's overlaps merged."""
    if "merged" not in trace._cache:
        outages = collapsed(*chains(of_kind(trace, OUTAGE), ["component"], None))
        trace._cache["merged"] = _watched(trace, outages)
    return trace._cache["merged"]


def has_only_errors(trace: Trace) -> bool:
    kinds = trace.records["event"].cat.categories
    return OUTAGE not in kinds and (ERROR in kinds or trace.kind in ("snapshots", "service"))


def failures(trace: Trace) -> pd.DataFrame:
    """The outages; or, of a trace with none, its errors as outages that take no time."""
    if not has_only_errors(trace):
        return merged(trace)
    if "failures" not in trace._cache:
        errors = of_kind(trace, ERROR).sort_values(["run", "component", "start"], kind="stable")
        trace._cache["failures"] = _watched(
            trace, errors.assign(end=errors["start"], censored=False)
        ).reset_index(drop=True)
        if trace.kind == "incidents":  # each was opened, also one at the very start
            trace._cache["failures"]["new"] = trace._cache["failures"]["began"]
    return trace._cache["failures"]


def arrivals(trace: Trace) -> pd.DataFrame:
    """The outages and errors that began in the observation, by run and start."""
    if "arrivals" not in trace._cache:
        errors = of_kind(trace, ERROR)
        parts = [
            part
            for part in (merged(trace), _watched(trace, errors) if len(errors) else errors)
            if len(part)
        ]
        events = (
            pd.concat(parts, ignore_index=True) if len(parts) > 1 else (parts or [merged(trace)])[0]
        )
        events = events if events["began"].all() else events[events["began"]]
        order = np.argsort(events["start"].to_numpy(), kind="stable")
        order = order[np.argsort(events["run"].to_numpy()[order], kind="stable")]
        trace._cache["arrivals"] = events.take(order).reset_index(drop=True)
    return trace._cache["arrivals"]


def steps(trace: Trace, records: pd.DataFrame, weights: Any = 1) -> pd.DataFrame:
    """The summed `weights` of the records under way, as stretches of positive length.

    The stretches cover the time in each run when any component was watched. They are also cut at the
    batches' edges, and where the number `watched` changes.
    """
    batches, exposure = Batches(trace), exposure_of(trace)
    cuts = np.union1d(batches.edges, exposure.times)
    marks = trace.runs * len(cuts)
    change = np.broadcast_to(weights, len(records))
    run = np.concatenate([records["run"], records["run"], np.arange(marks) // len(cuts)])
    time = np.concatenate([records["start"], records["end"], np.tile(cuts, trace.runs)])
    time = np.clip(time, trace.since, trace.until)
    order = np.argsort(time)
    order = order[np.argsort(run[order], kind="stable")] if trace.runs > 1 else order
    run, time = run[order], time[order]
    level = np.cumsum(np.concatenate([change, -change, np.zeros(marks, change.dtype)])[order])
    kept = np.flatnonzero((time[1:] > time[:-1]) & (run[1:] == run[:-1]))
    frame = pd.DataFrame({"run": run[kept], "start": time[kept], "end": time[kept + 1]})
    frame = frame.assign(
        level=level[kept],
        batch=batches.number(frame["run"], frame["start"]),
        watched=exposure.number_at(time[kept]),
    )
    return frame if exposure.is_even else frame[frame["watched"] > 0].reset_index(drop=True)


def number_down(trace: Trace) -> pd.DataFrame:
    if "number_down" not in trace._cache:
        trace._cache["number_down"] = steps(trace, merged(trace))
    return trace._cache["number_down"]


def downtimes(trace: Trace) -> pd.Series:
    """Each named component's total time down."""
    outages = merged(trace)
    lengths = outages["end"].clip(upper=trace.until) - outages["start"].clip(lower=trace.since)
    totals = lengths.groupby(outages["component"], observed=True).sum()
    return totals.set_axis(totals.index.astype(object)).reindex(
        list(trace.components), fill_value=0.0
    )


def up_and_down(
    batches: Batches, outages: pd.DataFrame, of_system: bool = False, confidence: float = 0.95
) -> dict[str, Estimate]:
    """The unavailability, failure rate and mean times of the components, or the system, with these
    outages."""
    down, whole = batches.covered(outages), batches.exposure if of_system else batches.unit_time
    new = outages["start"] > batches.trace.since if of_system else outages["new"]
    failure_rate = rate(batches.count(outages, new), np.maximum(whole - down, 0.0), confidence)
    found = {
        "unavailability": batches.share(down, whole, confidence),
        "failure_rate": failure_rate,
        "mean_up_time": failure_rate._reciprocal(),
    }
    if not outages["censored"].all():
        lengths = outages["end"] - outages["start"].clip(lower=batches.trace.since)
        repairs = batches.count(outages, ~outages["censored"])
        found["mean_repair_time"] = average(
            batches.count(outages, lengths), repairs, 0.0, confidence
        )
    return found
