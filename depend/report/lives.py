"""Pictures of lives, of failures against age, and of forecasts."""

from functools import partial
from typing import Any

import numpy as np

from depend.display.digits import with_limits
from depend.display.drawable import Pictures
from depend.measure.survival import kaplan_meier
from depend.report.style import BLUE, RED, band, finish, limits, look, whiskers

_PERCENTS = (0.0001, 0.001, 0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 50, 90, 99, 99.9)


def survival_curve(curve: Any, fitted: list[Any], title: str, ax: Any) -> None:
    table = curve.table[curve.table["time"] > 0]
    band(
        ax,
        table["time"],
        table["survival"],
        table["low"],
        table["high"],
        "observed, 95% band",
        step=True,
    )
    times = np.geomspace(table["time"].min(), curve.sample.values.max(), 200)
    for number, one in enumerate(fitted, 1):
        ax.plot(times, _from_entry(one, curve, times), label=one.family, **look(number))
    if times[-1] > 30 * times[0]:
        ax.set_xscale("log")
    finish(ax, title, f"duration ({curve.sample.unit})", "share that lasts longer")


def _hazard(curve: Any, fitted: list[Any], ax: Any) -> None:
    table = curve.hazard(int(np.clip(len(curve.sample.ended) // 8, 2, 12)))
    left = table["from"].clip(lower=table["to"].iloc[0] / 10)
    ax.hlines(table["hazard"], left, table["to"], color=BLUE, label="observed, 95% limits")
    ax.vlines(
        np.sqrt(left * table["to"]),
        table["hazard_low"],
        table["hazard_high"],
        color=BLUE,
        linewidth=1,
    )
    times = np.geomspace(left.min(), table["to"].max(), 200)
    for number, one in enumerate(fitted, 1):
        ax.plot(times, one.distribution.hazard(times), label=one.family, **look(number))
    ax.set_xscale("log")
    finish(ax, "Hazard", f"age ({curve.sample.unit})", "hazard rate", True)


def survival(result: Any, fitted: Any = (), weibull: Any = None) -> Pictures:
    return {
        "survival": partial(survival_curve, result, list(fitted), "Survival"),
        "hazard": partial(_hazard, result, list(fitted)),
        "probability": partial(_probability, result, weibull),
    }


def fits(result: Any) -> Pictures:
    return survival(
        kaplan_meier(result.best.sample),
        list(result)[:3],
        next((x for x in result if x.family == "weibull"), None),
    )


def fit(result: Any) -> Pictures:
    return survival(kaplan_meier(result.sample), [result], result)


def _from_entry(fitted: Any, curve: Any, times: Any) -> Any:
    return np.minimum(
        fitted.distribution.survival(times)
        / fitted.distribution.survival(curve.sample.entry.min()),
        1,
    )


def _probability(curve: Any, fitted: Any, ax: Any) -> None:
    """Weibull paper. A point stands halfway up its step, on top of what the fit puts before any entry."""

    def height(failed: Any) -> Any:
        return np.log(-np.log1p(-np.asarray(failed)))

    table, start = curve.table, curve.sample.entry.min()
    middle = (table["survival"] + table["survival"].shift(fill_value=1.0)) / 2
    failed = 1 - middle * (fitted.distribution.survival(start) if fitted else 1.0)
    shown = (table["time"] > 0) & (failed > 0) & (failed < 1)
    ax.plot(
        table["time"][shown],
        height(failed[shown]),
        "o",
        color=BLUE,
        markersize=3.5,
        label="observed",
    )
    low, high = (
        min(failed[shown].min(), 0.1) / 2,
        min(1 - (1 - max(failed[shown].max(), 0.2)) / 2, 0.999),
    )
    if fitted is not None:
        shares = -np.expm1(-np.geomspace(-np.log1p(-low), -np.log1p(-high), 25))
        ages = np.array([[x.value, x.low, x.high] for x in map(fitted.b_life, 100 * shares)])
        ax.plot(ages[:, 0], height(shares), color=RED, label=f"{fitted.family} fit, 95% band")
        reach = ages[:, 0].min() / 10, ages[:, 0].max() * 10
        ax.fill_betweenx(
            height(shares), *np.clip(ages[:, 1:].T, *reach), color=RED, alpha=0.15, linewidth=0
        )
        b10 = fitted.b_life()
        ax.plot(
            b10.value,
            height(0.1),
            "D",
            color="black",
            label=f"B10 = {with_limits(b10.value, b10.low, b10.high)[0]} {curve.sample.unit}",
        )
    marks = [x for x in _PERCENTS if low <= x / 100 <= high]
    ax.set_yticks(height(np.array(marks) / 100), [f"{x:g}%" for x in marks])
    ax.set_xscale("log")
    finish(ax, "Weibull probability plot", f"age ({curve.sample.unit})", "failed by then")


def by_group(table: Any, ax: Any) -> None:
    shown = table.head(20)
    if "afr" in table:
        whiskers(
            ax,
            shown["group"],
            100 * limits(shown, "afr"),
            "Annualised failure rates, with 95% limits",
            "failures per 100 unit-years",
            False,
        )
    else:
        whiskers(
            ax, shown["group"], limits(shown, "rate"), "Failure rates, with 95% limits", "rate"
        )


def recurrence(result: Any) -> Pictures:
    def cumulative(ax: Any) -> None:
        table = result.table
        band(
            ax,
            table["age"],
            table["mean"],
            table["low"],
            table["high"],
            "observed, 95% band",
            step=True,
        )
        ages = np.linspace(table["age"].iloc[0], table["age"].iloc[-1], 200)
        law = (ages / result["scale"].value) ** result["shape"].value
        ax.plot(
            ages,
            law - max(law[0] - 3 * table["high"].iloc[0], 0),
            label=f"power law, shape {result['shape'].value:.2f}",
            **look(1),
        )
        finish(ax, "Mean cumulative function", "age (h)", "failures per component")

    return {"cumulative": cumulative}


def forecast(result: Any) -> Pictures:
    def history(measure: str, ax: Any) -> None:
        past = result.history[
            (result.history["measure"] == measure) & (result.history["method"] == "drifting")
        ]
        ahead, origin = result[measure], result._trace.origin
        x = (np.append(past["start"], result._trace.until) + result.period / 2) / 24
        value, low, high = (
            np.append(past[a], b)
            for a, b in (("median", ahead.value), ("low", ahead.low), ("high", ahead.high))
        )
        band(ax, x, value, low, high, f"forecast from earlier periods, {result.confidence:.0%}")
        ax.plot(x[:-1], past["observed"], "o", color="black", markersize=4, label="observed")
        ax.vlines(x[-1], ahead.low, ahead.high, color=RED, linewidth=2.5, label="next period")
        since = "" if origin is None else f" from {origin:%Y-%m-%d}"
        finish(
            ax,
            f"Forecast of {measure}",
            f"time (days{since})",
            f"{measure} in a period" + " (h)" * (measure == "downtime"),
        )

    return {f"{name}_forecast": partial(history, name) for name in result.measures}
