"""A Galileo tree as parts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from depend._util import checks
from depend._util.reach import closure
from depend.errors import InputError
from depend.formats.galileo import shape as kinds
from depend.formats.galileo.dialects import settle_overlaps, warn_of_choices
from depend.formats.galileo.events import INSPECTION, basic_event, inspector
from depend.formats.galileo.shape import Shape, is_aside, is_static
from depend.formats.galileo.syntax import Element, Tree, parse
from depend.formats.source import Source, inputs_first, text_of
from depend.formats.voting import down_with
from depend.model.faulttree.dependencies import FunctionalDependency
from depend.model.faulttree.priority import PriorityAnd, PriorityOr
from depend.model.faulttree.restrictions import MutualExclusion, SequenceEnforcer
from depend.model.faulttree.spares import SpareGate
from depend.model.parts import Part
from depend.model.system import System


def read_galileo(path: Path, constants: Mapping[str, Any]) -> System:
    tree = parse(Source(str(path)), text_of(path), constants)
    _order(tree)  # every name is defined, and none by itself
    for element in tree.elements.values():
        with tree.source.at(element.line):
            _check(tree, element)
    settle_overlaps(tree)
    warn_of_choices(tree)
    _inline_dependencies(tree)
    inspections = (e for e in tree.elements.values() if INSPECTION.fullmatch(e.kind))
    inspected = {name for element in inspections for name in element.inputs}
    parts: dict[str, Part] = {}
    for name in _order(tree):
        element = tree.elements[name]
        with tree.source.at(element.line):
            inputs = [parts[one] for one in element.inputs]
            parts[name] = (
                _gate(element, inputs) if element.kind else basic_event(element, name in inspected)
            )
    used = {tree.top, *(name for element in tree.elements.values() for name in element.inputs)}
    with tree.source.at(None):
        others = [parts[name] for name in tree.elements if name not in used]
        return System(parts[tree.top], parts=others, name=path.stem)


def _order(tree: Tree) -> list[str]:
    lines = {name: element.line for name, element in tree.elements.items()}
    return inputs_first(
        tree.source, [tree.top, *lines], lambda name: tree.elements[name].inputs, lines
    )


def _check(tree: Tree, element: Element) -> None:
    """It also leaves out the inputs that have no output, which files list only to attach them."""
    name, kind, listed = element.name, element.kind, len(element.inputs)
    if not kind:
        return
    if not (
        is_static(element)
        or is_aside(element)
        or kind in kinds.SPARES
        or kinds.PRIORITY.fullmatch(kind)
    ):
        raise InputError(f"the gate {kind!r:.40} of {name!r} is not supported")
    if is_aside(element) and name == tree.top:
        raise InputError(f"the {kind} gate {name!r} has no output, so cannot be the top event")
    inputs = [one for one in element.inputs if not is_aside(tree.elements[one])]
    if not inputs or (is_aside(element) and len(inputs) < listed):
        raise InputError(f"{name!r} needs inputs that are events or gates with an output")
    if (
        (vote := kinds.VOTE.fullmatch(kind))
        and vote[2]
        and int(vote[2]) not in (listed, len(inputs))
    ):
        raise InputError(f"{name!r} is {kind}, but has {listed} inputs")
    element.inputs = list(dict.fromkeys(inputs)) if kind in ("and", "or") else inputs
    if kind in kinds.DEPENDENCIES:
        if len(inputs) < 2:
            raise InputError(f"{name!r} needs a trigger and a dependent event")
        if gates := [one for one in inputs[1:] if tree.elements[one].kind]:
            raise InputError(
                f"a gate as a dependent event is not supported: {gates[0]!r} in {name!r}"
            )


def _gate(element: Element, inputs: list[Part]) -> Part:
    name, kind = element.name, element.kind
    if is_static(element):
        vote = kinds.VOTE.fullmatch(kind)
        failures = int(vote[1] or vote[3]) if vote else 1 if kind == "or" else len(inputs)
        return down_with(
            name, checks.whole(f"the vote of {name!r}", failures, 1, len(inputs)), inputs
        )
    if priority := kinds.PRIORITY.fullmatch(kind):
        gate = PriorityAnd if priority[1] == "pand" else PriorityOr
        return gate(name, inputs, inclusive=priority[2] not in ("-excl", "<"))
    if kind in kinds.DEPENDENCIES:
        if kind == "pdep" and not element.settings:
            raise InputError(f"{name!r} needs its probability, as in pdep=0.2")
        return FunctionalDependency(name, inputs, probability=element.settings.get("pdep", 1.0))
    if kind in kinds.RESTRICTIONS:
        return (SequenceEnforcer if kind == "seq" else MutualExclusion)(name, inputs)
    return SpareGate(name, inputs) if kind in kinds.SPARES else inspector(element, inputs)


def _inline_dependencies(tree: Tree) -> None:
    """Where order cannot matter, a dependent becomes "it or its trigger".

    The events then stay independent, and the trigger shows in the cut sets.
    """
    shape = Shape(tree)
    for gate in shape.of_kind("fdep"):
        trigger, *dependents = gate.inputs
        for name in dependents:
            if _is_orderless(shape, name, trigger):
                either = Element(f"{name} or {trigger}", gate.line, "or", [name, trigger])
                if tree.elements.setdefault(either.name, either) is not either:
                    continue
                gate.inputs.remove(name)
                for parent in shape.parents[name]:
                    outputs = 1 if parent.kind in kinds.DEPENDENCIES else len(parent.inputs)
                    parent.inputs[:outputs] = [
                        either.name if one == name else one for one in parent.inputs[:outputs]
                    ]
                tree.top = either.name if tree.top == name else tree.top
                shape = Shape(tree)
        if len(gate.inputs) == 1:
            del tree.elements[gate.name]
            shape = Shape(tree)


def _is_orderless(shape: Shape, name: str, trigger: str) -> bool:
    reached = closure([name], shape.forced_by)
    over = set().union(*map(shape.over, reached))
    users = (parent for one in over for parent in shape.parents[one])
    waits = (one for below in shape.under(trigger, past_spares=False) for one in shape.over(below))
    if any(shape.elements[one].kind in kinds.SPARES for one in set(waits) - shape.under(trigger)):
        return False  # as an input of an ordinary gate, a spare would be active
    return trigger not in over and all(is_static(p) or p.kind in kinds.DEPENDENCIES for p in users)
