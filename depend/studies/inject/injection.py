"""`inject`: a golden run, then one run for each fault."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from depend._util import checks
from depend.display.progress import Progress
from depend.errors import InputError
from depend.execution.pools import Workers
from depend.execution.runner import Runner
from depend.model.dictionary import OUTCOMES
from depend.stats.intervals import normal_critical_value
from depend.studies.inject.experiment import Experiment
from depend.targets.target import MASKED, Fate, Place, Target

_MOST = 5_000_000
_ALL_BY_DEFAULT = {"cycle": 200_000, "step": 1000, "instruction": 200_000, "picosecond": 1000}
_VARIANTS = 2**20  # of each fault at an open place


def injections_needed(half_width: float, *, coverage: float = 0.5, confidence: float = 0.95) -> int:
    """Compute how many activated faults are needed to estimate a coverage.

    Parameters
    ----------
    half_width : float
        The wanted half-width of its confidence interval.
    coverage : float, default 0.5
        The expected coverage. One half is the worst case.
    confidence : float, default 0.95
        The confidence level.

    Returns
    -------
    int
        The number, by the normal approximation (Iyer and Tang 1993, equation 2.14).

    Examples
    --------
    >>> import depend as dp
    >>> dp.injections_needed(0.05)
    385
    """
    z = normal_critical_value(checks.fraction("confidence", confidence))
    p = checks.fraction("coverage", coverage)
    return math.ceil(z**2 * p * (1 - p) / checks.fraction("half_width", half_width) ** 2)


@dataclass(frozen=True)
class _Injections:
    target: Target
    seed: int
    faults: Any  # rows of a place and a number there
    threads, systems = True, ()

    def prepare(self) -> Callable[[range], list[Fate]]:
        inject = self.target._injector(self.seed)
        return lambda rows: inject(self.faults[rows.start : rows.stop].tolist())


def inject(
    target: Target,
    *,
    injections: int | str | None = None,
    half_width: float | None = None,
    strata: str | None = None,
    seed: int = 1,
    workers: Workers = 1,
    only: int | None = None,
) -> Experiment:
    r"""Run a fault injection experiment: one run without faults, and then one for each fault.

    Parameters
    ----------
    target : Program or MachineCode or Circuit or Transistors
        What to inject into.
    injections : int or str, optional
        How many faults to draw from all locations, times and kinds, or "all". By default it is all
        if they are few, and otherwise 1,000.
    half_width : float, optional
        Instead, draw until the coverage's 95% interval has this half-width.
    strata : str, optional
        "location" or "kind", to share the draws equally among those and weight the results.
    seed : int, default 1
        The seed of all random draws. The same seed gives the same result.
    workers : int or Executor or Client, default 1
        A number of local workers, an Executor or a Dask client. It never changes the result.
    only : int, optional
        Replay the injection with this id.

    Returns
    -------
    Experiment
        Each injection's outcome, and the coverage and latency.

    Examples
    --------
    Every stuck-at fault of an AND gate can be detected:

    >>> import depend as dp
    >>> gate = dp.Circuit("INPUT(a)\nINPUT(b)\nOUTPUT(y)\ny = AND(a, b)")
    >>> dp.inject(gate)["coverage"].value
    1.0
    """
    if not isinstance(target, Target):
        raise InputError(
            f"inject needs a Circuit or a Program, MachineCode or Transistors, got {type(target).__name__}"
        )
    if sum(given is not None for given in (injections, half_width, only)) > 1:
        raise InputError("give only one of injections, half_width and only")
    seed = checks.whole("seed", seed, 0)
    places, steps = target._survey(seed)
    edges = np.cumsum([0, *(place.faults for place in places)])
    if not (total := int(edges[-1])):
        raise InputError(f"there is nowhere in {target.name} to inject these faults")
    if (
        injections is None
        and half_width is None
        and strata is None
        and total <= _ALL_BY_DEFAULT[target._step]
    ):
        injections = "all"
    wanted, rng, doubts = None, np.random.default_rng([seed, 1]), target._doubts()
    if only is not None:
        there = places[_place_of(edges, checks.whole("only", only, 0) % total)]
        if only >= total * (_VARIANTS if there.is_open else 1):
            raise InputError(f"there is no fault {only}: the ids run from 0 to {total - 1}")
        checks.unused("on a replay", strata=strata)
        design, count = "replay", 1
    elif injections == "all":
        if strata is not None:
            raise InputError("an exhaustive experiment has no strata")
        design, count = "exhaustive", total
    else:
        design = "random" if strata is None else "stratified"
        wanted = None if half_width is None else injections_needed(half_width)
        count = wanted or checks.whole("injections", 1000 if injections is None else injections)
    if count > _MOST:
        raise InputError(f"{count:,} injections are over the limit of {_MOST:,}: draw a sample")
    groups, ids = _strata(places, strata), np.zeros(0, np.int64)
    fates: list[Fate] = []
    try:
        with Progress(target.name, count) as progress:
            while len(fates) < count:
                if design in ("replay", "exhaustive"):
                    more = np.array([only]) if design == "replay" else rng.permutation(total)
                else:
                    more = _drawn(places, groups, edges, count - len(fates), rng)
                place, ids = _place_of(edges, more), np.append(ids, more)
                numbers = more % total - edges[place] + more // total * np.diff(edges)[place]
                with Runner(
                    _Injections(target, seed, np.column_stack([place, numbers])), workers
                ) as runner:
                    for _, found in runner.results([range(len(more))]):
                        fates += found
                        progress.update(len(fates))
                activated = sum(fate.outcome >= MASKED for fate in fates)
                if wanted and activated < wanted:
                    count = min(
                        math.ceil(1.02 * len(fates) * wanted / max(activated, 1)),
                        30 * wanted,
                        _MOST,
                    )
                    progress.resize(count)
        if wanted and activated < wanted:
            doubts.append(
                f"Only {activated:,} faults were activated, of the {wanted:,} that the half-width needs."
            )
    except KeyboardInterrupt:
        if len(fates) < 2 * len(groups):
            raise
        design = design.replace("exhaustive", "random")  # they were taken in random order
        doubts.append(f"Interrupted: this is a partial result, from {len(fates):,} injections.")
    table = _table(places, edges, groups, ids[: len(fates)], fates, is_uniform=injections == "all")
    exact = design == "exhaustive" and target._exact and not any(fate.is_drawn for fate in fates)
    return Experiment(
        target.name,
        design,
        seed,
        round(sum(place.faults * place.weight for place in places))
        if target._counts_failures
        else total,
        steps,
        table,
        tuple(doubts),
        exact,
        target._facts(),
        target._step,
        target._tested,
        target._counts_failures,
    )


def _strata(places: list[Place], by: str | None) -> list[Any]:
    """The numbers of the places in each stratum."""
    if by is None:
        return [np.arange(len(places))]
    labels = pd.Series(
        [getattr(place, checks.choice("strata", by, ("location", "kind"))) for place in places]
    )
    return list(labels.groupby(labels, sort=False).indices.values())


def _place_of(edges: Any, ids: Any) -> Any:
    return np.searchsorted(edges, ids % edges[-1], side="right") - 1


def _drawn(
    places: list[Place], groups: list[Any], edges: Any, count: int, rng: np.random.Generator
) -> Any:
    """Ids drawn by weight with replacement, at least two from each stratum, taking the strata in turn."""
    each, drawn = max(-(-count // len(groups)), 2 if len(groups) > 1 else 1), []
    sizes, weights = np.diff(edges), np.array([place.weight for place in places])
    for members in groups:
        if np.ptp(weights[members]):
            mass = (sizes * weights)[members]
            chosen = rng.choice(members, each, p=mass / mass.sum())
            drawn.append(edges[chosen] + rng.integers(sizes[chosen]))
            continue
        own = np.cumsum([0, *sizes[members]])
        picks = rng.integers(own[-1], size=each)
        which = np.searchsorted(own, picks, side="right") - 1
        drawn.append(edges[members[which]] + picks - own[which])
    ids = np.array(drawn).T.ravel()
    if (is_open := np.array([place.is_open for place in places])[_place_of(edges, ids)]).any():
        ids += edges[-1] * is_open * rng.integers(_VARIANTS, size=len(ids))
    return ids


def _table(
    places: list[Place],
    edges: Any,
    groups: list[Any],
    ids: Any,
    fates: list[Fate],
    is_uniform: bool,
) -> pd.DataFrame:
    """`is_uniform` says that the ids were taken alike, and not by their weights."""
    place, stratum_of = _place_of(edges, ids), np.zeros(len(places), int)
    for number, members in enumerate(groups):
        stratum_of[members] = number
    stratum = stratum_of[place]
    rows = [
        {
            "id": number,
            "location": places[at].location,
            "kind": places[at].kind,
            "detail": fate.detail,
            "time": fate.time,
            "outcome": OUTCOMES[fate.outcome],
            "activated": math.nan if fate.activated is None else fate.activated,
            "latency": math.nan if fate.ended is None else fate.ended - fate.time,
            "path": " > ".join(fate.path),
            "pattern": fate.pattern % 2**64,
            **fate.more,
        }
        for number, at, fate in zip(ids.tolist(), place.tolist(), fates)
    ]
    each = np.array([one.weight for one in places], float)
    weights = (
        np.bincount(stratum_of, np.diff(edges) * each)[stratum] / np.bincount(stratum)[stratum]
    )
    if is_uniform:
        weights = each[place] * edges[-1] / len(ids)
    return (
        pd.DataFrame(rows)
        .assign(stratum=stratum, weight=weights)
        .sort_values("id", kind="stable", ignore_index=True)
    )
