"""The commands that take a log."""

import contextvars
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import depend as dp
from depend._util import checks
from depend.cli.app import DISAGREED, Output, Seed, Workers, command, option
from depend.errors import InputError
from depend.trace.events import KINDS


def _column(help: str) -> Any:
    return option(help, metavar="COLUMN")


def _trace(
    log: Annotated[
        list[str],
        typer.Argument(
            help=(
                'Log files or folders of them, a saved trace, a stored campaign, or "alberta" for '
                "the sample."
            ),
            show_default=False,
        ),
    ],
    kind: Annotated[
        str | None,
        option(f"What the rows are: {', '.join(KINDS)}.", metavar="KIND"),
    ] = None,
    component: Annotated[
        str | None,
        _column(
            'What failed. Join several with +; "file" is the file\'s name, "none" one machine.'
        ),
    ] = None,
    type: Annotated[
        str | None, _column("The cause. Of several joined with +, whichever is filled.")
    ] = None,
    start: Annotated[
        str | None, _column("When an outage began. DATE+TIME joins two columns.")
    ] = None,
    end: Annotated[str | None, _column("When it ended.")] = None,
    duration: Annotated[str | None, _column("How long it lasted.")] = None,
    time: Annotated[
        str | None, _column("When an event happened. Alone, it means point events.")
    ] = None,
    event: Annotated[str | None, _column("Whether it was a down or an up event.")] = None,
    down: Annotated[str | None, option("The --event that means down.", metavar="VALUE")] = None,
    up: Annotated[str | None, option("The --event that means up.", metavar="VALUE")] = None,
    lifetime: Annotated[
        str | None, _column("Each unit's age at failure, or when last seen.")
    ] = None,
    censored: Annotated[
        str | None, _column("True if the unit had not failed. COLUMN=VALUE names the value.")
    ] = None,
    failed: Annotated[
        str | None,
        _column(
            'True if the unit had failed. COLUMN=VALUE names the value; "none" means that all did.'
        ),
    ] = None,
    count: Annotated[
        str | None,
        _column("How many units a row of lives stands for, or the failures in a period."),
    ] = None,
    entry: Annotated[str | None, _column("The age at which watching began.")] = None,
    last_working: Annotated[
        str | None,
        _column("The age when last seen working, if a failure was found only at --lifetime."),
    ] = None,
    installed: Annotated[str | None, _column("When each component entered service.")] = None,
    retired: Annotated[str | None, _column("When it left service.")] = None,
    inventory: Annotated[
        Path | None,
        option("A table of all components, with --installed and --retired.", metavar="FILE"),
    ] = None,
    group: Annotated[
        str | None, _column("Each unit's model or stress, for rates and fits by group.")
    ] = None,
    incident: Annotated[str | None, _column("Which rows are of one incident.")] = None,
    gap: Annotated[
        float | None,
        option("The longest that a poll holds; 2.5 usual intervals by default.", metavar="SECONDS"),
    ] = None,
    columns: Annotated[
        str | None, option("Name the columns of a file with no header.", metavar="A,B")
    ] = None,
    pattern: Annotated[
        str | None,
        option("Read raw lines by this regular expression's named groups.", metavar="REGEX"),
    ] = None,
    where: Annotated[
        list[str] | None,
        option("Keep rows, as in System=20 or Label!=-. May be repeated.", metavar="FILTER"),
    ] = None,
    population: Annotated[
        int | None, option("How many components were watched, failed or not.")
    ] = None,
    since: Annotated[
        str | None,
        option("When the observation began, written as the log's times are.", metavar="TIME"),
    ] = None,
    until: Annotated[str | None, option("When it ended.", metavar="TIME")] = None,
    time_unit: Annotated[
        str | None,
        option("The unit of numeric times: s, min, h, d, weeks, months or y.", metavar="UNIT"),
    ] = None,
    duration_unit: Annotated[
        str | None,
        option(
            (
                "The unit of durations and lifetimes, if it differs. Lives may be in cycles, "
                "kilocycles, miles, km or demands."
            ),
            metavar="UNIT",
        ),
    ] = None,
    date_order: Annotated[str | None, option("dmy, mdy or ymd.", metavar="ORDER")] = None,
    timezone: Annotated[
        str | None, option("The zone of local times, such as Europe/Paris.", metavar="ZONE")
    ] = None,
    decimal: Annotated[str | None, option("The decimal mark: . or ,", metavar="MARK")] = None,
    encoding: Annotated[
        str | None, option("The text encoding, if not UTF-8 or marked.", metavar="NAME")
    ] = None,
    sheet: Annotated[str | None, option("The sheet of a workbook.", metavar="NAME")] = None,
    coalesce: Annotated[
        float | None,
        option("Merge a component's like records within this many seconds.", metavar="SECONDS"),
    ] = None,
) -> Any:
    options = {
        name: value
        for name, value in locals().items()
        if name not in ("log", "coalesce") and value is not None
    }
    options |= {} if gap is None else {"gap": gap / 3600}
    if (Path(log[0]) / "manifest.json").exists():
        if len(log) > 1 or options:
            raise InputError(
                f"{log[0]} is a folder: a stored campaign is read alone, with no log options"
            )
        trace = dp.load_campaign(log[0]).trace
    else:
        from depend.trace.logs.advice import ON_COMMAND_LINE

        context = contextvars.copy_context()
        context.run(ON_COMMAND_LINE.set, True)
        trace = context.run(dp.read_log, log, **options)
    return trace if coalesce is None else dp.coalesce(trace, window=coalesce / 3600)


