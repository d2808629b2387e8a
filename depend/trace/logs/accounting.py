"""A reading must account for its table.

A column that no role took may say that some rows are not failures. It is used if its meaning is plain.
Otherwise it is named: in an error if the reading is doubtful without it, or else in a warning.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from depend.errors import InputError
from depend.trace.logs import statuses
from depend.trace.logs.advice import options
from depend.trace.logs.columns import ENDINGS, NO, YES, Finder, Layout, fits, is_numbers
from depend.trace.logs.sheet import Sheet, all_folded, folded, missing, plain

_FEW, _MANY = 6, 200  # distinct values: of a status, and of a list of failure modes
_SAMPLE = 5000  # rows, by which a column of many values is known
_MOSTLY_DOWN, _FEWEST_ROWS = 0.5, 4
_CAUSE = re.compile("cause|reason|mode|mechanism|failure|fault")
_SEVERITY = re.compile("severity|level|priority|impact")
_COUNTED = re.compile("^(n|num|number|weight|size)$|count|qty|quantit")
_OF_FATES = re.compile("failures|suspensions|survivors|censored|atrisk|(n|num|number)(of)?failed")
_DATES = ("installed", "retired")
_NO_LENGTH = "the rows were taken to have no length; --start and --{} read outages"
# Columns whose names show that they would change the answer, with what using them takes.
_WOULD_MATTER = {
    "count": "each row was taken as one",
    "installed": "every component was taken to be in service throughout; --installed uses it",
    "retired": "every component was taken to be in service throughout; --retired uses it",
    "end": _NO_LENGTH.format("end"),
    "duration": _NO_LENGTH.format("duration"),
}


def values_of(text: pd.Series, most: int = _FEW) -> list[str]:
    """The distinct values, commonest first, if there are several but at most so many. A blank is one."""
    if text[:_SAMPLE].nunique() > 2 * most:
        return []
    spellings = {folded(value): value for value in text.value_counts().index[::-1]}
    return list(spellings.values())[::-1] if 1 < len(spellings) <= most else []


def unaccounted(sheet: Sheet, layout: Layout) -> list[str]:
    """The columns with no role. The type is among them, since any value passes as a type."""
    used = {name for role, names in layout.roles.items() if role != "type" for name in names}
    return [name for name in sheet.cells if name not in used and name not in sheet.filtered]


def worded_status(sheet: Sheet, layout: Layout) -> list[str]:
    """The columns, of whatever name, that say in words which units failed and which did not."""
    found = []
    for name in unaccounted(sheet, layout):
        said = set(map(folded, values_of(sheet.cells[name])))
        failures, survivals = said & {*ENDINGS["failed"], "f"}, said & set(ENDINGS["censored"])
        if failures and survivals and said == failures | survivals != {"left", "right"}:
            found.append(name)
    return found


def _is_coded(values: list[str]) -> bool:
    """Whether they are yes and no, single digits or single letters."""
    return bool(values) and all(folded(x) in (*YES, *NO) or len(x) < 2 for x in values)


def _is_named_as_status(name: str) -> bool:
    return any(fits(role, name, loosely=True) for role in ("event", "failed", "censored"))


def _listed(values: list[str]) -> str:
    return ", ".join(value[:30] or "blank" for value in values[:_FEW]) + ", ..." * (
        len(values) > _FEW
    )


def _ways(name: str, values: list[str], **given: str) -> str:
    """How to say which rows are failures."""
    fine = [x for x in values if statuses.is_no_failure(x) or not x]
    if fine and len(fine) < len(values):
        choices = ["|".join(x for x in values if x not in fine)]
    else:
        choices = values[:_FEW]
    ways = [f"for {x or 'blank'}, give {options(**given, failed=f'{name}={x}')}" for x in choices]
    every = f"for every row, give {options(**given, failed='none')}"
    return f"Say which are (a|b is either): {'; '.join([*ways, every])}"


def _refusal(sheet: Sheet, name: str, values: list[str], ways: str) -> InputError:
    return InputError(
        f"{sheet.name}: the column {name!r} ({_listed(values)}) may say that some rows are not "
        f"failures. {ways}"
    )


def lacking_status(finder: Finder) -> InputError | None:
    """The error for a table that needs a status, if some column could be that."""
    for name in sorted(
        unaccounted(finder.sheet, finder.layout), key=lambda x: not _is_named_as_status(x)
    ):
        if values := values_of(finder.sheet.cells[name]):
            return _refusal(
                finder.sheet, name, values, _ways(name, values, kind=finder.layout.kind)
            )
    return None


def _warn(sheet: Sheet, name: str, values: list[str], kind: str) -> None:
    sheet.warnings.append(
        f"The column {name!r} was not used to tell failures from other rows, so every row was taken as "
        f"one. It holds {_listed(values)}; {options(kind=kind, failed=f'{name}=VALUE')} keeps some."
    )


def _has_status(layout: Layout) -> bool:
    """Whether a column says which rows failed, or the user said that none does."""
    return "failed" in layout.roles or "censored" in layout.roles


def account_for_lives(finder: Finder, has_named_type: bool) -> None:
    sheet, layout = finder.sheet, finder.layout
    _refuse_counts_of_fates(sheet, layout)
    if not _has_status(layout) and len(worded := worded_status(sheet, layout)) == 1:
        layout.roles["failed"] = worded
    _take_modes(sheet, layout, has_named_type)
    if not _has_status(layout):
        _refuse_all_failed(sheet, layout)
    elif "type" in layout and layout.roles["type"] == layout.roles.get("failed"):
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
    values = values_of(sheet.cells[name], _MANY)
    blank = missing(pd.Series(values, dtype=sheet.cells[name].dtype))
    survivals = [x for x in values if folded(x) in ENDINGS["censored"] and len(x) > 1]
    if "failed" in layout and not survivals:
        survivals = [x for x, is_blank in zip(values, blank) if is_blank]
    modes = {folded(x) for x, is_blank in zip(values, blank) if x not in survivals or not survivals}
    are_modes = modes and not modes & {*ENDINGS["failed"], *YES, *NO, "f", ""}
    if is_meant and survivals and are_modes and not is_numbers(sheet.cells[name]):
        layout.roles.pop("failed", None)
        layout.roles |= {"censored": [name], "type": layout.roles.get("type") or [name]}
        layout.values = "|".join(survivals)


def _refuse_all_failed(sheet: Sheet, layout: Layout) -> None:
    """That every unit failed is believed only if no column could say otherwise."""
    has_survivors = "last_working" in layout and missing(sheet.cells[layout["lifetime"]]).any()
    for name in sorted(unaccounted(sheet, layout), key=lambda x: not _is_named_as_status(x)):
        text = sheet.cells[name]
        values, blank = values_of(text, _MANY), missing(text)
        is_telling = any(map(statuses.is_no_failure, values))
        is_telling |= bool(values) and len(values) <= _FEW and _is_named_as_status(name)
        repeats = 0 < len(values) <= min(_FEW, len(text) - 1) and len(values) <= max(
            len(text) / 2, 2
        )
        is_cause = name in layout.roles.get("type", ()) and bool(_CAUSE.search(plain(name)))
        is_possible = (repeats and not is_cause) or _is_coded(values[:2] if is_cause else values)
        if is_telling or (is_possible and not has_survivors):
            raise _refusal(sheet, name, values, _ways(name, values, kind="lives"))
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
    return None


def account_for_events(finder: Finder) -> None:
    """Any table with a time can be read as bare events, so that reading needs the most care."""
    sheet, layout = finder.sheet, finder.layout
    for name in () if _has_status(layout) else unaccounted(sheet, layout):
        values = values_of(sheet.cells[name], 2 * _FEW)
        if not values or _is_of_components(sheet, layout, name):
            continue
        is_type = name in layout.roles.get("type", ())
        fine = [x for x in values if statuses.is_no_failure(x) or statuses.is_an_end(x)]
        is_severity = bool(fine) and all(map(statuses.is_a_notice, fine))
        is_doubtful = (
            (bool(fine) and not is_severity)
            or (len(values) <= 3 and _is_coded(values) and not is_type)
            or (len(values) == 2 and _has_a_pattern(sheet, layout, name, is_type))
        )
        if is_doubtful and not layout.asked:
            states = options(event=name, down="VALUE", up="VALUE")
            ways = f"{_ways(name, values)}. If the rows give states, give {states}"
            raise _refusal(sheet, name, values, ways)
        if is_doubtful or is_severity or (_is_named_as_status(name) and not is_type):
            _warn(sheet, name, values, "events")


def _units(sheet: Sheet, layout: Layout) -> Any:
    names = layout.roles.get("component")
    return sheet.cells.groupby(names).ngroup().to_numpy() if names else np.zeros(len(sheet), int)


def _is_of_components(sheet: Sheet, layout: Layout, name: str) -> bool:
    """Whether components recur, and each keeps its value, as it does its rack or its make."""
    if "component" not in layout or any(map(statuses.is_no_failure, values_of(sheet.cells[name]))):
        return False
    units = _units(sheet, layout)
    is_kept = (sheet.cells[name].groupby(units).nunique() == 1).all()
    return bool(is_kept and units.max() < len(sheet) / 2)


def _has_a_pattern(sheet: Sheet, layout: Layout, name: str, is_type: bool) -> bool:
    """Whether a column of two words behaves as a status does, whatever the words."""
    units, codes = _units(sheet, layout), pd.factorize(all_folded(sheet.cells[name]))[0]
    are_ages = len(layout.roles["time"]) == 1 and statuses.are_ages(sheet.cells[layout["time"]])
    if are_ages and len(sheet) >= _FEWEST_ROWS:
        times = pd.to_numeric(sheet.cells[layout["time"]], errors="coerce")
        is_in_order = times.groupby(units).diff().dropna().ge(0).all()
        if not is_type or not is_in_order or _is_coded(values_of(sheet.cells[name])):
            return True  # as in a table of lives
    order = np.argsort(units, kind="stable")
    units, codes = units[order], codes[order]
    follows = np.diff(units) == 0
    if follows.sum() < 2 * _FEWEST_ROWS:
        return False
    changes = (np.diff(codes) != 0)[follows].mean()
    is_last = np.append(~follows, True)
    ends_several = is_last & np.append(False, follows)
    marks_last = "component" in layout and any(
        is_last[rows].all() and rows[ends_several].mean() > 0.5 for rows in (codes == 0, codes == 1)
    )
    return bool(changes > 0.9 or marks_last or _is_regular(sheet, layout, units, order))


def _is_regular(sheet: Sheet, layout: Layout, units: Any, order: Any) -> bool:
    """Whether the rows keep to a timetable, as polls and snapshots do."""
    text = sheet.cells[layout["time"]].iloc[order[:_SAMPLE]]
    if is_numbers(text):
        times = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)
    else:
        stamps = pd.to_datetime(text, errors="coerce", format="mixed", utc=True)
        times = (stamps - stamps.min()).dt.total_seconds().to_numpy()
    return statuses.keeps_a_timetable(np.abs(np.diff(times))[np.diff(units[:_SAMPLE]) == 0])


def account_for_outages(sheet: Sheet, layout: Layout, records: pd.DataFrame) -> None:
    """Rows that fill most of the time are states, of which only some are outages."""
    if _has_status(layout):
        return
    is_absurd = len(sheet) >= _FEWEST_ROWS and _share_down(records) > _MOSTLY_DOWN
    columns = {x: values_of(sheet.cells[x], 2 * _FEW) for x in unaccounted(sheet, layout)}
    names = sorted(filter(columns.get, columns), key=lambda x: not _is_named_as_status(x))
    for name in names if is_absurd else ():
        stops = [x for x in columns[name] if not statuses.is_no_failure(x)]
        if 0 < len(stops) < len(columns[name]) and all(map(statuses.is_down, stops)):
            layout.roles["failed"], layout.values = [name], "|".join(stops)
            return
    for name in names:
        values = columns[name]
        fine = [x for x in values if statuses.is_no_failure(x)]
        is_severity = bool(_SEVERITY.search(plain(name))) or all(map(statuses.is_a_notice, fine))
        could_be_state = len(values) <= min(_FEW, len(sheet) / 2) and not _is_of_components(
            sheet, layout, name
        )
        if (fine and not is_severity) or (is_absurd and (fine or could_be_state)):
            raise _refusal(sheet, name, values, _ways(name, values, kind="outages"))
        is_status = _is_named_as_status(name) and any(map(statuses.is_down, values))
        is_flag = len(values) == 2 and _is_coded(values) and could_be_state
        if fine or ((is_status or is_flag) and name not in layout.roles.get("type", ())):
            _warn(sheet, name, values, "outages")
    if is_absurd and _share_down(records) > 0.99:
        sheet.warnings.append(
            "The outages leave no time up. If the rows are tickets, give --kind incidents; if they are "
            "of several components, --component."
        )


def _share_down(records: pd.DataFrame) -> float:
    """The share of the components' time that their rows cover."""
    ended = records[records["end"] < np.inf].sort_values("start")
    by_component = ended.groupby("component", observed=True)
    reached = by_component["end"].cummax().groupby(ended["component"], observed=True).shift()
    covered = (ended["end"] - np.fmax(ended["start"], reached)).clip(lower=0).sum()
    whole = (ended["end"].max() - ended["start"].min()) * by_component.ngroups
    return float(covered / whole) if whole > 0 else 0.0


def named_but_unused(finder: Finder) -> list[str]:
    layout = finder.layout
    roles = {"outages": ("count", *_DATES), "transitions": _DATES, "events": tuple(_WOULD_MATTER)}
    return [
        f"The column {name!r} was not used, so {_WOULD_MATTER[role]}."
        for role in roles.get(layout.kind, ())
        if role not in layout.roles
        for name in finder.candidates(role, loosely=False)
        if role != "count" or not statuses.are_all_yes(finder.sheet.cells[name])
    ]
