"""Random systems that `solve` takes, with events at fixed times and times a million apart.

Each outage is either common or all but impossible, so that a plain simulation can judge the answer.
"""

import random

import depend as dp
from faultmodels import Crash

MEASURES = ("interval_unavailability", "point_unavailability", "unreliability")


def case(seed):
    """A system and its horizon. Its shortest time is a millionth of that, or less."""
    rng = random.Random(seed)
    span = rng.choice([10.0, 8760.0, 7 / 3])
    brief = span * rng.choice([1e-6, 1e-7])

    def short():
        mean = brief * rng.choice([1, 3, 1e3])
        return rng.choice([dp.Exponential(mean=mean), dp.Erlang(stages=2, mean=mean)])

    def share(*choices):
        return span / rng.choice(choices)

    units, injectors, maintenance = [], [], []
    for k in range(rng.randint(2, 4)):
        life = dp.Exponential(mean=span * rng.choice([1, 3, 1e13]))
        kind, repair = rng.choice(["test", "test", "drill", "block", "life"]), short()
        calendar = {"interval": share(2, 3, 6, 12), "first": rng.choice([None, None, share(7, 12)])}
        if kind == "life":
            late = dp.Shifted(distribution=dp.Exponential(mean=brief * 1e4), shift=span * 0.998)
            mixed = [dp.Constant(share(1.03, 2)), dp.Exponential(mean=span), dp.Constant(2 * span)]
            life, repair = rng.choice([late, dp.Mixture(distributions=mixed)]), None
        elif kind == "test":
            repair = rng.choice([repair, dp.Constant(share(50, 1e6)), None])
        units.append(unit := dp.Component(f"u{k}", failure=life, repair=repair))
        duration = rng.choice([short(), brief, None])
        if kind == "test":
            maintenance.append(dp.ProofTest(f"test {k}", [unit], duration=duration, **calendar))
        elif kind == "block":
            maintenance.append(
                dp.BlockReplacement(f"block {k}", [unit], duration=duration, **calendar)
            )
        elif kind == "drill":
            times, fault = (
                [share(2, 3, 12), span],
                rng.choice([None, Crash(duration=dp.Exponential(mean=brief))]),
            )
            injectors.append(dp.ScheduledInjector(f"drill {k}", [unit], times=times, fault=fault))
    root = dp.KofN("top", rng.randint(1, len(units)), units)
    if not (injectors or maintenance):
        injectors.append(
            dp.ScheduledInjector(
                "drill", [spare := dp.Component("spare", repair=short())], times=[span / 2]
            )
        )
        root = dp.Series("all", [root, spare])
    return dp.System(root, injectors=injectors, maintenance=maintenance), span


def is_within(exact, measure, system, **options):
    """By limits that fail once in a million. A run's time down is a sum of rounded times."""
    campaign, level = dp.simulate(system, **options), 1 - 1e-6
    found = (
        campaign._point(level)
        if measure == "point_unavailability"
        else campaign._at(level)[measure]
    )
    return found.low - 1e-13 <= exact <= found.high + 1e-13


def verdicts(seed, runs):
    """For each measure: "agrees", "disagrees" or "refused".

    Where the runs saw only one or two of some rare outage, their limits fail too often. So a
    disagreement is judged by 20 times as many.
    """
    (system, horizon), found = case(seed), {}
    for measure in MEASURES:
        try:
            exact = dp.solve(system, measure, horizon=horizon)
        except (dp.NotMarkovianError, dp.SolverError):
            found[measure] = "refused"
            continue
        tries = (
            is_within(exact, measure, system, horizon=horizon, runs=n, seed=seed)
            for n in (runs, 20 * runs)
        )
        found[measure] = "agrees" if any(tries) else "disagrees"
    return found
