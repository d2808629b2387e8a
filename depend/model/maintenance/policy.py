"""What all maintenance policies share: their targets, their calendar and their costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

from depend._util import checks
from depend._util.units import Time, read_time, time_in
from depend.errors import InputError
from depend.model.activities import Effect
from depend.model.builder import Builder, Unit
from depend.model.expressions import Expression
from depend.model.parts import Component, Part, components_in, part_list
from depend.stats.composite import as_time
from depend.stats.discrete import Constant

COST = "cost"


@dataclass(frozen=True, eq=False)
class Maintenance(Part):
    """The base of maintenance policies, which go in ``System(maintenance=...)``.

    A policy with a price adds to the measure "cost", the mean cost per unit of time.

    Parameters
    ----------
    name : str
        Its name in results, traces and pictures, unique within a system.
    targets : list of Part
        The components to maintain. A group stands for those in it.

    See Also
    --------
    ProofTest, Inspection, AgeReplacement, BlockReplacement, ImperfectRepair, SpareStock, Costs

    Examples
    --------
    >>> import depend as dp
    >>> isinstance(dp.ProofTest("test", [dp.Component("valve")], interval="1 y"), dp.Maintenance)
    True
    """

    targets: Sequence[Part]

    _attach_order: ClassVar[int] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        given = part_list(repr(self.name), self.targets)
        object.__setattr__(self, "targets", self._chosen(given))

    def _chosen(self, given: Sequence[Part]) -> tuple[Any, ...]:
        found = {one.name: one for part in given for one in components_in(part)}
        return part_list(repr(self.name), list(found.values()), Component)

    def _attach(self, net: Builder) -> None:
        """Add to the targets' units, before any part is declared."""
        raise NotImplementedError

    def _what(self, field: str) -> str:
        return f"{field}= of {self.name!r}"

    def _check(self, check: Any, *fields: str) -> None:
        for field in fields:
            check(self._what(field), getattr(self, field))

    def _check_fixed(self, field: str, check: Any = checks.positive) -> None:
        if (value := getattr(self, field)) is not None:
            check(self._what(field), read_time(self._what(field), value))

    def _check_time(self, field: str) -> None:
        """Make a field a distribution, or None for no time at all."""
        if (value := getattr(self, field)) is not None:
            time = as_time(self._what(field), value)
            object.__setattr__(self, field, None if time == Constant(0) else time)

    def _need(self, field: str) -> None:
        for target in self.targets:
            if getattr(target, field) is None:
                raise InputError(
                    f"{self.name!r} needs its target {target.name!r} to have a {field}= time"
                )

    def _units(self, net: Builder) -> Iterator[tuple[str, Unit]]:
        """Each target's unit, with a name for what is added, which counts as the target's own."""
        for target in self.targets:
            with net.within(target):
                yield f"{self.name} of {target.name}", net.unit(cast(Component, target))


@dataclass(frozen=True, eq=False, kw_only=True)
class Periodic(Maintenance):
    interval: Time
    first: Time | None = None
    staggered: bool = False
    cost: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_fixed("interval")
        self._check_fixed("first", checks.non_negative)
        self._check(checks.non_negative, "cost")

    def _visit(self, net: Builder, visits: list[list[Effect]]) -> None:
        """Apply each target's effects at each of its visits."""
        interval = time_in(net.time_unit, "interval", self.interval)
        step = interval / len(visits) if self.staggered else interval
        first = step if self.first is None else time_in(net.time_unit, "first", self.first)
        rounds = [(self.name, [effect for visit in visits for effect in visit])]
        if self.staggered:
            rounds = [(f"{self.name} of {t.name}", v) for t, v in zip(self.targets, visits)]
        for number, (name, effects) in enumerate(rounds):
            effects = [*effects, *charge(net, self.cost * (1 if self.staggered else len(visits)))]
            start, begun = first + number * step, True
            if abs(start - interval) > 1e-12 * interval:
                flag = net.flag(f"{name} begun")
                net.activity(
                    f"{name} first due",
                    Constant(start),
                    guard=~flag,
                    effects=[flag.set(1), *effects],
                    kind="repair",
                )
                begun = flag  # type: ignore[assignment]
            net.activity(
                f"{name} due", Constant(interval), guard=begun, effects=effects, kind="repair"
            )


def charge(net: Builder, amount: float) -> list[Effect]:
    """The effects of paying `amount`."""
    if not amount:
        return []
    charge_rate(net, 0.0)
    return [net.earn(COST, amount)]


def charge_rate(net: Builder, rate: Expression | float) -> None:
    if COST not in net._shared:
        rates = net._shared[COST] = []
        net.reward(COST)
        net._last.append(lambda: net._rewards.update({COST: net.sum(rates)._linear()}))
    net._shared[COST].append(rate)


@dataclass(frozen=True, eq=False, kw_only=True)
class Costs(Maintenance):
    """The prices of failures and of downtime, which add to the measure "cost".

    Parameters
    ----------
    name : str
        Its name in results, traces and pictures, unique within a system.
    targets : list of Part
        The parts to charge for. For the system's downtime, make its root a target.
    failure_cost : float, default 0
        The price of each failure that needs a repair, of any component in a target.
    downtime_cost : float, default 0
        The price of one unit of time for which a target is down.

    Examples
    --------
    One failure and one hour of downtime in every 100 hours:

    >>> import depend as dp
    >>> unit = dp.Component("unit", failure=dp.Exponential(mean=99), repair=dp.Exponential(mean=1))
    >>> costs = dp.Costs("costs", [unit], failure_cost=200, downtime_cost=100)
    >>> round(dp.solve(dp.System(unit, maintenance=[costs]), "cost"), 6)
    3.0
    """

    failure_cost: float = 0.0
    downtime_cost: float = 0.0

    _attach_order: ClassVar[int] = -1  # so that a failure is paid for before an instant can mend it

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.non_negative, "failure_cost", "downtime_cost")

    def _chosen(self, given: Sequence[Part]) -> tuple[Any, ...]:
        return tuple(given)

    def _attach(self, net: Builder) -> None:
        charge_rate(net, 0.0)
        for target in super()._chosen(self.targets) if self.failure_cost else ():
            name, broken = f"{self.name} of {target.name}", net.unit(target).broken
            with net.within(target):
                paid = net.flag(f"{name} paid")
                net.instant(
                    name,
                    guard=broken & ~paid,
                    effects=[paid.set(1), *charge(net, self.failure_cost)],
                )
                net.instant(f"{name} cleared", guard=paid & ~broken, effects=[paid.set(0)])

    def declare(self, net: Builder) -> bool:
        charge_rate(net, self.downtime_cost * net.sum(~net.up(target) for target in self.targets))
        return True
