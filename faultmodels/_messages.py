"""Faults on a link's messages.

Each affects the next message; with `duration`, all while active; if `permanent`, all until repair.
A partition is a fault of a whole network.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import Any

import depend as dp
from faultmodels._target import Lift, Passing, feature
from faultmodels._values import corrupted


class MessageLoss(Passing):
    """A message vanishes."""

    def strike(self, fault: dp.Fault) -> Lift:
        return self._intercept(fault, "traffic", lambda messages: [])


@dataclass(frozen=True, kw_only=True)
class MessageCorruption(Passing):
    """One bit of the payload flips, in `field` or in any; or ``change(payload, random)`` applies."""

    field: Hashable | None = None
    change: Callable[[Any, Random], Any] | None = None

    def strike(self, fault: dp.Fault) -> Lift:
        def damaged(payload: Any) -> Any:
            if self.change is not None:
                return self.change(payload, fault.random)
            return corrupted(payload, fault.random, self.field)

        return self._intercept(fault, "outputs", damaged)


@dataclass(frozen=True, kw_only=True)
class MessageDelay(Passing):
    """A message arrives late by a time from `delay`, so later ones may overtake it."""

    delay: dp.DistributionLike

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "delay", dp.as_distribution("delay= of MessageDelay", self.delay))

    def strike(self, fault: dp.Fault) -> Lift:
        def held(messages: list[Any]) -> list[Any]:
            stream = f"{self.name} on {fault.target.name}"
            return [replace(m, late=m.late + fault.run.draw(self.delay, stream)) for m in messages]

        return self._intercept(fault, "traffic", held)


class MessageDuplication(Passing):
    """A message arrives twice."""

    def strike(self, fault: dp.Fault) -> Lift:
        return self._intercept(fault, "traffic", lambda messages: messages * 2)


@dataclass(frozen=True, kw_only=True)
class Partition(dp.FaultModel):
    """A `Network` splits: the nodes of `side`, or some at random, cannot exchange messages with the
    rest. If `one_way`, they still receive. It lasts for `duration`, or for good."""

    side: Sequence[dp.Part | str] | None = None
    one_way: bool = False

    _strikes_any_part = _has_few_choices = True

    def strike(self, fault: dp.Fault) -> Lift:
        split, nodes = feature(fault, "partition"), feature(fault, "nodes")
        if (side := self.side) is None:
            chosen = fault.random.randrange(1, max(2 ** len(nodes) - 1, 2))
            side = [node for k, node in enumerate(nodes) if chosen >> k & 1]
        fault.mark("activated")
        return split([side] if isinstance(side, str) else side, one_way=self.one_way)
