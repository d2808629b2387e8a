"""Diagrams of a system and of a chain."""

import re
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from depend.display.drawable import Pictures
from depend.errors import InputError
from depend.model.connectivity import Connected, spelled
from depend.model.parts import Group, Parallel, Series
from depend.model.phases import PhasedMission
from depend.model.system import lowered
from depend.report.style import BLUE, RED, text, wrapped

MOST_BOXES = 40
_DEEPEST, _MOST_BRANCHES = 5, 12
_COPY = re.compile(r"(.*)\[\d+\]", re.DOTALL)  # as `Part.copies` names them


def box(
    ax: Any, x: float, y: float, label: str, colour: str, filled: bool = False, shape: str = "round"
) -> Any:
    style = {
        "boxstyle": f"{shape},pad=0.4",
        "facecolor": "#FBE3D3" if filled else "white",
        "edgecolor": colour,
    }
    return ax.text(x, y, label, ha="center", va="center", fontsize=8, bbox=style, zorder=3)


def branches(ax: Any, depth: int, y: float, heights: list[float]) -> None:
    """The lines from a box to its children, which stand at `heights` in the next column."""
    across = [depth, depth + 0.5, depth + 0.5, depth + 1]
    for height in heights:
        ax.plot(across, [y, y, height, height], color="grey", linewidth=1)


def _tree(system: Any, part: Any, depth: int) -> tuple[str, list[Any]]:
    """A label and the subtrees. Runs of parts that differ only in name are drawn once."""
    rule = ""
    if isinstance(part, Group):
        rule = (
            "all of"
            if isinstance(part, Series)
            else "any of"
            if isinstance(part, Parallel)
            else f"{part.needed} of"
        )
        rule = f"\n{rule} {len(part.parts)}"
    elif isinstance(part, Connected):
        rule = f"\nconnects {len(part.terminals)} of {len(part.nodes)} nodes"
    elif isinstance(part, PhasedMission):
        rule = f"\nin {len(part.phases)} phases"
    if not depth and part.children():
        return f"{wrapped(part.name, 22)}{rule}, not shown", []
    alike: dict[Any, list[Any]] = {}
    ends = tuple(name for name in map(spelled, getattr(part, "nodes", ())) if name.endswith("]"))
    for child in part.children():
        # A link that is named after its ends, as in "n[0]-n[1]", only looks like a copy.
        is_link = child.name.endswith(ends) and child.name not in ends
        copy = None if child.children() or is_link else _COPY.fullmatch(child.name)
        alike.setdefault(copy[1] if copy else id(child), []).append(child)
    children = [
        _tree(system, same[0], depth - 1)
        if len(same) == 1
        else (f"{wrapped(stem, 22)} × {len(same)}", [])
        for stem, same in list(alike.items())[:_MOST_BRANCHES]
    ]
    shared = " (shared)" * (len(lowered(system).parents[part.name]) > 1)
    more: list[Any] = [(f"and {len(alike) - _MOST_BRANCHES} more", [])] * (
        len(alike) > _MOST_BRANCHES
    )
    return wrapped(part.name + shared, 22) + rule, children + more


def _leaves(tree: tuple[str, list[Any]]) -> int:
    return sum(map(_leaves, tree[1])) or 1


