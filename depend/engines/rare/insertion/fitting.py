"""Fitting the mixture to the runs that failed: which faults do harm, and how far apart they may lie.

Each group of failing runs gets a chain of its own, with a share of the runs that follows its share of
the value. The chain's waits maximise the group's weighted likelihood. That is the cross-entropy method
for a mixture, with the faults that were in fact inserted as a draw of the hidden states.

A pattern with many failing runs is fitted place by place. The others are pooled by their number of
faults, and fitted as if those were exchangeable. That also covers the orders that no run has shown.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from depend.engines.rare.insertion.evidence import Evidence, Failure, Mode
from depend.engines.rare.insertion.exploration import Exploration
from depend.engines.rare.insertion.history import Occurrence
from depend.engines.rare.insertion.mixture import DONE, ENDING, SPREADING, Draft, Mixture
from depend.engines.rare.insertion.sources import SLICES, Sources, Waits
from depend.stats.distribution import Floats

_MOST_PATTERNS, _MOST_POOLED = 8, 6  # chains
_TRUSTED_RUNS = 8  # effective ones, with which a pattern's own chain gets half of its share
_SHARE_POWER = 0.8  # flatter than the shares of the value, which are only estimates
_FOLLOWING = 0.7  # of the runs that do not explore, while some pattern is unsettled
_SCANNING = 0.6  # of the first follow-up of a cause, and less of each later one
_REORDERING = 0.5  # of the rest
_SCANNED = 9  # of the longest time scales
# Twice the longest of thirty exponential latencies is outlasted once in several hundred times.
_LATENCIES, _LATENCY_MARGIN = 30, 2.0
_MOST_RUNS = 400  # in one fit
# So that one run does not decide a fit, weights are cut to the eighth largest, but by no more than
# this factor. Lighter runs tend to have failed in another way.
_MOST_CLIPPED, _DEEPEST_CUT = 8, 10
# The share of each wait that stays as it was before fitting, which bounds the weights. The first wait
# keeps more, since it is fitted to slices, and a slice may have been missed.
_LEAST_BROAD, _LEAST_BROAD_AT_FIRST = 0.05, 0.2
_LEAST_KEPT = 0.15  # likewise of the choice among activities
_NEIGHBOURS = (
    np.array([1, 2, 6, 2, 1]) / 12
)  # a slice keeps half, so it costs at most twice the runs
_EVEN_SETS = np.full(3, 1 / 3)
_LEAST_WAIT, _LEAST_KIND = 0.004, 0.01  # those with smaller shares are left to the exploring runs
_ITERATIONS, _PRIOR_RUNS, _TINY = 25, 3.0, np.finfo(float).tiny


class _Step(NamedTuple):
    """One inserted fault of a failing run, with the density of its gap under each of its waits."""

    weight: float
    fault: Occurrence
    densities: Floats


def mixture_of(
    sources: Sources, evidence: Evidence, exploring: float, followed: Sequence[Mode] = ()
) -> Mixture:
    """`exploring` is the share of the runs that explore. Most others follow up `followed`, if given."""
    draft = Draft(sources)
    exploration = Exploration(draft)
    entries = {False: {exploration.start: exploring}, True: {exploration.resume: exploring}}

    def add(share: float, runs: list[Failure], node: int) -> None:
        entries[runs[0].pattern[0]][node] = (1 - exploring) * share

    chains, following = _leading_chains(evidence), _FOLLOWING if followed else 0.0
    total = sum(share for share, _, _ in chains)
    for share, runs, pooled in chains:
        add((1 - following) * share / total, runs, _add_chain(draft, runs, pooled, ENDING))
    for cause in followed:
        runs, share = evidence.runs_of(cause), following / len(followed)
        scanning = _SCANNING / (1 + evidence.followed[cause])
        # Faults of several kinds may be far likelier in another order than the one that was found.
        reordered = _REORDERING if len(set(cause.kinds)) > 1 else 0.0
        add(share * (1 - scanning) * (1 - reordered), runs, _add_chain(draft, runs, False, DONE))
        add(share * (1 - scanning) * reordered, runs, _add_chain(draft, runs, True, DONE))
        add(share * scanning, runs, _add_scan(draft, runs))
    return Mixture(
        draft, draft.junction(entries[False]), draft.junction(entries[True]), _latency(evidence)
    )


def _latency(evidence: Evidence) -> float:
    """How long harm takes to show, at most. The exploring runs would find any that takes longer."""
    leading = (
        evidence.failures[p] for p, share in evidence.leading().items() if share > _LEAST_KIND
    )
    seen = [run.latency for runs in leading for run in runs]
    return _LATENCY_MARGIN * max(seen) if len(seen) >= _LATENCIES else math.inf


def _leading_chains(evidence: Evidence) -> list[tuple[float, list[Failure], bool]]:
    """The share of each chain, its runs, and whether it is pooled."""
    chains: list[tuple[float, list[Failure], bool]] = []
    pools: dict[tuple[bool, int], list[Failure]] = defaultdict(list)
    pooled_shares: dict[tuple[bool, int], float] = defaultdict(float)
    for rank, (pattern, share) in enumerate(evidence.leading().items()):
        runs = evidence.failures[pattern]
        effective = _weights(runs).sum()
        is_trusted = rank < _MOST_PATTERNS and effective > _TRUSTED_RUNS / 2
        trust = effective / (effective + _TRUSTED_RUNS) if is_trusted else 0.0
        if trust:
            chains.append((share * trust, runs, False))
        length = pattern[0], len(pattern[1])
        pools[length] += runs
        pooled_shares[length] += share * (1 - trust)
    for length in sorted(pools, key=pooled_shares.__getitem__, reverse=True)[:_MOST_POOLED]:
        chains.append((pooled_shares[length], pools[length], True))
    return [(share**_SHARE_POWER, runs, pooled) for share, runs, pooled in chains]


def _weights(runs: Sequence[Failure]) -> Floats:
    """Cut at the top, and scaled to add up to their effective number."""
    weights = np.array([one.weight for one in runs])
    most = np.sort(weights)[-min(int(np.sqrt(len(weights))), _MOST_CLIPPED)]
    weights = np.minimum(weights / max(most, weights.max() / _DEEPEST_CUT), 1.0)
    return weights * weights.sum() / (weights @ weights)


def _add_chain(draft: Draft, runs: list[Failure], pooled: bool, then: int) -> int:
    """Add a chain for runs with the same number of faults, up to the node `then`. Return its first."""
    runs = sorted(runs, key=lambda one: -one.weight)[:_MOST_RUNS]
    places = list(zip(*(_steps(draft.sources, *one) for one in zip(runs, _weights(runs)))))
    everywhere = [step for steps in places for step in steps]
    later = (
        _Fit(draft, everywhere, everywhere[len(runs) :], False) if pooled and places[1:] else None
    )
    for place, steps in reversed(list(enumerate(places))):
        is_first = place == 0 and runs[0].origin is None
        fit = (
            later
            if later and place
            else _Fit(draft, everywhere if pooled else steps, steps, is_first)
        )
        node = draft.node()
        fit.add_states(node, then)
        then = node
    return then


def _add_scan(draft: Draft, runs: list[Failure]) -> int:
    """Add a chain for the pattern of these runs, which gives all its gaps the same one of the scales.

    That finds the widest gaps that fail in one round, where widening each by itself would take many.
    """
    steps = [_steps(draft.sources, *one) for one in zip(runs, _weights(runs))]
    places, kinds, scans = list(zip(*steps)), draft.sources.kinds, []
    choices = [
        (at[0].fault.kind, _marking(list(at)), _add_shares(draft, list(at))) for at in places
    ]
    for scale in [None, *range(min(_SCANNED, len(draft.sources.scales)))]:
        then = DONE
        for kind, marking, shares in reversed(choices[1:]):
            wait = kinds[kind].waits.far if scale is None else kinds[kind].waits.near[scale]
            draft.wait(node := draft.node(), kind, [(wait, 1.0)], then, marking, shares)
            then = node
        scans.append(then)
    kind, marking, shares = choices[0]
    waits, then = kinds[kind].waits, draft.junction(dict.fromkeys(scans, 1.0))
    broad = (waits.first if runs[0].origin is None else waits.later) * ~waits.slices
    draft.wait(node := draft.node(), kind, enumerate(broad), then, marking, shares)
    return node


def _steps(sources: Sources, run: Failure, weight: float) -> list[_Step]:
    clocks, steps = sources.clocks, []
    before = clocks.readings(run.origin or clocks.start)
    for fault in run.faults:
        kind, readings = sources.kinds[fault.kind], clocks.readings(fault.moment)
        rates, own = kind.waits.rates, kind.waits.clocks
        survival = np.exp((before - readings)[own] * rates)
        if kind.activities:
            hazards = rates * clocks.speeds(fault.moment.time, fault.pace)[own]
        else:
            hazards = -np.expm1(-rates)
            readings[kind.clock] += 1
        steps.append(_Step(weight, fault, survival * hazards))
        before = readings
    return steps


class _Fit:
    """One place in a chain. Its kinds are fitted to the steps `for_kinds`, and its waits to `for_waits`."""

    def __init__(
        self, draft: Draft, for_kinds: Sequence[_Step], for_waits: Sequence[_Step], is_first: bool
    ) -> None:
        self._draft, kinds = draft, draft.sources.kinds
        by_kind = defaultdict(list)
        for step in for_kinds:
            by_kind[step.fault.kind].append(step)
        fitted: dict[int, Floats] = {}  # all timed kinds have the same waits, and share one fit
        self._choices = []
        least = _LEAST_KIND * sum(step.weight for step in for_kinds)
        for k, steps in by_kind.items():
            waits, weight = kinds[k].waits, sum(step.weight for step in steps)
            if weight < least:
                continue
            if id(waits) not in fitted:
                alike = [step for step in for_waits if kinds[step.fault.kind].waits is waits]
                fitted[id(waits)] = _wait_probabilities(alike, waits, is_first)
            probabilities = weight * fitted[id(waits)]
            self._choices.append((k, probabilities, _marking(steps), _add_shares(draft, steps)))

    def add_states(self, node: int, then: int) -> None:
        for kind, probabilities, marking, shares in self._choices:
            self._draft.wait(node, kind, enumerate(probabilities), then, marking, shares)


def _wait_probabilities(steps: list[_Step], waits: Waits, is_first: bool) -> Floats:
    broad = waits.first if is_first else waits.later
    coarse = broad * ~waits.narrow / broad[~waits.narrow].sum()
    weights = np.array([step.weight for step in steps])
    if not weights.sum() > 0:
        return coarse
    fitted = _maximised(np.array([step.densities for step in steps]), weights, broad)
    doubt = 1 / (1 + weights.sum())
    fitted = _smoothed(fitted, waits)
    unfitted = max(doubt, _LEAST_BROAD_AT_FIRST if is_first else _LEAST_BROAD)
    return (1 - unfitted) * _widened(fitted, waits, doubt) + unfitted * coarse


def _smoothed(fitted: Floats, waits: Waits) -> Floats:
    """With a share of each slice of the run moved to its neighbours.

    Where the hazard is concentrated in a phase, a slice of it that the failing runs happened to miss
    would be sampled too seldom, and its failures would carry heavy weights.
    """
    smoothed = fitted.copy()
    for slices in np.split(np.flatnonzero(waits.slices), np.cumsum(SLICES)[:-1]):
        if len(slices):
            smoothed[slices] = convolve1d(fitted[slices], _NEIGHBOURS, mode="reflect")
    return smoothed


def _widened(fitted: Floats, waits: Waits, share: float) -> Floats:
    """With a share of each time scale moved to the next longer ones.

    A failure is first found at some scale that is short enough. The longest such scale holds nearly
    all of the probability, so a fit from few runs must look beyond them.
    """
    scales = list(dict.fromkeys([waits.far, *waits.near]))
    widened = fitted.copy()
    for place, wait in enumerate(scales[1:], 1):
        longer = scales[max(place - 2, 0) : place]
        widened[wait] -= share * fitted[wait]
        widened[longer] += share * fitted[wait] / len(longer)
    return widened


def _maximised(densities: Floats, weights: Floats, broad: Floats) -> Floats:
    """The probabilities of some waits or sets, by expectation-maximisation with `broad` as a Dirichlet prior.

    Each run's responsibilities come from the probabilities that the *other* runs give. So a narrow
    wait gains only if it predicts runs that it was not fitted to, and few runs give a broad fit.
    """
    others = np.broadcast_to(broad, densities.shape)
    for _ in range(_ITERATIONS):
        joint = densities * others
        counts = weights[:, None] * joint / np.maximum(joint.sum(axis=1, keepdims=True), _TINY)
        others = np.maximum(counts.sum(axis=0) - counts, 0.0) + _PRIOR_RUNS * broad
    probabilities = counts.sum(axis=0) / weights.sum()
    kept = probabilities * (probabilities >= min(_LEAST_WAIT, probabilities.max()))
    return kept / kept.sum() if kept.any() else broad


def _marking(steps: list[_Step]) -> float:
    """The weighted share of the marks that were rare, by Laplace's rule of succession."""
    rare = sum(step.weight * np.count_nonzero(step.fault.marks) for step in steps)
    marks = sum(step.weight * len(step.fault.marks) for step in steps)
    return float(np.clip((rare + 1) / (marks + 2), _LEAST_BROAD, 1 - _LEAST_BROAD))


def _add_shares(draft: Draft, steps: list[_Step]) -> int:
    """Add a way to choose a kind's activity, and return its number."""
    count, usual = len(draft.sources.kinds[steps[0].fault.kind].activities), draft.shares[SPREADING]
    if count < 2 or not sum(step.weight for step in steps) > 0:
        return SPREADING
    activities, weights = zip(*((step.fault.activity, step.weight) for step in steps))
    seen = np.bincount(activities, weights, len(usual))
    draft.shares.append(usual + seen / (min(count, _PRIOR_RUNS) + _LEAST_KEPT * seen.sum()))
    own = draft.shares[-1][None]
    chances = [step.fault.candidates.chances(own, step.fault.activity)[0] for step in steps]
    fitted = _maximised(np.array(chances), np.array(weights), _EVEN_SETS)
    doubt = max(1 / (1 + seen.sum()), 2 * _LEAST_BROAD)
    draft.set_shares.append((1 - doubt) * fitted + doubt * _EVEN_SETS)
    return len(draft.shares) - 1
