"""What `analyze` says of lives: Weibull fits of all units, of each group and of each failure mode."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from depend._util import checks
from depend._util.units import LOG_HOURS, Hours, Time, read_time
from depend.display.result import table_of
from depend.display.summary import Table
from depend.errors import InputError
from depend.measure import groups
from depend.measure.acceleration import AcceleratedFit, accelerated
from depend.measure.batches import with_limits
from depend.measure.durations import Durations
from depend.measure.fitting import Fit, fit
from depend.stats.estimate import Estimate
from depend.trace.trace import Trace

_SIGNIFICANT = 0.05
_NAMES = ("shape", "scale", "b10", "reliability")


@dataclass(frozen=True)
class Questions:
    """The arguments of `analyze`."""

    age: Time | None = None
    shape: float | None = None
    law: str | None = None
    use: float | str | None = None


class LifeAnswers:
    """Its fits are in the unit of the trace's lives. What it prints is in the table's own `unit`."""

    def __init__(self, trace: Trace, sample: Durations, asked: Questions) -> None:
        self._trace, self._sample, self._shape = trace, sample, asked.shape
        self.unit = trace.written_unit or trace.life_unit
        self._size = LOG_HOURS[trace.written_unit] if trace.written_unit else 1.0
        self.age = self._age(asked.age)
        self.pooled = self._weibull(sample)
        self.in_use = self._accelerated(asked)

    def _age(self, asked: Time | None) -> float:
        if asked is None:
            return float(
                f"{np.median(self._sample.values[self._sample.values > 0]) / self._size:.1g}"
            )
        age = read_time("age", asked)
        if isinstance(age, Hours) and self._trace.life_unit != "h":
            raise InputError(f"the age must be a number of {self.unit}, as the lives are")
        return checks.positive("age", age / self._size if isinstance(age, Hours) else age)

    def _weibull(self, sample: Durations) -> Fit | None:
        if self._shape is None and not groups.has_a_shape(sample):
            return None
        return fit(sample, "weibull", shape=self._shape).best

    def _accelerated(self, asked: Questions) -> AcceleratedFit | None:
        if asked.law is None and asked.use is None:
            return None
        if asked.law is None or asked.use is None or not self._groups:
            raise InputError(
                "an accelerated life needs a law, a stress of use, and the column of stresses as the group"
            )
        if asked.shape is not None:
            raise InputError("an accelerated life estimates its shape, so takes no known one")
        return accelerated(self._groups, asked.law, asked.use)

    @cached_property
    def _groups(self) -> dict[str, Durations]:
        return groups.lives_by_group(self._trace)

    @cached_property
    def _largest(self) -> dict[str, Durations]:
        return dict(list(self._groups.items())[: groups.MOST_GROUPS])

    @cached_property
    def _modes(self) -> dict[str, Durations]:
        return groups.lives_by_mode(self._trace)

    @cached_property
    def by_group(self) -> dict[str, Fit]:
        fits = {name: self._weibull(sample) for name, sample in self._largest.items()}
        return {name: one for name, one in fits.items() if one is not None}

    @cached_property
    def by_mode(self) -> dict[str, Fit]:
        """A mode with one failure has no shape, so is given a constant hazard."""
        if len(self._modes) > groups.MOST_GROUPS:
            return {}
        return {
            name: self._weibull(sample) or fit(sample, "weibull", shape=1).best
            for name, sample in self._modes.items()
        }

    @cached_property
    def tests(self) -> dict[str, float]:
        return groups.differences(self._largest) if self._largest else {}

    @property
    def _p_of_alike(self) -> float:
        """The lesser p of the two tests that the groups are alike in all, by Bonferroni's rule."""
        found = [p for name, p in self.tests.items() if name != "same shape"]
        return min(len(found) * min(found), 1.0) if found else math.nan

    @property
    def hides_pooled(self) -> bool:
        """A fit to a mixture of different groups describes none of them."""
        return self.in_use is not None or (bool(self.by_group) and self._p_of_alike < _SIGNIFICANT)

    def _figures(self, fitted: Fit | AcceleratedFit) -> dict[str, Estimate]:
        return {
            "shape": fitted.parameters["shape"],
            "scale": fitted.parameters["scale"]._scaled(1 / self._size),
            "mean": fitted.parameters["mean"]._scaled(1 / self._size),
            "b10": fitted.b_life()._scaled(1 / self._size),
            "reliability": fitted.reliability(self.age * self._size),
        }

    def _sentence(self, subject: str, fitted: Fit | AcceleratedFit) -> str:
        found, at = self._figures(fitted), f"{self.age:,.6g} {self.unit}"
        shape = found["shape"]
        if math.isinf(found["scale"].value) and isinstance(fitted, Fit):
            life = fitted.distribution
            return (
                f"{subject}none failed. With a shape of {shape.value:g} and 95% confidence, B10 is at "
                f"least {float(life.quantile(0.1)) / self._size:,.4g} {self.unit}, and the reliability at "
                f"{at} at least {float(life.survival(self.age * self._size)):.4g}."
            )
        meaning = (
            "" if 1 in shape else ", so wear-out" if shape.value > 1 else ", so early failures"
        )
        said = f"{shape.value:g}, as assumed" if shape.low == shape.high else f"{shape}{meaning}"
        return (
            f"{subject}Weibull shape {said}. B10 is {found['b10']} {self.unit}. The reliability at {at} "
            f"is {found['reliability']}."
        )

    def answer(self) -> list[str]:
        lines = []
        if self.in_use is not None:
            lines.append(self._sentence(f"In use, at {self.in_use.use}: ", self.in_use))
        elif self.pooled is not None and not self.hides_pooled:
            lines.append(
                self._sentence("All units: " * bool(self._groups or self._modes), self.pooled)
            )
        if self.tests and self.in_use is None:
            verdict = "differ" if self._p_of_alike < _SIGNIFICANT else "do not differ significantly"
            lines.append(f"The {len(self._largest)} groups {verdict} (p = {self._p_of_alike:.2g}).")
        shown = self.by_group if self.hides_pooled and self.in_use is None else {}
        for noun, fits in (("Group", shown), ("Mode", self.by_mode)):
            few = fits.items() if len(fits) <= 4 else ()
            lines += [self._sentence(f"{noun} {name}: ", one) for name, one in few]
        return lines

    def warnings(self) -> list[str]:
        doubts = list(self.in_use.warnings) if self.in_use else []
        if self.in_use is not None and self.tests.get("same shape", 1) < 0.01:
            doubts.append(
                f"The shape changes with the stress (p = {self.tests['same shape']:.2g}), which the law "
                "does not allow for. High stress may bring other failure modes."
            )
        if self.pooled is None:
            doubts.append(
                "With under two distinct failures no shape can be estimated. Give a known shape."
            )
        elif unfitted := [name for name in self._largest if name not in self.by_group]:
            doubts.append(
                f"Groups with too few failures for a shape of their own: {', '.join(unfitted)}."
            )
        if len(self._groups) > len(self._largest) and self.in_use is None:
            doubts.append(f"Only the {groups.MOST_GROUPS} largest groups were fitted and tested.")
        if len(self._modes) > len(self.by_mode):
            doubts.append(
                f"There are over {groups.MOST_GROUPS} failure modes, so they were not fitted apart."
            )
        if self.by_mode and self._sample._vague.any():
            doubts.append(
                "For each mode, a failure by another within an interval was put at its middle."
            )
        return doubts

    def _frame(self, noun: str, fits: dict[str, Fit]) -> pd.DataFrame:
        figures = [self._figures(one) for one in fits.values()]
        columns: dict[str, Any] = {noun: list(fits)}
        columns["failures"] = [round(one.sample._endings) for one in fits.values()]
        for name in _NAMES:
            columns |= with_limits(name, [one[name] for one in figures])
        return pd.DataFrame(columns)

    @cached_property
    def _frames(self) -> dict[str, pd.DataFrame]:
        return {
            "group": self._frame("group", self.by_group),
            "mode": self._frame("mode", self.by_mode),
        }

    def _main_figures(self) -> dict[str, Estimate]:
        if self.in_use is None:
            return self._figures(self.pooled) if self.pooled else {}
        return self.in_use.parameters | self._figures(self.in_use)

    def tables(self) -> list[Table]:
        rows = [(name, x.value, x.low, x.high) for name, x in self._main_figures().items()]
        title = f"Weibull fit{f' at {self.in_use.use}' if self.in_use else ''}, in {self.unit}"
        main = Table(title, ["parameter", "value", "95% low", "95% high"], rows)
        tables = [] if self.hides_pooled and self.in_use is None else [main]
        for noun, frame in self._frames.items():
            narrow = frame.filter(regex="^(?!reliability)").rename(
                columns=lambda name: name.rpartition("_")[2]
            )
            tables.append(table_of(f"Weibull fit by {noun}, in {self.unit}", narrow, exact=2))
        return [*tables, Table("Are the groups alike?", ["test", "p"], list(self.tests.items()))]

    def data(self) -> dict[str, Any]:
        return {
            "unit": self.unit,
            "age": self.age,
            **(self._figures(self.pooled) if self.pooled else {}),
            "in_use": self.in_use and self.in_use._data() | {"parameters": self._main_figures()},
            "by_group": self._frames["group"],
            "by_mode": self._frames["mode"],
            "group_tests": self.tests,
        }
