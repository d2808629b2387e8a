"""A row for each unit and day, as Backblaze keeps them. Files are streamed, a block at a time."""

import csv
import io
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from depend.errors import InputError
from depend.trace.events import ERROR
from depend.trace.logs import filters, numbers
from depend.trace.logs.clock import Clock
from depend.trace.logs.columns import Layout
from depend.trace.logs.rows import Reading
from depend.trace.logs.sheet import Sheet, mask, missing, plain
from depend.trace.logs.statuses import failed_rows

_LAYOUT = {"date", "serialnumber", "failure"}
_READ = {*_LAYOUT, "model", "smart9raw"}
_BLOCK, _PENDING_ROWS, _DAY = 2**24, 2_000_000, 24.0
Opener = Callable[[], Any]


def _members(path: Path) -> list[tuple[str, Opener]]:
    if not zipfile.is_zipfile(path):
        return [(str(path), partial(pa.input_stream, str(path)))]
    archive = zipfile.ZipFile(path)
    names = (
        x for x in archive.namelist() if not x.endswith("/") and not Path(x).name.startswith(".")
    )
    return [(f"{path}/{name}", partial(archive.open, name)) for name in names]


def _header(opener: Opener) -> list[str]:
    """A file's columns, if it is plain CSV in this layout."""
    with (
        suppress(
            OSError, UnicodeError, csv.Error, pa.ArrowException, zipfile.BadZipFile, RuntimeError
        ),
        opener() as file,
    ):
        line = file.read(2**16).split(b"\n")[0].decode("utf-8-sig")
        if set(map(plain, header := next(csv.reader(io.StringIO(line)), []))) >= _LAYOUT:
            return header
    return []


def can_stream(sources: list[Any]) -> bool:
    try:
        members = [one for source in sources for one in _members(Path(source))]
    except (TypeError, OSError, zipfile.BadZipFile):
        return False
    return bool(members) and all(_header(opener) for _, opener in members)


def streamed(sources: list[Any], wanted: set[str]) -> Iterator[Sheet]:
    """Raises `pyarrow.ArrowInvalid` for a file that only the general reader can take."""
    for name, opener in (one for source in sources for one in _members(Path(source))):
        names, line = [x for x in _header(opener) if plain(x) in _READ | wanted], 2
        kinds = pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.large_string()), include_columns=names
        )
        with opener() as file:
            for block in pyarrow.csv.open_csv(
                file,
                pyarrow.csv.ReadOptions(block_size=_BLOCK, use_threads=False),
                convert_options=kinds,
            ):
                lines, line = np.arange(line, line + len(block)), line + len(block)
                yield Sheet.of(names, ([column] for column in block.columns), lines, name, "line")


