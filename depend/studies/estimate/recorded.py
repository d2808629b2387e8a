"""What plain runs show of a measure that a system's processes record."""

import math
import time

from depend._util import checks
from depend._util.units import Time, moment_in
from depend.engines.process.engine import SimPyEngine
from depend.errors import InputError
from depend.model.system import System, lowered
from depend.stats.measure_names import MEASURES

_MOST_RUNS, _MOST_SECONDS = 100, 2.0


def usual_observation(system: System, name: str, horizon: Time | None, seed: int) -> float:
    """The median in the first run that has any. Only differences from it are sampled, and are often rare.

    Plain runs must record the measure, since they give the number of observations.
    """
    known = [*MEASURES, *lowered(system).rewards]
    end = moment_in(system.time_unit, "horizon", horizon)
    if end is None or end == math.inf:
        unknown = checks.unknown("measure", name, known)
        raise InputError(f"{unknown} (a measure that processes record needs a horizon)")
    engine, deadline = SimPyEngine(system), time.monotonic() + _MOST_SECONDS
    recorded: set[str] = set()
    for number in range(_MOST_RUNS):
        batch = engine.run(seed, range(number, number + 1), checks.positive("horizon", end))
        recorded |= batch.samples.keys()
        if name in recorded:
            return batch.recordings[name].observed.quantile(0.5).value
        if time.monotonic() > deadline:
            break
    unknown = checks.unknown("measure", name, [*known, *sorted(recorded)])
    raise InputError(
        f"{unknown} (a recorded measure must have observations in runs without rare faults)"
    )
