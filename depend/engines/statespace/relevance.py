"""Merging the states that differ only in what can no longer matter.

It is for nets of flags that each change at most once, such as fault trees with no repair. A node is
settled if no change of the other flags can move it. A flag matters if a path of unsettled nodes and
live activities leads from it to the measure. The others are taken to have changed already.
"""

from typing import Any

import numpy as np
from scipy import sparse

from depend._numba.records import Ints
from depend.model.activities import Lowered
from depend.model.expressions import Assign


class Relevance:
    """Its vertices are the nodes, and then the activities."""

    def __init__(self, net: Lowered, variables: list[int], levels: list[Any]) -> None:
        self._variables, self._count = variables, len(net.nodes)
        self._final = np.array([1 - net.nodes[x].initial for x in variables])
        self._guards, self._wanted = (
            np.array([a.guard for a in net.activities], int).reshape(-1, 2).T
        )
        self._levels = [
            (gates, w.maximum(0), w.minimum(0), low, high) for gates, w, low, high in levels
        ]
        self._roots = [net.up.node, *(x for rate in net.rewards.values() for x, _ in rate.terms)]
        needs = [(y, x) for x, node in enumerate(net.nodes) for y, _ in node.terms]
        written = np.zeros((len(net.nodes), len(net.activities)), np.float32)
        for a, activity in enumerate(net.activities):
            read = [activity.guard.node, *(x for factor in activity.speed for x, _ in factor.terms)]
            needs += [(x, self._count + a) for x in read]
            for effect in (e for outcome in activity.outcomes for e in outcome.each(Assign)):
                needs.append((self._count + a, effect.node))
                written[effect.node, a] = 1
        size = self._count + len(net.activities)
        self._needed_by = sparse.csr_array(
            (np.ones(len(needs), np.float32), tuple(np.array(needs).T)), (size, size)
        )
        self._written = sparse.csr_array(written[variables].T)

    @staticmethod
    def suits(net: Lowered) -> bool:
        effects = [e for a in net.activities for outcome in a.outcomes for e in outcome.effects]
        return (
            bool(effects)
            and not net.crews
            and all(node.terms or node[:2] == (0, 1) for node in net.nodes[1:])
            and all(
                isinstance(e, Assign)
                and not e.relative
                and e.value == ((), 1 - net.nodes[e.node].initial)
                for e in effects
            )
        )

    def useful(self, rows: Ints) -> Any:
        """For each row, the activities that could still change it."""
        waiting = rows[:, : len(self._variables)] != self._final
        return (self._written @ waiting.T.astype(np.float32)).T > 0

    def collapse(self, rows: Ints) -> None:
        flags = rows[:, : len(self._variables)]
        passes = self._open(flags)
        matters = np.zeros_like(passes)
        matters[self._roots] = passes[self._roots]
        fresh = matters
        while fresh.any():
            fresh = (self._needed_by @ fresh.astype(np.float32) > 0) & passes & ~matters
            matters |= fresh
        flags[:] = np.where(matters[self._variables].T, flags, self._final)

    def _open(self, flags: Ints) -> Any:
        """The unsettled nodes and the live activities, by interval arithmetic."""
        least, most = np.ones((2, self._count, len(flags)), np.int32)
        least[self._variables], most[self._variables] = (
            np.minimum(flags, self._final).T,
            np.maximum(flags, self._final).T,
        )
        for gates, positive, negative, low, high in self._levels:
            bottom, top = positive @ least + negative @ most, positive @ most + negative @ least
            least[gates], most[gates] = (
                (bottom >= low) & (top <= high),
                (top >= low) & (bottom <= high),
            )
        wanted = self._wanted[:, None]
        return np.concatenate(
            [least != most, (least[self._guards] == wanted) | (most[self._guards] == wanted)]
        )
