"""Accounting for a table of lives."""

import re

import pandas as pd

from depend.errors import InputError
from depend.trace.logs import statuses
from depend.trace.logs.accounting.suspects import (
    FEW,
    MANY,
    NAMING,
    by_suspicion,
    has_status,
    how_to_say,
    is_coded,
    is_named_as_status,
    refusal,
    unaccounted,
    values_of,
    worded_status,
)
from depend.trace.logs.advice import options
from depend.trace.logs.columns import ENDINGS, NO, YES, Finder, Layout, is_numbers, unit_in
from depend.trace.logs.sheet import Sheet, all_folded, folded, missing, plain

_CAUSE = re.compile("cause|reason|mode|mechanism|failure|fault")
_COUNTED = re.compile("^(n|num|number|weight|size)$|count|qty|quantit")
_OF_FATES = re.compile(".*failures|suspensions|survivors|censored|atrisk|(n|num|number)(of)?failed")


def account_for_lives(finder: Finder, has_named_type: bool) -> None:
    sheet, layout = finder.sheet, finder.layout
    _refuse_counts_of_fates(sheet, layout)
    _refuse_a_column_of_units(sheet)
    if not has_status(layout) and len(worded := worded_status(sheet, layout)) == 1:
        layout.roles["failed"] = worded
    _take_modes(sheet, layout, has_named_type)
    if not has_status(layout):
        _refuse_all_failed(sheet, layout)
    elif (
        "type" in layout
        and layout.roles["type"] == layout.roles.get("failed")
        and "|" not in (layout.values or "")
    ):
        del layout.roles["type"]
    if "type" in layout and not (has_named_type or _CAUSE.search(plain(layout["type"]))):
        _take_type_as_group(sheet, layout)
    for name in unaccounted(sheet, layout):
        if name not in layout.roles.get("type", ()) and (effect := _pooled(sheet, layout, name)):
            sheet.warnings.append(f"The column {name!r} was not used, so {effect}.")


def _refuse_counts_of_fates(sheet: Sheet, layout: Layout) -> None:
    for name in unaccounted(sheet, layout):
        if _OF_FATES.fullmatch(plain(name)) and is_numbers(sheet.cells[name]):
            if "failed" in layout or "censored" in layout:
                continue
            raise InputError(
                f"{sheet.name}: the column {name!r} counts units. A table of lives needs a row for each "
                "fate, with --failed and --count. For failures in each period, give --time and --count"
            )


def _refuse_a_column_of_units(sheet: Sheet) -> None:
    for name in sheet.cells:
        units = {unit_in(x) if len(x) > 1 else None for x in values_of(sheet.cells[name])}
        if len(units) > 1 and None not in units:
            raise InputError(
                f"{sheet.name}: the column {name!r} gives the rows different units. Write each life with "
                'its own, as in "30 d", and leave that column out'
            )


def _take_modes(sheet: Sheet, layout: Layout, has_named_type: bool) -> None:
    """A column of failure modes is the status too, if one of its values says that a unit did not fail."""
    if layout.values is not None or "censored" in layout.roles:
        return
    if "failed" in layout:
        name, is_meant = layout["failed"], True
    elif "failed" not in layout.roles and len(layout.roles.get("type", ())) == 1:
        name = layout["type"]
        is_meant = has_named_type or bool(_CAUSE.search(plain(name)))
    else:
        return
    values = values_of(sheet.cells[name], MANY)
    blank = missing(pd.Series(values, dtype=sheet.cells[name].dtype))
    survivals = [x for x in values if folded(x) in ENDINGS["censored"] and len(x) > 1]
    if "failed" in layout and not survivals:
        survivals = [x for x, is_blank in zip(values, blank) if is_blank]
    modes = {folded(x) for x, is_blank in zip(values, blank) if x not in survivals or not survivals}
    are_modes = modes and not modes & {*ENDINGS["failed"], *YES, *NO, "f", ""}
    if is_meant and survivals and are_modes and not is_numbers(sheet.cells[name]):
        if any(x not in survivals and statuses.is_no_breakdown(x) for x in values):
            raise refusal(sheet, name, values, how_to_say(name, values, kind="lives"))
        layout.roles.pop("failed", None)
        layout.roles |= {"censored": [name], "type": layout.roles.get("type") or [name]}
        layout.values = "|".join(survivals)


