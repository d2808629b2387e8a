"""The result of `explain`."""

from dataclasses import dataclass
from typing import Any

from depend._util.units import hours_in
from depend.display.result import Result
from depend.display.summary import MOST_ROWS, Summary, Table, counted
from depend.engines.process.run import Line
from depend.studies.explain.schedule import FaultSchedule


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Explanation(Result):
    """The result of `explain`. Its table has a row for each fault, outage, message and note.

    Attributes
    ----------
    name : str
        The system's name.
    horizon : float
        The mission time, in `time_unit`.
    time_unit : str
        The system's time unit.
    failed : bool
        Whether the run failed.
    time : float
        When it did, in `time_unit`.
    cause : str
        Why it did.
    schedule : FaultSchedule
        The run's faults.
    minimal : Explanation
        The run with the fewest of them that still fails, whose schedule suits a regression test. It
        is None if the run did not fail, or was not shrunk.
    simpler : Explanation
        Where many faults are needed only for their timing, another run that fails by the same cause
        with fewer.
    warnings : tuple of str
        Reasons for care.
    """

    name: str
    horizon: float
    time_unit: str
    failed: bool
    time: float | None
    cause: str
    schedule: FaultSchedule
    minimal: "Explanation | None" = None
    simpler: "Explanation | None" = None
    warnings: tuple[str, ...] = ()
    _lines: tuple[Line, ...]

    def _rows(self, lines: tuple[Line, ...]) -> list[tuple[float, str, str, str]]:
        return [(x.time, x.kind, f"{x.who} > {x.whom}" if x.whom else x.who, x.text) for x in lines]

    def _table(self) -> Table:
        return Table("", ["time", "event", "where", "what"], self._rows(self._lines))

    def _data(self) -> dict[str, Any]:
        hours = hours_in(self.time_unit)
        rows = [{**row, "time": row["time"] * hours} for row in super()._data()["rows"]]
        return {
            "failed": self.failed,
            "time": self.time and self.time * hours,
            "cause": self.cause,
            "horizon": self.horizon * hours,
            "events": rows,
            "schedule": repr(self.schedule),
            "minimal": self.minimal,
            "simpler": self.simpler,
        }

    @staticmethod
    def _telling_of(lines: tuple[Line, ...], most: int) -> tuple[Line, ...]:
        """The last lines, and as many of the earlier faults and outages as there is room for."""
        faults = [k for k, line in enumerate(lines) if line.kind in ("fault", "down", "up")]
        kept = set(faults[-most // 3 :])
        kept.update([k for k in range(len(lines)) if k not in kept][len(kept) - most :])
        return tuple(lines[k] for k in sorted(kept))

    def _story(self, title: str) -> Table:
        lines = self._telling_of(self._lines, MOST_ROWS)
        part = f": {len(lines)} of its {len(self._lines):,} events" * (
            len(lines) < len(self._lines)
        )
        return Table(
            title + part, [f"time ({self.time_unit})", "event", "where", "what"], self._rows(lines)
        )

    @property
    def _title_of_least(self) -> str:
        which = f"Run {self.simpler.schedule.run}" if self.simpler else "The run"
        return f"{which} with the fewest faults"

    def _summary(self) -> Summary:
        faults, unit = counted(len(self.schedule.faults), "fault"), self.time_unit
        if not self.failed:
            answer = [f"It did not fail within {self.horizon:,.10g} {unit}, with {faults}."]
        else:
            answer = [
                f"It failed at {self.time:,.6g} {unit}{': ' * bool(self.cause)}{self.cause}, after {faults}."
            ]
        tables, code = [self._story("The run")], ""
        if self.minimal is not None:
            least, count = self.simpler or self.minimal, len(self.minimal.schedule.faults)
            if count < len(self.schedule.faults):
                answer.append(f"It still fails with {count} of them, each needed.")
            if self.simpler is not None:
                fewer = counted(len(least.schedule.faults), "fault")
                answer.append(f"Run {least.schedule.run} fails in the same way with {fewer}.")
            if len(least.schedule.faults) < len(self.schedule.faults):
                tables.append(least._story(self._title_of_least))
            test = f"assert not dp.explain(system, horizon={self.horizon!r}, run=schedule).failed"
            code = f"# A regression test\nschedule = dp.{least.schedule!r}\n{test}"
        return Summary(self.name, answer, self.warnings, tables, code=code)
