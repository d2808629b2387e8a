"""A fault tree, and its cut sets."""

import math
from collections import deque
from typing import Any

import numpy as np

from depend.display.drawable import Pictures
from depend.model.faulttree.dependencies import FunctionalDependency
from depend.model.faulttree.gates import Cardinality, HouseEvent
from depend.model.faulttree.priority import PriorityAnd, PriorityOr
from depend.model.faulttree.restrictions import MutualExclusion, SequenceEnforcer
from depend.model.faulttree.spares import SpareGate
from depend.model.parts import Group, Part
from depend.report.diagrams import box, branches, frame
from depend.report.style import BLUE, GREEN, RED, finish, text

_MOST_ROWS, _MOST_INPUTS, _DEEPEST, _MOST_ASIDE, _MOST_BARS = 20, 8, 4, 3, 12
_WORDS = {
    PriorityAnd: "PAND",
    PriorityOr: "POR",
    SpareGate: "SPARE",
    SequenceEnforcer: "SEQ",
    MutualExclusion: "MUTEX",
}


def _kind(part: Part) -> str:
    """A gate's word, which counts failures."""
    count = len(part.children())
    if isinstance(part, Group):
        failures = count - part.needed + 1
        return "OR" if failures == 1 else "AND" if failures == count else f"{failures} of {count}"
    if isinstance(part, Cardinality):
        known = {(0, 0): "NOT"} if count == 1 else {(0, 0): "NOR", (0, count - 1): "NAND"}
        if count == 2:
            known[1, 1] = "XOR"
        return known.get((part.least, part.most), f"{part.least} to {part.most} of {count}")
    if isinstance(part, FunctionalDependency):
        return "FDEP" if part.probability == 1 else f"PDEP {part.probability:g}"
    if isinstance(part, HouseEvent):
        return "true" if part.holds else "false"
    return _WORDS.get(type(part), type(part).__name__ if count else "")


def _opened(tops: list[Part]) -> dict[tuple[str, ...], list[Part]]:
    """The inputs to draw for each path from a top, breadth first while there is room. A gate opens once."""
    opened, seen, rows = {}, set[str](), len(tops)
    waiting: deque[tuple[tuple[str, ...], Part]] = deque(((top.name,), top) for top in tops)
    while waiting:
        path, part = waiting.popleft()
        shown = min(len(inputs := list(part.children())), _MOST_INPUTS + 1)
        if (
            inputs
            and part.name not in seen
            and len(path) <= _DEEPEST
            and rows + shown <= _MOST_ROWS + 1
        ):
            seen.add(part.name)
            opened[path], rows = inputs, rows + shown - 1
            waiting.extend(((*path, one.name), one) for one in inputs[:_MOST_INPUTS])
    return opened


def tree(system: Any) -> Pictures:
    def draw(ax: Any) -> None:
        aside = [part for part in system.parts if part.children()]
        tops = [system.root, *aside[:_MOST_ASIDE]]
        opened, rows = _opened(tops), iter(range(10**6))

        def place(path: tuple[str, ...], part: Part) -> float:
            depth, inputs = len(path) - 1, opened.get(path, [])
            heights = [place((*path, one.name), one) for one in inputs[:_MOST_INPUTS]]
            if len(inputs) > _MOST_INPUTS:
                heights.append(next(rows))
                box(ax, depth + 1, heights[-1], f"{len(inputs) - _MOST_INPUTS} more", "grey")
            y = (heights[0] + heights[-1]) / 2 if heights else next(rows)
            branches(ax, depth, y, heights)
            kind, cut = _kind(part), " ..." * bool(part.children() and not inputs)
            colour = GREEN if part in aside else BLUE if kind else RED
            label = f"{text(part.name, 16)}{': ' * bool(kind)}{kind}{cut}"
            box(ax, depth, y, label, colour, not kind, "square" if kind else "round").set(
                fontsize=7
            )
            return y

        for top in tops:
            place((top.name,), top)
        for label in ax.texts:
            label.get_bbox_patch().get_boxstyle().pad = 0.2
        more = f", without {len(aside) - _MOST_ASIDE} of its side gates" * (
            len(aside) > _MOST_ASIDE
        )
        frame(
            ax,
            f"Fault tree of {system.name}{more}",
            max(map(len, opened), default=0),
            next(rows) - 1,
        )

    return {"structure": draw}


def cut_sets(result: Any) -> Pictures:
    def draw(ax: Any) -> None:
        sets, known = result.sets[:_MOST_BARS], not math.isnan(result.probability)
        values = result.probabilities[:_MOST_BARS] if known else list(map(len, sets))
        ax.barh(np.arange(len(sets)), values, color=BLUE)
        ax.set_yticks(
            np.arange(len(sets)), [text(", ".join(names), 45) for names in sets], fontsize=8
        )
        ax.invert_yaxis()
        title = f"The {'likeliest' if known else 'smallest'} of {result.count:,} minimal cut sets"
        finish(ax, title, "probability" if known else "order", "")
        if known and values and min(values) > 0 and max(values) > 100 * min(values):
            ax.set_xscale("log")

    return {"cut sets": draw}
