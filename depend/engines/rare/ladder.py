"""The importance of a user's score, learnt from pilot runs.

If a root crosses the score s upwards G(s) times on average, the importance 1 / G(s) - 1 brings about
one particle across every score.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from depend.stats.distribution import Floats

_RATIO = 1.7  # between the levels of neighbouring thresholds; finer rungs gain little more
_FEWEST_CROSSINGS = 12
_REACH = 300  # the factor by which the ladder is carried on beyond the scores that were seen
# A replay costs far more than living on, so a particle lives until its score's importance has fallen
# this many times below its own (prolonged retrials).
_PROLONGED = 16
_FIRST_DAMPING, _FURTHER_DAMPING = 8, 30  # at the foot of the ladder, and from there to its top


@dataclass(frozen=True)
class Ladder:
    """From each of `thresholds` on, a score has the next of `importances`."""

    thresholds: tuple[float, ...] = ()
    importances: tuple[float, ...] = ()
    sure: float = 0.0  # the highest importance that rests on scores which were seen

    def up_to(self, most: float) -> "Ladder":
        count = bisect.bisect_right(self.importances, most)
        return Ladder(self.thresholds[:count], self.importances[:count], self.sure)

    def damped(self) -> "Ladder":
        """For where it is only a safeguard.

        Fewer particles cross each rung than the one before. Were they as many, hits would come in
        large clusters, which skew the samples.
        """
        if not self.importances:
            return self
        logs = np.log1p(self.importances)
        further = min(_FURTHER_DAMPING, self.importances[-1] + 1) ** (logs / logs[-1])
        damped = np.array(self.importances) / (_FIRST_DAMPING * further)
        return Ladder(self.thresholds, tuple(damped.tolist()), self.sure)

    def after(self, importance: float, score: float) -> float:
        """A particle's importance once its score has changed."""
        rung = bisect.bisect_right(self.thresholds, score)
        own = self.importances[rung - 1] if rung else 0.0
        return max(own, min(importance, _PROLONGED * own))


def crossing_rates(crossings: Floats, roots: int) -> tuple[Floats, Floats]:
    """The scores up to the highest that was often reached, and G for each.

    `crossings` has a row (score before, score after, weight) for each rise in `roots` samples.
    """
    before, after, weights = crossings.T
    scores = np.unique(after)

    def across(amounts: Floats) -> Floats:
        first, last = np.searchsorted(scores, before, "right"), np.searchsorted(scores, after)
        total = np.zeros(len(scores))
        for start in np.unique(np.floor(np.log10(amounts) / 6)):  # like sizes, so nothing cancels
            alike = np.floor(np.log10(amounts) / 6) == start
            steps = np.bincount(first[alike], amounts[alike], len(scores) + 1)
            steps -= np.bincount(last[alike] + 1, amounts[alike], len(scores) + 1)
            part = np.cumsum(steps)[:-1]
            total += np.where(part > amounts[alike].min() / 2, part, 0.0)
        return total

    seen = np.flatnonzero(across(np.ones(len(after))) >= _FEWEST_CROSSINGS)
    count = seen[-1] + 1 if len(seen) else 0
    return scores[:count], across(weights)[:count] / roots


def ladder_of(scores: Floats, rates: Floats, extend: bool) -> Ladder:
    if not len(scores):
        return Ladder()
    levels = 1 / np.minimum(np.maximum.accumulate(rates[::-1])[::-1], 1.0)
    thresholds, kept = [], [1.0]
    for score, level in zip(scores.tolist(), levels.tolist()):
        if level >= _RATIO * kept[-1]:
            thresholds.append(score)
            kept.append(level)
    sure = kept[-1] - 1
    lower = max(
        np.searchsorted(levels, levels[-1] / _REACH) - 1, np.searchsorted(levels, 1, "right") - 1, 0
    )
    if extend and levels[-1] > levels[lower]:
        slope = math.log(levels[-1] / levels[lower]) / (scores[-1] - scores[lower])
        while kept[-1] < _REACH * levels[-1]:
            kept.append(max(kept[-1], levels[-1]) * _RATIO)
            thresholds.append(float(scores[-1]) + math.log(kept[-1] / levels[-1]) / slope)
    return Ladder(tuple(thresholds), tuple(level - 1 for level in kept[1:]), sure)
