"""The steps in which a system's parts and injectors become a net."""

from collections.abc import Sequence

from depend.errors import InputError, warn
from depend.model.builder import Builder
from depend.model.fault_source import FaultSource
from depend.model.injectors import Injector
from depend.model.parts import Part


def translate(net: Builder, injectors: Sequence[FaultSource]) -> None:
    """The order of the steps, and of the parts within each, is part of stored campaigns' fingerprints."""
    _check_names(net, injectors)
    net._sources, parts = injectors, list(net._parts.values())
    for part in sorted(parts, key=lambda part: _rank_before(net, part)):
        with net.within(part):
            part.before_declare(net)
    strikes = [injector._strikes(net) for injector in injectors]
    for part in parts:
        net.up(part)
    for injector, effects in zip(injectors, strikes):
        with net._owned_by(injector.name):
            injector.declare(net, injector._admitted(net, effects))
    ranked = sorted(parts, key=lambda part: part._rank_after)
    _after_declare(net, [part for part in ranked if part._rank_after < 0])
    net._declare_renewals()
    _after_declare(net, [part for part in ranked if part._rank_after >= 0])
    for injector in injectors:
        injector._after_declare(net)
    net._declare_units()


def _rank_before(net: Builder, part: Part) -> int:
    return part._rank_before if net.translation >= 3 else min(part._rank_before, 0)


def _after_declare(net: Builder, parts: list[Part]) -> None:
    for part in parts:
        with net.within(part):
            part.after_declare(net)


def _check_names(net: Builder, injectors: Sequence[FaultSource]) -> None:
    names = set(net._parts)
    for injector in injectors:
        if injector.name in names:
            raise InputError(f"two parts or injectors are named {injector.name!r}")
        names.add(injector.name)


def warn_of_idle_ageing(net: Builder, injectors: Sequence[FaultSource]) -> None:
    """A load or a standby acts on a unit's own life, so has no effect where faults are all injected."""
    for injector in (one for one in injectors if isinstance(one, Injector)):
        for target in injector.targets:
            unit = net._units.get(target.name)
            if unit is None or unit.component.failure is not None:
                continue
            for source in {one.source for one in unit._life.factors} - {"", injector.name}:
                warn(
                    f"{source!r} changes how fast {target.name!r} ages, but it has no failure= of its "
                    f"own, and injector {injector.name!r} keeps its rate. So that has no effect."
                )
                return
