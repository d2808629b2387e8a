"""A run as a sequence diagram: a line for each part, with time running down."""

from functools import partial
from typing import Any

from depend.display.drawable import Pictures
from depend.engines.process.run import Line
from depend.report.style import BLUE, GREEN, RED, text
from depend.studies.explain.result import Explanation

_MOST_ROWS, _MOST_LANES = 26, 8


def explanation(result: Explanation) -> Pictures:
    pictures: Pictures = {"sequence": partial(_sequence, result, "The run")}
    least = result.simpler or result.minimal
    if least and len(least.schedule.faults) < len(result.schedule.faults):
        pictures["minimal"] = partial(_sequence, least, result._title_of_least)
    elif least:  # the run is minimal as it stands
        pictures["minimal"] = pictures["sequence"]
    return pictures


def _sequence(result: Explanation, title: str, ax: Any) -> None:
    """A message takes one row, where it ends. Rows are evenly spaced, whatever the time between."""
    lines = [line for line in result._lines if line.kind != "sent"]
    rows = Explanation._telling_of(tuple(lines), _MOST_ROWS)
    ends = {name for line in rows if line.whom for name in (line.who, line.whom)}
    others = {line.who for line in rows if line.who and ", " not in line.who} - ends
    lanes = {name: k for k, name in enumerate([*sorted(ends), *sorted(others)][:_MOST_LANES])}
    width = max(len(lanes), 1)
    for k in lanes.values():
        ax.axvline(k, color="0.8", linewidth=1, zorder=0)
    for y, line in enumerate(rows):
        if line.who in lanes and line.whom in lanes:
            _message(ax, line, lanes[line.who], lanes[line.whom], y)
        else:
            _event(ax, line, lanes.get(line.who), (width - 1) / 2, y)
    ax.set_xticks(list(lanes.values()), [text(name, 16) for name in lanes], fontsize=8)
    ax.set_yticks(range(len(rows)), [f"{line.time:.6g}" for line in rows], fontsize=6.5)
    ax.set(xlim=(-0.5, width - 0.3), ylim=(len(rows), -1), ylabel=f"time ({result.time_unit})")
    ax.tick_params(top=False, bottom=False, left=False, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    part = f", {len(rows)} of {len(lines):,} events" * (len(rows) < len(lines))
    ax.set_title(title + part, loc="left", fontsize=11)


def _message(ax: Any, line: Line, start: int, end: int, y: int) -> None:
    lost = line.kind == "lost"
    stop, colour = (start + 0.8 * (end - start), RED) if lost else (end, BLUE)
    style = {
        "arrowstyle": "-" if lost else "->",
        "color": colour,
        "linewidth": 0.9,
        "shrinkA": 0,
        "shrinkB": 0,
    }
    ax.annotate("", (stop, y), (start, y), arrowprops=style)
    if lost:
        ax.plot(stop, y, "x", color=RED, markersize=5)
    ax.text(
        (start + end) / 2,
        y,
        text(line.text, 44),
        ha="center",
        va="bottom",
        fontsize=6,
        color=colour,
    )


def _event(ax: Any, line: Line, lane: int | None, middle: float, y: int) -> None:
    colour = {"note": "black", "up": GREEN}.get(line.kind, RED)
    words = [line.kind * (line.kind != "note"), line.who * (lane is None), line.text]
    label = text(": ".join(filter(None, words)), 60)
    if line.kind == "failure":
        ax.axhline(y, color=RED, linewidth=1.2)
    box = {
        "boxstyle": "round,pad=0.15",
        "facecolor": "white",
        "edgecolor": colour,
        "linewidth": 0.6,
    }
    ax.text(
        middle if lane is None else lane,
        y,
        label,
        ha="center",
        va="center",
        fontsize=6,
        color=colour,
        bbox=box,
    )
