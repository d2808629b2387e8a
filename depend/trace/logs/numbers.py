"""Numbers, durations and truth values as people write them."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from depend._util.units import LOG_HOURS
from depend.trace.logs.advice import options
from depend.trace.logs.columns import ENDINGS, NO, UNIT_WORDS, YES
from depend.trace.logs.sheet import Sheet, mask, missing

_PLAIN = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_WRITTEN = r"[-+]?[.,]?\d([\d.,' ]*)([eE][-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+"
_CLOCK = (
    r"^(?:(?P<d>\d+) ?(?:days?,? ?|d |\.))?(?P<h>\d+):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:\.\d+)?))?$"
)


def parts(text: pd.Series, pattern: str) -> pd.DataFrame:
    """The named groups of `pattern` in each cell: empty if absent, and missing without a match."""
    found = pc.extract_regex(pa.array(text), pattern)
    columns = {field.name: pc.struct_field(found, field.name) for field in found.type}
    return pa.table(columns).to_pandas(types_mapper=lambda _: text.dtype)


def floats(text: pd.Series) -> Any:
    """Plainly written numbers, and NaN for anything else."""
    valid = mask(text.str.fullmatch(_PLAIN))
    array = pa.array(text.where(valid).str.lstrip("+")).cast(pa.float64())
    return np.array(array.to_numpy(zero_copy_only=False))


def _tidied(text: pd.Series) -> pd.Series:
    if text.str.contains("[０-９]").any():
        text = text.str.normalize("NFKC")
    text = text.str.replace("[\xa0\u202f\u2009]", " ", regex=True).str.replace("’", "'")
    return text.str.replace("−", "-").str.replace(r"^(=\"|')|\"$", "", regex=True)


def is_numeric(text: pd.Series) -> bool:
    """Whether most of what the column holds is numbers. 17.07.1984 is not one."""
    head = text[:1000] if not missing(text[:1000]).all() else text
    sample = _tidied(head[~missing(head)].iloc[:1000])
    dated = mask(sample.str.contains(r"^\d+\. ?\d{1,2}\.|^\d+ \d{1,2} "))
    return bool(len(sample)) and (mask(sample.str.fullmatch(_WRITTEN)) & ~dated).mean() > 0.5


def numbers(sheet: Sheet, text: pd.Series, decimal: str | None) -> Any:
    """The column's numbers, NaN where it is blank. Whatever else it holds is an error."""
    if mask(text.str.fullmatch(r"[0-9]{0,15}")).all():
        return floats(text)
    tidy = _tidied(text).str.replace(r"(\d)[' ](\d{3})", r"\1\2", regex=True)
    tidy = tidy.str.replace(r"(\d)[' ](\d{3})", r"\1\2", regex=True)
    mark = decimal or _decimal_mark(sheet, tidy)
    group = "," if mark == "." else "."
    grouped = mask(tidy.str.fullmatch(_GROUPED.format(f"[{group}]") + rf"([{mark}]\d*)?"))
    stray = mask(tidy.str.contains(group, regex=False)) & ~grouped
    values = floats(tidy.str.replace(group, "", regex=False).str.replace(mark, ".", regex=False))
    if (wrong := (~np.isfinite(values) | stray) & ~missing(text)).any():
        hint = f" with {mark!r} as its decimal mark (see --decimal)" if stray.any() else ""
        raise sheet.error(wrong, text, f"is not a number{hint}")
    return values


def _decimal_mark(sheet: Sheet, text: pd.Series) -> str:
    has = {mark: mask(text.str.contains(mark, regex=False)) for mark in ".,"}
    for mark, other in (".,", ",."):
        could_group = mask(text.str.fullmatch(_GROUPED.format(f"[{mark}]") + rf"([{other}]\d*)?"))
        if (has[mark] & ~could_group).any() or (text.str.count(f"[{other}]") > 1).any():
            return mark
    if has[","].any() or (has["."].any() and sheet.separator == ";"):
        marked = has[","] | has["."]
        raise sheet.error(marked, text, "could be a decimal or thousands: set --decimal to . or ,")
    return "."


def spelled_durations(text: pd.Series) -> Any:
    """Hours from cells that carry their own units, such as 1:30:00, "90 min" or "1h 30m"."""
    clock = parts(text, _CLOCK)
    hours = floats(clock["h"].fillna("")) + floats(clock["m"].fillna("")) / 60
    hours += np.nan_to_num(floats(clock["d"].fillna(""))) * 24
    hours += np.nan_to_num(floats(clock["s"].fillna(""))) / 3600
    amount = r"(-?\d+(?:[.,]\d+)?(?:e-?\d+)?) ?([a-z]+)\.?,? ?"
    lower = (
        text.str.lower()
        .str.replace("[\xa0\u202f]", " ", regex=True)
        .str.replace(r"^pt", "", regex=True)
    )
    worded = mask(lower.str.fullmatch(f"({amount})+"))
    if worded.any():
        found = lower[worded].astype(object).str.extractall(amount)
        units = {word: _hours_in(word) for word in found[1].unique()}
        thousands = found[0].str.fullmatch(_GROUPED.format(","))  # ambiguous, so left unread
        amounts = found[0].str.replace(",", ".").astype(float).mask(thousands) * found[1].map(units)
        hours[worded] = amounts.groupby(level=0).agg(lambda x: x.sum(skipna=False)).to_numpy()
    return hours


def _hours_in(word: str) -> float:
    units = [unit for pattern, unit in UNIT_WORDS.items() if pattern.fullmatch(word)]
    return LOG_HOURS["min"] if word == "m" else LOG_HOURS[units[0]] if units else np.nan


def truths(sheet: Sheet, text: pd.Series, meaning: str) -> Any:
    """A column of yes and no, where `meaning` ("censored" or "failed") is itself a yes."""
    codes, values = pd.factorize(text)
    lower = [value.lower() for value in values]
    same, opposite = ENDINGS[meaning], ENDINGS["failed" if meaning == "censored" else "censored"]
    yeses, noes = {*YES, *same}, {*NO, *opposite}
    if {"t", "true"} & set(lower):
        noes.add("f")
    elif {"s", "c"} & set(lower):
        (yeses if meaning == "failed" else noes).add("f")
    if {"x", *same} & set(lower) and not noes & set(lower):
        noes.add("")
    yes, no = (np.array([x in words for x in lower], bool)[codes] for words in (yeses, noes))
    if not (yes | no).all():
        raise sheet.error(
            ~(yes | no),
            text,
            f"does not say whether it {'is ' * (meaning == 'censored')}{meaning}: use 1 or 0, or "
            f"name the values that do, as in {options(**{meaning: f'{text.name}=VALUE'})}",
        )
    return yes
