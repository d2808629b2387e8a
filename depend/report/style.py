"""What all pictures share."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from depend.display.summary import printable

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN = COLOURS[:3]
DASHES = ("-", "--", "-.", ":")


def text(value: object, most: int = 40) -> str:
    """A user's text, which Matplotlib must not read as mathematics or as a hidden label."""
    shown = printable(value)
    shown = shown if len(shown) <= most else shown[: most - 1] + "…"
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def wrapped(value: object, width: int = 14) -> str:
    lines = textwrap.wrap(printable(value), width, max_lines=3, placeholder="…")
    return "\n".join(text(line) for line in lines)


def look(number: int) -> dict[str, Any]:
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def is_wide(values: Any) -> bool:
    """Whether positive values span so much that only a log scale shows them all."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values) & (values > 0)]
    return bool(len(values)) and values.max() > 20 * values.min()


def finish(ax: Any, title: str, x: str, y: str, log: bool = False) -> None:
    ax.set(xlabel=text(x, 70), ylabel=text(y, 60))
    ax.set_title(text(title, 80), loc="left", fontsize=11)
    if log:
        ax.set_yscale("log", nonpositive="mask")
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize=9)


def band(
    ax: Any,
    x: Any,
    value: Any,
    low: Any,
    high: Any,
    label: str,
    colour: str = BLUE,
    log: bool = False,
    step: bool = False,
) -> None:
    """A line with its limits. On a log scale a limit of zero runs off the bottom."""
    if log:
        seen = np.concatenate([np.asarray(part, dtype=float) for part in (value, low, high)])
        low = np.maximum(low, seen[seen > 0].min(initial=1.0) / 2)
    ax.fill_between(
        x, low, high, color=colour, alpha=0.2, linewidth=0, step="post" if step else None
    )
    ax.plot(
        x, value, color=colour, label=text(label), drawstyle="steps-post" if step else "default"
    )


def whiskers(
    ax: Any, labels: Sequence[object], rows: Any, title: str, x: str, log: bool | None = None
) -> None:
    """A point with its limits for each label, top down. Rows are (value, low, high)."""
    value, low, high = np.array(rows, dtype=float).reshape(-1, 3).T
    places = np.arange(len(value))
    ax.hlines(places, low, np.where(np.isfinite(high), high, value), color=BLUE)
    ax.plot(value, places, "o", color=BLUE)
    ax.set_yticks(places, [text(label, 32) for label in labels])
    ax.set_ylim(len(value) - 0.5, -0.5)
    if is_wide(value) and (value > 0).all() if log is None else log:
        ax.set_xscale("log")
        ax.tick_params(axis="x", which="minor", labelbottom=False)  # they would overlap
    finish(ax, title, x, "")


def limits(table: Any, name: str) -> Any:
    return table[[name, f"{name}_low", f"{name}_high"]].to_numpy()
