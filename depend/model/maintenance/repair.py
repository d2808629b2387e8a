"""Repairs that fall short, and repairs that wait for a spare part."""

from dataclasses import dataclass
from typing import Any, cast

from depend._util import checks
from depend._util.units import Time
from depend.errors import InputError
from depend.model.builder import Builder
from depend.model.expressions import Expression, Variable
from depend.model.maintenance.policy import Maintenance, charge, charge_rate
from depend.stats.composite import as_time
from depend.stats.distribution import Distribution, DistributionLike
from depend.stats.families import Exponential

_MOST_REPAIRS = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class ImperfectRepair(Maintenance):
    """Repairs of the `targets` that may fail, or that leave them worse than new.

    A repair works with probability `success`, and is otherwise done again. Each one multiplies the
    length of later lives by `life_factor`, which is the geometric process. The repair of failure number
    `renew_after` makes the target new again, as does any replacement.
    """

    success: float = 1.0
    life_factor: float = 1.0
    renew_after: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.probability, "success")
        self._check(checks.positive, "success", "life_factor")
        self._need("repair")
        if (self.life_factor == 1) != (self.renew_after is None):
            raise InputError(f"{self.name!r}: life_factor= and renew_after= go together")
        if self.renew_after is not None:
            checks.whole(self._what("renew_after"), self.renew_after, 2, _MOST_REPAIRS)

    def _attach(self, net: Builder) -> None:
        for name, unit in self._units(net):
            if net._shared.setdefault((ImperfectRepair, unit.component.name), self) is not self:
                raise InputError(f"{unit.component.name!r} is the target of two ImperfectRepairs")
            worn = None
            if self.renew_after is not None:
                most = int(self.renew_after) - 1
                worn = net.variable(f"{name} repairs", maximum=most)
                unit.age_at(net.sum(self.life_factor**-k * (worn == k) for k in range(most + 1)))
                unit.on_repair(worn.set(0))
            net._last.append(lambda unit=unit, worn=worn: self._ends(unit, worn))  # type: ignore[misc]

    def _ends(self, unit: Any, worn: Variable | None) -> None:
        mended = list(unit._repaired)
        if worn is not None and self.renew_after is not None:
            mended.remove(worn.set(0))
            mended.append(worn.add(1 - self.renew_after * (worn == self.renew_after - 1)))
        unit._repair_ends = ((self.success, tuple(mended)), (1 - self.success, ()))


@dataclass(frozen=True, eq=False, kw_only=True)
class SpareStock(Maintenance):
    """A shelf of `size` spare parts, of which each repair of a target needs one.

    One is ordered for each that is asked for, at `cost`, and comes after `lead_time`. When several
    targets wait, the first listed is served first. A spare on the shelf costs `holding_cost` per unit of
    time. Planned replacements bring their own parts. The reward ``NAME.stockout`` is the share of time
    for which a repair waits for a spare.
    """

    size: int
    lead_time: DistributionLike | Time
    cost: float = 0.0
    holding_cost: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "size", checks.whole(self._what("size"), self.size, 0, 10**6))
        object.__setattr__(self, "lead_time", as_time(self._what("lead_time"), self.lead_time))
        self._check(checks.non_negative, "cost", "holding_cost")
        self._need("repair")

    def _attach(self, net: Builder) -> None:
        most = self.size + len(self.targets)
        shelf = net.variable(
            f"{self.name} on the shelf", initial=self.size, maximum=self.size + most
        )
        orders = net.variable(f"{self.name} orders", maximum=most)
        on_order = self._deliver(net, shelf, orders, most)
        if self.holding_cost:
            charge_rate(net, self.holding_cost * shelf)
        paid, needs = charge(net, self.cost), []
        for name, unit in self._units(net):
            asked, supplied = net.flag(f"{name} asked"), net.flag(f"{name} supplied")
            # A replacement may end the wait. The order then stands, and spares the next one.
            unit.on_repair(asked.set(0), supplied.set(0))
            needs.append((name, unit, asked, supplied))
        waiting = net.sum(asked - supplied for _, _, asked, supplied in needs)
        net.reward(f"{self.name}.stockout", waiting > 0)
        net.instant(
            f"{self.name} reorders",
            guard=shelf + on_order - waiting < self.size,
            effects=[orders.add(1), *paid],
        )

        def declare() -> None:  # after all else that a repair waits for is known
            for name, unit, asked, supplied in needs:
                with net.within(unit.component):
                    net.instant(
                        f"{name} asks",
                        guard=net.all([*unit._repair_when, ~asked]),
                        effects=[asked.set(1)],
                    )
                    net.instant(
                        f"{name} takes",
                        guard=net.all([asked, ~supplied, shelf > 0]),
                        effects=[supplied.set(1), shelf.add(-1)],
                    )
                unit.repair_while(supplied)

        net._last.insert(0, declare)

    def _deliver(self, net: Builder, shelf: Variable, orders: Variable, most: int) -> Expression:
        """Add the deliveries, and return the number of spares on order."""
        if isinstance(self.lead_time, Exponential):
            net.activity(
                f"{self.name} delivered",
                self.lead_time,
                guard=orders > 0,
                speed=orders,
                effects=[orders.add(-1), shelf.add(1)],
                kind="repair",
            )
            return orders
        slots = []
        for k in range(most):  # each order under way needs a clock of its own
            name = f"{self.name} order {k + 1}"
            slots.append(sent := net.flag(f"{name} sent"))
            net.instant(name, guard=(orders > 0) & ~sent, effects=[orders.add(-1), sent.set(1)])
            net.activity(
                f"{name} delivered",
                cast(Distribution, self.lead_time),
                guard=sent,
                effects=[sent.set(0), shelf.add(1)],
                kind="repair",
            )
        return orders + net.sum(slots)
