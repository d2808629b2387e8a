"""Three nodes elect a leader as Raft does, over lossy links, while they crash and restart.

The planted bug: a node stores its term durably, but not its vote. After a quick restart it can vote
twice in one term, and two nodes then lead that term. `depend explain leader-election` finds such a
run and shrinks it. With fixed=true the vote is stored too, and no run fails.
"""

import itertools
from typing import Any

import depend as dp
from components import Link, Network
from faultmodels import Partition

HORIZON = 2  # seconds
RUNS = 1000
HEARTBEAT, TIMEOUT = 0.1, (0.15, 0.3)


class Node:
    """One life of one node, from a start to a crash."""

    def __init__(self, run: dp.Run, network: Network, name: str, fixed: bool) -> None:
        self.run, self.network, self.name, self.fixed = run, run[network], name, fixed
        self.disk = run.durable(name)
        self.term, self.vote = self.disk.get("term", 0), self.disk.get("vote")
        self.votes: set[str] = set()
        self.leads = False

    def live(self) -> dp.Process:
        arrival, timer = self.network.receive(self.name), self._timer()
        while True:
            yield arrival | timer
            if timer.processed:
                self._act()
                timer = self._timer()
            if arrival.processed:
                if self._hear(arrival.value.source, *arrival.value.payload):
                    timer = self._timer()
                arrival = self.network.receive(self.name)

    def _timer(self) -> Any:
        wait = HEARTBEAT if self.leads else self.run.random(self.name).uniform(*TIMEOUT)
        return self.run.env.timeout(wait)

    def _act(self) -> None:
        if not self.leads:
            self._enter(self.term + 1, self.name)
            self.votes = {self.name}
        self.network.broadcast(self.name, ("heartbeat" if self.leads else "elect me", self.term))

    def _enter(self, term: int, vote: str | None) -> None:
        self.term, self.vote, self.leads, self.votes = term, vote, False, set()
        self.disk["term"] = term
        if self.fixed:
            self.disk["vote"] = vote

    def _hear(self, sender: str, kind: str, term: int) -> bool:
        """Return whether the timer starts again."""
        if term > self.term:
            self._enter(term, None)
        if term < self.term:
            return False
        if kind == "elect me" and self.vote is None:
            self._enter(term, sender)
            self.run.note(f"votes for {sender} in term {term}", at=self.name)
            self.network.send(self.name, sender, ("vote", term))
            return True
        if kind == "vote" and self.votes and not self.leads:
            self.votes.add(sender)
            self.leads = True  # with its own vote, that is two of three
            self.run.note(f"leads term {term}", at=self.name)
            self.run.shared["leaders"].setdefault(term, set()).add(self.name)
            self._act()
            return True
        return kind == "heartbeat"


def build(
    mttf: float = 1.5,
    restart: float = 0.01,
    loss: float = 0.02,
    partition_interval: float = 5.0,
    fixed: bool = False,
) -> dp.System:
    life, repair = dp.Exponential(mean=mttf), dp.Exponential(mean=restart)
    nodes = [dp.Component(name, failure=life, repair=repair) for name in "ABC"]
    delay = dp.Exponential(mean=0.03)
    links = {
        (a, b): Link(f"{a}-{b}", delay=delay, loss=loss)
        for a, b in itertools.combinations("ABC", 2)
    }
    network = Network("cluster", nodes, links)
    cut = Partition(duration=dp.Exponential(mean=0.3))
    cuts = dp.Injector(
        "partition", [network], interval=dp.Exponential(mean=partition_interval), fault=cut
    )

    def start(run: dp.Run) -> dp.Process:
        leaders = run.shared["leaders"] = {}
        run.invariant(
            "two leaders in one term", lambda: max(map(len, leaders.values()), default=0) < 2
        )
        run.at_end(lambda: run.record("terms_with_a_leader", len(leaders)))
        for node in nodes:
            run.spawn(lambda run, name: Node(run, network, name, fixed).live(), node.name, on=node)
        yield from ()

    return dp.System(network, injectors=[cuts], processes=[start], time_unit="s")
