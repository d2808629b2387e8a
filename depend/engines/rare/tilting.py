"""Branches whose draws lean the way in which a user's score climbs, as learnt from pilot runs.

Splitting pays for every rung of a climb with replays. A tilted branch makes the whole climb in one.
Each uniform number u stands for a hazard -log(1 - u), which is exponential with rate 1, and a tilted
branch draws it with its stream's rate instead. The rates are those of the cross-entropy method.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from depend.stats.distribution import Floats

Totals = dict[str, tuple[float, float]]  # for each stream: its events, and its sum of hazards

_NEARLY = 0.8
_CHILDREN_PER_ROOT = 6
_FEWEST_CLIMBS = 25
_STANDARD_ERRORS = 2.5  # by which a rate must differ from 1, since a needless tilt adds variance
_STEEPEST = 20.0
_SPARED = 0.03  # which bounds a time's factor in the weight at 33, for 0.2% more variance a draw
_BELOW_ONE, _MOST_EXPONENT = 1 - 2.0**-53, 600.0


@dataclass(frozen=True)
class Tilt:
    """A climb lasts while the score is at least `base`. At its start a root has `children`."""

    base: float = math.inf
    children: float = 0.0
    rates: Mapping[str, float] = field(default_factory=dict)


class Reached(NamedTuple):
    """A climb's new highest score, which is infinite for a hit, and the draws that led to it."""

    score: float
    weight: float
    density: float  # of the tilted branches on that path
    totals: Totals


class Draws:
    """Follows one run's draws, and once `tilted` changes them.

    A time that has not run out at the hit plays no part in it, yet its ratio enters the weight, and
    from a rate of 2 on has no finite variance. So nothing is tilted while the system `is_down`, and
    a share of the shortened times is left as drawn.
    """

    def __init__(self, tilt: Tilt, keeps_totals: bool, is_down: Callable[[], bool]) -> None:
        self.rates, self.tilted, self._is_down = tilt.rates, False, is_down
        self.log_ratio = 0.0  # of the tilted density of all draws so far to the true one
        self.totals: Totals = {}
        self._keeps_totals = keeps_totals

    def uniform(self, stream: str, u: float) -> float:
        if self._is_down():
            return u
        rate, hazard = self.rates.get(stream, 1.0), -math.log1p(-u)
        if rate != 1:
            spared = _SPARED * (rate > 1)
            if self.tilted:
                hazard = (
                    -math.log1p(-u / spared)
                    if u < spared
                    else (hazard + math.log1p(-spared)) / rate
                )
                u = min(-math.expm1(-hazard), _BELOW_ONE)
            ratio = rate * math.exp(min((1 - rate) * hazard, _MOST_EXPONENT))
            self.log_ratio += math.log(spared + (1 - spared) * ratio)
        if self._keeps_totals:
            self._add(stream, 1, hazard)
        return u

    def chance(self, stream: str, chance: float) -> float:
        return self._tilted_chance(stream, chance) if self.tilted else chance

    def tossed(self, stream: str, chance: float, drawn: bool) -> None:
        """Only the side counts: a coin is a hazard that is censored at -log(1 - chance)."""
        if not 0 < chance < 1:
            return
        limit = -math.log1p(-chance)
        if drawn:
            self.log_ratio += math.log(self._tilted_chance(stream, chance) / chance)
        else:
            self.log_ratio += (1 - self.rates.get(stream, 1.0)) * limit
        if self._keeps_totals:
            self._add(stream, drawn, 1 - limit * (1 - chance) / chance if drawn else limit)

    def ratio_since(self, log_ratio: float) -> float:
        return math.exp(min(self.log_ratio - log_ratio, _MOST_EXPONENT))

    def totals_since(self, before: Totals) -> Totals:
        return {
            stream: (events - earlier[0], hazards - earlier[1])
            for stream, (events, hazards) in self.totals.items()
            for earlier in [before.get(stream, (0.0, 0.0))]
        }

    def _tilted_chance(self, stream: str, chance: float) -> float:
        if stream not in self.rates or not 0 < chance < 1:
            return chance
        return -math.expm1(self.rates[stream] * math.log1p(-chance))

    def _add(self, stream: str, events: float, hazard: float) -> None:
        before = self.totals.get(stream, (0.0, 0.0))
        self.totals[stream] = before[0] + events, before[1] + hazard


def level_tilt(scores: Floats, crossings: Floats) -> Tilt:
    """One that leans no way yet. `crossings` is how often a root rises across each of `scores`.

    Climbs start low, as a queue's busy period does. A time that was drawn before the start is not
    tilted, and if the climb needs it to be long, the weights have no finite variance.
    """
    if not len(scores):
        return Tilt()
    k = np.flatnonzero(crossings >= _NEARLY * crossings.max())[0]
    return Tilt(float(scores[k]), _CHILDREN_PER_ROOT / float(crossings[k]))


def refitted(tilt: Tilt, reached: list[Reached]) -> Tilt:
    """With the rates that best fit the highest climbs."""
    if len(reached) < _FEWEST_CLIMBS:
        return tilt
    least = sorted(one.score for one in reached)[-_FEWEST_CLIMBS]
    best = [one for one in reached if one.score >= least]
    weights = np.array([one.weight for one in best])
    weights *= weights.sum() / (weights @ weights)  # they now add up to the effective number
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
    for weight, one in zip(weights, best):
        for stream, total in one.totals.items():
            sums[stream] += weight * np.array(total)
    rates = {
        stream: float(np.clip(events / hazards, 1 / _STEEPEST, _STEEPEST))
        for stream, (events, hazards) in sums.items()
        if hazards > 0
        and abs(events - hazards) > _STANDARD_ERRORS * math.sqrt(max(events, hazards))
    }
    return replace(tilt, rates=rates)


def beats_splitting(tilt: Tilt, reached: list[Reached], roots: int) -> bool:
    """By the relative variance times the replays, which for ideal splitting is about log(p)²."""
    hits = [one for one in reached if one.score == math.inf]
    if not (hits and tilt.rates and all(one.density for one in hits)):
        return False
    chance = sum(one.weight for one in hits) / roots
    relative = sum(one.weight / one.density for one in hits) / roots / chance**2
    return relative * _CHILDREN_PER_ROOT < math.log(chance) ** 2
