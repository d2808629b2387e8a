"""One particle on the SimPy engine: it earns, and lists the children that branch off it."""

import bisect
import math
import time as clock
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import NamedTuple

from depend.engines.process.engine import SimPyEngine
from depend.engines.process.interpreter import End
from depend.engines.rare import plan as p
from depend.engines.rare.plan import Hits, Samples, Unfinished
from depend.engines.rare.replay.climb import Climb
from depend.engines.rare.replay.lineage import Branch, Lineage
from depend.engines.rare.replay.steering import Rise, Standing, Steering
from depend.engines.rare.tilting import Draws
from depend.engines.variates.hazards import hazard_between, wait_by_hazard

_SETTING_UP = 12  # making a run costs about as much as this many steps
_MOST_CHILDREN = 200_000
_ROUNDING = 1e-12


class Birth(NamedTuple):
    branches: tuple[Branch, ...]
    label: float
    standing: Standing


@dataclass
class Family:
    """What the particles of one sample share. `periods` are (end, slice, warm, early)."""

    engine: SimPyEngine
    steering: Steering
    key: int
    number: int
    periods: list[tuple[float, int, bool, bool]]
    deadline: float
    random: Random
    seen: Samples
    is_pilot: bool
    hits: Hits | None
    out: list[float] = field(default_factory=lambda: [0.0] * p.COLUMNS)
    births: list[Birth] = field(default_factory=list)


