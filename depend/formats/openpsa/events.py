"""Basic events, from their laws."""

from dataclasses import dataclass
from typing import Any

from depend._util import checks
from depend.errors import InputError
from depend.formats.openpsa.document import Element
from depend.formats.openpsa.numbers import MISSION_TIME, Numbers
from depend.model.builder import Builder
from depend.model.expressions import Expression
from depend.model.faulttree.events import BasicEvent
from depend.model.maintenance.policy import Maintenance
from depend.model.maintenance.testing import ProofTest
from depend.stats.composite import Shifted
from depend.stats.families import Exponential, Weibull

_ARGUMENTS = {"exponential": (2,), "GLM": (4,), "Weibull": (4,), "periodic-test": (4, 5)}


@dataclass(frozen=True, eq=False, kw_only=True)
class DemandedEvent(BasicEvent):
    """It is down at the start with the probability `on_demand`, and may also fail later."""

    on_demand: float

    def declare(self, net: Builder) -> Expression:
        demanded = net.flag(f"{self.name} demanded")
        outcomes = [(1 - self.on_demand, []), (self.on_demand, [net.unit(self).broken.set(1)])]
        net.instant(
            f"{self.name} is demanded",
            guard=~demanded,
            effects=[demanded.set(1)],
            outcomes=outcomes,
        )
        return super().declare(net)


class Events:
    """`tests` collects the periodic tests of the events made."""

    def __init__(self, numbers: Numbers) -> None:
        self._numbers = numbers
        self.tests: list[Maintenance] = []

    def made(
        self, name: str, law: Element, scope: tuple[str, ...], share: float = 1.0
    ) -> BasicEvent:
        """An event whose chance of being down at any time is `share` of what `law` gives."""
        law, scope = self._numbers.opened(law, scope)
        if law.tag not in _ARGUMENTS:
            chance = checks.probability(
                f"the probability of {name!r}", self._numbers.of(law, scope)
            )
            return BasicEvent(name, probability=share * chance)
        if len(law.children) not in _ARGUMENTS[law.tag]:
            raise InputError(f"<{law.tag}> with {len(law.children)} arguments is not supported")
        *values, time = law.children
        what = f"an argument of <{law.tag}>"
        numbers = [checks.non_negative(what, self._numbers.of(value, scope)) for value in values]
        if self._numbers.opened(time, scope)[0].tag != MISSION_TIME:
            until = checks.non_negative(what, self._numbers.of(time, scope))
            return BasicEvent(name, probability=share * _chance_at(law.tag, numbers, until))
        return self._in_time(name, law.tag, numbers, share)

    def _in_time(self, name: str, law: str, numbers: list[float], share: float) -> BasicEvent:
        failure = _life(law, numbers)
        given: dict[str, Any] = {
            "failure": failure,
            "probability": share if failure and share < 1 else None,
        }
        if law == "GLM":
            if share < 1 and numbers[0]:
                raise InputError(
                    "<GLM> with failures on demand is not supported in a common-cause group"
                )
            demand = checks.probability(f"the gamma of {name!r}", numbers[0])
            given["repair"] = _exponential(numbers[2])
            return (
                DemandedEvent(name, on_demand=demand, **given)
                if demand
                else BasicEvent(name, **given)
            )
        if law != "periodic-test":
            return BasicEvent(name, **given)
        repair = Exponential(rate=numbers[1]) if len(numbers) == 4 else None
        event = BasicEvent(name, repair=repair, **given)
        self.tests.append(
            ProofTest(f"test of {name}", [event], interval=numbers[-2], first=numbers[-1])
        )
        return event


def _exponential(rate: float) -> Exponential | None:
    return Exponential(rate=rate) if rate else None


def _life(law: str, numbers: list[float]) -> Any:
    if law != "Weibull":
        return _exponential(numbers[law == "GLM"])
    life = Weibull(scale=numbers[0], shape=numbers[1])
    return Shifted(distribution=life, shift=numbers[2]) if numbers[2] else life


def _chance_at(law: str, numbers: list[float], time: float) -> float:
    if law == "periodic-test":
        raise InputError(f"<periodic-test> is supported only with <{MISSION_TIME}> as its time")
    if law != "GLM":
        life = _life(law, numbers)
        return float(life.cdf(time)) if life else 0.0
    demand, failing, mending = numbers
    settling = _exponential(failing + mending)
    if settling is None:
        return demand
    return float(demand * settling.survival(time) + failing / settling.rate * settling.cdf(time))
