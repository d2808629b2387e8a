"""Galileo's basic events, and the inspections that restore them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

from depend._util import checks
from depend.errors import InputError
from depend.formats.galileo.syntax import Element
from depend.model.activities import Effect
from depend.model.builder import Builder
from depend.model.expressions import Expression, Variable
from depend.model.faulttree.events import BasicEvent
from depend.model.parts import Part
from depend.stats.discrete import Constant
from depend.stats.distribution import Distribution
from depend.stats.families import Erlang, Exponential, LogNormal, Weibull

INSPECTION = re.compile(r"(\d*)insp(\d*\.?\d+(?:e[-+]?\d+)?)")
_MOST_PHASES = 1000
_LAWS = ({"lambda"}, {"lambda", "phases"}, {"rate", "shape"}, {"mean", "stddev"}, set[str]())
_OTHERS = {"prob", "dorm", "repair", "res", "interval"}


def basic_event(element: Element, inspected: bool) -> BasicEvent:
    name, given = element.name, dict(element.settings)
    for key in ("cov", "repl"):  # at 1 these have no effect
        if given.get(key) == 1:
            del given[key]
    if unknown := given.keys() - _OTHERS - set().union(*_LAWS):
        raise InputError(f"{min(unknown)}= of {name!r} is not supported")
    if given.keys() - _OTHERS not in _LAWS or not (given.keys() - _OTHERS or "prob" in given):
        raise InputError(
            f"{name!r} needs lambda= (perhaps with phases=), rate= with shape=, "
            "mean= with stddev=, or prob="
        )
    if "res" in given and "lambda" not in given:
        raise InputError(f"res= of {name!r} is supported only with lambda=")
    rate = checks.non_negative(f"lambda= of {name!r}", given.get("lambda", 0))
    rate *= 1 - checks.probability(f"res= of {name!r}", given.get("res", 0))
    phases = checks.whole(f"phases= of {name!r}", given.get("phases", 1), 1, _MOST_PHASES)
    repair = checks.non_negative(f"repair= of {name!r}", given.get("repair", 0))
    failure, probability = _life(given, rate, phases), given.get("prob")
    options: dict[str, Any] = {
        "probability": probability if failure or "lambda" not in given else None,
        "dormancy": given.get("dorm", 1.0),
        "repair": Exponential(rate=repair) if repair else None,
    }
    threshold = checks.whole(f"interval= of {name!r}", given.get("interval", 0), 0, phases)
    if not (inspected and threshold):
        return BasicEvent(name, failure=failure, **options)
    if repair:
        raise InputError(
            f"repair= on {name!r}, which an inspection also restores, is not supported"
        )
    if phases > 1 and rate:
        failure = Exponential(rate=rate)
    return InspectedEvent(name, failure=failure, phases=phases, threshold=threshold, **options)


def _life(given: dict[str, float], rate: float, phases: int) -> Any:
    if "shape" in given:
        return Weibull(shape=given["shape"], scale=given["rate"])
    if "stddev" in given:
        return LogNormal(mu=given["mean"], sigma=given["stddev"])
    if not rate:
        return None
    return Exponential(rate=rate) if phases == 1 else Erlang(stages=phases, mean=phases / rate)


@dataclass(frozen=True, eq=False, kw_only=True)
class InspectedEvent(BasicEvent):
    """It wears through `phases`, each as long as `failure`, and shows that after `threshold` of them."""

    phases: int
    threshold: int

    def _wear(self, net: Builder) -> "_Wear":
        unit = net.unit(self)
        if self.phases == 1 or self.failure is None:
            return _Wear(None, unit.broken >= self.threshold, [unit.broken.set(0)])
        worn = net.variable(f"{self.name} worn", maximum=self.phases - 1)
        return _Wear(worn, worn + unit.broken >= self.threshold, [unit.broken.set(0), worn.set(0)])

    def declare(self, net: Builder) -> Expression:
        net.once(self._wear)
        return super().declare(net)

    def _add_stages(self, net: Builder) -> None:
        """All phases but the last."""
        if (worn := net.once(self._wear).worn) is not None:
            life, count = net.unit(self)._life, self.phases - 1
            time = cast(Distribution, self.failure)
            life.add_stage(f"{self.name} wears", time, worn < count, worn.add(1), count)
            life.last_stage_while.append(worn == count)


class _Wear(NamedTuple):
    """How many phases an event has `worn` through, whether that `shows`, and how it is `restored`."""

    worn: Variable | None
    shows: Expression
    restored: list[Effect]


def _add_all_stages(net: Builder) -> None:
    for part in (unit.component for unit in net._units.values()):
        if isinstance(part, InspectedEvent):
            with net.within(part):
                part._add_stages(net)


@dataclass(frozen=True, eq=False)
class Inspector(Part):
    """If a visit finds wear in any of `parts`, or one of its gates down, it restores all its events.

    Visits are a fixed time apart, or an Erlang one whose stages are in the state, so that the system
    regenerates.
    """

    parts: Sequence[Part]
    stages: int
    number: float  # each stage's rate; or with no stages, the interval

    _has_inputs: ClassVar[bool] = False
    _rank_after: ClassVar[int] = 1

    def children(self) -> Sequence[Part]:
        return self.parts

    def declare(self, net: Builder) -> bool:
        effects = self._visit(net)
        if not effects:
            return True
        if not self.stages:
            net.activity(self.name, Constant(self.number), effects=effects, kind="repair")
            return True
        stage, delay = (
            net.variable(f"{self.name} stage", maximum=self.stages - 1),
            Exponential(rate=self.number),
        )
        last = stage == self.stages - 1
        if self.stages > 1:
            net.activity(
                f"{self.name} nears", delay, guard=~last, effects=[stage.add(1)], kind="repair"
            )
        net.activity(self.name, delay, guard=last, effects=[stage.set(0), *effects], kind="repair")
        return True

    def after_declare(self, net: Builder) -> None:
        net.once(_add_all_stages)

    def _visit(self, net: Builder) -> list[Effect]:
        events = [part for part in self.parts if isinstance(part, InspectedEvent)]
        known = [net.once(event._wear) for event in events]
        restored = [effect for wear in known for effect in wear.restored]
        if all(
            event.threshold == 1 for event in events
        ):  # then restoring a sound one changes nothing
            return restored
        signs = [~net.up(part) for part in self.parts if not isinstance(part, BasicEvent)]
        found = net.flag(f"{self.name} has found wear")
        net.instant(f"{self.name} restores", guard=found, effects=[found.set(0), *restored])
        return [found.set(net.any([*signs, *(wear.shows for wear in known)]))]


def inspector(element: Element, parts: Sequence[Part]) -> Inspector:
    found = INSPECTION.fullmatch(element.kind)
    assert found is not None
    what = f"inspection {element.name!r}"
    stages = checks.whole(f"the phases of {what}", int(found[1] or 0), 0, _MOST_PHASES)
    return Inspector(
        element.name, parts, stages, checks.positive(f"the time of {what}", float(found[2]))
    )
