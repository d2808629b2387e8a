"""From what a log's rows say to a `Trace`: the window, the population, and who was watched when."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from depend.errors import InputError
from depend.trace import watching
from depend.trace.logs.advice import worded
from depend.trace.logs.clock import Clock
from depend.trace.logs.rows import NO_ID, Reading
from depend.trace.logs.sheet import Sheet
from depend.trace.trace import Trace, within


@dataclass
class Observation:
    sheet: Sheet
    clock: Clock
    kind: str
    entries: int
    population: int | None
    since: Any
    until: Any

    def trace(self, reading: Reading) -> Trace:
        sheet, records, watched = self.sheet, reading.records, reading.watched
        if not len(records) and not len(reading.times) and (watched is None or not len(watched)):
            raise InputError(f"{sheet.name} has no usable records. {' '.join(sheet.warnings)}")
        if reading.units is not None:
            return self._of_lives(records, reading.units)
        times = np.concatenate(
            [
                x[["start", "end"]].to_numpy(float).ravel()
                for x in (records, watched)
                if x is not None
            ]
        )
        times = np.append(times, reading.times)
        times = times[np.isfinite(times)]
        first, last = self._window(
            times
            if self.kind != "polls" or watched is None
            else watched[["start", "end"]].to_numpy(),
            watched,
        )
        # An outage that was under way at the start keeps a start before it, so is no new failure.
        before = np.nextafter(min(first, times.min(initial=first)), -np.inf)
        kept = within(records.assign(start=np.maximum(records["start"], before)), first, last)
        self._report_lost(records, kept, "Records outside the observation")
        names = set(records["component"].unique()) | reading.names
        if watched is None and "group" in records:
            watched = records.drop_duplicates("component")[["component", "group"]].assign(
                start=first, end=last
            )
        if watched is None:
            population = self._population(names, len(names))
        else:
            watched, population = self._watched(watched, names, first, last)
            seen = watching.pieces(kept.assign(place=np.arange(len(kept))), watched)
            inside = kept.take(np.unique(seen["place"]))
            self._report_lost(kept, inside, "Records while their component was not watched")
            kept, names = inside, set(watched["component"]) - {""}
        kept = kept.drop(columns=["row", "group"], errors="ignore")
        return self._made(kept, first, last, population, sorted(names), watched)

    def _report_lost(self, before: pd.DataFrame, after: pd.DataFrame, what: str) -> None:
        if len(after) < len(before) and "row" in before:
            self.sheet.report(np.setdiff1d(before["row"], after["row"]), what, "left out")
        elif len(after) < len(before):
            self.sheet.warnings.append(f"{what}: {len(before) - len(after):,}; left out.")

    def _window(self, times: Any, watched: pd.DataFrame | None) -> tuple[float, float]:
        first = (
            times.min(initial=np.inf)
            if self.since is None
            else self.clock.moment("since", self.since)
        )
        last = (
            times.max(initial=-np.inf)
            if self.until is None
            else self.clock.moment("until", self.until)
        )
        if last <= first:
            raise InputError(
                f"the observation of {self.sheet.name} has no length: check --since and --until"
            )
        ends = [
            word for word, value in (("first", self.since), ("last", self.until)) if value is None
        ]
        if ends and (watched is None or self.kind not in ("polls", "totals", "snapshots")):
            self.sheet.notes.append(
                f"The observation is bounded by the {' and '.join(ends)} time in the log; "
                "--since and --until give the true bounds."
            )
        return float(first), float(last)

    def _population(self, names: set[str], known: int, all_listed: bool = False) -> int:
        if self.population is None:
            if known > 1 and not all_listed:
                self.sheet.notes.append(
                    f"The population is the {known:,} components in the log; "
                    "--population adds those that never failed."
                )
            return known
        if self.population == known - 1 and NO_ID in names:
            self.sheet.warnings.append(f"The population is one more than given, for {NO_ID!r}.")
            return known
        return self.population

    def _watched(
        self, spans: pd.DataFrame, names: set[str], first: float, last: float
    ) -> tuple[pd.DataFrame, int]:
        spans = spans[[name for name in watching.COLUMNS if name in spans]].astype(
            {"component": object}
        )
        if others := sorted(names - set(spans["component"])):
            self.sheet.warnings.append(
                f"Components with no dates of service: {len(others):,} ({', '.join(others[:5])}); "
                "taken to be watched throughout."
            )
            spans = pd.concat(
                [spans, pd.DataFrame({"component": others, "start": first, "end": last})]
            )
        spans["start"] = spans["start"].replace(-np.inf, first).clip(upper=spans["end"])
        spans["group"] = spans["group"].astype(object).fillna("") if "group" in spans else ""
        spans = watching.normalised(spans, first, last)
        known = watching.population_of(spans)
        population = self._population(
            names,
            known,
            all_listed=self.kind not in ("outages", "incidents", "events", "transitions"),
        )
        if population > known:
            self.sheet.warnings.append(
                f"The {population - known:,} components that the log does not name were taken to be "
                "watched throughout, with no failures."
            )
            rest = {
                "component": [""],
                "start": first,
                "end": last,
                "age": 0.0,
                "count": population - known,
                "group": "",
            }
            spans = pd.concat([pd.DataFrame(rest), spans], ignore_index=True)
        return spans, population

    def _of_lives(self, records: pd.DataFrame, units: int) -> Trace:
        if self.since is not None or self.until is not None:
            raise InputError("a table of lifetimes has no calendar, so takes no --since or --until")
        if not records["end"].any():
            raise InputError(f"every lifetime in {self.sheet.name} is zero")
        if self.population is not None and self.population != units:
            self.sheet.warnings.append(
                f"--population is {self.population:,}, but the table gives the ages of {units:,} units, and "
                "only those count. Add a censored row for the others, with their age and a count."
            )
        names = sorted(records["component"].unique())
        population = max(units, len(names))
        return self._made(
            records.drop(columns="row"), 0.0, records["end"].max(), population, names, None
        )

    def _made(
        self,
        records: pd.DataFrame,
        since: float,
        until: float,
        population: int,
        names: list[str],
        watched: Any,
    ) -> Trace:
        return Trace(
            records,
            since=since,
            until=until,
            population=population,
            components=names,
            origin=self.clock.origin,
            entries=self.entries,
            notes=list(dict.fromkeys(map(worded, self.sheet.notes))),
            warnings=list(dict.fromkeys(map(worded, self.sheet.warnings))),
            watched=watched,
            kind=self.kind,
            life_unit=self.clock.life_unit,
            written_unit=self.clock.written_unit,
        )
