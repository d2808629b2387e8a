"""An analytical model as a `System`, so that it can itself be simulated."""

from collections import defaultdict
from typing import Any

import numpy as np

from depend.errors import InputError
from depend.markov.analytical import Analytical
from depend.markov.chain import MarkovChain
from depend.markov.hierarchy import Hierarchy
from depend.markov.periods import LOSS, PERFORMANCE
from depend.markov.semimarkov import SemiMarkov
from depend.model.activities import Schedule
from depend.model.expressions import Expression
from depend.model.net import Net
from depend.model.parts import Component
from depend.model.system import System, require_system
from depend.stats.discrete import Empirical
from depend.stats.families import Exponential

_MOST_STATES = 50_000


def as_system(model: System | Analytical, horizon: float | None = None) -> System:
    if not isinstance(model, Analytical):
        return require_system(model)
    if isinstance(model, Hierarchy):
        return _hierarchy(model, horizon)
    if not isinstance(model, MarkovChain | SemiMarkov):
        return _formula(model, horizon)
    states = _States(model)
    for reward, rates in model._rewards.items():
        states.net.reward(reward, states.weighted(rates))
    if isinstance(model, MarkovChain):
        states.race(model, True, "")
    else:
        states.hold(model)
    return _system(states.net, states.up, model)


class _States:
    """A flag for each state of a model. One that shares its `net` with others has a `prefix`."""

    def __init__(
        self, model: MarkovChain | SemiMarkov, net: Net | None = None, prefix: str = ""
    ) -> None:
        if len(model.states) > _MOST_STATES:
            raise InputError(
                f"{model.name!r} has over {_MOST_STATES:,} states: simulate its System"
            )
        self.model, self.net, self._prefix = model, net or Net(), prefix
        self.at = [self.net.flag(f"{prefix}state {i}") for i in range(len(model.states))]
        starts = [(p, [self.at[i].set(1)]) for i, p in enumerate(model._initial) if p]
        self.begun = self.net.flag(f"{prefix}begun")
        self.net.instant(
            f"{prefix}begin", guard=~self.begun, effects=[self.begun.set(1)], outcomes=starts
        )

    def weighted(self, rates: Any) -> Expression:
        return self.net.sum(rate * flag for rate, flag in zip(rates.tolist(), self.at) if rate)

    def _move(
        self, model: Any, name: str, delay: Any, guard: Any, i: int, j: int, more: Any = ()
    ) -> None:
        effects: list[Any] = [] if i == j else [self.at[i].set(0), self.at[j].set(1)]
        impulses = {} if self._prefix else model._impulses  # a hierarchy earns its submodels' means
        effects += [self.net.earn(r, x) for r, amounts in impulses.items() if (x := amounts[i, j])]
        self.net.activity(
            self._prefix + name,
            delay,
            guard=guard,
            effects=[*effects, *more],
            cause=f"{self._prefix}{model.states[j]}",
        )

    def race(self, chain: MarkovChain, during: Any, label: str) -> None:
        moves = chain._all_rates.tocoo()
        for i, j, rate in zip(moves.row.tolist(), moves.col.tolist(), moves.data.tolist()):
            self._move(
                chain, f"{i} to {j}{label}", Exponential(rate=rate), self.at[i] & during, i, j
            )

    def hold(self, process: SemiMarkov) -> None:
        choices: dict[int, list[Any]] = defaultdict(list)
        for i, j, chance, time in process._moves:
            bound = self.net.flag(f"{i} bound for {j}")
            choices[i].append((chance, bound))
            self._move(process, f"{i} to {j}", time, bound, i, j, [bound.set(0)])
        for i, options in choices.items():
            undecided = self.at[i] & ~self.net.any(bound for _, bound in options)
            self.net.instant(
                f"leave {i}", guard=undecided, outcomes=[(p, [b.set(1)]) for p, b in options]
            )

    @property
    def up(self) -> Expression:
        return ~self.net.any(flag for flag, down in zip(self.at, self.model._down) if down)


def _system(net: Net, up: Expression, model: Analytical) -> System:
    net.watch(model.name, up)
    return System(net, up=up, name=model.name, time_unit=model.time_unit)


def _formula(model: Analytical, horizon: float | None) -> System:
    """One unit that fails as the formula says, and stays down: a formula tells of nothing more."""
    if horizon is None or "unreliability" not in model._measures():
        raise InputError("a formula can be simulated only over a horizon, from its reliability")
    edges = np.linspace(0.0, horizon, 10_001)
    weights = np.diff([0.0, *model._over("unreliability", edges[1:]), 1.0])
    if weights.min() < -1e-12:
        raise InputError("the formula's reliability must fall, from at most 1 to at least 0")
    times = edges + horizon / 20_000
    life = Empirical(values=times[weights > 0], weights=weights[weights > 0])
    return System(Component(model.name, failure=life))


def _hierarchy(model: Hierarchy, horizon: float | None) -> System:
    """Its parent with each step's rates, or else its submodels in series.

    What the submodels earn comes as its expected value.
    """
    if horizon is None:
        raise InputError("a hierarchy can be simulated only over a horizon")
    edges, net, rates = model._edges(np.array([horizon])), Net(), defaultdict(list)
    inner = model._inner(edges)
    parents = model._parents(inner, edges) if model._parent else []
    states = _States(parents[0], net) if parents else None
    step = net.variable("step")
    net.activity("next step", Schedule(edges[1:-1]), effects=[step.add(1)])
    for k, length in enumerate(np.diff(edges)):
        own = dict(parents[k]._rewards) if states else {}
        if states:
            states.race(parents[k], step == k, f" in step {k}")
        if PERFORMANCE in own:
            own[LOSS] = own[PERFORMANCE].max() - own.pop(PERFORMANCE)
        earned = model._earned(inner[k], {}, length)
        earned.pop(PERFORMANCE, None)
        for reward, amount in earned.items():
            rates[reward].append(float(amount / length) * (step == k))
            flags = zip(own.get(reward, []), states.at if states else [])
            rates[reward] += [x * (at & (step == k)) for x, at in flags if x]
    for reward, terms in rates.items():
        net.reward(reward, net.sum(terms))
    if LOSS in rates:
        net.reward(PERFORMANCE, model._best - net.sum(rates[LOSS]))
    return _system(net, states.up if states else _up(model, net, "", step, edges), model)


def _up(
    model: MarkovChain | Hierarchy, net: Net, prefix: str, step: Expression, edges: Any
) -> Expression:
    """Add a submodel, and return the condition that it is up."""
    if isinstance(model, MarkovChain):
        states = _States(model, net, prefix)
        states.race(model, True, "")
    elif model._parent is None:
        inner = model.submodels.items()
        return net.all([_up(one, net, f"{prefix}{label}: ", step, edges) for label, one in inner])
    else:
        parents = model._parents(model._inner(edges), edges)
        states = _States(parents[0], net, prefix)
        for k, parent in enumerate(parents):
            states.race(parent, step == k, f" in step {k}")
    return states.up
