"""A result as words and tables, and its rendering for a terminal or a notebook."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from depend.display.digits import ESTIMATED_DIGITS, EXACT_DIGITS, significant, with_limits

_LIMITS = re.compile(r"(|.*[ _])low\n\1high")
_REORDERING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\u2028\u2029"
MOST_ROWS = 30


def printable(text: object) -> str:
    """Spell out control characters, so a name cannot move the cursor or reorder a line."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") or c in _REORDERING else c
        for c in str(text)
    )


def cell(value: object, digits: int = EXACT_DIGITS) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        return significant(float(value), digits)
    return printable(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class Table:
    """The first `exact` columns are shown in full, and the rest as estimates.

    Two columns named as in "low" and "high" are the limits of the one before them, and set its digits.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    exact: int = 1

    def _row(self, row: Sequence[Any]) -> list[str]:
        shown = [
            cell(value, EXACT_DIGITS if k < self.exact else ESTIMATED_DIGITS)
            for k, value in enumerate(row)
        ]
        for k in range(self.exact, len(row) - 2):
            three = row[k : k + 3]
            if _LIMITS.fullmatch("\n".join(self.columns[k + 1 : k + 3])) and all(
                isinstance(value, float) for value in three
            ):
                shown[k : k + 3] = with_limits(*three)
        return shown

    def cells(self) -> list[list[str]]:
        shown = [self._row(row) for row in self.rows[:MOST_ROWS]]
        if len(self.rows) > MOST_ROWS:
            rest = f"({len(self.rows) - MOST_ROWS:,} more)"
            shown.append([rest] + [""] * (len(self.columns) - 1))
        return shown

    def numeric(self) -> list[bool]:
        return [
            any(isinstance(row[i], Real) for row in self.rows[:MOST_ROWS])
            for i in range(len(self.columns))
        ]

    def text(self) -> str:
        rows = [[printable(column) for column in self.columns], *self.cells()]
        widths = [max(len(row[i]) for row in rows) for i in range(len(self.columns))]
        pads = [str.rjust if numeric else str.ljust for numeric in self.numeric()]
        lines = ["  ".join(p(c, w) for p, c, w in zip(pads, row, widths)).rstrip() for row in rows]
        heading = [printable(self.title)] if self.title else []
        return "\n".join(heading + ["  " + line for line in lines])

    def html(self) -> str:
        sides = ["right" if numeric else "left" for numeric in self.numeric()]

        def row(tag: str, cells: Sequence[str]) -> str:
            inner = "".join(
                f'<{tag} style="text-align:{side}">{html.escape(text)}</{tag}>'
                for side, text in zip(sides, cells)
            )
            return f"<tr>{inner}</tr>"

        caption = f"<caption>{_escaped(self.title)}</caption>" if self.title else ""
        body = "".join(row("td", cells) for cells in self.cells())
        head = row("th", [printable(column) for column in self.columns])
        return f"<table>{caption}<thead>{head}</thead><tbody>{body}</tbody></table>"


@dataclass(frozen=True)
class Summary:
    """The `answer` in words first, then `warnings`, `tables`, and `notes` on how it was found."""

    title: str
    answer: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    code: str = ""  # lines of Python, shown as they are

    @property
    def printable_code(self) -> str:
        return "\n".join(map(printable, self.code.split("\n")))

    def text(self) -> str:
        blocks = [
            _wrapped([self.title, *self.answer]),
            _wrapped([f"Warning: {warning}" for warning in self.warnings]),
            *(table.text() for table in self.tables if len(table.rows)),
            self.printable_code,
            _wrapped(self.notes),
        ]
        return "\n\n".join(block for block in blocks if block)

    def html(self) -> str:
        parts = [
            f"<p><b>{_escaped(self.title)}</b></p>",
            *(f"<p>{_escaped(line)}</p>" for line in self.answer),
            *(f"<p><b>Warning:</b> {_escaped(line)}</p>" for line in self.warnings),
            *(table.html() for table in self.tables if len(table.rows)),
            f"<pre>{html.escape(self.printable_code)}</pre>" * bool(self.code),
            *(f"<p><small>{_escaped(line)}</small></p>" for line in self.notes),
        ]
        # The classes stop a notebook from reading dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _wrapped(lines: Sequence[str]) -> str:
    return "\n".join(
        textwrap.fill(
            printable(line),
            100,
            subsequent_indent="  ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        for line in lines
    )
