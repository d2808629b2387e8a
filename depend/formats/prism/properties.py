"""A property as an ordinary measure of a changed system, so that every study can answer it.

| Property | The system | The measure |
|---|---|---|
| `P [a U<=t b]` | stops once `a` is false, and is down while `b` holds | unreliability |
| `P [a U[s,t] b]` | likewise, but is down only from `s` on, if it had not stopped | unreliability |
| `S [b]` | is down while `b` holds | unavailability |
| `R [C<=t]`, `R [S]` | as it is | the reward, times `t` for `C` |
| `R [I=t]` | stops at `t`, and earns only from then on | twice the reward over `2t` |
| `R [F b]` | is down while `b` holds | the reward until it fails |
"""

import math
import re
from dataclasses import replace
from typing import Any, NamedTuple

from depend._util import checks
from depend.errors import InputError
from depend.formats.prism.arithmetic import negated, number, truth
from depend.formats.prism.scope import Names, Scope
from depend.formats.prism.syntax import Term, parse
from depend.formats.source import Source
from depend.model.activities import Earn, Schedule
from depend.model.expressions import Condition, Variable
from depend.model.net import Net
from depend.model.system import System, annotation_of, lowered, with_net

_TITLE = re.compile(r'\s*(?:"[^"]*"|\w+)\s*:')
_EXTREME = re.compile(r"(?:(?<=^[PRT])|(?<=\}))\s*(?:min|max)")  # a chain leaves nothing to choose


class Question(NamedTuple):
    """The property is `scale` times the `measure`; or, `until_failure`, that reward's total."""

    system: System
    measure: str
    horizon: float | None = None
    scale: float = 1.0
    until_failure: bool = False


def is_property(system: System, measure: Any) -> bool:
    if not isinstance(measure, str) or measure in lowered(system).rewards:
        return False
    return "[" in measure or measure in getattr(annotation_of(system), "properties", ())


def question(system: System, text: str) -> Question:
    if reason := lowered(system).behaviour:
        raise InputError(f"a property needs a model with no processes, but {reason}")
    names = annotation_of(system) or _names_of(system)
    source = Source(f"the property {text!r:.200}", has_lines=False)
    text = names.properties.get(text, text).strip().removesuffix(";")
    text = text[title.end() :].strip() if (title := _TITLE.match(text)) else text
    term = parse(source, _EXTREME.sub("", text), "property")
    with source.at(None):
        return getattr(_Changed(system, names, source), term.rule)(*term.parts)


def _names_of(system: System) -> Names:
    return Names(Source(system.name), rewards={name: name for name in lowered(system).rewards})


class _Changed:
    def __init__(self, system: System, names: Names, source: Source) -> None:
        self._system, self._names, net = system, names, lowered(system)
        self._net = Net._reopened(net)
        graph = self._net._graph
        variables = {
            n.name: Variable(graph, x) for x, n in enumerate(net.nodes) if x and not n.terms
        }
        scope = Scope(names, self._net, variables)
        if annotation_of(system) is None:
            scope.labels.update({name: ~Condition(graph, up) for name, up in net.watched.items()})
            scope.labels.update(up=Condition(graph, net.up), down=~Condition(graph, net.up))
        self._scope = scope.from_text(source)

    def _holds(self, term: Term) -> Any:
        return truth(self._scope.value(term))

    def _time(self, term: Term) -> float:
        return checks.non_negative("a time", number(self._scope.fixed(term, "a time")))

    def _from(self, time: float, condition: Any) -> Variable:
        """A flag that is set at `time`, if `condition` holds then."""
        flag = self._net.flag("the time has come")
        self._net.activity(
            "the time comes", Schedule([time]), guard=condition, effects=[flag.set(1)]
        )
        return flag

    def _asked(self, down: Any, measure: str, *more: Any) -> Question:
        net, original = self._net, lowered(self._system)
        up = net._graph.condition(negated(down))
        changed = replace(net._finish(up, original.parents, None, "h"), lots=original.lots)
        return Question(with_net(self._system, changed), measure, *more)

    def chance(self, path: Term) -> Question:
        *before, bound, goal = path.parts
        allowed = self._holds(before[0]) if before else True
        reached = negated(self._holds(goal)) if path.rule == "always" else self._holds(goal)
        start, end = self._interval(bound)
        self._net._only_while(allowed if end else False)
        if start == end > 0:
            measure = "point_availability" if path.rule == "always" else "point_unavailability"
            return self._asked(self._net.all([allowed, reached]), measure, end)
        if start:
            reached = self._from(start, allowed) & reached
        return self._asked(
            reached, "reliability" if path.rule == "always" else "unreliability", end or 1.0
        )

    def _interval(self, bound: Term | None) -> tuple[float, float]:
        if bound is None:
            return 0.0, math.inf
        times = [self._time(term) for term in bound.parts]
        start = 0.0 if bound.rule == "before" else times[0]
        end = math.inf if bound.rule == "after" else times[-1]
        if start > end:
            raise InputError(f"the interval from {start:g} to {end:g} is empty")
        return start, end

    def share(self, term: Term) -> Question:
        return self._asked(self._holds(term), "unavailability")

    def time(self, term: Term) -> Question:
        return self._asked(self._holds(term), "mttf")

    def reward(self, which: Term | None, earning: Term) -> Question:
        name = self._reward(which)
        if earning.rule == "long_run":
            return self._asked(False, name)
        if earning.rule == "reaching":
            return self._asked(self._holds(earning.parts[0]), name, None, 1.0, True)
        time = self._time(earning.parts[0])
        if earning.rule == "cumulative":
            return self._asked(False, name, time or 1.0, time)
        return self._at(name, time)

    def _reward(self, which: Term | None) -> str:
        if not (rewards := self._names.rewards):
            raise InputError("the model has no rewards")
        if which is not None and which.rule == "quoted":
            return rewards[checks.choice("reward", which.parts[0].strip('"'), rewards)]
        place = self._scope.fixed(which, "a reward's number") if which else 1
        return list(rewards.values())[checks.whole("a reward's number", place, 1, len(rewards)) - 1]

    def _at(self, name: str, time: float) -> Question:
        net = self._net
        for key, activity in net._activities.items():
            outcomes = (
                o._replace(effects=tuple(e for e in o.effects if not isinstance(e, Earn)))
                for o in activity.outcomes
            )
            net._activities[key] = activity._replace(outcomes=tuple(outcomes))
        if not time:
            self._net._only_while(False)
            return self._asked(False, name, 1.0)
        stopped = net.flag("the time has come")
        self._net._only_while(~stopped)
        net.activity("the time comes", Schedule([time]), effects=[stopped.set(1)])
        terms, constant = net._rewards[name]
        net._rewards[name] = (stopped * net._graph.linear(dict(terms), constant))._linear()
        return self._asked(False, name, 2 * time, 2.0)
