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
    """Age replacement: a unit is replaced by a new one when it reaches a given age.

    A time is a number in the model's time unit, or text with a unit, such as "30 min".

    Parameters
    ----------
    name : str
        Its name in results, traces and pictures, unique within a system.
    targets : list of Part
        The components to maintain. A group stands for those in it.
    age : Time
        The calendar time since its last repair or replacement. It goes on through a hidden failure.
    duration : DistributionLike or Time, optional
        How long the unit is down for a replacement.
    cost : float, default 0
        The price of one replacement.

    Examples
    --------
    A belt that would break at 100 hours never does:

    >>> import depend as dp
    >>> belt = dp.Component("belt", failure=dp.Constant(100))
    >>> system = dp.System(belt, maintenance=[dp.AgeReplacement("change", [belt], age=90, cost=5)])
    >>> dp.simulate(system, horizon=1000, runs=10)["failures"].value
    0.0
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
    """Block replacement: units are replaced by the calendar, whatever their age or state.

    A time is a number in the model's time unit, or text with a unit, such as "30 min".

    Parameters
    ----------
    name : str
        Its name in results, traces and pictures, unique within a system.
    targets : list of Part
        The components to maintain. A group stands for those in it.
    interval : Time
        The time between two visits to a target.
    first : Time, optional
        The time of the first visit; by default one interval.
    staggered : bool, default False
        Whether the targets' visits are spread evenly over the interval.
    cost : float, default 0
        The price of replacing one target.
    duration : DistributionLike or Time, optional
        How long a target is down for a replacement.

    Examples
    --------
    Ten replacements in 1,000 hours, at 5 each:

    >>> import depend as dp
    >>> lamp = dp.Component("lamp", failure=dp.Weibull(shape=3, scale=200))
    >>> policy = dp.BlockReplacement("relamp", [lamp], interval=99, cost=5)
    >>> result = dp.simulate(dp.System(lamp, maintenance=[policy]), horizon=1000, runs=10)
    >>> round(result["cost"].value, 6)
    0.05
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
    """Periodic inspections that may find a defect before it becomes a failure.

    This is the delay-time model. The target's own ``failure`` time runs from the onset of the
    defect.

    A time is a number in the model's time unit, or text with a unit, such as "30 min".

    Parameters
    ----------
    name : str
        Its name in results, traces and pictures, unique within a system.
    targets : list of Part
        The components to maintain. A group stands for those in it.
    interval : Time
        The time between two visits to a target.
    first : Time, optional
        The time of the first visit; by default one interval.
    staggered : bool, default False
        Whether the targets' visits are spread evenly over the interval.
    cost : float, default 0
        The price of one visit to one target.
    onset : DistributionLike
        The time from new to the defect.
    detection : float, default 1
        The probability that one inspection finds a defect. The target is then replaced.
    duration : DistributionLike or Time, optional
        How long a target is down for that replacement.
    replacement_cost : float, default 0
        The price of that replacement.

    Examples
    --------
    Inspections that find nothing leave a life of 900 + 100 hours:

    >>> import depend as dp
    >>> belt = dp.Component("belt", failure=dp.Exponential(mean=100))
    >>> visits = dp.Inspection("look", [belt], interval=50, onset=dp.Exponential(mean=900), detection=0)
    >>> round(dp.solve(dp.System(belt, maintenance=[visits]), "mttf"))
    1000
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
