"""How a unit becomes new again: by repair, or by replacement."""

from collections.abc import Sequence
from typing import NamedTuple

from depend.model.activities import Effect
from depend.model.expressions import Assign, Expression, Variable
from depend.model.net import Net
from depend.stats.distribution import Distribution


class Wear(NamedTuple):
    """A count of repairs, which the repair with number `renew_after` takes back to zero."""

    repairs: Variable
    renew_after: int


class Repair:
    """A repair goes on while all `conditions` hold. Any renewal ends with all the `effects`."""

    def __init__(self, broken: Variable) -> None:
        self.conditions: list[Expression] = [broken]
        self.effects: list[Effect] = [broken.set(0)]
        self.maintainable_while: list[Expression] = []  # which also holds up replacements
        self.replacements: list[Variable] = []  # each is 1 while one is under way
        self.success: float | None = None  # if repairs are imperfect
        self.wear: Wear | None = None
        self.is_closed = False  # whether a renewal has been declared with the effects so far

    def outcomes(self) -> list[tuple[float, list[Effect]]]:
        """The ways in which a repair ends."""
        if self.success is None:
            return [(1.0, self.effects)]
        mended = list(self.effects)
        if self.wear is not None:
            repairs, renew_after = self.wear
            mended.remove(repairs.set(0))
            mended.append(repairs.add(1 - renew_after * (repairs == renew_after - 1)))
        return [(self.success, mended), (1 - self.success, [])]

    def resets(self) -> list[tuple[int, int]]:
        """The variables that a renewal sets, `broken` last, with their values."""
        assigned = [e for e in reversed(self.effects) if isinstance(e, Assign)]
        fixed = (e for e in assigned if not (e.relative or e.value.terms))
        return [(e.node, int(e.value.constant)) for e in fixed]


class Renewal(NamedTuple):
    """An activity besides the repair that makes a unit new. It is declared once all effects are known.

    It ends a replacement that is `under_way`; or with none, stands for a repair that takes no time.
    """

    name: str
    owner: str
    repair: Repair
    under_way: Variable | None = None
    duration: Distribution | None = None

    def declare(self, net: Net) -> None:
        repair = self.repair
        repair.is_closed = True
        conditions: Sequence[Expression] = repair.conditions
        effects = repair.effects
        if self.under_way is not None:
            conditions = [self.under_way, *repair.maintainable_while]
            effects = [self.under_way.set(0), *effects]
        guard = net.all(conditions)
        if self.duration is None:
            net.instant(self.name, guard=guard, effects=effects)
        else:
            net.activity(self.name, self.duration, guard=guard, effects=effects, kind="repair")