class Particle:
    def __init__(self, family: Family, birth: Birth) -> None:
        self.family, self.steering, self.plan = family, family.steering, family.steering.plan
        self.branches, self.label, self.me = birth
        horizon = family.periods[-1][0] if not self.plan.warmup else math.inf
        self.lineage = Lineage(
            family.engine, family.key, family.number, self.branches, horizon, self
        )
        self.core, self.run = self.lineage.core, self.lineage.run
        self._rises: dict[tuple[int, int], Rise] = {}
        self._draws = Draws(self.plan.tilt, family.is_pilot, partial(getattr, self.core, "down"))
        if self.run is not None and self.plan.tilt.children:
            self.run._tilt_by(self._draws)

    def live(self) -> None:
        family, last = self.family, self.branches[-1] if self.branches else None
        try:
            self.lineage.replay()
            self._draws.tilted = self.me.tilted
            alive = (last is not None and last.outcome < 0) or self._after_event()
            while alive:
                alive = self._stay()
        finally:
            family.out[p.STEPS] += self.lineage.steps + _SETTING_UP
            self.lineage.close()
        family.seen.tilted_steps += (self.lineage.steps + _SETTING_UP) * self.me.tilted
        if last is None:
            family.out[p.ROOT_STEPS] += self.lineage.steps + _SETTING_UP
            family.out[p.ROOT_END] += self.me.time
            family.seen.tosses += self.lineage.tosses[None]
        if self.run is not None:
            self.run._over = True
            family.seen.unsteered |= self.run._unsteered
            self.steering.note_damage_time(self.run, self.me)

    @property
    def _slice(self) -> int:
        return self.family.periods[self.me.period][1]

    def _stay(self) -> bool:
        """Run until the state changes or the period ends. Return whether the particle lives on."""
        core, me, lineage = self.core, self.me, self.lineage
        self._rises = rises = self.steering.rises_in_time(core, self.run, me, self._slice)
        if self.plan.payoff == p.REWARD:
            me.meter = (me.time, *self._reward())
        since, down, first_step, times = me.time, core.down, lineage.steps, [lineage.now]
        if rises:
            before, running = me.copy(), core.running
            forced = {a for a, _ in rises}
            clocks = {a: (core.age_of(running[a], since), running[a].rate) for a in forced}
        changed = self._step_until_change(times)
        if not changed:
            me.time = self.family.periods[me.period][0]
            if me.time == math.inf:
                raise Unfinished(p.STUCK)
        self._earn_by_waiting(me.time - since, down)
        if rises and me.time > since:
            self._force(before, clocks, first_step, times)
        if changed:
            return self._after_event()
        if me.period + 1 < len(self.family.periods):
            me.period += 1
            return self._set_level()
        if self.run is not None and not self.plan.warmup:
            self.run._decider = None
            self.run._end(me.time)
            self._earn_by_event()
        if self.plan.payoff == p.AT_END and core.down:
            self._earn(1.0, me.level + self._tilted())
        return False

    def _step_until_change(self, times: list[float]) -> bool:
        core, me, lineage, run = self.core, self.me, self.lineage, self.run
        end, queue, changes = self.family.periods[me.period][0], core.queue, core.changes
        damaged = run is not None and len(run._strikes) > me.mended
        while queue and queue[0][0] <= end:
            if lineage.steps & 255 == 255 and clock.time() > self.family.deadline:
                raise Unfinished(p.OUT_OF_TIME)
            me.time, event, me.timed = queue[0][0], queue[0][3], False
            if type(event) is End and core.running[a := event.activity] is event:
                me.timed = self.steering.traits.forcible[a]
                if not core.lists.thresholds[a]:
                    me.rise(self._rises.get((a, 0)))
            lineage.step()
            times.append(me.time)
            if core.events + core.assignments != changes or me.stirred:
                return True
            if run is not None:
                if run._score != me.score and self._follow_score(run._score):
                    return True
                if damaged and not self.steering.is_damaged(run):
                    return True
        return False

    def _follow_score(self, score: float) -> bool:
        """Whether a new score changes the particle's importance."""
        me, before, seen = self.me, self.me.scored, self.family.seen
        if self.family.is_pilot and score > me.score:
            weight = 1 / (me.covered + self._tilted())
            seen.crossings.append((me.score, score, weight))
            self._reach(score, weight)
        seen.scored = True
        me.score, me.scored = score, self.plan.ladder.after(before, score)
        return me.scored != before or self._is_climbing() != (me.climb is not None)

    def _is_climbing(self) -> bool:
        return self.me.score >= self.plan.tilt.base

    def _reach(self, score: float, weight: float) -> None:
        if (climb := self.me.climb) is not None:
            self.me.climb = climb.reaching(
                score, weight, self.plan.tilt, self._draws, self.family.seen.reached
            )

    def _tilted(self) -> float:
        """What tilted branches add to the level in a weight."""
        return self.me.climb.density(self.plan.tilt, self._draws) if self.me.climb else 0.0

    def _follow_climb(self) -> None:
        me, lineage = self.me, self.lineage
        if not self._is_climbing():
            me.climb = None
        elif me.climb is None:
            me.climb = Climb.begun(self._draws)
            children = 0 if self.branches else self.plan.tilt.children
            for _ in self._room_for(children + self.family.random.random()):
                child = me.copy()
                child.tilted = True
                self._bear(child, 0.0, lineage.steps, lineage.now)

    def _force(
        self,
        before: Standing,
        clocks: dict[int, tuple[float, float]],
        first: int,
        times: list[float],
    ) -> None:
        """List the branches that were forced in the stay that began as `before`."""
        traits, delays, rng = (
            self.steering.traits,
            self.core.lists.wiring.delays,
            self.family.random,
        )
        wait, carry = self.me.time - before.time, rng.random()
        last = -1
        for (a, o), rise in self._rises.items():
            if a != last:
                last, (age, speed), outcomes = a, clocks[a], traits.net.activities[a].outcomes
                known = (delays.rows, delays.knots, delays.index[a], age, wait * speed)
                memoryless = traits.memoryless[a]
                ending = traits.rates[a] * wait * speed if memoryless else hazard_between(*known)
            chance = outcomes[o].probability
            count, carry = divmod(carry + ending * chance * rise.levels / before.level, 1)
            for _ in self._room_for(count) if count else ():
                child, u = before.copy(), rng.random()
                child.time += (
                    u * wait if traits.memoryless[a] else wait_by_hazard(*known, u) / speed
                )
                child.timed = True
                child.rise(rise)
                steps = bisect.bisect_left(times, child.time, 1) - 1
                self._bear(child, before.level, first + steps, times[steps], a, o)

    def decided(self, activity: int, outcome: int) -> None:
        if activity in self.core.lists.wiring.lots:  # its outcomes' chances are not those listed
            return
        if self.steering.traits.forcible[activity]:
            self.me.rise(self._rises.get((activity, outcome)))
            return
        rises = self.steering.rises_by_outcome(self.core, self.me, activity, self._slice)
        for o, (one, rise) in enumerate(
            zip(self.steering.net.activities[activity].outcomes, rises)
        ):
            self._force_outcome(o, one.probability, rise)
        self.me.rise(rises[outcome])

    def tossed(self, stream: str | None, chance: float, drawn: bool) -> None:
        side = stream is None or chance < 0.5
        chance = chance if side else 1 - chance
        rise = self.steering.rise_by_toss(self.me, stream, chance, self.lineage.tosses)
        if rise is not None:
            self._force_outcome(int(side), chance, rise)
            self.me.rise(rise if drawn == side else None)

    def _force_outcome(self, outcome: int, chance: float, rise: Rise) -> None:
        me, lineage = self.me, self.lineage
        for _ in self._room_for(chance * rise.levels / me.covered + self.family.random.random()):
            child = me.copy()
            child.rise(rise)
            self._bear(
                child, me.covered, lineage.steps, lineage.now, -1, outcome, lineage.decisions
            )

    def _room_for(self, count: float) -> range:
        if len(self.family.births) + count > _MOST_CHILDREN:
            raise Unfinished(p.OVERGROWN)
        return range(0 if self.me.tilted else int(count))

    def _bear(self, child: Standing, low: float, step: int, now: float, *how: int) -> None:
        rng = self.family.random
        branch = Branch(rng.getrandbits(63), step, now, child.time, *how)
        label = low + (child.covered - low) * rng.random()
        self.family.births.append(Birth((*self.branches, branch), label, child))

    def _after_event(self) -> bool:
        core, me, run = self.core, self.me, self.run
        if run is not None and run._score != me.score:
            self._follow_score(run._score)
        if not self._earn_by_event():
            return False
        self.steering.follow_damage(core, run, me, self.lineage.tosses)
        if core.log is not None and not me.damage and not any(core.seen) and not core.down:
            me.log_start = len(core.log), len(run._causes) if run else 0
        return self._set_level()

    def _set_level(self) -> bool:
        me, lineage, covered = self.me, self.lineage, self.me.covered
        me.level = me.covered = self.steering.level(self.core, me, self._slice)
        self._follow_climb()
        if me.level > covered:
            for _ in self._room_for((me.level - covered) / covered + self.family.random.random()):
                self._bear(me.copy(), covered, lineage.steps, lineage.now)
        return me.climb is not None if me.tilted else me.level > self.label

    def _reward(self) -> tuple[float, float]:
        """Its total so far, and its rate."""
        rate, since, total = self.core.meters[self.steering.reward]
        return total + rate * (self.me.time - since), rate

    def _earn_by_event(self) -> bool:
        """Return whether the particle has any more to earn."""
        me, payoff = self.me, self.plan.payoff
        failures = (len(self.core.transition_times) + 1) // 2 - me.failures
        me.failures += failures
        if failures and payoff in (p.FIRST, p.COUNT):
            self._earn(1 if payoff == p.FIRST else failures, me.covered + self._tilted())
            return payoff != p.FIRST
        if payoff == p.REWARD and self.steering.has_impulses:
            (since, total, rate), now = me.meter, self._reward()[0]
            if abs(impulse := now - total - rate * (me.time - since)) > _ROUNDING * abs(now):
                self._earn(impulse, me.covered + self._tilted())
        return True

    def _earn_by_waiting(self, wait: float, down: bool) -> None:
        out, me, level = self.family.out, self.me, self.me.level + self._tilted()
        if self.family.periods[me.period][2]:
            out[p.WARM_TIME] += wait / level
        else:
            out[p.TIME] += wait / level
            out[p.TIME_DOWN] += wait / level * down
            out[p.ROOT_TIME] += 0.0 if self.branches else wait
        rate = float(down and self.plan.payoff == p.DOWNTIME)
        if self.plan.payoff == p.REWARD:
            rate = me.meter[2] - self.steering.reward_at_start
        if rate and wait:
            self._earn(rate * wait, level)

    def _earn(self, amount: float, level: float) -> None:
        out, me, (_, _, warm, early) = self.family.out, self.me, self.family.periods[self.me.period]
        if me.climb is not None and self.plan.payoff != p.REWARD:
            if self.family.is_pilot:
                self._reach(math.inf, 1 / level)
            me.climb = me.climb.ended(self._draws)
        if warm:
            out[p.WARM] += amount / level
            return
        out[p.PAYOFF] += amount / level
        out[p.EARLY] += amount / level * early
        out[p.SECOND] += amount * (2 * me.earned + amount) / level
        out[p.HITS] += 1
        out[p.ROOT_PAYOFF] += 0.0 if self.branches else amount
        me.earned += amount
        if (hits := self.family.hits) is not None and self.core.log is not None:
            hits.logs.append(self.core.log[me.log_start[0] :])
            hits.causes.append(self.run._causes[me.log_start[1] :] if self.run else [])
            hits.earned.append(amount / level)
            hits.ends.append(me.time)
            hits.lineages.append((self.family.key, self.family.number, self.branches))
