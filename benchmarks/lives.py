"""The coverage of intervals from few failures, and from repairs with a heavy tail."""

import numpy as np
import pandas as pd
from common import table

import depend as dp

_TRUE = dp.Weibull(shape=2, scale=1000)


def _weibull(rng, failures, units, stops_at_a_failure):
    lives = np.sort(_TRUE.quantile(rng.random(units)))
    end = lives[failures - 1] if stops_at_a_failure else _TRUE.quantile(failures / units)
    if (lives <= end).sum() < 2:  # there is no fit
        return _weibull(rng, failures, units, stops_at_a_failure)
    fit = dp.fit(dp.Durations(np.minimum(lives, end), lives > end), "weibull").best
    found = fit.parameters
    return _TRUE.quantile(0.1) in fit.b_life(), 1000 in found["scale"], 2 in found["shape"]


def _repairs(rng, outages):
    up, down = rng.exponential(1000, outages), rng.lognormal(0, 2, outages)
    ends, mean = np.cumsum(up + down), np.exp(2)
    records = pd.DataFrame({"start": ends - down, "end": ends})
    found = dp.analyze(dp.Trace(records, until=ends[-1] + rng.exponential(1000)))
    warns = any("long repairs" in text for text in found.warnings)
    hits = mean in found["mean_repair_time"], mean / (1000 + mean) in found["unavailability"]
    return *hits, *(hit or warns for hit in hits)


def _shares(trial, count, *arguments):
    rng = np.random.default_rng(1)
    return [f"{x:.1%}" for x in np.mean([trial(rng, *arguments) for _ in range(count)], axis=0)]


def coverage(samples=500, logs=300):
    fits = [
        (
            f"{r} of {n}",
            "a failure" if at_failure else "a time",
            *_shares(_weibull, samples, r, n, at_failure),
        )
        for r, n in ((3, 30), (5, 100))
        for at_failure in (True, False)
    ]
    repairs = [(n, *_shares(_repairs, logs, n)) for n in (10, 50, 200)]
    return "\n".join(
        [
            table(
                f"Weibull fits with shape 2, each to {samples} samples that have two failures or more:",
                ["Failed", "The test stops at", "B10", "Scale", "Shape"],
                fits,
            ),
            table(
                f"Lognormal repairs with σ = 2, in {logs} logs, where `analyze` warns of a heavy tail:",
                [
                    "Outages",
                    "Mean repair",
                    "Unavailability",
                    "Mean repair, or warned",
                    "Unavailability, or warned",
                ],
                repairs,
            ),
        ]
    )


if __name__ == "__main__":
    print(coverage())
