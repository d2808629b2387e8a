"""A model's commands as activities, with those that share an action taken together."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from depend._util import checks
from depend.errors import InputError
from depend.formats.prism.arithmetic import number, truth
from depend.formats.prism.scope import Scope
from depend.formats.prism.syntax import Term
from depend.model.activities import Effect
from depend.model.expressions import Expression
from depend.stats.families import Exponential

MAX_ACTIVITIES = 200_000


class Module(NamedTuple):
    name: str
    term: Term
    scope: Scope


class Move(NamedTuple):
    """One update of one command."""

    line: int
    guard: Any
    factors: list[Any]
    effects: list[Effect]


def declare_commands(
    modules: Sequence[Module], owners: Mapping[str, str], earnings: Mapping[str, list[Effect]]
) -> None:
    """`owners` gives each local variable's module, and `earnings` the rewards' effects for each action."""
    shared: dict[str, dict[str, list[Move]]] = defaultdict(lambda: defaultdict(list))
    groups: dict[str, list[Move]] = defaultdict(list)
    for module in modules:
        for command in module.term.each("command"):
            with module.scope.names.source.at(command.line):
                moves = _moves(module, command, owners)
            if action := module.scope.renamed(command.parts[0].parts[1]):
                shared[action][module.name] += moves
            else:
                groups[f"{module.name} line {command.line}"] += moves
    scope, count = modules[0].scope, sum(map(len, groups.values()))
    for name, moves in groups.items():
        _declare(scope, name, [[move] for move in moves], earnings.get("", []))
    for action, by_module in shared.items():
        count += math.prod(map(len, by_module.values()))
        if count > MAX_ACTIVITIES:
            raise scope.names.source.error(
                None,
                f"with the action {action} it has over {MAX_ACTIVITIES:,} combinations of commands",
            )
        _declare(
            scope, action, list(itertools.product(*by_module.values())), earnings.get(action, [])
        )
    for action in earnings.keys() - shared.keys() - {""}:
        raise scope.names.source.error(
            None, f"a reward is for the action {action}, which no command has"
        )


def _moves(module: Module, command: Term, owners: Mapping[str, str]) -> list[Move]:
    scope, (_, condition, *updates) = module.scope, command.parts
    guard, moves = truth(scope.value(condition)), []
    for term in updates if guard is not False else ():
        rate, update = term.parts if term.rule == "rated" else (None, term)
        effects = [_assignment(module, owners, *one.parts) for one in update.parts]
        moves.append(Move(command.line, guard, scope.factors(rate) if rate else [], effects))
    return moves


def _assignment(module: Module, owners: Mapping[str, str], primed: str, term: Term) -> Effect:
    scope = module.scope
    name = scope.renamed(primed[:-1].strip())
    variable = scope.variables[checks.choice("variable", name, scope.variables)]
    if owners.get(name, module.name) != module.name:
        raise InputError(f"{module.name} cannot change {name}, which belongs to {owners[name]}")
    if name in scope.names.booleans:
        return variable.set(truth(scope.value(term)))
    value = number(scope.value(term))
    if isinstance(value, Expression) and value._terms == variable._terms:
        return variable.add(value - variable)
    return variable.set(value)


def _declare(
    scope: Scope, name: str, choices: Sequence[Sequence[Move]], earned: list[Effect]
) -> None:
    net = scope.net
    for place, moves in enumerate(choices, 1):
        with scope.names.source.at(moves[0].line):
            factors = [factor for move in moves for factor in move.factors]
            speeds = [factor for factor in factors if isinstance(factor, Expression)]
            rate = math.prod(factor for factor in factors if not isinstance(factor, Expression))
            if rate < 0 and speeds:
                rate, speeds[0] = -rate, -speeds[0]
            effects = [*(effect for move in moves for effect in move.effects), *earned]
            if checks.non_negative("a rate", rate) and effects:
                net.activity(
                    name if len(choices) == 1 else f"{name} #{place}",
                    Exponential(rate=rate),
                    guard=net.all(move.guard for move in moves),
                    speed=speeds,
                    effects=effects,
                )
