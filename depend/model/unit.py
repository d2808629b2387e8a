"""One account of how a component fails and is mended, through which every feature acts.

A unit has three kinds of failure mode:

| Mode | Stages and ageing | Condition | Detection |
|---|---|---|---|
| its own `Life` | any stages, at the unit's speed | its own, and the restrictions | at once, or by tests |
| a common cause | one stage, at the speed that its targets share | the same | alike in all targets |
| an injector's fault | the injector's own timing | the restrictions | the same, or the fault model's own |
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from depend._util.units import Time
from depend.errors import InputError
from depend.model.activities import Effect
from depend.model.detection import FOUND, Hiding
from depend.model.expressions import Condition, Expression, Variable
from depend.model.life import Factor, Life
from depend.model.parts import Component
from depend.model.repairing import Renewal, Repair
from depend.stats.composite import as_time
from depend.stats.distribution import DistributionLike

if TYPE_CHECKING:
    from depend.model.builder import Builder


class _Arrival(NamedTuple):
    """A fault that has `arrived`, and has its `effects` only if the `conditions` hold."""

    arrived: Variable
    conditions: list[Expression]
    effects: list[Effect]


class Unit:
    """One component's place in the net, through which other parts change its failure and repair.

    `Builder.unit` gives it. What several parts add is combined, in whatever order they add it.

    Attributes
    ----------
    component : Component
        The component.
    broken : Variable
        1 from a permanent fault until its repair.
    """

    def __init__(self, net: "Builder", component: Component) -> None:
        self.component, self._net = component, net
        self.broken = net.flag(f"{component.name} broken")
        failure: Any = component.failure
        self._life, self._repair = Life(net, component.name, failure), Repair(self.broken)
        self._hiding: Hiding | None = None
        self._faults: list[Expression] = [self.broken]
        self._planned: list[Expression] = []
        self._restrictions: list[Expression] = []
        self._arrivals: list[_Arrival] = []
        self._recurrences: list[str] = []  # activities that make a dormant fault active again

    @cached_property
    def up(self) -> Condition:
        """The condition that nothing holds the component down."""
        return ~self._net.any([*self._faults, *self._planned])

    @property
    def in_planned_outage(self) -> Condition:
        """The condition that only planned work, such as a test, holds it down."""
        if not self._planned:
            return self._net.any([])
        return self._net.any(self._planned) & ~self._net.any(self._faults)

    @property
    def is_tested(self) -> bool:
        """Whether its failures stay hidden until something finds them."""
        return self._hiding is not None

    @property
    def detected(self) -> Expression:
        """The condition that it is known to need a repair."""
        return self.broken if self._hiding is None else self._hiding.found

    def detect(self) -> list[Effect]:
        """Make the effects of finding that it needs a repair, as a watchdog does."""
        found = [] if self._hiding is None else [self._hiding.level.set(FOUND)]
        return [self.broken.set(1), *found]

    def down_while(self, condition: Expression, *, planned: bool = False) -> None:
        """Add a reason for the component to be down. Call it before anything reads `up`.

        Parameters
        ----------
        condition : Expression
            The component is down while this holds.
        planned : bool, default False
            Whether the outage is planned work, and so takes no redundancy by surprise.
        """
        if "up" in vars(self):
            raise InputError(f"down_while came after {self.component.name!r}'s `up` was read")
        (self._planned if planned else self._faults).append(condition)

    def age_at(self, speed: Expression | float) -> None:
        """Multiply the speed of every stage of the component's own life. Injectors keep their rates.

        Parameters
        ----------
        speed : Expression or float
            The factor, which may depend on the state.
        """
        factor = self._net._graph.expression(speed)
        self._life.factors.append(Factor(factor, isinstance(speed, Condition), self._net._owner))

    def age_while(self, running: Expression) -> None:
        """Let the component's own life stand still in some states, as a cold spare's does.

        Parameters
        ----------
        running : Expression
            1 while it ages, and otherwise 0.
        """
        self._life.factors.append(Factor(running, True, self._net._owner))

    def fail_only_while(self, condition: Expression) -> None:
        """Rule out every failure in some states: its life stands still, and faults pass it by.

        Parameters
        ----------
        condition : Expression
            It can fail while this holds.
        """
        self._restrictions.append(condition)
        self._life.factors.append(Factor(condition, True, ""))

    def repair_while(self, condition: Expression) -> None:
        """Let the component's repair go on only in some states.

        Parameters
        ----------
        condition : Expression
            Repair goes on while this holds.
        """
        self._repair.conditions.append(condition)

    def maintain_while(self, condition: Expression) -> None:
        """Let neither repair nor replacement go on in some states. Call it in ``before_declare``.

        Parameters
        ----------
        condition : Expression
            They go on while this holds. A replacement that falls due waits for it.
        """
        if self._repair.replacements:
            raise InputError(f"maintain_while came after a replacement of {self.component.name!r}")
        self.repair_while(condition)
        self._repair.maintainable_while.append(condition)

    def on_repair(self, *effects: Effect) -> None:
        """Add effects to the end of a repair or a replacement.

        Parameters
        ----------
        *effects : Effect
            The effects.
        """
        if self._repair.is_closed:
            raise InputError(f"on_repair of {self.component.name!r} came after ``declare``")
        self._repair.effects.extend(effects)

    def replacement(
        self,
        name: str,
        duration: DistributionLike | Time | None = None,
        effects: Iterable[Effect] = (),
    ) -> list[Effect]:
        """Add a planned replacement, which makes the component new. Call it in ``before_declare``.

        Parameters
        ----------
        name : str
            A name for it, which no other replacement has.
        duration : DistributionLike or Time, optional
            How long the component is down for it.
        effects : list of Effect, optional
            What else happens as the work begins, such as a charge.

        Returns
        -------
        list of Effect
            The effects that call for it. It takes the place of any repair.
        """
        net, repair = self._net, self._repair
        under_way = net.flag(f"{name} under way")
        time = None if duration is None else as_time(f"the duration of {name!r}", duration)
        repair.replacements.append(under_way)
        self.repair_while(~under_way)
        if time is not None:
            self.down_while(under_way, planned=True)
        net._renewals.append(Renewal(f"{name} ends", self.component.name, repair, under_way, time))
        begin = [under_way.set(1), *effects]
        if not repair.maintainable_while:
            return begin
        net.corrected("A replacement now waits for a phase that allows repair")
        wanted = net.flag(f"{name} wanted")
        allowed = net.all([wanted, *repair.maintainable_while])
        net.instant(f"{name} begins", guard=allowed, effects=[wanted.set(0), *begin])
        return [wanted.set(1)]

    def _in_service(self, failed: Expression) -> Condition:
        """True from each renewal until the next replacement, or until it has `failed`."""
        return ~self._net.any([failed, *self._repair.replacements])

    def _admitted(
        self, name: str, effects: list[Effect], conditions: Sequence[Expression] = ()
    ) -> list[Effect]:
        """The effects of a fault's arrival, if it acts only under the restrictions and `conditions`."""
        if not (self._restrictions or conditions):
            return effects
        self._net.corrected("A fault now passes by a component that cannot fail at that moment")
        arrived = self._net.flag(f"{name} arrived")
        self._arrivals.append(_Arrival(arrived, [*self._restrictions, *conditions], effects))
        return [arrived.set(1)]

    def _declare(self) -> None:
        self._declare_life()
        for name in self._recurrences:
            self._net._set_speed(name, self._restrictions)
        for arrived, conditions, effects in self._arrivals:
            acts = self._net.all([arrived, *conditions])
            self._net.instant(
                f"{arrived.name} acts", guard=acts, effects=[arrived.set(0), *effects]
            )
            self._net.instant(f"{arrived.name} passes", guard=arrived, effects=[arrived.set(0)])
        if (time := self.component.repair) is not None:
            self._net.activity(
                f"{self.component.name} repaired",
                time,
                guard=self._net.all(self._repair.conditions),
                outcomes=self._repair.outcomes(),
                kind="repair",
                crew=self.component.crew,
            )

    def _declare_life(self) -> None:
        net, name, life = self._net, self.component.name, self._life
        if life.last is None:
            return
        speeds, replacements = life.speeds(net.time_unit), self._repair.replacements
        outages = [] if self.component.fails_while_down else [*self._faults[1:], *self._planned]
        # An earlier stage is dropped by a replacement, so only other outages need pause it.
        is_paused = any(all(one is not flag for flag in replacements) for one in outages)
        for stage in life.stages:
            net._set_speed(stage, [*speeds, self.up if is_paused else 1])
        conditions = [*life.conditions, *life.last_stage_while, *(~flag for flag in replacements)]
        net.activity(
            f"{name} fails",
            life.last,
            guard=net.all([~self.broken, *conditions]) if conditions else ~self.broken,
            speed=[*speeds, self.up if outages else 1],
            effects=[
                self.broken.set(1),
                net.note("injected", name, "crash"),
                net.note("activated", name, "crash"),
            ],
            kind="failure",
            cause="crash",
        )
