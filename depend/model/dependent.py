"""Failures that depend on one another: through a shared load, and through a common cause."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

from depend._util import checks
from depend.errors import InputError
from depend.model.activities import Effect
from depend.model.builder import Builder
from depend.model.expressions import Expression
from depend.model.fault_source import FaultSource, Strikes
from depend.model.faults import FaultModel
from depend.model.life import CommonCause
from depend.model.parts import Group, Part, components_in
from depend.model.unit import Unit
from depend.stats.families import Exponential


@dataclass(frozen=True, eq=False, init=False)
class LoadSharing(Group):
    """A k-out-of-n block whose parts share a load, and age faster as others fail.

    Give `exponent` or `ageing`. Age carries over from one load to the next (the cumulative exposure
    model). The load acts on the components' own lives, and injectors keep their rates.

    Parameters
    ----------
    name : str
        Its name in results, traces and pictures, unique within a system.
    k : int
        How many parts must be up.
    parts : list of Part
        Its members: components or other groups.
    exponent : float, optional
        With m of n parts up, their components age at the speed ``(n / m) ** exponent``.
    ageing : dict or callable, optional
        That speed for each number of parts up.

    Examples
    --------
    The survivor fails twice as fast, so each of the two failures takes 50 hours:

    >>> import depend as dp
    >>> pumps = dp.Component("pump", failure=dp.Exponential(mean=100)).copies(2)
    >>> round(dp.solve(dp.System(dp.LoadSharing("pumps", 1, pumps, exponent=1)), "mttf"))
    100
    """

    k: int
    ageing: tuple[float, ...]

    def __init__(
        self,
        name: str,
        k: int,
        parts: Sequence[Part],
        *,
        exponent: float | None = None,
        ageing: Mapping[int, float] | Callable[[int], float] | None = None,
    ) -> None:
        vars(self).update(name=name, parts=parts, k=k)
        super().__post_init__()
        if exponent is not None and ageing is not None:
            raise InputError(f"{name!r} takes exponent= or ageing=, not both")
        counts = range(1, len(self.parts) + 1)
        if ageing is None:
            power = checks.finite(f"exponent= of {name!r}", 1 if exponent is None else exponent)
            ageing = {up: (len(counts) / up) ** power for up in counts}
        if isinstance(ageing, Mapping) and set(ageing) != set(counts):
            raise InputError(
                f"ageing= of {name!r} needs a speed for each number up, from 1 to {len(counts)}"
            )
        speed = ageing.__getitem__ if isinstance(ageing, Mapping) else ageing
        vars(self)["ageing"] = tuple(
            checks.non_negative(f"ageing= of {name!r} with {up} up", speed(up)) for up in counts
        )

    @property
    def needed(self) -> int:
        return self.k

    def declare(self, net: Builder) -> Expression:
        up = net.sum(net.up(part) for part in self.parts)
        speed = self.ageing[0] * (up <= 1) + net.sum(
            factor * (up == count) for count, factor in enumerate(self.ageing[1:], 2)
        )
        for component in components_in(self):
            net.unit(component).age_at(speed)
        return up >= self.k


@dataclass(frozen=True, eq=False)
class BetaFactor(FaultSource):
    """The beta-factor model: a share of each target's failures has a cause that fails them all.

    Each target keeps its total rate, which must be constant; under an `Inspection` it keeps its mean
    life. Where rates differ, the common rate is `beta` times the lowest. It follows a load or a phase
    that all the targets share, and also strikes a spare that waits. Proof tests find a common
    failure in all the targets alike.

    Parameters
    ----------
    name : str
        Its name in results, traces and pictures, unique within a system.
    targets : list of Part
        The components that it can strike. For a ``Partition`` they are networks.
    fault : FaultModel, optional
        It must be left out, since the targets' own failures are shared.
    beta : float
        The share of failures that have the common cause.

    Examples
    --------
    The pair's MTTF falls from 1,500 hours to 2000 - 1000 / (2 - beta):

    >>> import depend as dp
    >>> pair = dp.Component("channel", failure=dp.Exponential(mean=1000)).copies(2)
    >>> common = dp.BetaFactor("common cause", pair, beta=0.4)
    >>> round(dp.solve(dp.System(dp.Parallel("1oo2", pair), injectors=[common]), "mttf"))
    1375
    """

    _: KW_ONLY
    beta: float

    _strikes_together = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.probability(f"beta= of {self.name!r}", self.beta)
        if self.fault is not None:
            raise InputError(
                f"{self.name!r} shares out its targets' own failures, so takes no fault="
            )
        for target in self._components:
            if not isinstance(target.failure, Exponential):
                raise InputError(
                    f"{self.name!r} needs an exponential failure= on {target.name!r}, "
                    f"got {target.failure!r}. Use a CommonCauseInjector"
                )

    def _fault_on(self, target: Any) -> Any:
        return FaultModel(name="common cause")

    def _admitted(self, net: Builder, strikes: Strikes) -> Strikes:
        """That is left to `declare`, which knows how well each failure is hidden."""
        return strikes

    def _cause(self, net: Builder) -> CommonCause:
        lives = [net.unit(target)._life for target in self._components]
        lowest = min(life.mean_rate(net.time_unit) for life in lives)
        return CommonCause(self.name, self.beta * lowest, lives)

    def declare(self, net: Builder, strikes: Strikes) -> None:
        if not (cause := net.once(self._cause)).rate:
            return
        if len({tuple(x._linear() for x in life.environment) for life in cause.lives}) > 1:
            raise InputError(f"the targets of {self.name!r} must age alike in every phase")
        for life in cause.lives:
            life.common_causes.append(cause)
        units = [net.unit(target) for target in self._components]
        edges = {0.0, 1.0, *(edge for unit in units if unit._hiding for edge in unit._hiding.edges)}
        outcomes = [
            (high - low, self._effects(net, dict(zip(units, strikes)), number, (low + high) / 2))
            for number, (low, high) in enumerate(pairwise(sorted(edges)), 1)
        ]
        net.activity(self.name, Exponential(rate=cause.rate), outcomes=outcomes, kind="failure")

    def _effects(
        self, net: Builder, strikes: dict[Unit, list[Effect]], number: int, depth: float
    ) -> list[Effect]:
        """Of a common failure that is hidden to one `depth`."""
        effects, hidings = list[Effect](), list[Effect]()
        for unit, strike in strikes.items():
            hides = [unit._hiding.at_depth(depth)] if unit._hiding else []
            if unit._restrictions or unit._life.conditions:
                with net.within(unit.component):
                    name = f"{self.name} {number} on {unit.component.name}"
                    effects += unit._admitted(name, strike + hides, unit._life.conditions)
            else:
                effects += strike
                hidings += hides
        return effects + hidings

    def _after_declare(self, net: Builder) -> None:
        if not (cause := net.once(self._cause)).rate:
            return
        shared = [one.speed for one in cause.factors]
        net._set_speed(self.name, [*shared, *cause.lives[0].environment])
        if shared or any(life.stages or life.has_factors_of_its_own for life in cause.lives):
            net.corrected("A BetaFactor's targets now keep their total rate under any ageing")
