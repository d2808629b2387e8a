"""The net as parts, injectors and fault models see it while a system is lowered."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from depend.errors import InputError
from depend.model.activities import Effect
from depend.model.expressions import Assign, Condition, Expression
from depend.model.net import Net
from depend.model.parts import Component, Part


class Unit:
    """One component's place in the net, through which other parts change its failure and repair.

    `Builder.unit` gives it.

    Attributes
    ----------
    broken : Variable
        1 from a permanent fault until its repair.
    """

    def __init__(self, net: Net, component: Component) -> None:
        self.component, self._net = component, net
        self.broken = net.flag(f"{component.name} broken")
        self._outages: list[Expression] = [self.broken]
        self._speeds: list[Expression | float] = []
        self._repair_when: list[Expression] = [self.broken]
        self._repaired: list[Effect] = [self.broken.set(0)]

    # Few units have these, so they are shared until one is added.
    _failure_when: tuple[Expression, ...] = ()  # a new life begins when these are true again
    _environment: tuple[Expression, ...] = ()  # speeds that a common cause follows too
    _repair_ends: tuple[tuple[float, tuple[Effect, ...]], ...] | None = (
        None  # in place of `_repaired`
    )

    @cached_property
    def up(self) -> Condition:
        """The condition that nothing holds the component down."""
        return ~self._net.any(self._outages)

    def down_while(self, condition: Expression) -> None:
        """Add a reason for the component to be down. Call it before anything reads `up`.

        Parameters
        ----------
        condition : Expression
            The component is down while this holds.
        """
        if "up" in vars(self):
            raise InputError(f"down_while came after {self.component.name!r}'s `up` was read")
        self._outages.append(condition)

    def age_at(self, speed: Expression | float) -> None:
        """Multiply the speed at which the component ages.

        Parameters
        ----------
        speed : Expression or float
            The factor, which may depend on the state.
        """
        self._speeds.append(speed)

    def repair_while(self, condition: Expression) -> None:
        """Let the component's repair go on only in some states.

        Parameters
        ----------
        condition : Expression
            Repair goes on while this holds.
        """
        self._repair_when.append(condition)

    def on_repair(self, *effects: Effect) -> None:
        """Add effects to the end of a repair.

        Parameters
        ----------
        *effects : Effect
            The effects.
        """
        self._repaired.extend(effects)

    def _resets(self) -> list[tuple[int, int]]:
        """The variables that a repair sets, `broken` last, with their values."""
        assigned = [e for e in reversed(self._repaired) if isinstance(e, Assign)]
        return [
            (e.node, int(e.value.constant)) for e in assigned if not (e.relative or e.value.terms)
        ]

    def _declare(self) -> None:
        net, part = self._net, self.component
        pauses = len(self._outages) > 1 and not part.fails_while_down
        if part.failure is not None:
            net.activity(
                f"{part.name} fails",
                part.failure,
                guard=net.all([~self.broken, *self._failure_when])
                if self._failure_when
                else ~self.broken,
                speed=[*self._speeds, *self._environment, self.up if pauses else 1],
                effects=[
                    self.broken.set(1),
                    net.note("injected", part.name, "crash"),
                    net.note("activated", part.name, "crash"),
                ],
                kind="failure",
                cause="crash",
            )
        if part.repair is not None:
            net.activity(
                f"{part.name} repaired",
                part.repair,
                guard=net.all(self._repair_when),
                effects=() if self._repair_ends else self._repaired,
                outcomes=self._repair_ends,
                kind="repair",
                crew=part.crew,
            )


@dataclass(frozen=True)
class Site:
    """The place where one injector meets one component, as `FaultModel.declare` receives it.

    Attributes
    ----------
    net : Builder
        The net being built.
    unit : Unit
        The target's place in the net.
    name : str
        A name that is unique to this site, to name variables by.
    rate : float
        The most faults per unit of time that can arrive here if they are Poisson, and otherwise
        infinite.
    """

    net: "Builder"
    unit: Unit
    name: str
    rate: float = math.inf


class Builder(Net):
    """The `Net` given to ``declare`` methods. It also knows the system's parts."""

    def __init__(self, parts: dict[str, Part], time_unit: str, first_release: bool = False) -> None:
        super().__init__()
        self.time_unit = time_unit
        self._first_release = first_release  # lower as 0.1.0 did, to extend its campaigns
        self._shared: dict[Any, Any] = {}  # what several parts add to, by a key of their own
        self._last: list[Callable[[], None]] = []  # to declare once all parts and injectors are
        self._parts = parts
        self._root: Part | None = None
        self._disturbed = True  # whether injectors or processes act on the parts
        self._units: dict[str, Unit] = {}
        self._up: dict[str, Condition] = {}
        for name, part in parts.items():
            if isinstance(part, Component):
                with self._owned_by(name):
                    self._units[name] = Unit(self, part)

    def within(self, part: Part) -> AbstractContextManager[None]:
        """Count what a ``with`` block adds as one part's own, so that a Markov chain can lump its copies.

        Parameters
        ----------
        part : Part
            The part.

        Returns
        -------
        context manager
            For the block.
        """
        return self._owned_by(part.name)

    def unit(self, component: Component) -> Unit:
        """Find a component's place in the net.

        Parameters
        ----------
        component : Component
            One of the system's components.

        Returns
        -------
        Unit
            Its place.
        """
        self._require(component)
        return self._units[component.name]

    def up(self, part: Part) -> Condition:
        """Find the condition that a part is up. The part is declared on first use.

        Parameters
        ----------
        part : Part
            One of the system's parts.

        Returns
        -------
        Condition
            The condition.
        """
        self._require(part)
        if part.name not in self._up:
            with self._owned_by(part.name):
                declared = part.declare(self)
            if declared is None:
                raise InputError(f"declare() of {part.name!r} must return its up condition")
            self._up[part.name] = self._graph.condition(declared)
        return self._up[part.name]

    def _stand_in(self, part: Any) -> Unit:
        """A unit that only names a part which is no component, for a fault on its state."""
        self._require(part)
        unit = Unit.__new__(Unit)
        unit.component = part
        return unit

    def _require(self, part: Part) -> None:
        if self._parts.get(part.name) is not part:
            raise InputError(
                f"{part.name!r} is not part of the system: use the objects that the system "
                "was built from, or list it in System(parts=...)"
            )

    def _declare_units(self) -> None:
        for declare in self._last:
            declare()
        for name, unit in self._units.items():
            with self._owned_by(name):
                unit._declare()
            self.watch(name, self._up[name])
