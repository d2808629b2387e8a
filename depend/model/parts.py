"""Components, and the groups that they form."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Self

from depend._util import checks
from depend.errors import InputError
from depend.model.activities import RepairCrew
from depend.model.expressions import Expression
from depend.model.faults import FaultModel, optional_distribution
from depend.stats.distribution import DistributionLike

if TYPE_CHECKING:
    from depend.engines.process.run import Run
    from depend.model.builder import Builder

_MOST_COPIES = 10_000_000


@dataclass(frozen=True, eq=False)
class Part:
    """Anything in a system that is up or down. Subclass it to add a kind of your own.

    A part is an immutable description. `declare` says what it does in terms that every engine
    reads. Two optional methods give it behaviour on the SimPy engine: `start` makes its state for
    one run, and a generator method ``process(self, run)`` runs from time zero.
    """

    name: str

    def __post_init__(self) -> None:
        checks.name(f"a {type(self).__name__}", self.name)

    def children(self) -> Sequence["Part"]:
        """The parts that this one is made of."""
        return ()

    def declare(self, net: "Builder") -> Expression | bool:
        """Add variables and activities to `net`, and return the condition for being up."""
        return True

    def start(self, run: "Run") -> Any:
        """Make this part's state for one run. It is called on the first ``run[part]``."""
        raise InputError(f"{type(self).__name__} {self.name!r} has no state to act on")

    def copies(self, n: int) -> list[Self]:
        """`n` parts like this one, named ``name[0]`` and so on. They share its crew."""
        if self.children():
            raise InputError(
                f"{self.name!r} has parts of its own: build each copy from separately named parts"
            )
        made = [
            copy.copy(self)
            for _ in range(checks.whole(f"copies of {self.name!r}", n, 1, _MOST_COPIES))
        ]
        for index, part in enumerate(made):
            object.__setattr__(part, "name", f"{self.name}[{index}]")
        return made


@dataclass(frozen=True, eq=False)
class Component(Part):
    """A unit that starts new, fails after a time from `failure`, and is repaired as good as new.

    Without a `crew` its repair starts at once; without `repair` it stays down. It goes on failing
    while the system is down. With several faults it is up when the last has cleared.

    Its own failure clock stops during an outage that needs no repair, such as a transient fault,
    unless it `fails_while_down`.
    """

    _: KW_ONLY
    failure: DistributionLike | None = None
    repair: DistributionLike | None = None
    crew: RepairCrew | None = None
    fails_while_down: bool = field(default=False, metadata={"added": True})

    def __post_init__(self) -> None:
        super().__post_init__()
        for time in ("failure", "repair"):
            optional_distribution(self, time, repr(self.name))
        if self.crew is not None and self.repair is None:
            raise InputError(f"{self.name!r} has a crew but no repair= time")

    def default_fault(self) -> FaultModel:
        """What an injector does to this component if it names no fault model."""
        return FaultModel(name="crash")

    def declare(self, net: "Builder") -> Expression:
        return net.unit(self).up


@dataclass(frozen=True, eq=False)
class Group(Part):
    """Up while at least `needed` of its `parts` are. Groups nest, and may share parts."""

    parts: Sequence[Part]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "parts", part_list(repr(self.name), self.parts))
        if checks.whole(f"k of {self.name!r}", self.needed) > len(self.parts):
            raise InputError(
                f"{self.name!r} needs k={self.needed} parts up but has only {len(self.parts)}"
            )

    @property
    def needed(self) -> int:
        """How many of its parts must be up."""
        return len(self.parts)

    def children(self) -> Sequence[Part]:
        return self.parts

    def declare(self, net: "Builder") -> Expression:
        return net.sum(net.up(part) for part in self.parts) >= self.needed


class Series(Group):
    """Up while all of its `parts` are."""


class Parallel(Group):
    """Up while any of its `parts` is."""

    @property
    def needed(self) -> int:
        return 1


class KofN(Group):
    """Up while at least `k` of its `parts` are."""

    k: int

    def __init__(self, name: str, k: int, parts: Sequence[Part]) -> None:
        object.__setattr__(self, "k", k)
        super().__init__(name, parts)

    @property
    def needed(self) -> int:
        return self.k


def under(part: Part) -> dict[str, Part]:
    """`part` and all that it is made of, by name, depth first."""
    found, stack = {}, [part]
    while stack:
        if (one := stack.pop()).name not in found:
            found[one.name] = one
            stack += reversed(one.children())
    return found


def components_in(part: Part) -> list[Component]:
    """The components that `part` is or holds, each once."""
    return [one for one in under(part).values() if isinstance(one, Component)]


def part_list(holder: str, parts: Any, kind: type = Part) -> tuple[Any, ...]:
    """Check a non-empty list of distinct parts. A single part stands for a list of one."""
    listed: tuple[Any, ...] = (
        tuple(parts) if isinstance(parts, Iterable) and not isinstance(parts, str) else (parts,)
    )
    if not listed:
        raise InputError(f"{holder} has no parts")
    seen = set()
    for part in listed:
        if not issubclass(type(part), kind):
            shown = f"{type(part).__name__} {part.name!r}" if isinstance(part, Part) else repr(part)
            raise InputError(f"{holder} needs a list of {kind.__name__}s, but holds {shown:.80}")
        name = part.name
        if name in seen:
            raise InputError(f"{holder} holds two parts named {name!r}; use copies(n) for more")
        seen.add(name)
    return listed
