"""The net as parts, injectors and fault models see it while a system is lowered."""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from depend.errors import InputError
from depend.model.activities import Effect
from depend.model.expressions import Condition, Expression
from depend.model.net import Net
from depend.model.parts import Component, Part
from depend.model.repairing import Renewal
from depend.model.unit import Unit

T = TypeVar("T")
COST = "cost"
# The version of the translation that each release made, and today's.
TRANSLATIONS, TRANSLATION = {"0.1.0": 1, "0.2.0": 2}, 3


class Correction(NamedTuple):
    """What was wrong before a `translation`: in the net, or only in a part's `behaviour`."""

    text: str
    translation: int
    behaviour: bool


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
    """The `Net` given to ``declare`` methods. It also knows the system's parts.

    Attributes
    ----------
    time_unit : str
        The system's unit of time.
    translation : int
        The version of the translation. It is an earlier one only while a stored campaign is
        extended, which must go on with the net that it began with.
    """

    def __init__(
        self, parts: dict[str, Part], time_unit: str, translation: int = TRANSLATION
    ) -> None:
        super().__init__()
        self.time_unit, self.translation = time_unit, translation
        self._horizon = math.inf  # of the stored campaign, under an earlier translation
        self._parts = parts
        self._root: Part | None = None
        self._sources: Sequence[Any] = ()
        self._disturbed = True  # whether injectors or processes act on the parts
        self._made: dict[Hashable, Any] = {}
        self._renewals: list[Renewal] = []
        self._cost_rates: list[Expression | float] = []
        self._corrected: list[Correction] = []
        self._units: dict[str, Unit] = {}
        self._up: dict[str, Condition] = {}
        for name, part in parts.items():
            if isinstance(part, Component):
                with self._owned_by(name):
                    self._units[name] = Unit(self, part)

    def once(self, make: Callable[..., T], *arguments: Hashable) -> T:
        """Keep state from one step of the translation to the next, or share it between parts.

        Parameters
        ----------
        make : callable
            A function, method or class. It is called as ``make(net, *arguments)``, the first time.
        *arguments
            Its further arguments.

        Returns
        -------
        object
            What that call returned.
        """
        if (key := (make, *arguments)) not in self._made:
            self._made[key] = make(self, *arguments)
        return self._made[key]

    def charge(self, amount: float) -> list[Effect]:
        """Make the effects of paying a price, which adds to the measure "cost".

        Parameters
        ----------
        amount : float
            The price.

        Returns
        -------
        list of Effect
            The effects.
        """
        if not amount:
            return []
        self.charge_rate(0.0)
        return [self.earn(COST, amount)]

    def charge_rate(self, rate: Expression | float) -> None:
        """Add a running cost to the measure "cost".

        Parameters
        ----------
        rate : Expression or float
            The price of one unit of time in each state.
        """
        if not self._cost_rates:
            self.reward(COST)
        self._cost_rates.append(rate)

    def corrected(self, text: str, *, translation: int = 3, behaviour: bool = False) -> None:
        """Say how this system's results have been corrected, for when a stored campaign is refused.

        Parameters
        ----------
        text : str
            A sentence, with no full stop.
        translation : int, default 3
            The first version that has the correction.
        behaviour : bool, default False
            Whether it concerns only what processes and faults on real data do.
        """
        self._corrected.append(Correction(text, translation, behaviour))
        if translation == 2:  # release 0.2.0 kept these in the net, and so in some fingerprints
            self._corrections.append(text)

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

    def _set_speed(self, activity: str, factors: Sequence[Expression | float]) -> None:
        """For an activity that was added before all that sets its speed was known."""
        changed = self._activities[activity]._replace(speed=self._factors(factors))
        self._activities[activity] = changed

    def _declare_renewals(self) -> None:
        for renewal in self._renewals:
            with self._owned_by(renewal.owner):
                renewal.declare(self)

    def _declare_units(self) -> None:
        for name, unit in self._units.items():
            with self._owned_by(name):
                unit._declare()
            self.watch(name, self._up[name])
        if self._cost_rates:
            self._rewards[COST] = self.sum(self._cost_rates)._linear()
