"""Write docs/validation.md afresh: DEPEND's answers beside answers from elsewhere."""

import sys

import intervals
import lives
import numpy as np
from common import DATA, ROOT, table
from field import forecasts

import depend as dp
from scenarios import database, deferred_repair, standby, tmr, wear_out, workstation_cluster

import known

SOURCES = {
    "A": "birth-death chain",
    "B": "product form",
    "cluster": "Storm 2.0",
    "deferred": "Tang and Trivedi 2004",
    "time": "Heinz 1991",
}


def beside(title, rows, source):
    found = [
        (
            case,
            what,
            f"{theirs:.9g}",
            source(case, what),
            f"{ours:.9g}",
            f"{abs(ours / theirs - 1):.0e}",
        )
        for case, what, theirs, ours in rows
    ]
    columns = ["Case", "Quantity", "Reference", "Source", "DEPEND", "Relative difference"]
    return table(title, columns, found)


def exact_source(case, what):
    if (case, what) == ("cluster, N = 2", "long run below premium"):
        return "Hartmanns and others 2019"
    return next(source for start, source in SOURCES.items() if case.startswith(start))


def field_source(case, what):
    return (
        "the log's intervals" if what == "measured" else "Tang and Iyer 1993, equations 3.2 and 3.3"
    )


def exact():
    for name, ((*shape, horizon), values) in known.A.items():
        for measure, value in zip(known.MEASURES, values):
            yield name, measure, value, dp.solve(known.k_of_n(*shape), measure, horizon=horizon)
    yield "B", "unavailability", known.B, dp.solve(database.build(), "unavailability")
    for n, (_, premium, chance, _) in known.D.items():
        minimum = workstation_cluster.build(n, "minimum")
        yield (
            f"cluster, N = {n}",
            "long run below premium",
            premium,
            dp.solve(workstation_cluster.build(n), "unavailability"),
        )
        yield (
            f"cluster, N = {n}",
            "below minimum by 2,000 h",
            chance,
            dp.solve(minimum, "unreliability", horizon=2000),
        )
    for years, (downtime, calls) in known.DEFERRED.items():
        total = deferred_repair.model().breakdown(horizon=years and years * 8760).loc["total"]
        case = f"deferred repair, {f'{years} y' if years else 'long run'}"
        yield case, "downtime, s a year", downtime, total["yearly_downtime_s"]
        yield case, "service calls, FIT", calls, total["service_calls"] * 1e9
    for cause, (rates, restoration, _, frequency) in known.F.items():
        chain = known.zone_chain(rates, restoration)
        yield (
            f"time zones, {cause}",
            "outages an hour",
            frequency,
            dp.solve(chain, "unavailability") * restoration,
        )


def _covered(system, measure, horizon, truth, seed):
    return truth in dp.estimate(system, measure, horizon=horizon, seed=seed)


def coverage():
    system = tmr.build()
    results = [dp.simulate(system, horizon=1000, runs=5000, seed=seed) for seed in range(500)]
    for name in results[0].measures:
        truth = dp.solve(system, name, horizon=1000)
        yield (
            "`simulate`, 5,000 runs",
            "A1",
            name,
            500,
            f"{np.mean([truth in r[name] for r in results]):.1%}",
        )
    cases = [case for case in known.rare_cases() if case[0] in ("A2", "A4", "B", "C")]
    for measure in known.MEASURES:
        cases.append(
            (
                "unbalanced",
                known.unbalanced(),
                measure,
                100,
                dp.solve(known.unbalanced(), measure, horizon=100),
            )
        )
    spares = standby.build()
    cases.append(("`standby`", spares, "unavailability", None, dp.solve(spares, "unavailability")))
    for name, system, measure, horizon, truth in cases:
        hits = [_covered(system, measure, horizon, truth, seed) for seed in range(100)]
        yield "`estimate`, 5%", name, measure, len(hits), f"{np.mean(hits):.1%}"


