"""Pictures of lives, of failures against age, and of forecasts."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from depend.display.digits import with_limits
from depend.display.drawable import Pictures
from depend.measure.survival import kaplan_meier
from depend.report.style import BLUE, RED, band, finish, limits, look, text, whiskers

_PERCENTS = (0.0001, 0.001, 0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 50, 90, 99, 99.9)
_MOST_LINES = 8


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
    if not result.best.sample.ended.any():
        return {}
    return survival(
        kaplan_meier(result.best.sample),
        list(result)[:3],
        next((x for x in result if x.family == "weibull"), None),
    )


def fit(result: Any) -> Pictures:
    return (
        survival(kaplan_meier(result.sample), [result], result) if result.sample.ended.any() else {}
    )


def _from_entry(fitted: Any, curve: Any, times: Any) -> Any:
    return np.minimum(
        fitted.distribution.survival(times)
        / fitted.distribution.survival(curve.sample.entry.min()),
        1,
    )


def height(failed: Any) -> Any:
    """On Weibull paper."""
    return np.log(-np.log1p(-np.asarray(failed)))


def _points(curve: Any, fitted: Any) -> tuple[Any, Any]:
    """A point stands halfway up its step, on top of what the fit puts before any entry."""
    table, start = curve.table, curve.sample.entry.min()
    middle = (table["survival"] + table["survival"].shift(fill_value=1.0)) / 2
    failed = 1 - middle * (fitted.distribution.survival(start) if fitted else 1.0)
    shown = (table["time"] > 0) & (failed > 0) & (failed < 1)
    return table["time"][shown], failed[shown]


def _probability(curve: Any, fitted: Any, ax: Any) -> None:
    times, failed = _points(curve, fitted)
    ax.plot(times, height(failed), "o", color=BLUE, markersize=3.5, label="observed")
    low, high = (
        min(failed.min(), 0.1) / 2,
        min(1 - (1 - max(failed.max(), 0.2)) / 2, 0.999),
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
    _as_weibull_paper(ax, low, high, "Weibull probability plot", curve.sample.unit)


def _as_weibull_paper(ax: Any, low: float, high: float, title: str, unit: str) -> None:
    marks = [x for x in _PERCENTS if low <= x / 100 <= high]
    ax.set_yticks(height(np.array(marks) / 100), [f"{x:g}%" for x in marks])
    ax.set_xscale("log")
    if 4 < ax.get_xlim()[1] / ax.get_xlim()[0] < 100:  # Matplotlib's own labels would collide
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:,g}")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    finish(ax, title, f"age ({unit})", "failed by then")


def apart(analysis: Any) -> Pictures:
    pictures: Pictures = {} if analysis.in_use is None else accelerated(analysis.in_use)
    for noun, found in (("group", analysis.group_fits), ("mode", analysis.mode_fits)):
        if shown := {name: one for name, one in found.items() if one.sample.ended.any()}:
            pictures[f"{noun}_fits"] = partial(_lines, shown, f"Weibull fits by {noun}")
    return pictures


def _lines(fits: dict[str, Any], title: str, ax: Any) -> None:
    points = {
        name: _points(kaplan_meier(one.sample), one)
        for name, one in list(fits.items())[:_MOST_LINES]
    }
    shares = np.concatenate([failed for _, failed in points.values()])
    ends = np.array([shares.min(initial=0.1) / 2, 1 - (1 - shares.max(initial=0.2)) / 2])
    for number, (name, (times, failed)) in enumerate(points.items()):
        ax.plot(times, height(failed), "o", color=look(number)["color"], markersize=3.5)
        life = fits[name].distribution
        label = f"{text(name)}: shape {life.shape:.3g}"
        ax.plot(life.quantile(ends), height(ends), label=label, **look(number))
    _as_weibull_paper(ax, ends[0], ends[1], title, next(iter(fits.values())).sample.unit)


def accelerated(result: Any) -> Pictures:
    def life_stress(ax: Any) -> None:
        for number, (stress, sample) in enumerate(result._levels.items()):
            for rows, marker, label in (
                (~sample.censored, "o", "failed"),
                (sample.censored, "^", "suspended"),
            ):
                ages = np.unique(sample.values[rows])
                style = {"markersize": 4, "markerfacecolor": BLUE if marker == "o" else "none"}
                ax.plot(
                    [stress] * len(ages),
                    ages,
                    marker,
                    color=BLUE,
                    label=None if number else label,
                    **style,
                )
        reach = [*result._levels, result._in_use]
        stresses = np.linspace(min(reach), max(reach), 25)
        b10 = np.array([[x.value, x.low, x.high] for x in map(result._b10_at, stresses)])
        band(ax, stresses, b10[:, 0], b10[:, 1], b10[:, 2], "B10, 95% band", RED)
        ax.plot(result._in_use, result.b_life().value, "D", color="black", label="in use")
        unit = next(iter(result._levels.values())).unit
        finish(ax, f"Life against stress, by the {result.law} law", "stress", f"age ({unit})", True)

    return {"life_stress": life_stress}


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
