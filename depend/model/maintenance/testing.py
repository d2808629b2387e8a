"""Failures that stay hidden until a test finds them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import cast

from depend._util import checks
from depend._util.units import Time
from depend.errors import InputError
from depend.model.activities import Effect
from depend.model.builder import Builder, Unit
from depend.model.maintenance.policy import Periodic
from depend.stats.distribution import Distribution, DistributionLike

_FOUND = 1


class Hiding:
    """How well a unit's failure is hidden.

    Each failure has a depth, uniform from 0 to 1, and is found by whatever covers that depth.
    `level` is 0 with no failure, 1 once it is found, and beyond that the span of `edges` it lies in.
    """

    def __init__(self, net: Builder, unit: Unit, tests: list["ProofTest"]) -> None:
        name = unit.component.name
        self.diagnosed = max(test.diagnostic_coverage for test in tests)
        if any(test.diagnostic_coverage not in (0, self.diagnosed) for test in tests):
            raise InputError(f"the proof tests of {name!r} differ in diagnostic_coverage=")
        self.edges = [
            0.0,
            self.diagnosed,
            *sorted({1.0, *map(self.reach, tests)} - {self.diagnosed}),
        ]
        self.level = net.variable(f"{name} hidden", maximum=len(self.edges) - 1)
        net.instant(
            f"{name} hides",
            guard=unit.broken & (self.level == 0),
            outcomes=[
                (high - low, [self.level.set(k), *[net.note("detected", name)] * (k == _FOUND)])
                for k, (low, high) in enumerate(pairwise(self.edges), _FOUND)
            ],
        )
        self.found = self.level == _FOUND
        unit.repair_while(self.found)
        unit.on_repair(self.level.set(0))

    def reach(self, test: "ProofTest") -> float:
        return 1 - (1 - self.diagnosed) * (1 - test.coverage)

    def found_by(self, test: "ProofTest") -> list[Effect]:
        covered = [
            k for k, edge in enumerate(self.edges) if k > _FOUND and edge <= self.reach(test)
        ]
        return [self.level.add((_FOUND - k) * (self.level == k)) for k in covered]

    def at_depth(self, depth: float) -> Effect:
        """The effect of giving a new failure this depth, in place of a drawn one."""
        return self.level.add(sum(edge < depth for edge in self.edges) * (self.level == 0))


def hiding_of(net: Builder, unit: Unit) -> Hiding | None:
    return net._shared.get((Hiding, unit.component.name))


@dataclass(frozen=True, eq=False, kw_only=True)
class ProofTest(Periodic):
    """Periodic proof tests: failures stay hidden until a test finds them.

    Repair starts when a failure is found. A target with no ``repair`` time is restored by the test
    itself.

    A time is a number in the model's time unit, or text with a unit, such as "30 min".

    Parameters
    ----------
    name : str
        Its name in results, traces and pictures, unique within a system.
    targets : list of Part
        The components to maintain. A group stands for those in it.
    interval : Time
        The time between two visits to a target.
    first : Time, optional
        The time of the first visit; by default one interval.
    staggered : bool, default False
        Whether the targets' visits are spread evenly over the interval.
    cost : float, default 0
        The price of one visit to one target.
    coverage : float, default 1
        The proof test coverage: the share of undetected failures that this test finds. The rest
        wait for another `ProofTest` with a greater coverage.
    diagnostic_coverage : float, default 0
        The share of failures that are found at once.
    duration : DistributionLike or Time, optional
        How long a target is down for its test.

    Examples
    --------
    PFDavg, the long-run unavailability, is close to half the rate times the interval:

    >>> import depend as dp
    >>> valve = dp.Component("valve", failure=dp.Exponential(rate=1e-6))
    >>> system = dp.System(valve, maintenance=[dp.ProofTest("test", [valve], interval=1000)])
    >>> round(dp.solve(system, "unavailability"), 6)
    0.0005
    """

    coverage: float = 1.0
    diagnostic_coverage: float = 0.0
    duration: DistributionLike | Time | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(checks.probability, "coverage", "diagnostic_coverage")
        self._check_time("duration")
        if self.diagnostic_coverage:
            self._need("repair")

    def _attach(self, net: Builder) -> None:
        if ProofTest not in net._shared:
            net._shared[ProofTest] = _tests_by_target(net)
        visits = []
        for name, unit in self._units(net):
            if (hiding := hiding_of(net, unit)) is None:
                tests = net._shared[ProofTest][unit.component.name]
                hiding = net._shared[Hiding, unit.component.name] = Hiding(net, unit, tests)
                if unit.component.repair is None:
                    net._last.append(lambda unit=unit: _restore_at_once(net, unit))  # type: ignore[misc]
            visits.append(hiding.found_by(self))
            if self.duration is not None:
                testing = net.flag(f"{name} under way")
                net.activity(
                    f"{name} ends",
                    cast(Distribution, self.duration),
                    guard=testing,
                    effects=[testing.set(0)],
                    kind="repair",
                )
                unit.down_while(testing)
                visits[-1].append(testing.set(1))
        self._visit(net, visits)


def _tests_by_target(net: Builder) -> dict[str, list[ProofTest]]:
    found: dict[str, list[ProofTest]] = {}
    for part in net._parts.values():
        if isinstance(part, ProofTest):
            for target in part.targets:
                found.setdefault(target.name, []).append(part)
    return found


def _restore_at_once(net: Builder, unit: Unit) -> None:
    with net.within(unit.component):
        net.instant(
            f"{unit.component.name} restored",
            guard=net.all(unit._repair_when),
            effects=unit._repaired,
        )