class Snapshots:
    """Keeps only each unit's unbroken runs of days, and the failures."""

    def __init__(self, layout: Layout, clock: Clock, where: list[filters.Filter]) -> None:
        self.layout, self.clock, self.where = layout, clock, where
        self.rows = self.kept = self.repeated = 0
        self.warnings: list[str] = []
        self._names = pd.Index([], dtype=object)
        self._groups: list[Any] = []
        self._runs: list[pd.DataFrame] = []
        self._failures: list[pd.DataFrame] = []

    def add(self, sheet: Sheet) -> None:
        self.rows += len(sheet)
        sheet = replace(sheet, warnings=self.warnings, notes=[])
        for one in self.where:
            sheet = sheet.rows(filters.passing(sheet, one, self.clock.decimal))
        columns = {role: sheet.find(names[0]) for role, names in self.layout.roles.items() if names}
        blank = missing(sheet.cells[columns["component"]]) | missing(sheet.cells[columns["time"]])
        sheet.report(blank, "Rows with no unit or no date", "left out")
        if not len(sheet := sheet.rows(~blank)):
            return
        self.kept += len(sheet)
        unit, day = self._units(sheet, columns), self._days(sheet, columns["time"])
        age = np.full(len(sheet), np.nan)
        if columns.get("entry"):
            age = numbers.numbers(sheet, sheet.cells[columns["entry"]], self.clock.decimal)
        runs = pd.DataFrame(
            {"unit": unit, "first": day, "last": day, "age": age.astype(np.float32)}
        )
        self._runs.append(runs)
        self._failures.append(
            runs[
                failed_rows(sheet, replace(self.layout, roles={"failed": [str(columns["failed"])]}))
            ]
        )
        if sum(map(len, self._runs[1:])) > _PENDING_ROWS:
            self._runs = [self._joined()]

    def _units(self, sheet: Sheet, columns: dict[str, Any]) -> Any:
        parts = [
            sheet.cells[sheet.column(name, "component")] for name in self.layout.roles["component"]
        ]
        codes, names = pd.factorize(parts[0].str.cat(parts[1:], sep="/") if parts[1:] else parts[0])
        known = self._names.get_indexer(names := np.array(names, dtype=object))
        if (fresh := known < 0).any():
            known[fresh] = len(self._names) + np.arange(fresh.sum())
            self._names = self._names.append(pd.Index(names[fresh], dtype=object))
            rows = np.unique(codes, return_index=True)[1][fresh]
            groups = (
                sheet.cells[columns["group"]].take(rows)
                if columns.get("group")
                else [""] * len(rows)
            )
            self._groups += list(groups)
        return known[codes].astype(np.int32)

    def _days(self, sheet: Sheet, name: Any) -> Any:
        codes, _ = pd.factorize(sheet.cells[name])
        distinct = sheet.rows(~mask(pd.Series(codes).duplicated()))
        (hours,) = self.clock.times(distinct, [[name]])
        return np.floor((hours + 1) / _DAY).astype(np.int32)[
            codes
        ]  # an hour for a change of the clocks

    def _joined(self) -> pd.DataFrame:
        runs = pd.concat(self._runs, ignore_index=True)
        self._runs = []
        runs = runs.take(np.lexsort((runs["first"], runs["unit"])))
        unit, first, last = (runs[name].to_numpy() for name in ("unit", "first", "last"))
        reach = pd.Series(last).groupby(unit).cummax().to_numpy()
        starts = np.flatnonzero(
            np.append(True, (unit[1:] != unit[:-1]) | (first[1:] > reach[:-1] + 1))
        )
        joined = runs.take(starts).assign(last=np.maximum.reduceat(last, starts))
        self.repeated += int(
            (last - first + 1).sum() - (joined["last"] - joined["first"] + 1).sum()
        )
        return joined

    def reading(self, sheet: Sheet) -> Reading:
        """A unit is watched for the whole of each of its days, and fails at the end of one."""
        if not self.kept:
            raise InputError(f"{sheet.name} has no usable records. {' '.join(self.warnings)}")
        runs, failures = (
            self._joined(),
            pd.concat(self._failures).drop_duplicates(["unit", "first"]),
        )
        sheet.warnings += self.warnings[:10] + [
            f"{len(self.warnings) - 10} more warnings are like those."
        ] * (len(self.warnings) > 10)
        if self.where:
            sheet.notes.append(f"--where keeps {self.kept:,} of {self.rows:,} rows.")
        for count, what in (
            (self.repeated, "Rows that repeat a unit and day: {:,}; counted once."),
            (
                int(runs["unit"].duplicated().sum()),
                "Gaps in a unit's days: {:,}; taken as unwatched.",
            ),
            (
                int(failures["unit"].duplicated().sum()),
                "Units that fail again: {:,}; each failure counts.",
            ),
        ):
            sheet.warnings += [what.format(count)] * bool(count)
        watched = pd.DataFrame(
            {
                "component": self._names[runs["unit"]],
                "start": runs["first"].to_numpy() * _DAY,
                "end": (runs["last"].to_numpy() + 1) * _DAY,
                "age": runs["age"].where(runs["age"] >= 0).to_numpy(float),
                "group": np.array(self._groups, dtype=object)[runs["unit"]],
            }
        )
        time = (failures["first"].to_numpy() + 1) * _DAY
        names = pd.Categorical(self._names[failures["unit"]])
        records = pd.DataFrame(
            {"component": names, "start": time, "end": time, "event": ERROR, "censored": False}
        )
        return Reading(records, watched)


def read_snapshots(
    sheets: Iterable[Sheet], head: Sheet, layout: Layout, clock: Clock, where: list[filters.Filter]
) -> tuple[Reading, int]:
    """With the number of rows. Notes and warnings go to `head`."""
    found = Snapshots(layout, clock, where)
    for sheet in sheets:
        found.add(sheet)
    return found.reading(head), found.rows
