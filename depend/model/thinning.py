"""Leaving out the faults that nothing can notice, where only the system's failure is asked about."""

from collections import Counter
from collections.abc import Iterator

from depend.model.fault_source import FaultSource
from depend.model.faults import FaultModel
from depend.model.injectors import Injector
from depend.model.parts import Component
from depend.model.system import System, lowered, parts_of
from depend.stats.families import Exponential


def thinned(system: System) -> System:
    """A system that fails just as `system` does, with fewer faults if a target knows how.

    A target's `thinned` may give another fault model and rate for the one Poisson
    stream that strikes it. With a process, any fault might be seen, so nothing is thinned.
    """
    owners = (*parts_of(system).values(), *system.injectors)
    if not lowered(system).behaviour or system.processes or system.root is None:
        return system
    if any(getattr(owner, "process", None) for owner in owners):
        return system
    struck = Counter(target.name for injector in system.injectors for target in injector.targets)
    varying = {activity.name for activity in lowered(system).activities if activity.speed}
    replaced = [
        [injector]
        if injector.name in varying
        else list[FaultSource](_thinned(injector, struck, system.time_unit)) or [injector]
        for injector in system.injectors
    ]
    if (injectors := tuple(one for some in replaced for one in some)) == system.injectors:
        return system
    return System(
        system.root,
        injectors=injectors,
        parts=system.parts,
        name=system.name,
        time_unit=system.time_unit,
    )


def _thinned(injector: FaultSource, struck: Counter[str], unit: str) -> Iterator[Injector]:
    if (
        type(injector) is not Injector
        or injector.choose
        or type(injector.interval) is not Exponential
    ):
        return
    weights = injector.weights or [1 / len(injector.targets)] * len(injector.targets)
    found: list[tuple[Component, FaultModel, float]] = []
    for target, weight in zip(injector._components, weights):
        if struck[target.name] > 1 or not weight or not isinstance(target, Component):
            return
        instead = target.thinned(injector._fault_on(target), weight * injector._most_rate(unit))
        if instead is None:
            return
        found.append((target, instead[0], instead[1]))
    for target, fault, rate in found:
        name = injector.name if len(found) == 1 else f"{injector.name} of {target.name}"
        yield Injector(name, [target], interval=Exponential(rate=rate), fault=fault)
