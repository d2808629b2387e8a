"""Which values of a column mean down, and which up."""

import re
from typing import Any

import numpy as np
import pandas as pd

from depend.trace.logs import numbers
from depend.trace.logs.columns import ENDINGS, Layout
from depend.trace.logs.sheet import ONES, ZEROS, Sheet, all_folded, folded, mask, plain

_PAIRS = [
    ("down", "up"),
    ("start", "end"),
    ("begin", "end"),
    ("open", "close"),
    ("opened", "closed"),
    ("fail", "repair"),
    ("failure", "repair"),
    ("failed", "repaired"),
    ("failed", "recovered"),
    ("failed", "restored"),
    ("offline", "online"),
]
_UP = re.compile(
    r"up|ok|success(ful)?|online|operational|healthy|pass(ed)?|available|reachable|alive"
)
_DOWN = re.compile(
    r"down|fail(ed|ure)?|error|offline|time(d )?out|unreachable|critical|unhealthy|unavailable|dead"
    r"|(major[ _])?outage"
)
_NAMED_UP = re.compile(
    r"(is|probe)?(up|ok|success|successful|alive|online|available|healthy|reachable)"
)
_NAMED_DOWN = re.compile(r"(is|has)?(down|failed|failure)")
CLOSED = ("resolved", "closed", "completed", "fixed", "restored", "postmortem")
_NOTICE = re.compile(r"info(rmation(al)?)?|notice|debug|warn(ing)?")
_WORKING = re.compile(
    r"normal|running( normally)?|run|production|good|fine|no (fault|error)|uptime"
)
_NO_FAULT = re.compile(
    r"false (alarm|positive)|duplicate|cancell?ed|no (fault|failure|trouble) found|nff"
)
_NO_REPAIR = re.compile(
    r"pm|prevent(at)?ive.*|inspect(ion|ed)|sold|upgraded?|test stopped|no failure.*"
)
_STOPPED = re.compile(r"stop(ped)?|fault|breakdown|broken|downtime")
_END = re.compile(r"end( of .*)?|retired|removed|withdrawn|decommissioned")
_OVER = re.compile(r"clear(ed)?|recover(ed|y)|" + "|".join(CLOSED))
_REGULAR, _JITTER = 0.75, 0.1


def is_no_failure(value: str) -> bool:
    word = folded(value)
    is_survival = word in ENDINGS["censored"] and len(word) > 1 and word != "right"
    return is_survival or any(x.fullmatch(word) for x in (_UP, _NOTICE, _WORKING, _END, _NO_FAULT))


def is_no_breakdown(value: str) -> bool:
    """Planned work is an outage, but neither the end of a life nor a failure in a log of repairs."""
    return is_no_failure(value) or bool(_NO_REPAIR.fullmatch(folded(value)))


def is_a_notice(value: str) -> bool:
    return bool(_NOTICE.fullmatch(folded(value)))


def is_an_end(value: str, of_observation: bool = False) -> bool:
    """Whether it marks the end of a unit's observation, or else of a failure."""
    word = folded(value)
    return bool(_END.fullmatch(word) or (not of_observation and _OVER.fullmatch(word)))


def is_down(value: str) -> bool:
    return bool(_DOWN.fullmatch(folded(value)) or _STOPPED.fullmatch(folded(value)))


def are_all_yes(column: pd.Series) -> bool:
    return bool(
        column.str.lower().isin([*ONES, "true", "yes", "y", "x", "failed", "failure"]).all()
    )


def are_ages(column: pd.Series) -> bool:
    """Whether times are numbers too small for dates or Unix times."""
    return numbers.is_numeric(column) and not mask(column[:1000].str.match(r"\d{8}")).all()


def keeps_a_timetable(steps: Any) -> bool:
    if len(steps) < 3 or not (usual := np.median(steps)) > 0:
        return False
    return bool((np.abs(steps - usual) <= _JITTER * usual).mean() >= _REGULAR)


def failed_rows(sheet: Sheet, layout: Layout) -> Any:
    """By the layout's "failed" or "censored" column."""
    role = "failed" if "failed" in layout else "censored"
    column = sheet.cells[layout[role]]
    if layout.values is None:
        return numbers.truths(sheet, column, role) == (role == "failed")
    return rows_of(column, layout.values) == (role == "failed")


def down_and_up(column: pd.Series) -> tuple[list[str], list[str], float] | None:
    """The values for each, and the share of the rows that they account for."""
    counts = column.value_counts().groupby(folded).sum().sort_values(ascending=False, kind="stable")
    values, name = [value for value in counts.index if value], plain(str(column.name))
    yes, no = (
        [x for x in values if x in words]
        for words in ((*ONES, "true", "yes"), (*ZEROS, "false", "no"))
    )
    readings = [
        _pair(values),
        ([x for x in values if _DOWN.fullmatch(x)], [x for x in values if _UP.fullmatch(x)]),
        (no or ["0"], yes) if _NAMED_UP.fullmatch(name) else None,
        (yes or ["1"], no) if _NAMED_DOWN.fullmatch(name) else None,
        _of_http(values) if re.search("status|code", name) else None,
    ]
    found = [
        (*one, counts.reindex([*one[0], *one[1]]).sum() / len(column))
        for one in readings
        if one and all(one)
    ]
    return max(found, key=lambda one: one[2], default=None)


def rows_of(column: pd.Series, value: object) -> Any:
    """The rows that hold a value, or any of "a|b"."""
    return mask(all_folded(column).isin([folded(x) for x in (value, *str(value).split("|"))]))


def is_a_pair(down: list[str], up: list[str]) -> bool:
    return _pair([*down, *up]) is not None


def _pair(values: list[str]) -> tuple[list[str], list[str]] | None:
    """Two of the values that differ only as "down" and "up" or the like do."""
    for down, up in _PAIRS:
        for value in values[:50]:
            partner = re.sub(rf"(?<![a-z]){down}(?![a-z])", up, value)
            if partner != value and partner in values:
                return [value], [partner]
    return None


def _of_http(values: list[str]) -> tuple[list[str], list[str]] | None:
    up = [x for x in values if re.fullmatch(r"[23]\d\d", x)]
    return (
        ([x for x in values if re.fullmatch(r"[45]\d\d|0", x)] or ["500"], up)
        if "200" in up
        else None
    )
