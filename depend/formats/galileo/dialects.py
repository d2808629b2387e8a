"""Warnings for the trees whose answers depend on a choice in which tools differ."""

from collections.abc import Iterator
from itertools import combinations

from depend._util.reach import closure
from depend.formats.galileo.events import INSPECTION
from depend.formats.galileo.shape import (
    DEPENDENCIES,
    PRIORITY,
    RESTRICTIONS,
    SPARES,
    Shape,
)
from depend.formats.galileo.syntax import Element, Tree

_OTHERS = "Other tools may give another answer."
Doubts = Iterator[tuple[Element, str]]


def warn_of_choices(tree: Tree) -> None:
    """One warning for each kind of choice, at the first place where it matters."""
    shape = Shape(tree)
    for check in (
        _dormancy,
        _nesting,
        _safe_spares,
        _ties,
        _order,
        _claims,
        _weibull,
        _partial_wear,
        _restricted,
    ):
        for element, doubt in check(shape):
            tree.source.warn(element.line, f"{doubt}. {_OTHERS}")
            break


def _waiting(shape: Shape) -> Iterator[tuple[Element, Element]]:
    """Each spare gate, with each element of its spares."""
    for gate in shape.of_kind(*SPARES):
        for spare in gate.inputs[1:]:
            for name in sorted(shape.under(spare, past_spares=False)):
                yield gate, shape.elements[name]


def _dormancy(shape: Shape) -> Doubts:
    for gate, event in _waiting(shape):
        dormancy = event.settings.get("dorm", 1)
        if event.kind or event.settings.get("lambda") == 0:
            continue
        if event.settings.keys() <= {"prob", "dorm"}:
            if dormancy != 1 and event.settings["prob"]:
                yield event, f"the spare {event.name!r} fails at the start, whatever its dorm="
        elif dormancy != {"csp": 0, "hsp": 1}.get(gate.kind, event.settings.get("dorm")):
            yield (
                gate,
                (
                    f"{event.name!r} waits under the {gate.kind} gate {gate.name!r} with dormancy "
                    f"{dormancy:g}, since only dorm= counts, and is 1 by default"
                ),
            )


def _nesting(shape: Shape) -> Doubts:
    for gate, inner in _waiting(shape):
        if inner.kind in SPARES and (_shares(shape, inner) or _wakes(shape, inner)):
            yield (
                inner,
                (
                    f"the spare gate {inner.name!r} is itself a spare of {gate.name!r}; while it waits it "
                    "claims its spares, and leaves all its inputs dormant"
                ),
            )


def _safe_spares(shape: Shape) -> Doubts:
    for gate, inner in _waiting(shape):
        if PRIORITY.fullmatch(inner.kind):
            yield (
                gate,
                f"{gate.name!r} uses a spare even once {inner.name!r} in it can no longer fail",
            )


def _shares(shape: Shape, gate: Element) -> bool:
    return any(sum(p.kind in SPARES for p in shape.parents[name]) > 1 for name in gate.inputs)


def _wakes(shape: Shape, gate: Element) -> bool:
    return any(shape.elements[name].settings.get("dorm", 1) != 1 for name in shape.under(gate.name))


def settle_overlaps(tree: Tree) -> None:
    """As in Storm, all that ordinary gates join to a spare wakes with it."""
    shape, warned = Shape(tree), False
    held = {name: gate for gate in shape.of_kind(*SPARES) for name in gate.inputs}
    for name, gate in held.items():
        joined = shape.joined(name)
        waiting = [
            e for one in sorted(joined) if (e := tree.elements[one]).settings.get("dorm", 1) != 1
        ]
        if not waiting or joined <= shape.under(name):
            continue
        doubt = f"{name!r} is an input of the spare gate {gate.name!r} and shares events with other gates"
        if tree.top in joined:
            if name == gate.inputs[0] and gate.name in joined:
                continue
            doubt += ", so all of it is active from the start"
            for event in waiting:
                event.settings["dorm"] = 1
        elif gate.name in joined and all(held[one].name in joined for one in joined & held.keys()):
            doubt += f" over {gate.name!r}, so nothing ever activates them"
            for event in (one for one in waiting if "lambda" in one.settings):
                event.settings["lambda"] *= event.settings["dorm"]
                event.settings["dorm"] = 1
        else:
            doubt += "; an event is active once any spare that holds it is"
        if not warned:
            warned = True
            tree.source.warn(gate.line, f"{doubt}. {_OTHERS}")


