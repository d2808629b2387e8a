"""An Open-PSA fault tree as parts."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from depend._util import checks
from depend.errors import InputError
from depend.formats.openpsa.definitions import EVENTS, Definition, Definitions
from depend.formats.openpsa.document import Element, parse
from depend.formats.openpsa.events import Events
from depend.formats.openpsa.numbers import Numbers, truth
from depend.formats.source import Source, bytes_of, check_constants, inputs_first
from depend.formats.voting import down_with
from depend.model.faulttree.events import BasicEvent
from depend.model.faulttree.gates import Cardinality, HouseEvent
from depend.model.parts import Part, Series
from depend.model.system import System

TOP = "top"
_ARGUMENTS = {"not": 1, "null": 1, "imply": 2, "iff": 2}


def read_openpsa(path: Path, constants: Mapping[str, Any]) -> System:
    source = Source(str(path))
    definitions = Definitions(source, parse(source, bytes_of(path)))
    events = definitions.events
    houses = [name for name, one in events.items() if one.kind == "house-event"]
    check_constants(source, constants, [*definitions.parameters, *houses, TOP])
    inputs = {
        name: list(definitions.references(one, EVENTS)) if one.kind == "gate" else []
        for name, one in events.items()
    }
    lines = {name: one.element.line for name, one in events.items()}
    inputs_first(source, events, inputs.__getitem__, lines)
    top = _top(
        definitions,
        inputs,
        None if TOP in (*houses, *definitions.parameters) else constants.get(TOP),
    )
    maker = _Maker(definitions, constants)
    for name in inputs_first(source, [top], inputs.__getitem__, lines):
        maker.define(events[name])
    with source.at(None):
        return System(maker.parts[top], maintenance=maker.events.tests, name=path.stem)


def _top(definitions: Definitions, inputs: Mapping[str, list[str]], chosen: Any) -> str:
    gates = [name for name, one in definitions.events.items() if one.kind == "gate"]
    with definitions.source.at(None):
        if chosen is not None:
            return checks.choice("gate", str(chosen), gates)
        used = {name for names in inputs.values() for name in names}
        if len(tops := [name for name in gates if name not in used]) != 1:
            raise InputError(
                f"it has {len(tops)} top gates ({', '.join(tops[:5])}): choose one with top= (--set top=NAME)"
                if tops
                else "it defines no gate"
            )
    return tops[0]


class _Maker:
    """A formula within a gate is named after the gate, as in ``g1/2``."""

    def __init__(self, definitions: Definitions, constants: Mapping[str, Any]) -> None:
        self._definitions, self._constants = definitions, constants
        self._numbers = Numbers(definitions, constants)
        self.events = Events(self._numbers)
        self.parts: dict[str, Part] = {}
        self._common: dict[Element, BasicEvent] = {}

    def define(self, one: Definition) -> None:
        element, only = one.element, self._definitions.only
        with self._definitions.source.at(element.line):
            if one.kind == "gate":
                part = self._formula(one.name, only(element), one.scope)
                part = part if part.name == one.name else Series(one.name, [part])
            elif one.kind == "house-event":
                value = (
                    only(element, "constant").attributes.get("value") if element.children else False
                )
                part = HouseEvent(one.name, holds=truth(self._constants.get(one.name, value)))
            elif element.tag == "define-CCF-group":
                part = self._member(one)
            else:
                part = self.events.made(one.name, only(element), one.scope)
        self.parts[one.name] = part

    def _member(self, one: Definition) -> Part:
        """Its own cause has the share 1 - beta of its probability, and the common one beta."""
        group, only = one.element, self._definitions.only
        if (model := group.attributes.get("model")) != "beta-factor":
            raise InputError(
                f"the common-cause model {model!r} is not supported, only 'beta-factor'"
            )
        listed = any(child.tag == "factors" for child in group.children)
        factor = only(only(only(group, "factors") if listed else group, "factor"))
        beta, law = (
            checks.probability("beta", self._numbers.of(factor, one.scope)),
            only(only(group, "distribution")),
        )
        if group not in self._common:
            name = f"{self._definitions.attribute(group, 'name')} (common cause)"
            self._common[group] = self.events.made(name, law, one.scope, beta)
        own = self.events.made(f"{one.name} (alone)", law, one.scope, 1 - beta)
        return Series(one.name, [own, self._common[group]])

    def _formula(self, name: str, element: Element, scope: tuple[str, ...]) -> Part:
        if element.tag in EVENTS:
            return self.parts[self._definitions.referred(element, scope).name]
        parts = [
            self._formula(f"{name}/{k}", child, scope)
            for k, child in enumerate(element.children, 1)
        ]
        with self._definitions.source.at(element.line):
            if element.tag == "constant":
                return HouseEvent(name, holds=truth(element.attributes.get("value")))
            return self._gate(name, element, parts)

    def _gate(self, name: str, element: Element, parts: list[Part]) -> Part:
        tag = element.tag
        if tag in ("and", "or", "nand", "nor"):
            parts = list(dict.fromkeys(parts))
        if len(parts) != _ARGUMENTS.get(tag, len(parts)):
            raise InputError(f"<{tag}> cannot have {len(parts)} arguments")
        if tag == "imply":
            return Series(name, [Cardinality(f"{name}/not", parts[:1], least=0, most=0), parts[1]])
        if tag == "iff":
            return Cardinality(name, [_differ(f"{name}/xor", *parts)], least=0, most=0)
        if tag == "xor" and parts:
            names = iter([*(f"{name}/xor {k}" for k in range(2, len(parts))), name])
            return functools.reduce(lambda a, b: _differ(next(names), a, b), parts)
        least, most = self._range(element, len(parts))
        if least and most >= len(parts):
            return down_with(name, least, parts)
        return Cardinality(name, parts, least=least, most=most)

    def _range(self, element: Element, count: int) -> tuple[int, int]:
        def whole(key: str, most: int | None) -> int:
            return checks.whole(
                f"{key}= of <{tag}>", float(self._definitions.attribute(element, key)), 0, most
            )

        if (tag := element.tag) in ("atleast", "cardinality"):
            return whole("min", count), whole("max", None) if tag == "cardinality" else count
        ranges = {
            "and": (count, count),
            "or": (1, count),
            "null": (1, 1),
            "not": (0, 0),
            "nor": (0, 0),
            "nand": (0, count - 1),
            "xor": (1, 1),
        }
        if tag not in ranges:
            raise InputError(f"<{tag}> is not supported in a formula")
        return ranges[tag]


def _differ(name: str, one: Part, other: Part) -> Part:
    return (
        HouseEvent(name, holds=False)
        if one is other
        else Cardinality(name, [one, other], least=1, most=1)
    )
