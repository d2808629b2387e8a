"""What lies under and over each element of a tree."""

import re
from collections import defaultdict

from depend._util.reach import closure
from depend.formats.galileo.events import INSPECTION
from depend.formats.galileo.syntax import Element, Tree

SPARES = ("wsp", "csp", "hsp", "spare")
DEPENDENCIES = ("fdep", "pdep")
RESTRICTIONS = ("seq", "mutex")
PRIORITY = re.compile(r"(pand|por)(-incl|<=|-excl|<)?")
VOTE = re.compile(r"(\d+)of(\d+)|vot(\d+)")


def is_aside(element: Element) -> bool:
    """Whether it acts on its inputs, and has no output."""
    return element.kind in (*DEPENDENCIES, *RESTRICTIONS) or bool(
        INSPECTION.fullmatch(element.kind)
    )


def is_static(element: Element) -> bool:
    return element.kind in ("and", "or") or bool(VOTE.fullmatch(element.kind))


class Shape:
    def __init__(self, tree: Tree) -> None:
        self.elements = tree.elements
        self.parents: dict[str, list[Element]] = defaultdict(list)
        for element in tree.elements.values():
            for name in element.inputs:
                self.parents[name].append(element)

    def of_kind(self, *kinds: str) -> list[Element]:
        return [element for element in self.elements.values() if element.kind in kinds]

    def under(self, name: str, past_spares: bool = True) -> set[str]:
        def inputs(one: str) -> list[str]:
            element = self.elements[one]
            ends = is_aside(element) or (element.kind in SPARES and not past_spares)
            return [] if ends else element.inputs

        return closure([name], inputs)

    def over(self, name: str) -> set[str]:
        """It, and the gates whose outputs depend on it."""
        return closure([name], lambda one: (p.name for p in self.parents[one] if not is_aside(p)))

    def joined(self, name: str) -> set[str]:
        """What ordinary gates link it to, upwards or downwards."""

        def links(gate: Element) -> bool:
            return not is_aside(gate) and gate.kind not in SPARES

        def neighbours(one: str) -> list[str]:
            below = self.elements[one].inputs if links(self.elements[one]) else []
            return [*below, *(parent.name for parent in self.parents[one] if links(parent))]

        return closure([name], neighbours)

    def forced_by(self, name: str) -> list[str]:
        """The events that a failure of `name` can force at once."""
        gates = (
            gate for one in self.over(name) for gate in self.parents[one] if gate.inputs[0] == one
        )
        return [event for gate in gates if gate.kind in DEPENDENCIES for event in gate.inputs[1:]]
