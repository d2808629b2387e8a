"""Pictures of the parts that are graphs: a `Connected`, and a network of nodes and links."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph

from depend.display.drawable import Pictures
from depend.model.connectivity import Connected, spelled
from depend.model.parts import Part
from depend.model.system import System, parts_of
from depend.report.diagrams import MOST_BOXES, box
from depend.report.style import BLUE, RED, text

_MOST_NODES = 400
_ROUNDS = 100


class _Graph(NamedTuple):
    title: str
    nodes: list[str]
    edges: list[tuple[int, int]]
    terminals: frozenset[int] = frozenset()
    directed: bool = False


def graphs(system: System) -> Pictures:
    """The first graph in the system is "graph", and any others are named after their parts."""
    parts = ({system.root.name: system.root} if system.root else {}) | dict(parts_of(system))
    found = {name: graph for name, part in parts.items() if (graph := _graph_of(part))}
    small = [item for item in found.items() if 1 < len(item[1].nodes) <= _MOST_NODES]
    return {
        f"graph of {name}" if k else "graph": partial(_draw, graph)
        for k, (name, graph) in enumerate(small)
    }


def is_network(part: Part | None) -> bool:
    """The library's `Network` lies above this layer, so it is known by its fields."""
    return isinstance(getattr(part, "links", None), Mapping) and hasattr(part, "nodes")


def _graph_of(part: Any) -> _Graph | None:
    if isinstance(part, Connected):
        index = {label: k for k, label in enumerate(part.nodes)}
        return _Graph(
            f"Graph of {text(part.name)}, with its terminals in red",
            [spelled(label) for label in part.nodes],
            [(index[a], index[b]) for a, b, _ in part.edges],
            frozenset(index[label] for label in part.terminals),
            part.directed,
        )
    if not is_network(part):
        return None
    index = {spelled(node): k for k, node in enumerate(part.nodes)}
    edges = [(index[spelled(a)], index[spelled(b)]) for a, b in part.links]
    return _Graph(f"Nodes and links of {text(part.name)}", list(index), edges)


def _layout(graph: _Graph) -> Any:
    """Places whose distances are near the numbers of hops: classical scaling, then stress majorisation."""
    n = len(graph.nodes)
    linked = np.zeros((n, n))
    for ends in graph.edges:
        linked[ends] = 1
    hops = csgraph.shortest_path(linked, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centring = np.eye(n) - 1 / n
    sizes, axes = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    places = axes[:, -1:-3:-1] * np.sqrt(abs(sizes[-1:-3:-1]))
    # Nodes with the same neighbours would otherwise lie on one another.
    places += np.random.default_rng(0).normal(0, 0.01, places.shape)
    for _ in range(_ROUNDS):
        apart = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(n)
        places = (np.diag((hops / apart).sum(1)) - hops / apart) @ places / n
    return places


def _draw(graph: _Graph, ax: Any) -> None:
    places = _layout(graph)
    arrow = {
        "arrowstyle": "->" if graph.directed else "-",
        "color": "grey",
        "shrinkA": 0,
        "shrinkB": 10 * graph.directed,
    }
    for a, b in graph.edges:
        ax.annotate("", places[b], places[a], arrowprops=arrow, zorder=1)
    for k, (name, (x, y)) in enumerate(zip(graph.nodes, places)):
        if (needed := k in graph.terminals) or len(graph.nodes) <= MOST_BOXES:
            box(ax, x, y, text(name, 16), RED if needed else BLUE, needed)
    ax.scatter(*places.T, s=12, color=BLUE)
    ax.set_title(graph.title, loc="left", fontsize=11)
    ax.margins(0.1)
    ax.set_axis_off()
