"""Orders of a decision diagram's variables.

The order can change a diagram's size a thousandfold, and no rule is always good. A diagram is at most
about 2 ** w nodes wide, where w is the number of gates that have inputs on both sides of a place in
the order. Depth first suits trees. Where events are shared with neighbours, as along a pipeline, an
order that keeps w small does far better.
"""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

Inputs = Mapping[int, list[int]]  # of each gate, which has a higher number than they
_NARROW = 24  # gates across a place, up to which an order is sure to give a diagram that fits


def depth_first(inputs: Inputs, leaves: list[int], top: int, rule: int) -> list[int]:
    """A rule says which inputs come first: the shared, the small, or the shallow."""
    uses = Counter(y for own in inputs.values() for y in own)
    size, depth = dict.fromkeys(leaves, 1), dict.fromkeys(leaves, 0)
    for x in sorted(inputs):
        size[x] = sum(size[y] for y in inputs[x])
        depth[x] = 1 + max(depth[y] for y in inputs[x])
    keys: list[Callable[[int], tuple[int, ...]]] = [
        lambda y: (-uses[y], size[y]),
        lambda y: (not depth[y], depth[y], -uses[y]),
        lambda y: (not depth[y], -uses[y]),
    ]
    seen, waiting = dict[int, None](), [top]
    while waiting:
        if (x := waiting.pop()) not in seen:
            seen[x] = None
            waiting += sorted(inputs.get(x, ()), key=keys[rule])[::-1]
    return [x for x in seen if not depth[x]]


def narrow_order(inputs: Inputs, leaves: list[int], top: int) -> list[int]:
    """An order that is narrow where depth first is not, or else none."""
    best = min(leaves, _by_bandwidth(inputs, leaves), key=lambda order: _width(inputs, order))
    is_better = _width(inputs, best) <= min(
        _NARROW, _width(inputs, depth_first(inputs, leaves, top, 0)) - 3
    )
    return best if is_better else []


def _by_bandwidth(inputs: Inputs, leaves: list[int]) -> list[int]:
    """Cuthill and McKee's order, without the wide gates and much-used events that tie all together."""
    uses = Counter(y for own in inputs.values() for y in own)
    links = [
        (x, y)
        for x, own in inputs.items()
        if len(own) <= _NARROW
        for y in own
        if uses[y] <= _NARROW
    ]
    size = 1 + max((*inputs, *leaves))
    ends = np.array(links, np.int32).reshape(-1, 2).T
    graph = sparse.csr_matrix((np.ones(len(links)), tuple(ends)), (size, size))
    place = np.argsort(csgraph.reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True))
    return sorted(leaves, key=lambda x: (uses[x] <= _NARROW, place[x]))


def _width(inputs: Inputs, order: list[int]) -> int:
    """The most gates that any place in the order cuts through."""
    uses = Counter(y for own in inputs.values() for y in own)
    spans = {x: (k, k) for k, x in enumerate(order)}
    changes = np.zeros(len(order) + 1, int)
    for x in sorted(inputs):
        # An event that many gates use is one bit of the state, however far it reaches.
        own = [spans[y] for y in inputs[x] if uses[y] <= _NARROW] or [spans[y] for y in inputs[x]]
        spans[x] = first, last = min(a for a, _ in own), max(b for _, b in own)
        changes[first] += 1
        changes[last] -= 1
    return int(np.cumsum(changes).max())
