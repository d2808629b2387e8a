"""Nodes joined by links, which may come and go during a run."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import simpy

import depend as dp
from components._link import Link, LinkState, Message, tell


@dataclass(frozen=True, eq=False)
class Network(dp.Part):
    """Nodes joined by two-way links, which route messages.

    A message takes a shortest path over whatever is up, hop by hop, and is dropped if there is
    none. The network itself is always up: a process decides what failure means. In a process,
    ``run[network]`` is a `NetworkState`.

    Parameters
    ----------
    name : str
        Its name in results, traces and pictures, unique within a system.
    nodes : list of Part or str
        Parts, or names for nodes that never fail.
    links : dict
        The link between each pair of nodes' names.

    See Also
    --------
    depend.Connected

    Examples
    --------
    >>> import depend as dp
    >>> from components import Link, Network
    >>> one, two = Link("link", delay=1).copies(2)
    >>> line = Network("line", ["a", "b", "c"], {("a", "b"): one, ("b", "c"): two})
    >>> def ping(run):
    ...     run[line].send("a", "c", "hello")
    ...     yield run[line].receive("c")
    ...     run.record("latency", run.now)
    >>> dp.simulate(dp.System(line, processes=[ping]), horizon=10, runs=2)["latency"].value
    2.0
    """

    nodes: Sequence[dp.Part | str]
    links: Mapping[tuple[str, str], Link]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nodes", tuple(self.nodes))
        object.__setattr__(self, "links", dict(self.links))
        names = [_name(node) for node in self.nodes]
        if len(set(names)) < len(names):
            raise dp.InputError(f"network {self.name!r} has two nodes of one name")
        joined = set()
        for ends, link in self.links.items():
            if len(pair := frozenset(map(_name, ends))) != 2 or not pair <= set(names):
                raise dp.InputError(
                    f"link {link.name!r} must join two nodes of {self.name!r}, not {ends}"
                )
            if pair in joined:
                raise dp.InputError(f"network {self.name!r} has two links between {ends}")
            joined.add(pair)

    def children(self) -> Sequence[dp.Part]:
        return [*(node for node in self.nodes if isinstance(node, dp.Part)), *self.links.values()]

    def start(self, run: dp.Run) -> "NetworkState":
        return NetworkState(self, run)


class NetworkState:
    """A network in one run. Nodes are given by name, or as parts."""

    def __init__(self, network: Network, run: dp.Run) -> None:
        self._run = run
        self._parts = {part.name: part for part in network.children()}
        self._links: dict[str, dict[str, LinkState]] = {}
        self._inboxes: dict[str, simpy.Store] = {}
        self._cuts: list[tuple[frozenset[str], bool]] = []
        for node in network.nodes:
            self.add_node(node)
        for (one, other), link in network.links.items():
            self.add_link(one, other, link)

    @property
    def nodes(self) -> list[str]:
        """The names of the nodes now in the network."""
        return list(self._links)

    @property
    def damaged(self) -> bool:
        """Whether it is partitioned."""
        return bool(self._cuts)

    def partition(
        self, side: Iterable[dp.Part | str], *, one_way: bool = False
    ) -> Callable[[], None]:
        """Cut some nodes off from the rest.

        A message is lost if it is on a cut link when it would have arrived.

        Parameters
        ----------
        side : list of Part or str
            The nodes.
        one_way : bool, default False
            Whether only what they send is lost.

        Returns
        -------
        callable
            A function that heals the partition.
        """
        cut = (frozenset(map(self._known, side)), one_way)
        self._cuts.append(cut)
        sides = " from ".join(
            ", ".join(sorted(names)) for names in (cut[0], set(self._links) - cut[0])
        )
        self._run.note(f"a {'one-way ' * one_way}partition cuts {sides}")

        def heal() -> None:
            self._cuts.remove(cut)
            self._run.note("the partition heals")

        return heal

    def add_node(self, node: dp.Part | str) -> None:
        """Add a node, with no links yet.

        Parameters
        ----------
        node : Part or str
            The node.
        """
        if _name(node) in self._links:
            raise dp.InputError(f"the network already has a node {_name(node)!r}")
        self._links[_name(node)] = {}
        self._inboxes.setdefault(_name(node), simpy.Store(self._run.env))

    def remove_node(self, node: dp.Part | str) -> None:
        """Take a node away with its links.

        Parameters
        ----------
        node : Part or str
            The node.
        """
        for other in list(self._links[self._known(node)]):
            self.remove_link(node, other)
        del self._links[_name(node)]

    def add_link(self, one: dp.Part | str, other: dp.Part | str, link: Link) -> None:
        """Join two nodes. A link that the system was not built with can suffer no faults.

        Parameters
        ----------
        one, other : Part or str
            The nodes.
        link : Link
            The link.
        """
        a, b = self._known(one), self._known(other)
        if a == b or b in self._links[a]:
            raise dp.InputError(f"cannot add a link between {a!r} and {b!r}: they are joined")
        built_in = self._parts.get(link.name) is link or link in self._run.system.parts
        if not built_in and link.failure is not None:
            raise dp.InputError(f"{link.name!r} can fail only if it is listed in System(parts=...)")
        self._links[a][b] = self._links[b][a] = (
            self._run[link] if built_in else LinkState(link, self._run)
        )

    def remove_link(self, one: dp.Part | str, other: dp.Part | str) -> None:
        """Take a link away. What it was carrying is lost.

        Parameters
        ----------
        one, other : Part or str
            The nodes that it joins.
        """
        a, b = self._known(one), self._known(other)
        if b not in self._links[a]:
            raise dp.InputError(f"there is no link between {a!r} and {b!r}")
        self._links[a].pop(b)._outages += 1
        del self._links[b][a]

    def reachable(self, node: dp.Part | str) -> list[str]:
        """Find the nodes that one node can reach now.

        Parameters
        ----------
        node : Part or str
            The node.

        Returns
        -------
        list of str
            Their names, with its own; or none if it is down.
        """
        return list(self._first_hops(self._known(node)))

    def send(
        self, source: dp.Part | str, destination: dp.Part | str, payload: Any, *, size: float = 0.0
    ) -> None:
        """Send a message. The sender is not told if it is lost.

        Parameters
        ----------
        source : Part or str
            The sender.
        destination : Part or str
            The receiver.
        payload : object
            The message's contents.
        size : float, default 0
            Its size, in the unit of the links' bandwidth.
        """
        if _name(destination) not in self._inboxes:
            self._known(destination)
        message = Message(payload, size, self._known(source), _name(destination), self._run.now)
        tell(self._run, "sent", message)
        self._forward(_name(source), message)

    def broadcast(self, source: dp.Part | str, payload: Any, *, size: float = 0.0) -> None:
        """Send a message to every other node.

        Parameters
        ----------
        source : Part or str
            The sender.
        payload : object
            The message's contents.
        size : float, default 0
            Its size, in the unit of the links' bandwidth.
        """
        for node in self.nodes:
            if node != _name(source):
                self.send(source, node, payload, size=size)

    def receive(self, node: dp.Part | str) -> simpy.Event:
        """Wait for a message.

        Parameters
        ----------
        node : Part or str
            The receiver.

        Returns
        -------
        simpy.Event
            An event whose value is the next `Message`.
        """
        return self._inboxes[
            _name(node) if _name(node) in self._inboxes else self._known(node)
        ].get()

    def _forward(self, here: str, message: Message) -> None:
        hop = self._first_hops(here).get(message.destination or "")
        if hop == here:
            tell(self._run, "delivered", message)
            self._inboxes[here].put(replace(message, late=0.0))
        elif hop is None:
            down = [node for node in (here, message.destination or "") if not self._is_up(node)]
            tell(self._run, "lost", message, f"{down[0]} is down" if down else "no route")
        else:
            self._links[here][hop]._carry(message, lambda arrived: self._arrive(here, hop, arrived))

    def _arrive(self, before: str, here: str, message: Message) -> None:
        if self._is_cut(before, here):
            tell(self._run, "lost", message, "partition")
        else:
            self._forward(here, message)

    def _is_cut(self, here: str, there: str) -> bool:
        return any(
            (here in side) != (there in side) and (here in side or not one_way)
            for side, one_way in self._cuts
        )

    def _first_hops(self, source: str) -> dict[str, str]:
        if not self._is_up(source):
            return {}
        hops, waiting = {source: source}, deque([source])
        while waiting:
            here = waiting.popleft()
            for there, link in self._links[here].items():
                if (
                    there not in hops
                    and link.up
                    and self._is_up(there)
                    and not (self._cuts and self._is_cut(here, there))
                ):
                    hops[there] = there if here == source else hops[here]
                    waiting.append(there)
        return hops

    def _is_up(self, node: str) -> bool:
        return node in self._links and (node not in self._parts or self._run.is_up(node))

    def _known(self, node: dp.Part | str) -> str:
        if _name(node) not in self._links:
            raise dp.InputError(f"the network has no node {_name(node)!r}")
        return _name(node)


def _name(node: dp.Part | str) -> str:
    return node if isinstance(node, str) else node.name
