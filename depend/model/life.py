"""A unit's own failure mode: the stages of its life, how fast they pass, and its common causes."""

import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from depend.errors import InputError
from depend.model.activities import Effect
from depend.model.expressions import Expression, Linear
from depend.model.net import Net
from depend.stats.distribution import Distribution
from depend.stats.families import Exponential
from depend.stats.transforms import survival_transform


class Factor(NamedTuple):
    """A factor of the speed of ageing, and the part that added it. A switch is only ever 0 or 1."""

    speed: Expression
    is_switch: bool
    source: str

    @property
    def form(self) -> Linear:
        return self.speed._linear()


@dataclass(frozen=True, eq=False)
class CommonCause:
    """An activity that ends several `lives` at once, and takes its `rate` out of each."""

    name: str
    rate: float
    lives: Sequence["Life"]

    @functools.cached_property
    def factors(self) -> list[Factor]:
        """Those that all the lives share, such as a load."""
        shared = set.intersection(*({one.form for one in life.factors} for life in self.lives))
        return [one for one in self.lives[0].factors if one.form in shared]


class Life:
    """The time from new to failure: any earlier stages, and then the component's ``failure`` time.

    Every stage runs while all `conditions` hold, at the product of the `factors` and the
    `environment`. So a feature that adds to those need not know of the stages, nor the reverse.
    """

    def __init__(self, net: Net, name: str, last: Distribution | None) -> None:
        self._net, self._name, self.last = net, name, last
        self.factors: list[Factor] = []
        self.environment: list[Expression] = []  # which also drives the faults that the part brings
        self.conditions: list[Expression] = []
        self.last_stage_while: list[Expression] = []
        self.common_causes: list[CommonCause] = []
        self.stages: dict[
            str, tuple[Distribution, int]
        ] = {}  # by activity: its time, and how often

    def add_stage(
        self, name: str, time: Distribution, guard: Expression, effect: Effect, count: int = 1
    ) -> None:
        """Add the activity of an earlier stage. It gets its speed when the unit is declared."""
        self.stages[name] = time, count
        guard = self._net.all([guard, *self.conditions])
        self._net.activity(name, time, guard=guard, effects=[effect], kind="failure")

    def mean_rate(self, time_unit: str) -> float:
        """The reciprocal of its mean length."""
        times = self._times(time_unit)
        if len(times) == 1 and isinstance(times[0], Exponential):
            return times[0].rate
        return 1 / sum(time.mean for time in times)

    def _times(self, time_unit: str) -> list[Distribution]:
        assert self.last is not None
        earlier = [time for time, count in self.stages.values() for _ in range(count)]
        return [time._in(time_unit) for time in (*earlier, self.last)]

    @property
    def has_factors_of_its_own(self) -> bool:
        """Whether it may age at another speed than its common causes, without standing still."""
        return any(
            one.form not in {shared.form for shared in cause.factors}
            for cause in self.common_causes
            for one in self.factors
            if not one.is_switch
        )

    def speeds(self, time_unit: str) -> list[Expression | float]:
        """The factors of each stage's speed, less what the common causes take."""
        speeds: list[Expression | float] = [one.speed for one in self.factors]
        if self.has_factors_of_its_own:
            total, share = sum(c.rate for c in self.common_causes), self._common_share(time_unit)
            taken = (share * c.rate / total * _product(c.factors) for c in self.common_causes)
            speeds = [self._net.max(_product(self.factors) - self._net.sum(taken), 0)]
        elif self.common_causes:
            speeds.append(max(1 - self._common_share(time_unit), 0.0))
        return [*speeds, *self.environment]

    def _common_share(self, time_unit: str) -> float:
        """By how much the stages slow down, so that the mean life stays as it was.

        A life T at speed c, cut short by shocks of rate r, has the mean (1 - E exp(-r T / c)) / r.
        For a single exponential stage, 1 - c is the shocks' share of its rate.
        """
        rate = self.mean_rate(time_unit)
        share = sum(cause.rate / rate for cause in self.common_causes)
        if share > 1 + 1e-12:
            raise InputError(f"the common causes of {self._name!r} add up to more than its rate")
        if not self.stages or share >= 1:
            return share
        from scipy.optimize import brentq

        def excess(log_speed: float) -> float:
            s = share * rate / math.exp(log_speed)
            cut = [s * survival_transform(t, np.array([s]))[0].real for t in self._times(time_unit)]
            with np.errstate(divide="ignore"):
                return -math.expm1(np.log1p(-np.minimum(cut, 1.0)).sum()) - share

        return -math.expm1(brentq(excess, -40.0, 1.0, xtol=1e-15))


def _product(factors: Sequence[Factor]) -> Expression | float:
    return functools.reduce(operator.mul, (one.speed for one in factors), 1.0)