def _refuse_all_failed(sheet: Sheet, layout: Layout) -> None:
    """That every unit failed is believed only if no column could say otherwise."""
    has_survivors = "last_working" in layout and missing(sheet.cells[layout["lifetime"]]).any()
    groups = layout.roles.get("group", [])
    for name in by_suspicion(sheet, [*unaccounted(sheet, layout), *groups]):
        text, is_named = sheet.cells[name], is_named_as_status(name)
        values, blank = values_of(text, MANY, least=1), missing(text)
        is_cause = name in layout.roles.get("type", ()) and bool(_CAUSE.search(plain(name)))
        is_telling = any(map(statuses.is_no_breakdown, values)) or (is_cause and "0" in values)
        says_failed = len(values) == 1 and folded(values[0]) in (*ENDINGS["failed"], *YES, "f", "")
        is_telling |= is_named and 0 < len(values) <= FEW and not says_failed
        repeats = 1 < len(values) <= min(FEW, len(text) - 1, max(len(text) / 2, 2))
        is_possible = (repeats and not is_cause) or (len(values) == 2 and is_coded(values))
        if is_telling or (is_possible and not has_survivors and name not in groups):
            recurs = (
                "component" in layout and sheet.cells[layout.roles["component"]].duplicated().any()
            )
            kind = {} if recurs and not layout.asked else {"kind": "lives"}  # they may be repairs
            ways = how_to_say(name, values, **kind)
            if len(values) == 1:
                ways += f"; for none, give {options(kind='lives', censored=f'{name}={values[0]}')}"
            raise refusal(sheet, name, values, ways)
        if blank.any() and not blank.all() and not has_survivors:
            raise InputError(
                f"{sheet.name}: the column {name!r} is blank in some rows. If those units did not fail, "
                f"give {options(kind='lives', censored=f'{name}={text[blank].iloc[0]}')}; if every unit "
                f"failed, give {options(kind='lives', failed='none')}"
            )
    if "last_working" not in layout:
        sheet.warnings.append(
            "Every lifetime was taken to end in a failure; if not, give --censored or --failed."
        )


def _take_type_as_group(sheet: Sheet, layout: Layout) -> None:
    """A "type" or a "class" is that of the failure only if survivors have none of the failures' own."""
    if "failed" in layout or "censored" in layout:
        types, failed = all_folded(sheet.cells[layout["type"]]), statuses.failed_rows(sheet, layout)
        if not failed.all() and not set(types[failed]) & set(types[~failed]):
            return
    names = layout.roles.pop("type")
    layout.roles.setdefault("group", names)


def _pooled(sheet: Sheet, layout: Layout, name: str) -> str | None:
    """What leaving a column out of a table of lives did."""
    text = sheet.cells[name]
    if is_numbers(text):
        if "count" not in layout.roles and _COUNTED.search(plain(name)):
            return "each row was taken as one unit; --count uses it"
        if "entry" not in layout.roles and re.search(
            "entry|start|begin|initial|first|trunc", plain(name)
        ):
            return "every unit was taken to be watched from new; --entry uses it"
    if (values := values_of(text)) and len(values) <= len(text) / 2:
        return f"its {len(values)} values were pooled; {options(group=name)} fits each apart"
    if is_numbers(text) and not (
        {"count", "entry"} <= layout.roles.keys() or NAMING.search(plain(name))
    ):
        return "if it is a number of units or an earlier age, give it as --count, --entry or --last-working"
    return None
