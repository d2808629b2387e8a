"""One injected fault on real data, from its arrival to its end."""

from collections.abc import Callable, Iterable, Sequence
from random import Random
from typing import TYPE_CHECKING, Any

from depend._util import checks
from depend.model.faults import FaultModel
from depend.model.parts import Component
from depend.trace.events import STAGES

if TYPE_CHECKING:
    from depend.engines.process.run import Run


class Fault:
    """One fault in one run, as ``FaultModel.strike`` receives it.

    Whatever holds the damage keeps the fault with it, and calls `mark` at each stage that it reaches.
    """

    def __init__(
        self, run: "Run", model: FaultModel, target: Component, site: str, number: int
    ) -> None:
        self.run, self.target, self.type, self.time = run, target, model.name, run.now
        self.stages = {"injected"}
        self._model, self._site, self._number = model, site, number
        self._lift: Callable[[], object] | None = None
        self._over = False
        self._seed = run._generator(site).getrandbits(64)
        self._picks: list[int] = []  # a recurrence makes the same ones
        self._picked = 0
        self._random: Random | None = None

    @property
    def state(self) -> Any:
        """The target's state in this run."""
        return self.run[self.target]

    @property
    def random(self) -> Random:
        """Where to strike. It starts afresh at each recurrence, so those hit the same place."""
        if not self._model.has_few_choices:
            self.run._unsteered.add(self._site)
        return self._generator()

    def pick(self, places: Sequence[int], *, towards: Callable[[], Iterable[int]]) -> int:
        """Choose at random where this fault strikes, in a way that `estimate` can bias.

        Parameters
        ----------
        places : list of int
            The places, which are equally likely.
        towards : callable
            It returns those that `estimate` should oversample, such as words that are already
            damaged.

        Returns
        -------
        int
            The place.
        """
        place, decider = self._generator().choice(places), self.run._decider
        if self._picked == len(self._picks):
            if decider is not None and (near := sorted(x for x in towards() if x in places)):
                alike = near if isinstance(places, range) else [x for x in places if x in near]
                if decider(None, len(alike) / len(places), place in near):
                    place = self.run._generator(self._site).choice(alike)
            self._picks.append(place)
        self._picked += 1
        return self._picks[self._picked - 1]

    def _generator(self) -> Random:
        if self._random is None:
            self._random = Random(self._seed)
        return self._random

    def mark(self, *stages: str) -> None:
        """Record that the fault has reached some stages. The trace keeps the first time of each.

        Parameters
        ----------
        *stages : str
            Any of "activated", "detected", "masked", "overwritten", "recovered" and "failed".
        """
        for stage in stages:
            if stage not in self.stages:
                self.stages.add(checks.choice("stage of a fault", stage, STAGES))
                self.run._note(stage, self.target.name, self.type, self._number)
            for watcher in self.run._fault_watchers:
                watcher(self, stage)

    def _begin(self) -> None:
        for watcher in self.run._fault_watchers:
            watcher(self, "injected")
        self._activate()
        lasts = self._lift is not None or self._model.dormant is not None
        if lasts and isinstance(self.target, Component):
            self.run.follow(self, self.target)

    def _activate(self, _: object = None) -> None:
        if not self._over:
            self._random, self._picked = None, 0
            self._lift = self._model.strike(self)
            if self._model.duration is not None:
                self._after(self._model.duration, "active", self._fade)

    def _fade(self, _: object) -> None:
        if self._model.dormant is None:
            self._end(repaired=False)
        elif not self._over:
            self._release()
            self._after(self._model.dormant, "dormant", self._activate)

    def _after(self, delay: Any, phase: str, callback: Callable[[Any], None]) -> None:
        time = self.run.draw(delay, f"{self._site} {phase}")
        self.run.env.timeout(time).callbacks.append(callback)

    def _release(self) -> None:
        lift, self._lift = self._lift, None
        if lift is not None:
            lift()

    def _end(self, repaired: bool) -> None:
        held, self._over = self._lift is not None, True
        self._release()
        if self.stages == {"injected"}:
            if held or repaired:
                self.mark("overwritten")
        elif "failed" not in self.stages and (held or repaired):
            self.mark("recovered")

    def __repr__(self) -> str:
        return f"<Fault {self.type!r} on {self.target.name!r} at {self.time:g}>"