_MORE: dict[str, Callable[[Any], Any]] = {
    "life": lambda trace: dp.fit(dp.durations(trace, "life")),
    "repair": lambda trace: dp.fit(dp.durations(trace, "repair")),
    "gap": lambda trace: dp.fit(dp.durations(trace, "gap")),
    "trend": lambda trace: dp.trend(trace),
    "recurrence": lambda trace: dp.recurrence(trace),
    "forecast": lambda trace: dp.forecast(trace),
    "hours": lambda trace: dp.profile(trace, by="hour"),
    "weekdays": lambda trace: dp.profile(trace, by="weekday"),
    "coalescing": lambda trace: dp.coalescing_curve(trace),
    "model": lambda trace: dp.measured_model(trace),
    "multifailures": lambda trace: dp.multifailures(trace),
    "correlation": lambda trace: dp.correlation(trace, window=min(1.0, trace.span / 1000)),
    "autocorrelation": lambda trace: dp.autocorrelation(trace),
    "zones": lambda trace: dp.time_zone_model(trace),
    "prediction": lambda trace: dp.dispersion_frames(trace),
    "symptoms": lambda trace: dp.symptoms(trace),
}


@command(_trace)
def analyze(
    trace: Any,
    show: Annotated[
        list[str] | None,
        option(f"Add an estimator: {', '.join(_MORE)}. May be repeated.", metavar="NAME"),
    ] = None,
    save: Annotated[Path | None, option("Save the trace as Parquet.", metavar="FILE")] = None,
    against: Annotated[
        str | None, option("Validate this scenario's model against the log.", metavar="SCENARIO")
    ] = None,
    age: Annotated[
        str | None,
        option("For lives: give the reliability at this age, in the table's unit.", metavar="AGE"),
    ] = None,
    shape: Annotated[
        float | None, option("A known Weibull shape, with which one failure or none is enough.")
    ] = None,
    law: Annotated[
        str | None,
        option("arrhenius or inverse-power, with the stresses as --group.", metavar="LAW"),
    ] = None,
    use: Annotated[
        str | None,
        option("The stress of use. A temperature names the column's scale: 40C.", metavar="STRESS"),
    ] = None,
) -> Output:
    """Measure rates, repair times and availability from a log."""
    names = [
        checks.choice("estimator", name.strip(), _MORE)
        for given in show or ()
        for name in given.split(",")
    ]
    if save is not None:
        trace.save(save)
    more, status = {name: _MORE[name](trace) for name in names}, 0
    if against is not None:
        from depend.cli.scenario import Scenario

        scenario = Scenario(against, ())
        more["validation"] = dp.validate(trace, scenario.model() or scenario.build())
        status = DISAGREED * (more["validation"].verdict == "disagree")
    analysis = dp.analyze(trace, age=_number_or_text(age), shape=shape, law=law, use=use)
    return Output(analysis, more, status=status)


def _number_or_text(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


@command(_trace)
def calibrate(
    trace: Any,
    model: Annotated[
        list[str] | None,
        option("exponential, renewal, bursts or semi-markov; by default all.", metavar="NAME"),
    ] = None,
    k: Annotated[int | None, option("How many components the fitted systems need up.")] = None,
    holdout: Annotated[
        float, option("The share of the log held out to test the models; a third by default.")
    ] = 1 / 3,
    runs: Annotated[int | None, option("How many runs of each model.")] = None,
    seed: Seed = 1,
    workers: Workers = 1,
) -> Output:
    """Fit models to a log, simulate them, and set both side by side."""
    return Output(
        dp.calibrate(
            trace, models=model, k=k, holdout=holdout, runs=runs, seed=seed, workers=workers
        )
    )
