"""The result of `estimate`."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from depend._util.units import hours_in
from depend.display import words
from depend.display.result import Result
from depend.display.summary import Summary, Table
from depend.errors import InputError
from depend.model.system import System
from depend.stats.estimate import Estimate
from depend.stats.measure_names import COMPLEMENTS
from depend.studies.estimate.measure import Measure
from depend.studies.estimate.paths import failing_runs, weighted_trace

if TYPE_CHECKING:
    from depend.trace.trace import Trace

_LABELS = {
    "effective_samples": "effective sample size",
    "largest_share": "largest sample's share",
    "gain": "gain over plain simulation",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimation(Result, Estimate):
    """An `Estimate`, with how it was reached and whether to trust it.

    `converged` is true only if the precision was reached and no second opinion disagreed; `checks`
    names those that were passed, and `stopped` says why it ended. `samples` counts the runs that were
    branched from, `events` the work, and `hits` how often a branch earned something.
    `effective_samples` is the effective sample size, and `largest_share` the heaviest sample's part
    of the value. `gain` is roughly how many times more events plain simulation would need. `paths`
    lists the sets of faults that contribute most, with their shares, and `history` the estimate as
    the samples grew. `unsteered` names the streams of randomness that were left as they are, and
    `unsteered_bound` is then the upper limit from unbiased runs, which cannot have left them out.
    """

    measure: str
    horizon: float | None
    seed: int
    engine: str
    method: str
    converged: bool
    stopped: str
    samples: int = 0
    events: int = 0
    hits: int = 0
    effective_samples: float = 0.0
    largest_share: float = 0.0
    gain: float = math.nan
    paths: tuple[tuple[str, float], ...] = ()
    history: tuple[tuple[int, Estimate], ...] = ()
    warnings: tuple[str, ...] = ()
    checks: tuple[str, ...] = ()
    unsteered: tuple[str, ...] = ()
    unsteered_bound: float = math.nan
    _system: System
    _sound: bool = True
    _how: str = ""
    _measure: Measure | None = None
    _undecided: float = 0.0  # what is added to the upper limit of a chance of ever failing
    _replays: bool = True  # whether its runs are those of the user's own system

    def _at(self, confidence: float) -> Estimate:
        if self._measure is None:
            return self
        found = self._measure.estimate(confidence)
        found = (
            replace(found, high=min(found.high + self._undecided, 1.0))
            if self._undecided
            else found
        )
        return (
            found._complement()
            if self.measure in COMPLEMENTS.keys() - {self._measure.request.measure}
            else found
        )

    @cached_property
    def trace(self) -> "Trace":
        """A sample of the paths that failed, one to a run, each with its weight.

        For a measure over a horizon, the weighted mean over its runs of each run's payoff
        estimates the measure.
        """
        if self._measure is None or not self.hits:
            raise InputError("there is no trace: no steered path failed")
        return weighted_trace(self._measure)

    @cached_property
    def failing_runs(self) -> tuple[str, ...]:
        """Some of the runs that failed, the likeliest first, each as a name that `explain` replays."""
        return (
            failing_runs(self._measure, self._system)
            if self._measure and self.hits and self._replays
            else ()
        )

    def _diagnostics(self) -> dict[str, Any]:
        names = (
            "method",
            "samples",
            "events",
            "hits",
            "effective_samples",
            "largest_share",
            "gain",
        )
        return {name: getattr(self, name) for name in names}

    def _table(self) -> Table:
        row = {"measure": self.measure, **Estimate.to_dict(self), "converged": self.converged}
        row |= self._diagnostics()
        return Table("", list(row), [list(row.values())])

    def _data(self) -> dict[str, Any]:
        hours = hours_in(self._system.time_unit)
        plain = Estimate(self.value, self.low, self.high, self.stderr)
        plain = plain._scaled(hours) if self.measure == "mttf" else plain
        return {
            **{
                name: getattr(self, name)
                for name in ("measure", "seed", "engine", "converged", "stopped")
            },
            **plain.to_dict(),
            "rel_error": self.rel_error,
            "horizon": self.horizon and self.horizon * hours,
            "measures": {self.measure: plain},
            **self._diagnostics(),
            "checks": list(self.checks),
            "unsteered": list(self.unsteered),
            "unsteered_bound": self.unsteered_bound,
            "paths": [{"path": path, "share": share} for path, share in self.paths],
        }

    def _summary(self) -> Summary:
        unit = self._system.time_unit
        over = (
            f" {'at' if self.measure.startswith('point_') else 'over'} {self.horizon:,.10g} {unit}"
            if self.horizon
            else ""
        )
        answer = [
            f"{self.measure}{over}: {Estimate.__str__(self)}{' ' + unit if self.measure == 'mttf' else ''}"
        ]
        if self.value and (meaning := words.meaning(self.measure, self.value, unit, self.horizon)):
            answer.append(meaning)
        diagnostics = [(_LABELS.get(name, name), x) for name, x in self._diagnostics().items()][1:]
        passed = [f"Checks passed: {', '.join(self.checks)}."] if self.checks else []
        return Summary(
            self._system.name,
            [*answer, f"Stopped because {self.stopped}."],
            self.warnings,
            [
                Table("Diagnostics", ["", "value"], diagnostics if self.samples else []),
                Table(
                    "Paths to failure that contribute most",
                    ["share", "path"],
                    [p[::-1] for p in self.paths],
                    exact=0,
                ),
            ],
            [*passed, f"Method: {self.method}{self._how}. Seed {self.seed}, {self.engine} engine."],
        )
