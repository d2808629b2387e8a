"""Pictures of traces, and of what the estimators find in them."""

from functools import partial
from typing import Any

import numpy as np

from depend.display.drawable import Pictures
from depend.measure.durations import durations
from depend.measure.exposure import exposure_of
from depend.measure.outages import number_down, of_kind
from depend.measure.survival import kaplan_meier
from depend.report import lives
from depend.report.style import BLUE, RED, band, finish, limits, look, text, whiskers
from depend.trace.events import ERROR, OUTAGE, SYSTEM_OUTAGE

_MOST_MARKS = 50_000


def _axis(trace: Any) -> tuple[float, str]:
    scale, unit = (
        (24.0, "days")
        if trace.span > 2000
        else (1.0, "hours")
        if trace.span > 1
        else (1 / 3600, "seconds")
    )
    return scale, f"time ({unit}" + (
        f" from {trace.origin:%Y-%m-%d})" if trace.origin is not None else ")"
    )


def trace(result: Any) -> Pictures:
    scale, axis = _axis(result)
    which = " in the first run" if result.runs > 1 else ""

    def timeline(ax: Any) -> None:
        records = of_kind(result, OUTAGE, SYSTEM_OUTAGE, ERROR, "injected")
        records = records[records["run"] == 0]
        cut, records = (
            f", first {_MOST_MARKS:,} records" * (len(records) > _MOST_MARKS),
            records.iloc[:_MOST_MARKS],
        )
        if (records["event"] != "injected").any():
            records = records[records["event"] != "injected"]
        by_type = result.population == 1 and records["type"].nunique() > 1
        names = records["type" if by_type else "component"].astype(object).replace("", "(system)")
        rows = {
            name: row
            for row, name in enumerate(
                names.unique() if names.nunique() > 25 else sorted(names.unique())
            )
        }
        thick = float(np.clip(150 / max(len(rows), 1), 0.8, 8))
        for event, colour, marker in (
            (OUTAGE, BLUE, "|"),
            (SYSTEM_OUTAGE, RED, "|"),
            (ERROR, "black", "x"),
            ("injected", "black", "x"),
        ):
            if len(own := records[records["event"] == event]):
                y = names[own.index].map(rows)
                ax.hlines(
                    y,
                    own["start"].clip(lower=result.since) / scale,
                    own["end"] / scale,
                    color=colour,
                    linewidth=thick,
                )
                # Errors stand beside their row, where many cannot hide its outages.
                is_aside = marker == "x" and (records["event"] == OUTAGE).any()
                y = y + 0.25 * is_aside
                ax.plot(
                    own["start"] / scale,
                    y,
                    marker,
                    color=colour,
                    markersize=thick / 2 if is_aside else thick + 2,
                    label=event.replace("_", " "),
                )
        if len(rows) <= 25:
            ax.set_yticks(range(len(rows)), [text(name, 24) for name in rows])
        ax.set(
            xlim=(result.since / scale, result.until / scale), ylim=(max(len(rows), 1) - 0.5, -0.5)
        )
        finish(
            ax,
            f"Timeline{which}{cut}",
            axis,
            "" if len(rows) <= 25 else "components, in order of first record",
        )
        if ax.get_legend():
            ax.legend(
                frameon=False,
                fontsize=9,
                loc="lower right",
                bbox_to_anchor=(1, 1),
                ncols=3,
                borderaxespad=0,
            )

    def down(ax: Any) -> None:
        path = number_down(result).query("run == 0")
        ax.step(
            np.append(path["start"], result.until) / scale,
            np.append(path["level"], path["level"].iloc[-1]),
            where="post",
            color=BLUE,
            linewidth=1,
        )
        ax.yaxis.get_major_locator().set_params(integer=True)
        finish(ax, f"Components down{which}", axis, "number down")

    def watched(ax: Any) -> None:
        exposure = exposure_of(result)
        ax.fill_between(
            exposure.times / scale, exposure.numbers, step="post", color=BLUE, alpha=0.5
        )
        ax.yaxis.get_major_locator().set_params(integer=True)
        finish(ax, "Components watched", axis, "number watched")

    several = result.population > 1 and len(of_kind(result, OUTAGE)) and result.weights is None
    return {
        "timeline": timeline,
        **({"down": down} if several else {}),
        **({"watched": watched} if result.watched is not None else {}),
    }


def _k_of_n(table: Any, population: int, ax: Any) -> None:
    table = table.iloc[: int((table["measured"] > 0).sum()) + 1]
    seen = table[table["measured"] > 0]
    band(ax, seen["k"], seen["measured"], seen["low"], seen["high"], "measured, 95% band", log=True)
    ax.lines[-1].set(linewidth=2.5, marker="o" if len(table) < 12 else "")
    for number, column in enumerate(
        (c for c in table if c == "independent" or c.endswith("_model")), 1
    ):
        ax.plot(
            table["k"],
            table[column],
            label=column.replace("_", " "),
            marker="." if len(table) < 12 else "",
            **look(number),
        )
    ax.invert_xaxis()
    ax.xaxis.get_major_locator().set_params(integer=True)
    finish(
        ax,
        f"Unavailability of k out of {population}",
        "components needed, k",
        "share of time with fewer up",
        True,
    )


