"""The basic event."""

from dataclasses import dataclass, field

from depend._util import checks
from depend.model.activities import Effect
from depend.model.builder import Builder
from depend.model.expressions import Expression
from depend.model.parts import Component

PERMITS = "permits"  # the key of the conditions under which a component may fail


@dataclass(frozen=True, eq=False, kw_only=True)
class BasicEvent(Component):
    """A component as fault trees describe one.

    With a `probability` and no `failure` time it has failed from the start, with that probability.
    With both, that is the probability that it can fail at all. While it waits as a spare of a
    `SpareGate` it ages at the speed `dormancy`: 0 is cold and 1 is hot.
    """

    probability: float | None = None
    dormancy: float = 1.0
    fails_while_down: bool = field(default=True, metadata={"added": True})

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.probability is not None:
            checks.probability(f"the probability of {self.name!r}", self.probability)
        checks.non_negative(f"the dormancy of {self.name!r}", self.dormancy)

    def declare(self, net: Builder) -> Expression:
        unit = net.unit(self)
        if self.probability is not None and self.failure is None:
            notes = [net.note(stage, self.name, "crash") for stage in ("injected", "activated")]
            net._last.append(lambda: self._draw(net, [unit.broken.set(1), *notes]))
        elif self.probability is not None and self.probability < 1:
            prone = net.flag(f"{self.name} prone")
            unit._failure_when += (prone,)
            net._last.append(lambda: self._draw(net, [prone.set(1)]))
        return unit.up

    def _draw(self, net: Builder, effects: list[Effect]) -> None:
        """Events are drawn one by one, after the gates have settled."""
        if self.probability:
            with net.within(self):
                drawn = net.flag(f"{self.name} drawn")
                permits = net._shared.get((PERMITS, self.name), ()) if self.failure is None else ()
                net.instant(
                    f"{self.name} is drawn",
                    guard=net.all([~drawn, *permits]),
                    effects=[drawn.set(1)],
                    outcomes=[(1 - self.probability, []), (self.probability, effects)],
                )
