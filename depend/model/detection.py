"""When a unit's failure becomes known."""

from collections.abc import Iterable
from itertools import pairwise

from depend.model.activities import Effect
from depend.model.expressions import Variable
from depend.model.net import Net

FOUND = 1


def level_name(component: str) -> str:
    return f"{component} hidden"


class Hiding:
    """How well a unit's failure is hidden.

    Each failure has a depth, uniform from 0 to 1, and is found by whatever reaches that depth.
    Diagnostics find it at once, up to the depth `diagnosed`. `level` is 0 with no failure, 1 once it
    is found, and beyond that the span of `edges` that it lies in.
    """

    def __init__(
        self, net: Net, name: str, broken: Variable, diagnosed: float, reaches: Iterable[float]
    ) -> None:
        self.edges = [0.0, diagnosed, *sorted({1.0, *reaches} - {diagnosed})]
        self.level = net.variable(level_name(name), maximum=len(self.edges) - 1)
        outcomes = []
        for level, (low, high) in enumerate(pairwise(self.edges), FOUND):
            noted = [net.note("detected", name)] if level == FOUND else []
            outcomes.append((high - low, [self.level.set(level), *noted]))
        net.instant(f"{name} hides", guard=broken & (self.level == 0), outcomes=outcomes)
        self.found = self.level == FOUND

    def found_within(self, reach: float) -> list[Effect]:
        """The effects of a test that finds the failures up to this depth."""
        covered = [k for k, edge in enumerate(self.edges) if k > FOUND and edge <= reach]
        return [self.level.add((FOUND - k) * (self.level == k)) for k in covered]

    def at_depth(self, depth: float) -> Effect:
        """The effect of giving a new failure this depth, in place of a drawn one."""
        return self.level.add(sum(edge < depth for edge in self.edges) * (self.level == 0))
