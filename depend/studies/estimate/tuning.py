"""The pilot, which sets how many particles branch off a root. None of its samples enter the estimate.

It is measured in steps, not seconds, so that a seed always leads to the same choice.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from depend.engines.rare import plan as p
from depend.engines.rare.ladder import crossing_rates, ladder_of
from depend.engines.rare.plan import Samples, Unfinished
from depend.engines.rare.tilting import Reached, Tilt, beats_splitting, level_tilt, refitted
from depend.stats.distribution import Floats
from depend.studies.estimate.estimand import Estimand

_STEPS = {"compiled": 10_000, "simpy": 3_000}
_FEWEST_SAMPLES, _ROUNDS = 3, 10
# With twice the roots' work in branches, the cost is within a factor of 1.5 of the least if the
# branches make all the variance, and of 3 if the roots do. On SimPy a child replays its root, so
# costs more.
_BRANCH_WORK, _NEAR_ENOUGH = {"compiled": 2.0, "simpy": 4.0}, 2.0
_MOST_CHANGE, _MOST_SCALE = 30.0, 1e6
_MOST_HITS, _UNSEEN_PAYOFF = 5, 1e4
_UNSEEN_HITS, _SHORTFALL, _MOST_POWER, _MOST_EXPONENT = 3, 4, 3, 500
_CLIMBING_RUNS, _MOST_CLIMBING_STEPS, _MOST_CLIMBS, _HITS_AT_THE_TOP = 200, 100_000, 30, 20
_REFITS = 2  # of the tilt, to climbs that it has itself brought to the top
_MOST_STEPS = 100  # times the pilot's own, in one sample


def tuned(estimand: Estimand, stream: str, deadline: float) -> tuple[Estimand, Floats]:
    """The estimand with its scale set, and the rows of the last trial, one sample to a row."""
    rows, turn, scores = np.zeros((0, p.COLUMNS)), 0, Samples()
    while turn < _ROUNDS and time.time() < deadline:
        turn += 1
        steps = (
            _climbing_steps(rows) if estimand.plan.ladder.thresholds else _STEPS[estimand.engine]
        )
        try:
            found = _trial(estimand, f"pilot {stream} {turn}", deadline, steps)
        except Unfinished as error:
            if error.args[0] != p.OVERGROWN or not estimand.plan.scale:
                raise
            estimand = estimand.scaled(estimand.plan.scale / _MOST_CHANGE**2)
            continue
        rows = found.rows
        if not len(rows) or not estimand.plan.scale:
            break
        estimand = _limited(estimand, rows)
        if found.scored and not len(scores.rows):
            estimand = _climbed(estimand, scores := found, stream, deadline)
        elif learnt := _learnt(estimand, found) or (
            turn < _ROUNDS - 1 and _steepened(estimand, rows)
        ):
            estimand = learnt
        elif rescaled := _rescaled(estimand, found):
            estimand = rescaled if turn < _ROUNDS else estimand
        else:
            break
    return estimand, rows


def _planned(estimand: Estimand, **changes: Any) -> Estimand:
    return replace(estimand, plan=replace(estimand.plan, **changes))


def _rescaled(estimand: Estimand, found: Samples) -> Estimand | None:
    roots, before = found.rows[:, p.ROOT_STEPS].sum(), estimand.plan.scale
    branches = found.rows[:, p.STEPS].sum() - roots - found.tilted_steps
    change = _BRANCH_WORK[estimand.engine] * roots / max(branches, 1)
    # A ladder is made for a scale of 1, and a pilot sees too few of its largest families.
    most = 1.0 if estimand.plan.ladder.thresholds else _MOST_SCALE
    scale = min(before * min(change, _MOST_CHANGE), most)
    return None if 1 / _NEAR_ENOUGH <= scale / before <= _NEAR_ENOUGH else estimand.scaled(scale)


def _learnt(estimand: Estimand, found: Samples) -> Estimand | None:
    """With how long faults on real data last and how many coins a run has, if that is news."""
    plan, tosses = estimand.plan, found.tosses / len(found.rows)
    times = {site: float(np.mean(seen)) for site, seen in found.damage_times.items()}
    if times.keys() <= plan.damage_times.keys() and (plan.tosses or not tosses):
        return None
    return _planned(
        estimand, damage_times=times | dict(plan.damage_times), tosses=plan.tosses or tosses
    )


def _climbing_steps(rows: Floats) -> int:
    return min(int(_CLIMBING_RUNS * rows[:, p.ROOT_STEPS].mean()), _MOST_CLIMBING_STEPS)


def _climbed(estimand: Estimand, seen: Samples, stream: str, deadline: float) -> Estimand:
    """With a ladder of scores and a tilt that lead up to the failures. Each trial gets further."""
    estimand, highest, stalls, arrivals = _learnt(estimand, seen) or estimand, -1.0, 0, 0
    reached: list[Reached] = []
    for turn in range(_MOST_CLIMBS):
        arrivals += (arrived := seen.rows[:, p.HITS].sum() >= _HITS_AT_THE_TOP)
        scores, rates = crossing_rates(np.reshape(seen.crossings, (-1, 3)), len(seen.rows))
        ladder, tilt = ladder_of(scores, rates, extend=not arrived), estimand.plan.tilt
        if arrived and (chance := _chance_of_a_hit(estimand, seen)):
            ladder = ladder.up_to(_MOST_HITS / chance)  # a score may rise on when a hit is sure
        if arrived and beats_splitting(tilt, seen.reached, len(seen.rows)):
            ladder = ladder.damped()
        reached = [*(reached if tilt.rates else ()), *seen.reached] if turn else []
        tilt = refitted(tilt, reached) if tilt.children else level_tilt(scores, rates)
        stalls, highest = stalls + 1 if ladder.sure <= highest else 0, ladder.sure
        estimand = _planned(estimand, ladder=ladder, tilt=tilt)
        if arrivals > (_REFITS if tilt.rates else 0) or stalls > 1 or time.time() > deadline:
            break
        try:
            steps = _climbing_steps(seen.rows) * (turn + 2) * 2 ** (stalls * (not arrived)) // 2
            more = _trial(estimand, f"climb {stream} {turn}", deadline, steps)
        except Unfinished as error:
            if error.args[0] != p.OVERGROWN:
                raise
            estimand = estimand.scaled(estimand.plan.scale / _MOST_CHANGE)
            continue
        # Few of the earlier trials' roots got as high, so they would only add noise there.
        seen = more if len(more.rows) else seen
    return estimand if estimand.plan.tilt.rates else _planned(estimand, tilt=Tilt())


def _chance_of_a_hit(estimand: Estimand, seen: Samples) -> float:
    if estimand.plan.payoff == p.FIRST:
        return float(seen.rows[:, p.PAYOFF].mean())
    return sum(one.weight for one in seen.reached if one.score == math.inf) / len(seen.rows)


def _steepened(estimand: Estimand, rows: Floats) -> Estimand | None:
    """A steeper importance, if particles die out before they reach the top.

    Were the importance exact, a root would have `scale` hits. It is too high where times vary less
    than exponential ones, by a factor that grows with each step, so a power makes up for it.
    """
    plan, hits = estimand.plan, rows[:, p.HITS].sum()
    if estimand.system is not None or not plan.method.by_importance:
        return None
    span = math.log(max(estimand.importance.guide.importance.max() / plan.unit, 1.0))
    shortfall = len(rows) * plan.scale / (hits + _UNSEEN_HITS)
    if shortfall < _SHORTFALL or span < 1:
        return None
    power = min(plan.power + math.log(shortfall) / span, _MOST_POWER, _MOST_EXPONENT / span)
    return _planned(estimand, power=power) if power > plan.power else None


def _limited(estimand: Estimand, rows: Floats) -> Estimand:
    """No particle need weigh much less than the value over the most that it can earn.

    Without this, biasing would go on piling faults on a system that is already bound to fail.
    """
    plan, earned = estimand.plan, abs(rows[:, p.PAYOFF].sum())
    if not earned or plan.most_biased < math.inf:
        return estimand
    most = (
        1.0
        if plan.payoff in (p.FIRST, p.AT_END)
        else _UNSEEN_PAYOFF * rows[:, p.SECOND].sum() / earned
    )
    return _planned(estimand, most_biased=_MOST_HITS * most * len(rows) / earned)


def _trial(estimand: Estimand, stream: str, deadline: float, steps: int) -> Samples:
    sampler, found, more = estimand.sampler(), Samples(), 1
    while more > 0:
        count = len(found.rows)
        found.extend(
            sampler.run(stream, range(count, count + more), 1, deadline, _MOST_STEPS * steps)
        )
        if len(found.rows) < count + more:
            break
        count, taken = len(found.rows), found.rows[:, p.STEPS].sum()
        fewest = _FEWEST_SAMPLES if taken < _MOST_STEPS * steps else 0
        more = min(max(math.ceil(count * steps / taken), fewest) - count, 8 * count)
    return found
