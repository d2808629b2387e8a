"""The result of `optimize`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from depend.display.result import Result, table_of
from depend.display.summary import Summary, Table, cell, counted
from depend.stats.estimate import Estimate

OBJECTIVE = "objective"


def spelled(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={cell(value)}" for name, value in point.items())


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Result):
    """The result of `optimize`.

    Attributes
    ----------
    best : dict
        The best parameters.
    objective : Estimate
        The objective there, from fresh runs.
    measures : dict
        The measures there, from fresh runs.
    confirmed : bool
        Whether the limits held on those runs.
    table : DataFrame
        A row for each design tried and measure.
    parameters : tuple of str
        The names of the parameters that were varied.
    warnings : tuple of str
        Reasons for care.
    """

    best: dict[str, Any]
    objective: Estimate
    measures: dict[str, Estimate]
    confirmed: bool
    table: pd.DataFrame
    parameters: tuple[str, ...]
    warnings: tuple[str, ...]
    _aim: str
    _as_good: dict[str, list[Any]]
    _how: str

    def _table(self) -> Table:
        return table_of("", self.table)

    def _data(self) -> dict[str, Any]:
        own = {"best": self.best, "objective": self.objective, "confirmed": self.confirmed}
        return {**own, "measures": self.measures, **super()._data()}

    def _summary(self) -> Summary:
        exact = self.objective.low == self.objective.high
        value = cell(self.objective.value) if exact else str(self.objective)
        lead = f"The {self._aim} is at" if self.confirmed else "Not confirmed:"
        answer = [f"{lead} {spelled(self.best)}: {value}."]
        for name, values in self._as_good.items():
            answer.append(f"Not significantly worse: {name} at {', '.join(map(cell, values))}.")
        rows = [(name, one.value, one.low, one.high) for name, one in self.measures.items()]
        designs = len(self.table) // self.table["measure"].nunique()
        return Summary(
            f"Optimum over {', '.join(self.parameters)}",
            answer,
            self.warnings,
            [Table("", ["measure", "value", "95% low", "95% high"], rows)],
            [f"It tried {counted(designs, 'design')}. {self._how}"],
        )