def analysis(result: Any) -> Pictures:
    groups: Pictures = (
        {"groups": partial(lives.by_group, result.by_group)} if len(result.by_group) else {}
    )
    if result.fits is not None and result.fits.best.sample.ended.any():
        return lives.apart(result) | lives.fits(result.fits) | groups
    pictures: Pictures = {}
    if result.trace.population > 1 and result.outages and len(result.k_of_n):
        pictures["k_of_n"] = partial(_k_of_n, result.k_of_n, exposure_of(result.trace).most)
    pictures |= trace(result.trace)
    if result.outages > 2 and (repairs := durations(result.trace, "repair")).ended.any():
        pictures["repair"] = partial(
            lives.survival_curve, kaplan_meier(repairs), [], "Repair times"
        )
    return pictures | groups | (lives.recurrence(result._recurrence) if result._recurrence else {})


def calibration(result: Any) -> Pictures:
    pictures: Pictures = {}
    if (population := exposure_of(result.measured.trace).most) > 1 and result.measured.outages:
        pictures["k_of_n"] = partial(_k_of_n, result.k_of_n, population)
    pictures |= lives.forecast(result.forecast) if result.forecast else {}
    for name, title in [("life", "Times to failure"), ("repair", "Repair times")][
        : 1 + bool(result.measured.outages)
    ]:
        found = getattr(result, name)
        pictures[name] = partial(
            lives.survival_curve, kaplan_meier(found.best.sample), list(found)[:3], title
        )
    return pictures | trace(result.measured.trace)


def correlation(result: Any) -> Pictures:
    def heat(ax: Any) -> None:
        matrix = result.matrix.to_numpy().copy()
        np.fill_diagonal(matrix, np.nan)
        reach = max(np.nanmax(np.abs(matrix)), result.threshold)
        image = ax.imshow(matrix, cmap="RdBu_r", vmin=-reach, vmax=reach, interpolation="nearest")
        ax.figure.colorbar(image, ax=ax, label="correlation")
        if len(matrix) <= 25:
            names = [text(name, 18) for name in result.matrix]
            ax.set_xticks(range(len(names)), names, rotation=60, ha="right")
            ax.set_yticks(range(len(names)), names)
        ax.set_title("Correlation", loc="left", fontsize=11)

    return {"matrix": heat}


def autocorrelation(result: Any) -> Pictures:
    def curve(ax: Any) -> None:
        table = result.table
        band(ax, table["window"], table["autocorrelation"], table["low"], table["high"], "95% band")
        ax.axhline(0, color="black", linewidth=0.6)
        ax.set_xscale("log")
        finish(ax, "Autocorrelation of counts", "window (h)", "correlation with the next window")

    return {"windows": curve}


def coalescing(result: Any) -> Pictures:
    def curve(ax: Any) -> None:
        ax.plot(result.table["window"], result.table["events"], color=BLUE)
        if result.suggested:
            ax.axvline(result.suggested, color=RED, linestyle="--", label="suggested")
        ax.set_xscale("log")
        finish(ax, "Coalescing", "window (h)", "events left")

    return {"curve": curve}


def profile(result: Any) -> Pictures:
    def rates(ax: Any) -> None:
        value, low, high = limits(result.table, "rate").T
        ax.bar(
            [str(label)[:3] for label in result.table[result.by]],
            value,
            yerr=[value - low, high - value],
            color=BLUE,
        )
        finish(ax, f"Events by {result.by}, with 95% limits", result.by, "events per hour")

    return {"rates": rates}


def load_hazard(result: Any) -> Pictures:
    def rates(ax: Any) -> None:
        table = result.table
        band(ax, (table["from"] + table["to"]) / 2, *limits(table, "rate").T, "95% band", log=True)  # type: ignore[call-arg,misc]
        finish(ax, "Rate against load", result.column, "events per hour", True)

    return {"rate": rates}


def measured_model(result: Any) -> Pictures:
    top = result.states.loc[result.states["occupancy"].nlargest(20).index.sort_values()]
    return {
        "occupancy": lambda ax: whiskers(
            ax, top["state"], limits(top, "occupancy"), "Time in each state", "share of time"
        )
    }


def workload(result: Any) -> Pictures:
    def shares(ax: Any) -> None:
        ax.bar(result.table["cluster"], result.table["share"], color=BLUE)
        finish(ax, "Clusters of workload", "cluster", "share of samples")

    return {"shares": shares}


def symptoms(result: Any) -> Pictures:
    def groups(ax: Any) -> None:
        names = [text(" + ".join(sorted(states))) for states in result.groups["states"]]
        ax.plot(result.groups["start"], names, "|", color=BLUE)
        finish(ax, "Groups of related errors", "time (h)", "")

    return {"groups": groups}
