"""Lives by group and by failure mode, and whether groups differ."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import special

from depend.measure.acceleration import with_own_scales
from depend.measure.durations import Durations, durations, of_table
from depend.measure.exposure import spans_of
from depend.measure.outages import of_kind
from depend.measure.regression import Regression
from depend.measure.survival import at_risk
from depend.trace.events import LIFETIME
from depend.trace.trace import Trace

MOST_GROUPS = 30
NO_MODE = "(no mode)"


def lives_by_group(trace: Trace) -> dict[str, Durations]:
    """The largest first. Of units that are watched in service, only the largest groups are taken."""
    table = of_kind(trace, LIFETIME)
    if len(table):
        parts = table.groupby("group", observed=True) if "group" in table else ()
        found = {str(name): of_table(rows, trace.life_unit) for name, rows in parts}
    else:
        spans = spans_of(trace).query("group != '' and component != ''")
        names = spans.groupby("group")["component"].unique()
        largest = names[
            names.map(len).sort_values(ascending=False, kind="stable").index[:MOST_GROUPS]
        ]
        found = {
            str(name): durations(trace.select(component=list(units)), "life")
            for name, units in (largest.items() if len(largest) > 1 else ())
        }
    return dict(sorted(found.items(), key=lambda item: -item[1]._size)) if len(found) > 1 else {}


def lives_by_mode(trace: Trace) -> dict[str, Durations]:
    """For each mode, a failure by another is a suspension. One within an interval is put at its middle."""
    table = of_kind(trace, LIFETIME)
    failed, modes = ~table["censored"], table["type"].astype(object).replace("", NO_MODE)
    if modes[failed].nunique() < 2:
        return {}
    lower = np.maximum(table.get("last_working", table["end"]), table.get("entry_age", 0.0))
    middle = ((table["end"] + lower) / 2).fillna(table["end"])
    found = {}
    for mode in (
        table["count"][failed]
        .groupby(modes)
        .sum()
        .sort_values(ascending=False, kind="stable")
        .index
    ):
        is_other = failed & (modes != mode)
        rows = table.assign(censored=~failed | is_other, end=table["end"].mask(is_other, middle))
        found[str(mode)] = of_table(rows, trace.life_unit)
        if len(found) > MOST_GROUPS:
            break
    return found


def has_a_shape(sample: Durations) -> bool:
    return len(np.unique(sample.ended[sample.ended > 0])) > 1


def differences(groups: Mapping[str, Durations]) -> dict[str, float]:
    """The p-value of each test that can be made of the groups being alike."""
    samples, found = list(groups.values()), {}
    if not any(sample._vague.any() for sample in samples) and (p := _log_rank(samples)) is not None:
        found["log-rank"] = p
    if len(shaped := list(filter(has_a_shape, samples))) > 1:
        apart = sum(Regression("weibull", [sample]).log_likelihood for sample in shaped)
        for name, together, freedom in (
            ("same Weibull", Regression("weibull", shaped), 2 * (len(shaped) - 1)),
            ("same shape", with_own_scales(shaped), len(shaped) - 1),
        ):
            ratio = 2 * max(apart - together.log_likelihood, 0.0)
            found[name] = float(special.chdtrc(freedom, ratio / _bartlett(shaped)))
    return found


def _bartlett(samples: Iterable[Durations]) -> float:
    """The factor by which the statistic's mean exceeds its degrees of freedom, when failures are few.

    For equal variances of normal samples of r each, that mean is near 1 + 1.5 / (r - 1) times them.
    """
    return 1 + 1.5 * float(np.mean([1 / (sample._endings - 1) for sample in samples]))


def _log_rank(samples: list[Durations]) -> float | None:
    """Mantel's test, which assumes no family."""
    times = np.unique(np.concatenate([sample.ended for sample in samples]))
    risks = np.array([at_risk(sample, times) for sample in samples])
    deaths = np.array([_deaths(sample, times) for sample in samples])
    risk, dead = np.maximum(risks.sum(0), deaths.sum(0)), deaths.sum(0)
    shares = risks / risk
    weights = dead * (risk - dead) / np.maximum(risk - 1, 1)
    covariance = np.diag(shares @ weights) - (shares * weights) @ shares.T
    excess = deaths.sum(1) - shares @ dead
    if not (freedom := np.linalg.matrix_rank(covariance, tol=1e-9)):
        return None
    statistic = excess @ np.linalg.pinv(covariance, 1e-10, hermitian=True) @ excess
    return float(special.chdtrc(freedom, statistic))


def _deaths(sample: Durations, times: Any) -> Any:
    place = np.searchsorted(times, sample.ended)
    return np.bincount(place, sample.count[~sample.censored], len(times))
