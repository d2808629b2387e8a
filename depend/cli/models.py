"""The commands that take a scenario."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import depend as dp
from depend._util import checks
from depend.cli.app import (
    DISAGREED,
    INTERRUPTED,
    Output,
    Scheduler,
    Seed,
    Settings,
    Workers,
    app,
    command,
    count,
    option,
    time,
    workers_for,
)
from depend.errors import InputError, warn
from depend.stats.measure_names import is_long_run, unused_horizon

Horizon = Annotated[
    Any,
    typer.Option(
        help="The length of a mission: a time such as 5y, or a number in the system's unit.",
        parser=time,
        metavar="TIME",
        show_default=False,
    ),
]
Runs = Annotated[
    int | None, typer.Option(help="How many runs.", parser=count, metavar="N", show_default=False)
]
Engine = Annotated[str, typer.Option(help="auto, simpy or compiled.")]
Measures = Annotated[list[str] | None, option("A measure. May be repeated.", metavar="NAME")]
_PROPERTY = "A property in PRISM's language, or its name in the .props file beside the model."


def _scenario(
    scenario: Annotated[
        str,
        typer.Argument(
            help="A bundled name, a Python file with build(), or a .dft, .xml, .prism or .sm model.",
            show_default=False,
        ),
    ],
    settings: Settings = None,
    times: Annotated[
        list[str] | None,
        option(
            'Give an activity another time, as in "pump fails=Weibull(shape=2, scale=100)". May be repeated.',
            "--time",
            metavar="NAME=DISTRIBUTION",
        ),
    ] = None,
) -> Any:
    from depend.cli.scenario import Scenario, timed

    kind: type[Scenario] = Scenario
    if Path(scenario).suffix.lower() not in ("", ".py"):
        from depend.cli.modelfile import ModelFile
        from depend.formats.reading import is_model_file

        kind = ModelFile if is_model_file(scenario) else kind
    found = kind(scenario, settings or ())
    found.times = dict(map(timed, times or ()))
    return found


def _system(scenario: Any) -> "dp.System":
    if not isinstance(built := scenario.build(), dp.System):
        what = (
            "several designs or targets: use run"
            if isinstance(built, Mapping)
            else f"a {type(built).__name__}"
        )
        raise InputError(f"this command needs one System, and {scenario.name} builds {what}")
    return built


@app.command()
def scenarios(
    json_: Annotated[bool, option("Print one JSON object, by name.", "--json")] = False,
) -> None:
    """List the bundled scenarios."""
    import json
    import textwrap

    from depend.cli.scenario import bundled, summary_of

    about = {name: summary_of(module) for name, module in bundled().items()}
    if json_:
        print(json.dumps(about, indent=1))
        return
    for name, summary in about.items():
        print(textwrap.fill(f"{name:<21}{summary}", 100, subsequent_indent=" " * 21))


@command(_scenario)
def run(
    scenario: Any,
    horizon: Horizon = None,
    runs: Runs = None,
    seed: Seed = 1,
    engine: Engine = "auto",
    workers: Workers = 1,
    scheduler: Scheduler = None,
    rel_error: Annotated[
        float | None, option("Stop once --measure is this precise; --runs is then the most.")
    ] = None,
    measure: Annotated[
        str, typer.Option(help="The measure that --rel-error is for.", metavar="NAME")
    ] = "unreliability",
    out: Annotated[
        Path | None, option("Store the campaign here. The same command resumes it.", metavar="DIR")
    ] = None,
    trace: Annotated[
        bool, option("Keep every record: in --out, and for a fault report.", "--trace")
    ] = False,
    first_run: Annotated[int, option("Start from this run, to replay it.")] = 0,
) -> Output:
    """Run a Monte Carlo campaign."""
    from depend.cli.experiments import experiments, is_target

    built = scenario.build()
    several, targets = isinstance(built, Mapping), is_target(built)
    if (several or targets) and (rel_error or out or trace):
        raise InputError(
            f"--rel-error, --out and --trace need one System, which {scenario.name} does not build"
        )
    if targets:
        checks.unused(
            "on an injection experiment",
            horizon=horizon,
            engine=engine != "auto",
            first_run=first_run,
        )
    checks.unused(
        "without --rel-error", measure=(several or targets) and measure != "unreliability"
    )
    with workers_for(workers, scheduler) as pool:
        if targets:
            return experiments(
                built, injections=scenario.default("INJECTIONS", runs), seed=seed, workers=pool
            )
        runs = runs if rel_error else scenario.default("RUNS", runs)
        options: dict[str, Any] = {
            "horizon": scenario.horizon(horizon),
            "seed": seed,
            "engine": engine,
            "workers": pool,
        }
        if several:
            for design in built.values() if first_run or runs == 1 else ():
                last = dp.simulate(design, **options, runs=runs, first_run=first_run)
            if first_run or runs == 1:
                return Output(last)
            compared = dp.compare(built, **options, **({} if runs is None else {"runs": runs}))  # type: ignore[arg-type]
            return Output(compared, status=INTERRUPTED * compared[next(iter(built))].partial)
        options |= {"rel_error": rel_error, "measure": measure, "out": out, "first_run": first_run}
        result = dp.simulate(
            built,
            **options,
            runs=runs,
            trace=trace,
            parameters=scenario.parameters if out else None,
        )
    more = {}
    if trace and out is None and (result.trace.records["event"] == "injected").any():
        more["fault_report"] = dp.fault_report(result.trace)
    return Output(
        result, more, [built] * isinstance(built, dp.System), INTERRUPTED * result.partial
    )


@command(_scenario)
def estimate(
    scenario: Any,
    measure: Annotated[
        str | None,
        option("The measure; by default the scenario's, or unreliability.", metavar="NAME"),
    ] = None,
    horizon: Horizon = None,
    rel_error: Annotated[float, typer.Option(help="The 95% half-width over the value.")] = 0.05,
    seed: Seed = 1,
    engine: Engine = "auto",
    workers: Workers = 1,
    scheduler: Scheduler = None,
    method: Annotated[
        str, typer.Option(help="auto, plain, forcing, simple, balanced, distance or splitting.")
    ] = "auto",
    budget: Annotated[float, typer.Option(help="The most seconds to spend.")] = 60.0,
    warmup: Annotated[
        Any,
        typer.Option(
            help="The warm-up before the long run is sampled.",
            parser=time,
            metavar="TIME",
            show_default=False,
        ),
    ] = None,
    property_: Annotated[str | None, option(_PROPERTY, "--property", metavar="TEXT")] = None,
) -> Output:
    """Estimate one measure, however rare, by importance sampling."""
    if measure and property_:
        raise InputError("give --measure or --property, not both")
    (filled,) = scenario.filled([property_]) if property_ else [measure]
    system, measure = _system(scenario), scenario.default("MEASURE", filled) or "unreliability"
    if not (warmup or property_ or is_long_run(measure)):
        horizon = scenario.default("HORIZON", horizon)
    with workers_for(workers, scheduler) as pool:
        options: dict[str, Any] = {
            "seed": seed,
            "engine": engine,
            "method": method,
            "budget": budget,
            "warmup": warmup,
        }
        result = dp.estimate(
            system, measure, horizon=horizon, rel_error=rel_error, workers=pool, **options
        )
    result = replace(result, measure=property_ or measure)
    return Output(result, drawn=[system], status=INTERRUPTED * ("interrupted" in result.stopped))


@command(_scenario)
def explain(
    scenario: Any,
    run: Annotated[
        str | None,
        option(
            "A run's number, or its name from an estimate. By default one that fails is sought.",
            metavar="RUN",
        ),
    ] = None,
    horizon: Horizon = None,
    seed: Seed = 1,
    shrink: Annotated[bool, typer.Option(help="Find the fewest faults that still fail it.")] = True,
) -> Output:
    """Tell why one run failed: its faults, messages and notes, and a minimal schedule."""
    system = _system(scenario)
    chosen: int | str | None = int(run) if run and run.isdecimal() else run
    checks.unused("on a run from an estimate", seed=isinstance(chosen, str) and seed != 1)
    if not isinstance(chosen, str):
        horizon = scenario.horizon(horizon)
    if chosen is None:
        chosen = _failing_run(system, horizon, seed, scenario.default("RUNS", None) or 1000)
    options: dict[str, Any] = {} if isinstance(chosen, str) else {"seed": seed}
    return Output(dp.explain(system, run=chosen, horizon=horizon, shrink=shrink, **options))


def _failing_run(system: "dp.System", horizon: Any, seed: int, runs: int) -> int | str:
    """From plain runs if one fails, and else from steered ones."""
    for first in range(0, runs, step := max(runs // 20, 1)):
        found = dp.simulate(
            system, horizon=horizon, seed=seed, first_run=first, runs=min(step, runs - first)
        )
        if found.failing_runs:
            return found.failing_runs[0]
    steered = dp.estimate(
        system, "unreliability", horizon=horizon, seed=seed, rel_error=0.5, budget=20
    )
    if not steered.failing_runs:
        raise InputError(
            f"no run of {system.name!r} failed, of {runs:,} plain ones and {steered.samples:,} "
            "steered; give --run to tell of one anyway"
        )
    return steered.failing_runs[0]


@command(_scenario)
def solve(
    scenario: Any,
    measure: Measures = None,
    horizon: Horizon = None,
    max_states: Annotated[int, typer.Option(help="Refuse a larger chain.")] = 1_000_000,
    prism: Annotated[
        Path | None, option("Write the chain in PRISM's language.", metavar="FILE")
    ] = None,
    dot: Annotated[Path | None, option("Write the chain for Graphviz.", metavar="FILE")] = None,
    properties: Annotated[
        list[str] | None, option(f"{_PROPERTY} May be repeated.", "--property", metavar="TEXT")
    ] = None,
    cut_sets: Annotated[
        int | None,
        option(
            "Count the minimal cut sets, and list this many. A fault tree's report has 20.",
            metavar="N",
        ),
    ] = None,
) -> Output:
    """Solve the scenario's model(), or else its system, exactly."""
    from depend._util.files import replacing
    from depend.cli.solution import Solution
    from depend.markov.analytical import Analytical
    from depend.model.faulttree.gates import is_fault_tree
    from depend.studies.solve.solution import exact_model

    asked = dict(zip(properties or (), scenario.filled(properties or [])))
    model = built = _system(scenario) if asked else scenario.model() or scenario.build()
    checks.unused(
        "on an analytical model",
        max_states=isinstance(model, Analytical) and max_states != 1_000_000,
    )
    for doubt in (
        unused_horizon(measure[0], horizon) if measure and all(map(is_long_run, measure)) else ()
    ):
        warn(doubt)
    if not isinstance(model, Analytical | dp.System):
        model = _system(scenario)
    if isinstance(model, dp.System) and (prism or dot):
        model = dp.markov_chain(model, max_states=max_states)
    elif isinstance(model, dp.System) and not (measure or asked):
        model = exact_model(model, checks.whole("max_states", max_states))
    for path, method in ((prism, "to_prism"), (dot, "to_dot")):
        if path is not None:
            if not hasattr(model, method):
                raise InputError(f"a {type(model).__name__} cannot be written in that form")
            with replacing(path) as temporary:
                temporary.write_text(getattr(model, method)(), encoding="utf-8")
    drawn = model if 0 < len(getattr(model, "states", ())) <= 8 else built
    horizon = scenario.default("HORIZON", horizon)
    asked = {name: name for name in measure or ()} | asked
    solution = Solution.of(built if properties else model, asked, horizon, max_states)
    output = Output(solution, drawn=[drawn] * isinstance(drawn, dp.System | dp.MarkovChain))
    at = None if horizon == math.inf else horizon
    if cut_sets is not None:
        output.more["cut_sets"] = dp.cut_sets(_system(scenario), at=at, limit=cut_sets)
    elif isinstance(built, dp.System) and is_fault_tree(built):
        output.drawn, output.reported = [built], [lambda: dp.cut_sets(built, at=at)]
    return output


@command(_scenario)
def validate(
    scenario: Any,
    horizon: Horizon = None,
    runs: Runs = None,
    seed: Seed = 1,
    engine: Engine = "auto",
    workers: Workers = 1,
    scheduler: Scheduler = None,
    budget: Annotated[
        float, typer.Option(help="The most seconds for each rare or long-run measure.")
    ] = 10.0,
) -> Output:
    """Check the scenario's model(), or else its Markov chain, against simulation."""
    system, horizon = _system(scenario), scenario.default("HORIZON", horizon)
    with workers_for(workers, scheduler) as pool:
        result = dp.validate(
            system,
            scenario.model(),
            horizon=horizon,
            runs=runs,
            seed=seed,
            engine=engine,
            workers=pool,
            budget=budget,
        )
    return Output(result, drawn=[system], status=DISAGREED * (result.verdict == "disagree"))