def system(model: Any) -> Pictures:
    def blocks(ax: Any) -> None:
        rows, deepest = [0], [0]

        def place(node: tuple[str, list[Any]], depth: int) -> float:
            label, children = node
            heights = [place(child, depth + 1) for child in children]
            y = float(np.mean(heights)) if heights else rows[0]
            rows[0], deepest[0] = rows[0] + (not heights), max(deepest[0], depth)
            branches(ax, depth, y, heights)
            box(ax, depth, y, label, BLUE, shape="square" if children else "round")
            return y

        depth = 1
        while depth < _DEEPEST and _leaves(_tree(model, model.root, depth + 1)) <= MOST_BOXES:
            depth += 1
        place(_tree(model, model.root, depth), 0)
        frame(ax, f"Structure of {model.name}", deepest[0], rows[0] - 1)

    def net(ax: Any) -> None:
        activities, nodes = lowered(model).activities[:MOST_BOXES], lowered(model).nodes
        changed = [
            {e.node for o in a.outcomes for e in o.effects if hasattr(e, "node")}
            for a in activities
        ]
        variables = sorted(set().union(*changed))[:MOST_BOXES]
        height = {
            x: (k + 0.5) * len(activities) / len(variables) - 0.5 for k, x in enumerate(variables)
        }
        for row, (activity, written) in enumerate(zip(activities, changed)):
            box(
                ax,
                0,
                row,
                text(activity.name, 30),
                RED if activity.kind == "failure" else BLUE,
                activity.kind == "failure",
                "square",
            )
            for x in written & set(variables):
                ax.plot([0, 1], [row, height[x]], color="grey", linewidth=0.7)
        for x, y in height.items():
            box(ax, 1, y, text(nodes[x].name, 30), BLUE)
        cut = f" (the first {MOST_BOXES})" * (len(lowered(model).activities) > MOST_BOXES)
        frame(ax, f"Activities{cut}, and the variables that they change", 1, len(activities) - 1)

    return {"structure": net if model.root is None else blocks}


def chain(model: Any) -> Pictures:
    def states(ax: Any) -> None:
        if len(model.states) > MOST_BOXES:
            raise InputError(
                f"{len(model.states):,} states are too many to draw; to_dot() writes them for Graphviz"
            )
        arrows = model._arrows()
        edges = (arrows.toarray() != 0).astype(float)
        depth = csgraph.dijkstra(edges, indices=int(model._initial.argmax()), unweighted=True)
        depth = np.where(np.isfinite(depth), depth, depth[np.isfinite(depth)].max() + 1).astype(int)
        widest = np.bincount(depth).max()
        rank = [
            (depth[:i] == d).sum() + (widest - (depth == d).sum()) / 2 for i, d in enumerate(depth)
        ]
        spots = np.column_stack([depth, rank]).astype(float)
        crowded = widest > 4 and max(len(str(state)) for state in model.states) > 28
        names = range(len(depth)) if crowded else model.states
        key = "numbered as in .states; " * int(crowded)
        frame(ax, f"States of {model.name} ({key}down states are filled)", depth.max(), widest - 1)
        boxes = [
            box(ax, *spot, wrapped(state), RED if down else BLUE, down)  # type: ignore[call-arg]
            for spot, state, down in zip(spots, names, model._down)
        ]
        moves = arrows.tocoo()
        for i, j, value in zip(moves.row, moves.col, moves.data):
            if i == j:
                continue
            arrow = {"arrowstyle": "-|>", "color": "grey", "connectionstyle": "arc3,rad=-0.35"}
            ends = {"patchA": boxes[i].get_bbox_patch(), "patchB": boxes[j].get_bbox_patch()}
            ax.annotate("", spots[j], spots[i], arrowprops={**arrow, **ends}, zorder=4)
            if moves.nnz > 24:  # the numbers would hide the arrows
                continue
            start, end = ax.transData.transform(spots[[i, j]])
            middle = (start + end) / 2 - 0.175 * np.array([end[1] - start[1], start[0] - end[0]])
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            ax.text(
                *ax.transData.inverted().transform(middle),
                f"{value:.3g}",
                fontsize=7,
                ha="center",
                va="center",
                bbox=backing,
                zorder=5,
            )

    return {"states": states}


def frame(ax: Any, title: str, right: float, bottom: float) -> None:
    ax.set(xlim=(-0.5, right + 0.5), ylim=(bottom + 0.7, -0.7))
    ax.set_title(text(title, 80), loc="left", fontsize=11)
    ax.set_axis_off()
