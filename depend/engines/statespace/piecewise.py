"""A system that is a Markov chain between events at fixed times, solved piece by piece."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from depend.engines.statespace.clockwork import Clockwork, Event, Step
from depend.engines.statespace.explorer import Search, with_symmetry
from depend.errors import SolverError
from depend.markov import longrun
from depend.markov.analytical import Analytical
from depend.markov.chain import MarkovChain
from depend.markov.states import without_loops
from depend.markov.transient import chances_at, evolve, exponentials, is_stiff
from depend.model.system import System, lowered
from depend.stats.distribution import Floats
from depend.stats.measure_names import LONG_RUN, OVER_HORIZON, POINT

_MOST_EVENTS, _DENSE, _MOST_CYCLE_STATES = 1_000_000, 400, 3000
_TRIED = 200  # events
_DOWN, _UP, _FAILURES, _REWARDS = range(4)  # the columns of what is added up


class Piecewise(Analytical):
    def __init__(self, system: System, fixed: list[int], max_states: int) -> None:
        self._system, self._max_states = system, max_states
        self.name, self.time_unit = system.name, system.time_unit
        self._rewards = list(lowered(system).rewards)
        self._clockwork = Clockwork(lowered(system), fixed)
        self._fixed = [*fixed, *self._clockwork.follow_ons]
        self._passes: dict[Any, tuple[Floats, Floats]] = {}
        self._stepping(False, self._try_out)

    def _try_out(self, stepper: "_Stepper") -> None:
        """So that a model with no chain is refused at once. Follow-ons show that only after some steps."""
        mass, now = stepper.start(), Fraction(0)
        count = _TRIED if self._clockwork.follow_ons else 0
        for time, event, _ in itertools.islice(self._clockwork.events(), count):
            mass, now = stepper.fire(stepper.spread(mass) if time > now else mass, event), time

    def _measures(self) -> Sequence[str]:
        return (*OVER_HORIZON, *LONG_RUN, *self._rewards)

    def _stepping(self, until_failure: bool, work: Any) -> Any:
        return with_symmetry(
            self._system,
            self._max_states,
            until_failure,
            lambda search: work(_Stepper(search)),
            self._fixed,
        )

    def _column(self, measure: str) -> int:
        return _REWARDS + self._rewards.index(measure) if measure in self._rewards else _DOWN

    def _over(self, measure: str, times: Floats) -> Floats:
        chances, totals = self._pass(measure == "unreliability", tuple(times))
        if measure in (POINT, "unreliability") and measure not in self._rewards:
            return chances[:, _DOWN]
        return (
            totals[:, _FAILURES]
            if measure == "failures"
            else totals[:, self._column(measure)] / times
        )

    def _complement(self, measure: str, horizon: float | None) -> float:
        if measure in LONG_RUN:
            return float(self._averages[_UP])
        chances, totals = self._pass(measure == "unreliability", (horizon,))
        return float(
            chances[0, _UP] if measure in (POINT, "unreliability") else totals[0, _UP] / horizon
        )

    def _pass(self, until_failure: bool, times: tuple[Any, ...]) -> tuple[Floats, Floats]:
        """At each time: the chances of being down and up, and the totals so far."""

        def work(stepper: _Stepper) -> tuple[Floats, Floats]:
            found = [
                (mass.chances[0] @ stepper.earning[:, :_FAILURES], mass.totals[0])
                for mass in self._masses(stepper, times)
            ]
            return np.array([x for x, _ in found]), np.array([x for _, x in found])

        if (until_failure, times) not in self._passes:
            self._passes[until_failure, times] = self._stepping(until_failure, work)
        return self._passes[until_failure, times]

    def _stretches(self, stepper: "_Stepper", end: float) -> Iterator[tuple[float, float, "_Mass"]]:
        """The start and the end of each wait between events, up to the one that holds `end`."""
        mass, now = stepper.start(), Fraction(0)
        for count, (time, event, _) in enumerate(self._clockwork.events()):
            if time > now:
                yield float(now), float(time), mass
            if float(time) > end:
                return
            if count > _MOST_EVENTS:
                raise SolverError(
                    f"over {_MOST_EVENTS:,} events at fixed times lie within the horizon. Use simulate"
                )
            mass, now = stepper.through(mass, [(float(time - now), event)]), time
        yield float(now), math.inf, mass

    def _masses(self, stepper: "_Stepper", times: Sequence[float]) -> Iterator["_Mass"]:
        """At each of the ascending `times`, after any events that are due just then."""
        for start, end, mass in self._stretches(stepper, times[-1]):
            now = start
            for time in times[bisect_left(times, start) : bisect_left(times, end)]:
                mass, now = stepper.wait(mass, time - now), time
                yield mass

    def chances_at(self, times: Floats, until_failure: bool) -> tuple[MarkovChain, Floats]:
        """The chain of the states found, and for each of the ascending `times` the chance of each.

        At an infinite time it is the limit at the ends of cycles.
        """

        def work(stepper: _Stepper) -> tuple[MarkovChain, Floats]:
            found, finite = [], times[np.isfinite(times)]
            for start, end, mass in self._stretches(stepper, finite.max(initial=0.0)):
                if len(within := finite[slice(*np.searchsorted(finite, [start, end]))]):
                    found.append(stepper.after(mass, within - start))
            if np.isinf(times).any():
                rates, initial, _, _ = self._repeating(stepper)
                limit = np.bincount(stepper.starts, longrun.long_run(rates, initial))
                found.append(np.tile(limit, (np.isinf(times).sum(), 1)))
            return stepper.chain, np.concatenate([stepper.widened(rows) for rows in found])

        return self._stepping(until_failure, work)

    @property
    def period(self) -> float:
        return math.fsum(wait for wait, _ in self._pattern[1])

    def shares(self) -> tuple[MarkovChain, Floats]:
        """The chain of the states found, and the share of the long run in each, if there is a cycle."""
        chain, stages, _ = self._settled
        spent = sum(
            next(evolve(chain._rates, start, [wait]))[1]
            for start, (wait, _) in zip(stages, self._pattern[1])
        )
        return chain, spent / np.sum(spent)

    def in_cycle(self, times: Floats) -> tuple[MarkovChain, Floats]:
        """As `chances_at`, for times that lie very many cycles later."""
        (chain, stages, settles), edges = self._settled, self._edges()
        if not settles:
            raise SolverError("the chances do not repeat with the cycle of the fixed times")
        phases = edges[0] + (times - edges[0]) % self.period
        stage = np.minimum(np.searchsorted(edges, phases, "right") - 1, len(stages) - 1)
        found = np.zeros((len(times), len(chain.states)))
        for k in np.unique(stage).tolist():
            found[stage == k] = chances_at(chain._rates, stages[k], phases[stage == k] - edges[k])
        return chain, found

    def jumps_in_cycle(self, length: float) -> Floats:
        """The fixed times within `length`, a whole number of cycles, very many cycles later."""
        starts = self.period * np.arange(round(length / self.period))
        return np.add.outer(self._edges() % self.period, starts).ravel()

    def _edges(self) -> Floats:
        first, cycle = self._pattern
        return np.cumsum([math.fsum(wait for wait, _ in first), *(wait for wait, _ in cycle)])

    @cached_property
    def _settled(self) -> tuple[MarkovChain, list[Floats], bool]:
        """The chances as each step of a late cycle begins, and whether they are a limit, not only a mean."""

        def work(stepper: _Stepper) -> tuple[MarkovChain, list[Floats], bool]:
            rates, initial, _, _ = self._repeating(stepper)
            limit = longrun.long_run(rates, initial)
            start = np.bincount(stepper.starts, limit, len(stepper.chain.states))
            mass, stages = _Mass(start[None], np.zeros((1, stepper.earning.shape[1]))), []
            for step in self._pattern[1]:
                stages.append(mass.chances[0])
                mass = stepper.through(mass, [step])
            labels, stays = longrun.closed_classes(rates)[0], longrun.row_sums(rates) < 1 - 1e-9
            return stepper.chain, stages, set(labels[limit > 0]) <= set(labels[stays])

        return self._stepping(False, work)

    def jumps(self, horizon: float) -> list[float]:
        """The fixed times within `horizon`."""
        events = self._clockwork.events()
        times = (float(time) for time, _ in itertools.groupby(time for time, _, _ in events))
        return list(
            itertools.islice(itertools.takewhile(lambda time: time < horizon, times), _MOST_EVENTS)
        )

    def _long_run(self, measure: str) -> float:
        if measure == "mttf":
            return self._stepping(True, self._mean_life)
        return float(self._averages[self._column(measure)])

    @cached_property
    def _pattern(self) -> tuple[list[Step], list[Step]]:
        return self._clockwork.pattern()

    @cached_property
    def _averages(self) -> Floats:
        def work(stepper: _Stepper) -> Floats:
            rates, initial, earning, _ = self._repeating(stepper)
            return (
                longrun.long_run(rates, initial)
                @ earning
                / (sum(wait for wait, _ in self._pattern[1]) or 1)
            )

        return self._stepping(False, work)

    def _repeating(self, stepper: "_Stepper") -> tuple[Any, Floats, Floats, Any]:
        """The chain of the states at the start of each cycle, as `_Stepper.repeated` gives it."""
        first, cycle = self._pattern
        return stepper.repeated(stepper.through(stepper.start(), first), cycle)

    def _mean_life(self, stepper: "_Stepper") -> float:
        first, cycle = self._pattern
        mass = stepper.through(stepper.start(), first)
        rates, initial, earning, down = stepper.repeated(mass, cycle)
        stays = longrun.sojourn(rates, initial, ~down)
        return (
            math.inf
            if np.isinf(stays).any()
            else float(mass.totals[0, _UP] + stays @ earning[:, _UP])
        )


class _Mass(NamedTuple):
    """A row for each start: the chance of each state, and what has been added up."""

    chances: Floats
    totals: Floats


class _Stepper:
    """Moves probability through waits and fixed events, and finds states as the events lead to them."""

    def __init__(self, search: Search) -> None:
        self._search, self._size = search, -1
        self._jumps: dict[Event, Any] = {}
        self._refresh()

    def _refresh(self) -> None:
        chain = self._search.chain()
        if len(chain.states) != self._size:
            self._size, self.chain = len(chain.states), chain
            vectors = [chain._down, ~chain._down, chain._failing, *chain._rewards.values()]
            self.earning = np.array(vectors, float).T
            self._waits: dict[float, tuple[Floats, Floats]] = {}

    def widened(self, chances: Floats) -> Floats:
        more = self._size - chances.shape[1]
        return np.pad(chances, ((0, 0), (0, more))) if more else chances

    def start(self) -> _Mass:
        initial, totals = self.chain._initial, np.zeros((1, self.earning.shape[1]))
        totals[0, _FAILURES] = initial[self.chain._down].sum()
        return _Mass(initial[None], totals)

    def wait(self, mass: _Mass, time: float) -> _Mass:
        if time <= 0:
            return mass
        chances = self.widened(mass.chances)
        if self._size > _DENSE and len(chances) == 1 and not is_stiff(self.chain._rates, time):
            ((now, spent),) = evolve(self.chain._rates, chances[0], [time])
            return _Mass(now[None], mass.totals + spent @ self.earning)
        time = float(f"{time:.13e}")  # so that rounding does not tell equal waits apart
        if time not in self._waits:
            if len(self._waits) * self._size**2 > 5e7:
                self._waits.clear()
            self._waits[time] = exponentials(self.chain._rates.toarray(), time, self.earning)
        moved, earned = self._waits[time]
        return _Mass(chances @ moved, mass.totals + chances @ earned)

    def spread(self, mass: _Mass) -> _Mass:
        """A mass of 1 in each state that any wait could lead to."""
        reached, before = self.widened(mass.chances)[0] > 0, 0
        while reached.sum() > before:
            reached, before = reached | (self.chain._rates.T @ reached > 0), reached.sum()
        return _Mass(reached[None].astype(float), mass.totals)

    def after(self, mass: _Mass, waits: Floats) -> Floats:
        """A row of chances for each of many `waits`."""
        return chances_at(self.chain._rates, self.widened(mass.chances)[0], waits)

    def fire(self, mass: _Mass, event: Event) -> _Mass:
        sources = np.flatnonzero(mass.chances.any(0))
        key, known = sources.tobytes(), self._jumps.get(event)
        if known is None or known[0] != key:
            jump, earned = self._search.fired(event, sources)
            self._refresh()
            down = self.chain._down
            failing = (jump @ down[: jump.shape[1]].astype(float)) * ~down[sources]
            nothing = np.zeros(len(sources))
            known = self._jumps[event] = (
                key,
                sparse.csr_array(jump.T),
                np.array([nothing, nothing, failing, *earned]).T,
            )
        _, into, gains = known
        held = mass.chances[:, sources]
        return _Mass(self.widened((into @ held.T).T), mass.totals + held @ gains)

    def through(self, mass: _Mass, steps: list[Step]) -> _Mass:
        for wait, event in steps:
            mass = self.fire(self.wait(mass, wait), event)
        return mass

    def repeated(self, mass: _Mass, cycle: list[Step]) -> tuple[Any, Floats, Floats, Any]:
        """The rates, start, earnings and down states of a chain whose unit of time is one cycle.

        A state is left at its chance of being left in a cycle, so shares of time are shares of cycles.
        With no cycle it is the system's own chain. Its states are then listed in `starts`.
        """
        self.starts = np.arange(self._size)
        if not cycle:
            return (
                self.chain._rates,
                self.widened(mass.chances)[0],
                self.earning,
                self.chain._down,
            )
        starts = np.flatnonzero(mass.chances[0])
        while True:
            if self._size > _MOST_CYCLE_STATES:
                raise SolverError(
                    f"the long run with events at fixed times is solved up to {_MOST_CYCLE_STATES:,} states. "
                    "Give a measure over a horizon, or use estimate"
                )
            each = np.eye(self._size)[starts]
            after = self.through(_Mass(each, np.zeros((len(starts), self.earning.shape[1]))), cycle)
            reached = np.union1d(starts, np.flatnonzero(after.chances.any(0)))
            if len(reached) == len(starts):
                self.starts = starts
                rates = without_loops(sparse.csr_array(after.chances[:, starts]))
                return (
                    rates,
                    self.widened(mass.chances)[0, starts],
                    after.totals,
                    self.chain._down[starts],
                )
            starts = reached
