"""Fixed times without the drift of adding them up.

In floating point, 120 months of 1/12 year come to more than 10 years. A test that is due at the
horizon would be lost, and two dates that coincide would fall in either order. But all sums of a
net's fixed times are multiples of one tick. So the engines put the end of a fixed time onto a
tick if it lies within rounding of one, and no error builds up.
"""

import math
from dataclasses import replace

from depend._numba.jit import shared
from depend._util.units import ROUNDING, as_fraction
from depend.model.activities import Activity, Lowered, Schedule
from depend.stats.discrete import Empirical

_MOST_TICKS, _TIMES_READ = 10**9, 50


def has_fixed_times(activity: Activity) -> bool:
    return isinstance(activity.delay, Schedule | Empirical)


def lattice_of(net: Lowered) -> float:
    """The ticks in a unit of time; or 0 if the net has no dates, or its sums are exact already."""
    fixed = [one for one in net.activities if has_fixed_times(one)]
    values = net.initial_values() if fixed else []
    if not any(
        isinstance(a.delay, Schedule) or values[a.guard.node] == a.guard.wanted for a in fixed
    ):
        return 0.0
    times = set[float]()
    for delay in (activity.delay for activity in fixed):
        assert isinstance(delay, Schedule | Empirical)
        times.update((delay.times if isinstance(delay, Schedule) else delay.values)[:_TIMES_READ])
    ticks, is_exact = 1, True
    fractions = [(exact.denominator, exact == t) for t in times if (exact := as_fraction(t))]
    for denominator, is_same in sorted(fractions):
        if (finer := math.lcm(ticks, denominator)) <= _MOST_TICKS:
            ticks, is_exact = finer, is_exact and is_same
    return 0.0 if is_exact else float(ticks)


@shared
def on_lattice(time: float, ticks: float) -> float:
    nearest = (time * ticks + 0.5) // 1 / ticks
    return nearest if abs(nearest - time) <= ROUNDING * time else time


def with_schedules_on(net: Lowered, ticks: float) -> Lowered:
    def moved(activity: Activity) -> Activity:
        if not isinstance(activity.delay, Schedule):
            return activity
        return activity._replace(delay=Schedule(on_lattice(t, ticks) for t in activity.delay.times))

    return replace(net, activities=tuple(map(moved, net.activities)))
