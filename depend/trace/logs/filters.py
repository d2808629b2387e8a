"""Keeping some rows: `where`."""

import operator
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from depend.errors import InputError
from depend.trace.logs import numbers
from depend.trace.logs.sheet import Sheet, all_folded, folded, mask
from depend.trace.logs.statuses import rows_of

Filters = str | Iterable[str] | Mapping[str, Any]
Filter = tuple[str, str, str]
_FILTER = re.compile(r"(.+?)\s*(!=|<=|>=|==|=|<|>|~)\s*(.*)", re.DOTALL)
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def filters_of(where: Filters) -> list[Filter]:
    if isinstance(where, Mapping):
        return [(str(column), "=", str(value)) for column, value in where.items()]
    found = []
    for text in [where] if isinstance(where, str) else where:
        if not (match := _FILTER.fullmatch(text.strip())):
            raise InputError(
                f"--where {text!r} must be a column, one of = != < <= > >= ~ and a value"
            )
        found.append((match[1], match[2], match[3]))
    return found


def passing(sheet: Sheet, one: Filter, decimal: str | None) -> Any:
    name, sign, value = one
    text = sheet.cells[sheet.column(name, "where")]
    if sign == "~":
        return mask(all_folded(text).str.contains(folded(value), regex=False))
    if sign not in _ORDER:
        return rows_of(text, value) ^ (sign == "!=")
    if np.isnan(limit := numbers.floats(pd.Series([value], dtype=text.dtype))[0]):
        raise InputError(f"--where {name}{sign}{value} needs a number; for dates use --since")
    return _ORDER[sign](numbers.numbers(sheet, text, decimal), limit)


def filtered(sheet: Sheet, filters: list[Filter], decimal: str | None) -> Sheet:
    for one in filters:
        if not (kept := passing(sheet, one, decimal)).any():
            present = ", ".join(sheet.cells[sheet.column(one[0], "where")].unique()[:10])
            raise InputError(
                f"{sheet.name}: no row passes --where {''.join(one)}; it has {present}"
            )
        sheet.notes.append(f"{''.join(one)} keeps {kept.sum():,} of {len(sheet):,} rows.")
        sheet = sheet.rows(kept)
        sheet.filtered.add(sheet.column(one[0], "where"))
    return sheet