def _ties(shape: Shape) -> Doubts:
    for gate in (one for one in shape.elements.values() if PRIORITY.fullmatch(one.kind)):
        order = "out of order" if gate.kind.endswith(("-excl", "<")) else "in order"
        below = [shape.under(name) for name in gate.inputs]
        if any(one & other for one, other in combinations(below, 2)):
            yield gate, f"inputs of {gate.name!r} can fail together, which counts as {order}"
        for k, names in enumerate(below):
            forced = {event for name in names for event in shape.forced_by(name)}
            if any(forced & earlier for earlier in below[:k]):
                yield (
                    gate,
                    (
                        f"an input of {gate.name!r} forces an earlier one to fail; the trigger counts as "
                        "first, so they are out of order"
                    ),
                )


def _races(shape: Shape) -> Iterator[tuple[Element, list[set[str]]]]:
    """Gates for which order matters, with what lies under each of the rivals."""
    for gate in shape.elements.values():
        if PRIORITY.fullmatch(gate.kind) or gate.kind in RESTRICTIONS:
            yield gate, [shape.under(name) for name in gate.inputs]
    yield from _rival_spares(shape)


def _rival_spares(shape: Shape) -> Iterator[tuple[Element, list[set[str]]]]:
    for name, parents in list(shape.parents.items()):
        if len(gates := [p for p in parents if p.kind in SPARES]) > 1:
            before = (gate.inputs[: gate.inputs.index(name)] for gate in gates)
            yield gates[0], [set().union(*map(shape.under, names)) for names in before]


def _order(shape: Shape) -> Doubts:
    triggers = {
        name for gate in shape.of_kind(*DEPENDENCIES) for name in shape.under(gate.inputs[0])
    }
    together = [
        closure(shape.forced_by(name), shape.forced_by) - {name} for name in sorted(triggers)
    ]
    together.append(
        {
            e.name
            for e in shape.of_kind("")
            if e.settings.get("prob") and e.settings.keys() <= {"prob", "dorm"}
        }
    )
    for gate, rivals in _races(shape):
        for events in together:
            if len(events) > 1 and sum(bool(events & rival) for rival in rivals) > 1:
                yield (
                    gate,
                    (
                        f"several events under {gate.name!r} fail at one instant; they are taken one by one, "
                        "in the order listed"
                    ),
                )


def _claims(shape: Shape) -> Doubts:
    for gate, rivals in _rival_spares(shape):
        if any(one & other for one, other in combinations(rivals, 2)):
            yield (
                gate,
                f"{gate.name!r} and another gate can need one spare at once; the first gets it",
            )


def _weibull(shape: Shape) -> Doubts:
    for event in shape.of_kind(""):
        if event.settings.get("rate", 1) != 1:
            yield event, f"rate= of the Weibull event {event.name!r} is read as its scale, a time"


def _partial_wear(shape: Shape) -> Doubts:
    for gate in shape.elements.values():
        late = any(shape.elements[name].settings.get("interval", 0) > 1 for name in gate.inputs)
        if late and INSPECTION.fullmatch(gate.kind) and len(gate.inputs) > 1:
            yield gate, f"when {gate.name!r} finds wear in one event, it restores them all"


def _restricted(shape: Shape) -> Doubts:
    for gate in shape.of_kind(*RESTRICTIONS):
        if any(one & other for one, other in combinations(map(shape.under, gate.inputs), 2)):
            yield (
                gate,
                f"inputs of {gate.name!r} can fail together, which seq allows and mutex does not",
            )
        for name in sorted(set().union(*map(shape.under, gate.inputs[gate.kind == "seq" :]))):
            settings = shape.elements[name].settings
            if settings.get("phases", 1) > 1 or settings.keys() & {"shape", "stddev"}:
                yield gate, f"{name!r} does not age while {gate.name!r} keeps it from failing"
            elif gate.kind == "seq" and "lambda" not in settings and settings.get("prob"):
                yield gate, f"{name!r} is drawn when {gate.name!r} first lets it fail"
