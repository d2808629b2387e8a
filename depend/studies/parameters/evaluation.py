"""One model's measures, by whichever study is named."""

import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

from depend._util import checks
from depend._util.units import Hours
from depend.display.summary import cell
from depend.errors import InputError
from depend.stats.estimate import Estimate
from depend.stats.measure_names import is_long_run, unused_horizon
from depend.studies.estimate.estimation import DEFAULT_PRECISION, estimate
from depend.studies.simulate.simulation import DEFAULT_RUNS, simulate
from depend.studies.solve.solution import solve

Build = Callable[..., Any]
STUDIES = ("simulate", "estimate", "solve")


def check_parameters(build: Build, names: Iterable[str]) -> None:
    if not callable(build):
        raise InputError(f"a function that builds the model is needed, got {type(build).__name__}")
    accepted = inspect.signature(build).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values()):
        for name in names:
            checks.choice("parameter", name, accepted)


def axes_of(over: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each parameter's values. A single one stands for a list of one."""
    return {
        name: list(v) if isinstance(v, Iterable) and not isinstance(v, str) else [v]
        for name, v in over.items()
    }


def combinations(axes: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(axes, values)) for values in itertools.product(*axes.values())]


def evaluate(
    model: Any, measures: list[str], study: str, options: dict[str, Any]
) -> tuple[dict[str, Estimate], list[str]]:
    if study == "simulate":
        if options.get("rel_error") and len(measures) == 1:
            options = {**options, "measure": measures[0]}
        campaign = simulate(model, **options)
        if campaign.partial:
            raise KeyboardInterrupt
        return {name: campaign[name] for name in measures or campaign.measures}, list(
            campaign.warnings
        )
    doubts = unused_horizon(measures[0], options.get("horizon")) * all(map(is_long_run, measures))
    own = {
        name: {**options, "horizon": None} if is_long_run(name) else options for name in measures
    }
    if study == "solve":
        exact = {name: solve(model, name, **own[name]) for name in measures}
        return {name: Estimate(x, x, x, 0.0) for name, x in exact.items()}, doubts
    found = {name: estimate(model, name, **own[name]) for name in measures}
    if any("interrupted" in one.stopped for one in found.values()):
        raise KeyboardInterrupt
    return dict(found), doubts + [warning for one in found.values() for warning in one.warnings]


def check_study(study: str, options: dict[str, Any]) -> None:
    function = {"simulate": simulate, "estimate": estimate, "solve": solve}[
        checks.choice("study", study, STUDIES)
    ]
    accepted = list(inspect.signature(function).parameters)[1:]  # type: ignore[arg-type]
    for option in options:
        checks.choice(f"option of {study}:", option, [name for name in accepted if name != "out"])
    if study == "simulate" and "horizon" not in options:
        raise InputError("simulate needs horizon=")


def described(study: str, options: Mapping[str, Any], time_unit: str) -> str:
    """How each point was evaluated, with the defaults written out."""
    given = {key: value for key, value in options.items() if value is not None}
    if study != "solve":
        given.setdefault("seed", 1)
    if study == "estimate":
        given.setdefault("rel_error", DEFAULT_PRECISION)
    if study == "simulate" and "rel_error" not in given:
        given.setdefault("runs", DEFAULT_RUNS)
    if isinstance(horizon := given.get("horizon"), Real):
        unit = "h" if isinstance(horizon, Hours) else time_unit or "h"
        given["horizon"] = f"{horizon:,.10g} {unit}"
    shown = (key for key in ("horizon", "runs", "rel_error", "seed") if key in given)
    return f"By {study}{''.join(f', {key} {cell(given[key])}' for key in shown)}."
