"""Replacing a component before it fails: by its age, by the calendar or by its condition."""

from dataclasses import dataclass
from typing import Any

from depend._util import checks
from depend._util.units import Time
from depend.model.activities import Effect
from depend.model.builder import Builder, Unit
from depend.model.expressions import Expression, Variable
from depend.model.maintenance.policy import Maintenance, Periodic, charge
from depend.model.maintenance.testing import hiding_of
from depend.stats.composite import as_distribution
from depend.stats.discrete import Constant
from depend.stats.distribution import DistributionLike


def _replacing(net: Builder, name: str, unit: Unit, duration: Any) -> Variable:
    """A flag which, once set, makes the unit new after `duration`, in place of any repair."""
    flag = net.flag(f"{name} under way")
    unit._failure_when += (~flag,)
    unit.repair_while(~flag)
    net._shared.setdefault(("replacing", unit.component.name), []).append(flag)
    if duration is not None:
        unit.down_while(flag)

    def declare() -> None:
        effects = [flag.set(0), *unit._repaired]
        with net.within(unit.component):
            if duration is None:
                net.instant(f"{name} ends", guard=flag, effects=effects)
            else:
                net.activity(f"{name} ends", duration, guard=flag, effects=effects, kind="repair")

    net._last.append(declare)
    return flag


def _known_to_have_failed(net: Builder, unit: Unit) -> Expression:
    hiding = hiding_of(net, unit)
    return unit.broken if hiding is None else hiding.found


def _in_service(net: Builder, unit: Unit, failed: Expression) -> Expression:
    """True from each renewal until the next failure or replacement."""
    flags = net._shared["replacing", unit.component.name]
    return ~net.any([failed, *flags])


@dataclass(frozen=True, eq=False, kw_only=True)
class AgeReplacement(Maintenance):
    """A target that reaches `age` since it was last repaired or replaced is replaced by a new one.

    It is down for the `duration` of that, which costs `cost`. Age is calendar time, and goes
    on through a failure that is hidden.
    """

    age: Time
    duration: DistributionLike | Time | None = None
    cost: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_fixed("age")
        self._check_time("duration")
        self._check(checks.non_negative, "cost")

    def _attach(self, net: Builder) -> None:
        self._flags(net).update(
            (name, _replacing(net, name, unit, self.duration)) for name, unit in self._units(net)
        )

    def _flags(self, net: Builder) -> dict[str, Variable]:
        return net._shared.setdefault((AgeReplacement, self.name), {})

    def declare(self, net: Builder) -> bool:
        for name, unit in self._units(net):
            effects = [self._flags(net)[name].set(1), *charge(net, self.cost)]
            net.activity(
                f"{name} due",
                Constant(self.age),
                guard=_in_service(net, unit, _known_to_have_failed(net, unit)),
                effects=effects,
                kind="repair",
            )
        return True


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockReplacement(Periodic):
    """Every `interval`, each of the `targets` is replaced by a new one, whatever its age or state.

    It is down for the `duration` of that, which costs `cost`. `first` and `staggered` are as in a
    `ProofTest`.
    """

    duration: DistributionLike | Time | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_time("duration")

    def _attach(self, net: Builder) -> None:
        flags = [_replacing(net, name, unit, self.duration) for name, unit in self._units(net)]
        self._visit(net, [[flag.set(1)] for flag in flags])


@dataclass(frozen=True, eq=False, kw_only=True)
class Inspection(Periodic):
    """The `targets` degrade before they fail, and are inspected for that every `interval`.

    This is the delay-time model. A defect appears a time from `onset` after each renewal, and the
    target's own `failure` time runs from there. An inspection costs `cost` for each target, and sees a
    defect with probability `detection`. The target is then replaced, for `replacement_cost`, and is
    down for the `duration` of that. `first` and `staggered` are as in a `ProofTest`.
    """

    onset: DistributionLike
    detection: float = 1.0
    duration: DistributionLike | Time | None = None
    replacement_cost: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "onset", as_distribution(self._what("onset"), self.onset))
        self._check(checks.probability, "detection")
        self._check(checks.non_negative, "replacement_cost")
        self._check_time("duration")
        self._need("failure")

    def _attach(self, net: Builder) -> None:
        visits: list[list[Effect]] = []
        for name, unit in self._units(net):
            degraded, looked_at = net.flag(f"{name} defect"), net.flag(f"{name} looks")
            replacing = _replacing(net, name, unit, self.duration)
            unit._failure_when += (degraded,)
            unit.on_repair(degraded.set(0))
            seen = [replacing.set(1), *charge(net, self.replacement_cost)]
            net.instant(
                f"{name} decides",
                guard=looked_at,
                effects=[looked_at.set(0)],
                outcomes=[(self.detection, seen), (1 - self.detection, [])],
            )
            visits.append([looked_at.set(degraded & ~unit.broken & ~replacing)])
            net._shared[Inspection, name] = degraded
        self._visit(net, visits)

    def declare(self, net: Builder) -> bool:
        for name, unit in self._units(net):
            degraded = net._shared[Inspection, name]
            net.activity(
                f"{name} degrades",
                self.onset,
                guard=_in_service(net, unit, unit.broken) & ~degraded,
                speed=[*unit._environment],
                effects=[degraded.set(1)],
                kind="failure",
            )
        return True
