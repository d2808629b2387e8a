"""Binary decision diagrams: built by OxiDD, and then read as arrays.

Probabilities are sums of products of non-negative numbers, so tiny ones keep their relative accuracy.
"""

import functools
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from depend._numba.records import Ints
from depend.engines.structure.logic import as_vote
from depend.errors import SolverError
from depend.model.activities import Lowered
from depend.model.expressions import Literal
from depend.stats.distribution import Floats

MAX_VARIABLES, MAX_NODES = 10_000, 2**26
# A manager's size is fixed, and a large one is slow to make. The order of the variables can change a
# diagram's size a thousandfold, and no rule for it is always good. So these pairs are tried in turn.
_ATTEMPTS = ((2**14, 0), (2**21, 0), (2**21, 1), (2**21, 2), (2**24, 1), (2**24, 0), (MAX_NODES, 2))
_FEW = 40  # variables, for which the first is worth trying
_MOST_STEPS = 3_000_000  # in one gate
_MOST_CELLS = 2**24
FALSE, TRUE = 0, 1

Function = Any  # one of OxiDD's
Valued = dict[int, Function]  # for each value of a node, when it has that
T = TypeVar("T")


class TooLarge(SolverError):
    pass


class Logic:
    """The `leaves` under a node, and its `gates`, each after its inputs."""

    def __init__(self, net: Lowered, top: int, is_leaf: Callable[[int], bool]) -> None:
        self._inputs: dict[int, list[int]] = {}
        self._top, reached, waiting = top, set[int](), [top]
        while waiting:
            if (x := waiting.pop()) not in reached:
                reached.add(x)
                if not is_leaf(x):
                    self._inputs[x] = [y for y, _ in net.nodes[x].terms]
                    waiting += self._inputs[x]
        self.gates, self.leaves = sorted(self._inputs), sorted(reached - self._inputs.keys())

    def built(self, variables: int, work: Callable[[Any, list[int]], T]) -> T:
        """Call `work` with a manager and an order of the leaves, until the diagram fits in one."""
        from oxidd.bcdd import BCDDManager
        from oxidd.util import DDMemoryError

        if variables > MAX_VARIABLES:
            raise TooLarge(f"a decision diagram takes at most {MAX_VARIABLES:,} independent events")
        for size, rule in _ATTEMPTS[variables > _FEW :]:
            manager = BCDDManager(size, min(size // 4, 2**22), 1)
            manager.add_vars(variables)
            try:
                return work(manager, self._order(rule))
            except DDMemoryError:
                continue
        raise TooLarge(f"the decision diagram has over {MAX_NODES:,} nodes")

    def _order(self, rule: int) -> list[int]:
        """Depth first. A rule says which inputs come first: the shared, the small, or the shallow."""
        uses = Counter(y for inputs in self._inputs.values() for y in inputs)
        size, depth = dict.fromkeys(self.leaves, 1), dict.fromkeys(self.leaves, 0)
        for x in self.gates:
            size[x] = sum(size[y] for y in self._inputs[x])
            depth[x] = 1 + max(depth[y] for y in self._inputs[x])
        keys: list[Callable[[int], tuple[int, ...]]] = [
            lambda y: (-uses[y], size[y]),
            lambda y: (not depth[y], depth[y], -uses[y]),
            lambda y: (not depth[y], -uses[y]),
        ]
        seen, waiting = dict[int, None](), [self._top]
        while waiting:
            if (x := waiting.pop()) not in seen:
                seen[x] = None
                waiting += sorted(self._inputs.get(x, ()), key=keys[rule])[::-1]
        return [x for x in seen if not depth[x]]


def function_of(
    net: Lowered, manager: Any, top: Literal, gates: Sequence[int], leaves: Mapping[int, Valued]
) -> Function:
    """When `top` holds."""
    true, false = manager.true(), manager.false()
    known, last_use = dict(leaves), {y: x for x in gates for y, _ in net.nodes[x].terms}
    for x in gates:
        if vote := as_vote(net, Literal(x, 1)):
            holds = _at_least(vote[0], [known[y].get(value, false) for y, value in vote[1]], true)
        else:
            holds = _in_range(
                [(known[y], int(w)) for y, w in net.nodes[x].terms], *net.nodes[x][:2], true
            )
        known[x] = {1: holds, 0: ~holds}
        for y, _ in net.nodes[x].terms:
            if last_use[y] == x:
                del known[y]
    return known[top.node].get(top.wanted, false)


def _at_least(k: int, inputs: list[Function], true: Function) -> Function:
    if 2 * k > len(inputs) + 1:
        return ~_at_least(len(inputs) - k + 1, [~one for one in inputs], true)
    if k * len(inputs) > _MOST_STEPS:
        raise TooLarge(f"a vote of {k:,} among {len(inputs):,} is too large for a decision diagram")
    counts = [true] + [~true] * k  # at least none, one, and so on
    for one in sorted(inputs, key=lambda f: -(f.node_level() or 0)):
        counts = (
            [true, *(one.ite(fewer, same) for fewer, same in zip(counts, counts[1:]))]
            if k > 1
            else [true, one | counts[-1]]
        )
    return counts[k] if k > 0 else true


def _in_range(terms: list[tuple[Valued, int]], low: int, high: int, true: Function) -> Function:
    sums, steps = {0: true}, 0
    for values, weight in reversed(terms):
        if (steps := steps + len(sums) * len(values)) > _MOST_STEPS:
            raise TooLarge("a sum has too many values for a decision diagram")
        longer: Valued = defaultdict(lambda: ~true)
        for total, before in sums.items():
            for value, now in values.items():
                longer[total + weight * value] |= before & now
        sums = longer
    return functools.reduce(
        lambda a, b: a | b, (f for total, f in sums.items() if low <= total <= high), ~true
    )


class Diagram:
    """Node n tests `variable[n]`, and goes on to `high[n]` or `low[n]`. Nodes 0 and 1 are the ends.

    `layers` has each variable's nodes, from the last variable up, so children come before parents.
    """

    def __init__(self, function: Function) -> None:
        root, variable, children = _exported(function)
        # Each exported node stands for two, itself and its complement. Keep those that are reached.
        root, children = int(_signed(np.array(root))), _signed(children)
        variable, children = (
            variable.repeat(2),
            np.stack([children ^ 1, children], 1).reshape(-1, 2),
        )
        order = np.argsort(-variable, kind="stable")
        reached = np.zeros(len(order), bool)
        reached[[FALSE, TRUE, root]] = True
        for nodes in reversed(np.split(order, np.flatnonzero(np.diff(variable[order])) + 1)[1:]):
            reached[children[nodes[reached[nodes]]]] = True
        kept = order[reached[order]]
        place = np.zeros(len(order), np.int64)
        place[kept] = np.arange(len(kept))
        self.root, self.variable = int(place[root]), variable[kept]
        self.high, self.low = np.ascontiguousarray(place[children[kept]].T)
        edges = [*(np.flatnonzero(np.diff(self.variable)) + 1).tolist(), len(kept)]
        self.layers = [(int(self.variable[a]), slice(a, b)) for a, b in zip(edges, edges[1:])]

    def chances(self, true: Floats, false: Floats) -> Floats:
        """The chances that it is false and true, for each column of the variables' chances."""
        step = max(_MOST_CELLS // len(self.variable), 1)
        pieces = [slice(k, k + step) for k in range(0, true.shape[1], step)]
        found = np.concatenate(
            [self._below(true[:, k], false[:, k], TRUE)[self.root] for k in pieces]
        )
        other = 1 - found
        if (likely := np.flatnonzero(found > 0.99)).size:
            pieces = np.array_split(likely, -(-len(likely) // step))  # type: ignore[assignment]
            other[likely] = np.concatenate(
                [self._below(true[:, k], false[:, k], FALSE)[self.root] for k in pieces]
            )
        return np.array([other, found])

    def _below(self, true: Floats, false: Floats, end: int) -> Floats:
        """Each node's chance of leading to `end`."""
        found = np.zeros((len(self.variable), *true.shape[1:]))
        found[end] = 1
        for x, nodes in self.layers:
            found[nodes] = true[x] * found[self.high[nodes]] + false[x] * found[self.low[nodes]]
        return found

    def branches(self, true: Floats, false: Floats) -> tuple[Floats, Floats]:
        """For each variable, the chance of testing it and then being true, were it true, and were it false.

        Their difference is the derivative of the function's chance by the variable's.
        """
        below, reach = self._below(true, false, TRUE), np.zeros(len(self.variable))
        reach[self.root], (high, low) = 1, np.zeros((2, len(true)))
        for x, nodes in reversed(self.layers):
            high[x], low[x] = (
                reach[nodes] @ below[self.high[nodes]],
                reach[nodes] @ below[self.low[nodes]],
            )
            np.add.at(reach, self.high[nodes], true[x] * reach[nodes])
            np.add.at(reach, self.low[nodes], false[x] * reach[nodes])
        return high, low


def _signed(numbers: Ints) -> Ints:
    return 2 * (np.abs(numbers) - 1) + (numbers > 0)


def _exported(function: Function) -> tuple[int, Ints, Ints]:
    """Its root, and each node's variable and children, as DDDMP numbers them. The first is the end."""
    with tempfile.TemporaryDirectory() as folder:
        function.manager.export_dddmp(path := Path(folder) / "diagram", [function], ascii=True)
        head, _, body = path.read_bytes().partition(b".nodes\n1 T 0 0\n")
    fields = {line.split()[0]: line.split()[1:] for line in head.splitlines()}
    rows = np.fromstring(body.removesuffix(b".end\n").decode(), np.int64, sep=" ").reshape(-1, 4)
    variable = np.append(MAX_VARIABLES, np.array(fields[b".ids"], np.int64)[rows[:, 1]])
    return int(fields[b".rootids"][0]), variable, np.concatenate([[[1, 1]], rows[:, 2:]])