def field():
    path = DATA / "gpu-cluster" / "fault_trace.json"
    result = dp.calibrate(
        dp.read_log(
            path, time_unit="d", type="fault_type.Level", population=400, since=0, until=349
        )
    )
    shown, rows = result.k_of_n.set_index("k"), []
    for k, expected in known.H.items():
        rows += [
            (f"{k} of 400", column, value, shown.loc[k, column])
            for column, value in zip(("measured", "independent"), expected)
        ]
    ranking = [
        (m, shown.loc[380, f"{m}_model"], factor, held)
        for m, factor, held in result.ranking.itertuples(index=False)
    ]
    columns = [
        "Model",
        "380-of-400 unavailability",
        "Typical factor from the log",
        "On the held-out spans",
    ]
    return (
        beside("Unavailability:", rows, field_source)
        + "\n"
        + table("The models that `calibrate` fits to it:", columns, ranking)
    )


def circuits():
    for name, (vectors, *expected) in known.ISCAS.items():
        found = dp.inject(dp.Circuit(DATA / "iscas85" / f"{name}.bench", vectors=vectors)).to_dict()
        yield (
            name,
            vectors,
            *(
                f"{found[key]:,} ({x:,})"
                for key, x in zip(("faults", "collapsed", "detected"), expected)
            ),
        )


def wrong_model():
    for check in dp.validate(wear_out.build(), wear_out.model(), horizon=wear_out.HORIZON).checks:
        yield check.measure, check.exact, check.value, check.exact / check.value, check.verdict


def page():
    cases = [
        (name, f"{k} of {n}", f"{mttf:.0e}", mttr, horizon)
        for name, ((k, n, mttf, mttr, horizon), _) in known.A.items()
    ]
    cases = table(
        "Exponential units with one repair crew, in hours:",
        ["Case", "Group", "Unit MTTF", "MTTR", "Horizon"],
        cases,
    )
    covered = table(
        "The share of seeds whose interval held the true value:",
        ["Study", "Case", "Measure", "Seeds", "Covered"],
        coverage(),
    )
    wrong = table(
        "The scenario `wear-out`, over three years:",
        ["Measure", "Model", "Simulated", "Ratio", "Verdict"],
        wrong_model(),
    )
    graded = table(
        "Stuck-at faults, with the reference in brackets:",
        ["Circuit", "Random vectors", "Faults", "Collapsed", "Detected"],
        circuits(),
    )
    return f"""# Validation

DEPEND's answers beside answers from elsewhere, whose sources are in the [bibliography](bibliography.md).
`python benchmarks/validation.py` writes this page.

## Cases

{cases}
B is the scenario `database` and C is `disk-array`. "Unbalanced" puts in series a 1-of-5 group, a
pair with coverage 0.99995 and a single point of failure, with rates from 1e-2 to 1e-10.

## Exact solutions

The A cases are solved as birth-death chains in 60-digit arithmetic, and B by its product form. The
workstation cluster is the model of Haverkort, Hermanns and Katoen (2000). Storm's values for it are good
to about 1e-5, and the benchmark set's is exact. The parameters of deferred repair were inferred from the
tables of Tang and Trivedi (2004). The time zones have the rates of Heinz's tables 5.5, 6.5 and 9.3.

{beside("Each reference has as many digits as its source gives:", exact(), exact_source)}
## Coverage of 95% intervals

The true values of A2, A4 and B are the references above. C's unavailability follows exactly from its
mean times, and its failures from the renewal equation. The others are from `solve`, which does no
sampling.

{covered}
The interval of a mean has two empirical constants. With too small a value of either, it covers too
seldom, and a larger one only widens it.

{intervals.constants()}
## Coverage on field data

{lives.coverage()}
## An exponential model of a Weibull system

{wrong}
## A GPU cluster's log

The log is InfiniteHBD-Trace (Shou and others 2025): 400 servers over 349 days. The references were
computed from it separately from DEPEND.

{field()}
The semi-Markov model is measured from the number of servers down, so it fits that by construction.
The held-out column is the test of prediction.

## Forecasts

The LANL logs are Los Alamos National Laboratory's failure data of 1996 to 2005 (LA-UR-05-7318). Each
log is cut into twelve periods, and each from the fourth on is forecast from those before it. The
plain forecast is Poisson at the mean rate so far, with exponential repairs.

{forecasts()}
## ISCAS-85 circuits

The netlists are Brglez and Fujiwara's (1985). The reference counts are of faults on stems and fan-out
branches, from a fault simulation of those netlists that is separate from DEPEND's.

{graded}"""


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"the published data sets are not in {DATA}; set DEPEND_DATA")
    (ROOT / "docs" / "validation.md").write_text(page())
