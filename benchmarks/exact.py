"""`solve` against long simulations and on large trees, and the two compiled machines."""

import sys
from collections import Counter
from functools import partial

from common import table, timed

import depend as dp

import known
import random_dates


def dated(seeds=range(2000, 2500), runs=200_000):
    counts = {measure: Counter() for measure in random_dates.MEASURES}
    for seed in seeds:
        for measure, verdict in random_dates.verdicts(seed, runs).items():
            counts[measure][verdict] += 1
            if verdict == "disagrees":
                print(f"seed {seed}: {measure}", file=sys.stderr)
    rows = [(name, n["agrees"], n["disagrees"], n["refused"]) for name, n in counts.items()]
    title = f"{len(seeds)} systems of `tests/random_dates.py`, against {runs:,} runs of each:"
    return table(title, ["Measure", "Agrees", "Disagrees", "Refused"], rows)


def banded():
    dp.solve(known.banded_tree(50), "unavailability")
    seconds = {
        n: timed(partial(dp.solve, known.banded_tree(n), "unavailability"))[0] for n in (100, 1000)
    }
    title = "The unavailability of a tree whose gates each take three of six neighbouring events:"
    return table(
        title,
        ["Events", "s", "Ratio to 100"],
        [(n, s, s / seconds[100]) for n, s in seconds.items()],
    )


def machines():
    """`estimate` by its plain method runs the rare-event machine with no biasing."""
    rows = []
    for n in (3, 100):
        system = known.k_of_n(n - 1, n, 100, 1)
        options = {"horizon": 30_000 / n}
        dp.estimate(system, "failures", method="plain", **options)
        seconds, campaign = timed(partial(dp.simulate, system, runs=30_000, **options))
        plain = partial(dp.estimate, system, "failures", method="plain", rel_error=1e-6, budget=4)
        slower, estimation = timed(partial(plain, **options))
        speeds = campaign.events / seconds / 1e6, estimation.events / slower / 1e6
        rows.append((n, *speeds, speeds[0] / speeds[1]))
    columns = ["Units", "Compiled engine", "Rare-event machine", "Ratio"]
    return table(
        "Millions of events a second, in plain runs of a k-out-of-n system:", columns, rows
    )
