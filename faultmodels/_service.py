"""Faults in the service that a component gives."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Any

import depend as dp
from faultmodels._target import Lift, Passing, feature
from faultmodels._values import corrupted


class Crash(dp.FaultModel):
    """The component stops: until it is repaired, or for `duration`."""


@dataclass(frozen=True, kw_only=True)
class Hang(dp.FaultModel):
    """The component stops without telling. Its repair begins only after `detection`, a watchdog's
    delay. With `duration` it may also come back by itself."""

    detection: dp.DistributionLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.detection is not None:
            object.__setattr__(self, "detection", dp.as_distribution("detection=", self.detection))

    def declare(self, site: dp.Site) -> list[dp.Effect]:
        net, unit, target = site.net, site.unit, site.unit.component.name
        hung, arrival = self.presence(site)
        unit.down_while(hung)
        if self.detection is not None:
            net.activity(
                f"{site.name} noticed",
                self.detection,
                guard=hung & ~unit.broken,
                effects=[unit.broken.set(1), net.note("detected", target)],
            )
        return [*arrival, net.note("injected", target, self.name), net.note("activated", target)]


@dataclass(frozen=True, kw_only=True)
class Slowdown(dp.FaultModel):
    """A CPU or a link takes `factor` times as long over its work."""

    factor: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.factor < float("inf"):
            raise dp.InputError(f"the factor of Slowdown must be positive, got {self.factor!r}")

    def strike(self, fault: dp.Fault) -> Lift:
        fault.mark("activated")
        return feature(fault, "slow_down")(self.factor)


@dataclass(frozen=True, kw_only=True)
class WrongValue(Passing):
    """A result is wrong: one bit is flipped, or ``change(value, random)`` takes its place.

    It affects the next result; with `duration`, all while active; if `permanent`, all until repair.
    """

    change: Callable[[Any, Random], Any] = corrupted

    def strike(self, fault: dp.Fault) -> Lift:
        return self._intercept(fault, "outputs", lambda value: self.change(value, fault.random))
