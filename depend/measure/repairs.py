"""What `analyze` says of repair times beyond their mean."""

import math

import numpy as np
import pandas as pd
from scipy import special

from depend.display import words
from depend.measure.durations import Durations
from depend.measure.survival import product_limit
from depend.stats.estimate import Estimate
from depend.trace.trace import Trace

_WORST = 5
_HEAVY = 1.0  # the σ of a lognormal from which the limits of its mean cover too seldom
_ENOUGH = 20  # times exp(σ²), the squared coefficient of variation plus one: the repairs that then suffice
_DOUBT = 0.5  # an exponential's log-likelihood must lead by more than this, to rule a lognormal out
_FEWEST, _MOST = 3, 5000


def quantile(repairs: Durations, share: float) -> float:
    """By Kaplan and Meier's curve. It is NaN if too many repairs were unfinished."""
    times, _, _, survival = product_limit(repairs)
    reached, passed = (np.flatnonzero(survival <= 1 - share + slack) for slack in (1e-12, -1e-12))
    if not len(reached):
        return math.nan
    return float(times[reached[0]] + times[passed[0] if len(passed) else reached[0]]) / 2


def longest(trace: Trace, outages: pd.DataFrame) -> pd.DataFrame:
    lengths = outages["end"] - outages["start"].clip(lower=trace.since)
    worst = outages.assign(hours=lengths).nlargest(_WORST, "hours")
    start = worst["start"].clip(lower=trace.since)
    if trace.origin is not None:
        start = (
            (trace.origin + pd.to_timedelta(start, "h")).dt.round("s").dt.strftime("%Y-%m-%d %H:%M")
        )
    table = worst.assign(start=start, ended=~worst["censored"])
    columns = ["run"] * (trace.runs > 1) + ["start", "component", "type", "hours", "ended"]
    return table[columns].reset_index(drop=True)


def heavy_tail(repairs: Durations, mean: Estimate) -> str | None:
    """A warning, if the repairs look lognormal and too few for the long ones that make the mean.

    Its figure is the upper limit of a lognormal mean: the exact limits of μ and of σ² / 2, whose
    distances from their estimates are added in quadrature.
    """
    times = repairs.ended[repairs.ended > 0]
    if not _FEWEST <= (n := len(times)) <= _MOST:
        return None
    logs = np.log(times)
    variance = float(logs.var(ddof=1))
    if variance <= _HEAVY**2 or math.log(n / _ENOUGH) > variance:
        return None
    of_lognormal = -logs.mean() - math.log(2 * math.pi * math.e * logs.var()) / 2
    of_exponential = -math.log(times.mean()) - 1
    by_location = special.stdtrit(n - 1, 0.975) * math.sqrt(variance / n)
    by_spread = variance / 2 * ((n - 1) / special.chdtri(n - 1, 0.975) - 1)
    high = math.exp(min(logs.mean() + variance / 2 + math.hypot(by_location, by_spread), 700))
    if n * (of_exponential - of_lognormal) > _DOUBT or high <= mean.high:
        return None
    return (
        "A few long repairs make the mean, and the log may lack the longest. So the upper limits of the "
        "mean repair time and the unavailability may be too low: if repairs are lognormal, their mean "
        f"could be {words.duration(high)}."
    )
