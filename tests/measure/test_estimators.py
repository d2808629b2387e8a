"""Each estimator recovers what was simulated, and finds nothing where there is nothing."""

import math

import numpy as np
import pandas as pd
import pytest
from support import E, covers, exact, near

import depend as dp

from known import k_of_n


def traced(system, horizon, runs=1, seed=1):
    return dp.simulate(system, horizon=horizon, runs=runs, seed=seed, trace=True).trace


def points(times, until, **columns):
    return dp.Trace(
        pd.DataFrame({"start": times, "event": "error", **columns}),
        until=until,
        origin=pd.Timestamp("2024-01-01"),
    )


def poisson(seed, size=400, until=8400):
    return np.random.default_rng(seed).uniform(0, until, size)


def bursty(seed):
    rng = np.random.default_rng([seed, 1])
    return np.minimum(np.repeat(poisson(seed, 100), 5) + rng.exponential(0.02, 500), 8400)


INDEPENDENT = k_of_n(2, 4, 45, 5, crew=0)


@pytest.mark.parametrize(("horizon", "runs"), [(4e4, 1), (1e4, 4), (2000, 30)])
def test_analyze_over_one_run_or_many(horizon, runs):
    found = dp.analyze(traced(INDEPENDENT, horizon, runs))
    for name, truth in {
        "availability": 0.9,
        "mean_up_time": 45,
        "mean_repair_time": 5,
        "mean_time_between_events": 12.5,
    }.items():
        near(found[name], truth)
    row = found.k_of_n.set_index("k").loc[3]
    assert abs(row["measured"] - row["independent"]) < row["high"] - row["low"]


def test_time_averages_are_covered_despite_serial_dependence():
    system = k_of_n(3, 4, 45, 5)
    truth = dp.solve(system, "unavailability")
    rows = [dp.k_of_n(traced(system, 3000, seed=seed)).iloc[1] for seed in range(150)]
    covers([row["low"] <= truth <= row["high"] for row in rows])


def test_the_measured_model_recovers_a_chain():
    model = dp.measured_model(traced(k_of_n(2, 3, 30, 5), 2e4, 3))
    for row in model.transitions.to_dict("records"):
        truth = 0.2 if row["to"] < row["from"] else (3 - row["from"]) / 30
        assert abs(row["rate"] / truth - 1) < 4 / math.sqrt(row["count"])
    assert model.states["exponential_p"].min() > 0.001
    assert dp.solve(model.markov(down=[2, 3]), "unavailability") == exact(
        model.states["occupancy"][2:].sum(), 0.01
    )


def test_holding_times_that_are_not_exponential_and_states_by_label():
    process = dp.SemiMarkov(
        {
            ("up", "disk"): (0.7, E(mean=9)),
            ("up", "net"): (0.3, E(mean=9)),
            ("disk", "up"): (1, dp.Erlang(stages=5, mean=2)),
            ("net", "up"): (1, E(mean=1)),
        },
        down=["disk", "net"],
    )
    trace = traced(process, 2e4)
    model = dp.measured_model(trace, by="type")
    states = model.states.set_index("state")
    assert states.loc["disk", "exponential_p"] < 0.001 < states.loc["net", "exponential_p"]
    near(dp.fit(model.holding_times("disk"), "gamma").best.parameters["shape"], 5)
    assert dp.solve(model.semi_markov(down=["disk"]), "unavailability") == exact(
        states.loc["disk", "occupancy"], 0.01
    )
    assert dp.measured_model(trace, by=lambda down: "net" in down.values()).states[
        "state"
    ].tolist() == [False, True]


def test_multifailure_groups_and_conditional_probabilities():
    found = dp.multifailures(traced(INDEPENDENT, 5e4))
    again = 3 / 45 / (3 / 45 + 1 / 5)
    near(found["multiple_groups"], again)
    row = found.conditional.iloc[0]
    assert abs(row["probability"] - again) < 4 * math.sqrt(again / row["visits"])


def test_reward_rates():
    trace = traced(INDEPENDENT, 5e4)
    near(dp.reward_rate(trace), 0.9)
    near(dp.reward_rate(trace, "single-failure-tolerant"), 0.9 + (1 - 0.9**4 - 0.1**4) / 4)
    rows = [
        ("a", "outage", "cpu", 0, 10, 1),
        ("a", "error", "disk", 5, 25, 4),
        ("b", "error", "disk", 50, 51, 9),
        ("b", "error", "net", 70, 70, 1),
    ]
    mixed = dp.Trace(
        pd.DataFrame(rows, columns=["component", "event", "type", "start", "end", "count"]),
        until=100,
    )
    assert dp.reward_rate(mixed, error_time=0.5).value == exact(1 - (10 + 1.5 + 1 + 0.5) / 200)
    assert dp.reward_rate(mixed, error_time=0.5, during="disk").value == exact(
        1 - (5 + 1.5 + 1) / 42
    )
    assert dp.analyze(mixed).by_type.set_index("type")["recovery"].to_dict() == {
        "cpu": 0,
        "disk": 1,
        "net": 1,
    }


def test_coalescing_suggests_a_window_only_for_bursts():
    trace = points(bursty(1), 8400)
    window = dp.coalescing_curve(trace).suggested
    assert 0.02 < window < 5
    assert 93 <= len(dp.coalesce(trace, window=window)) <= 110
    assert dp.coalesce(trace, window=window).records["count"].sum() == 500
    covers([dp.coalescing_curve(points(poisson(seed), 8400)).suggested == 0 for seed in range(60)])


def test_profiles():
    times = poisson(1, 3000)
    office = dp.profile(points(times[(times % 24 // 1 == 9) | (np.arange(3000) % 4 == 0)], 8400))
    assert (office.p < 0.01, office.table["rate"].idxmax()) == (True, 9)
    assert dp.profile(points(times[times % 168 < 120], 8400), by="weekday").table[
        "events"
    ].tolist()[5:] == [0, 0]
    covers([dp.profile(points(bursty(seed), 8400), by="weekday").p > 0.05 for seed in range(30)])


def test_trend():
    rising = dp.trend(points(8400 * np.sqrt(poisson(1) / 8400), 8400))
    assert rising.p < 0.01 < rising.statistic
    near(rising["late_rate"], 300 / 4200)
    covers([dp.trend(points(bursty(seed), 8400)).p > 0.05 for seed in range(60)])


def test_correlation_factors_and_partial_correlation():
    units = dp.Component("x", failure=E(mean=200), repair=E(mean=0.01)).copies(6)
    shocks = [
        dp.CommonCauseInjector(f"shock {k}", units[k : k + 2], interval=E(mean=200)) for k in (0, 2)
    ]
    found = dp.correlation(
        traced(dp.System(dp.Series("s", units), injectors=shocks), 1e5), window=2, counts=True
    )
    top = found.pairs[found.pairs["significant"]]
    assert sorted(zip(top["one"], top["other"])) == [("x[0]", "x[1]"), ("x[2]", "x[3]")]
    assert (np.abs(top["correlation"] - 0.5) < top["high"] - top["low"]).all()
    loadings = found.factors().drop(columns="communality")
    assert sorted(tuple(np.flatnonzero(loadings[c] > 0.5)) for c in loadings) == [(0, 1), (2, 3)]
    base, extra = poisson(1, 300), [poisson(k, 300) for k in (2, 3)]
    chain = points(
        np.concatenate([base, base, extra[0], base, extra[1]]),
        8400,
        component=["hub"] * 300 + ["a"] * 600 + ["b"] * 600,
    )
    linked = dp.correlation(chain, window=1, counts=True)
    assert (
        abs(linked.partial().loc["a", "b"])
        < 4 / math.sqrt(8400)
        < 0.4
        < linked.matrix.loc["a", "b"]
    )


def test_no_correlation_is_found_among_independent_components():
    found = [dp.correlation(traced(INDEPENDENT, 3000, seed=seed), window=2) for seed in range(30)]
    covers([not one.pairs["significant"].any() for one in found])
    covers(
        [low < 0 < high for one in found for low, high in zip(one.pairs["low"], one.pairs["high"])]
    )


def test_autocorrelation():
    times = poisson(1, 4000)
    found = dp.autocorrelation(points(times[times % 400 < 200], 8400))
    assert 5 < found.best < 100
    covers([dp.autocorrelation(points(poisson(seed), 8400)).best is None for seed in range(60)])


def test_errors_near_another_types():
    hardware, stray = poisson(1, 200), poisson(2, 200)
    trace = points(
        np.concatenate([hardware, hardware[:100] + 0.005, stray]),
        8401,
        type=["hardware"] * 200 + ["software"] * 300,
    )
    found = dp.proximity(trace, "software", "hardware", window=1 / 60)
    near(found["share"], 1 / 3)
    assert found.related
    assert found.by_chance == exact(200 / 30 / 8401, 0.01)
    assert not dp.proximity(
        points(np.append(hardware, stray), 8400, type=["a"] * 200 + ["b"] * 200), "a", "b", window=5
    ).related


def test_workload_clusters_their_model_and_the_load_hazard():
    rng = np.random.default_rng(1)
    level = np.repeat(rng.integers(3, size=2000), 4)
    load = pd.DataFrame(
        {
            "time": np.arange(8000.0),
            "cpu": 0.2 + 0.3 * level + rng.normal(0, 0.02, 8000),
            "noise": rng.random(8000),
        }
    )
    trace = points(
        np.repeat(load["time"], counts := rng.poisson(0.02 * np.exp(3 * load["cpu"])))
        + rng.random(counts.sum()),
        8000,
        type="disk",
    )
    clusters = dp.cluster_workload(load, "cpu", clusters=3)
    assert (clusters.labels == [f"W{k + 1}" for k in level]).all()
    rates = clusters.model(trace).transitions.set_index(["from", "to"])
    row = rates.loc["W3", "error: disk"]
    assert abs(row["rate"] / (0.02 * math.exp(2.4)) - 1) < 4 / math.sqrt(row["count"])
    near(dp.load_hazard(trace, load, "cpu").slope, 3)
    assert 0 in dp.load_hazard(trace, load, "noise").slope


@pytest.mark.parametrize(
    ("times", "rule", "when"),
    [
        ([0, 0.5], "2 in 1", 0.5),
        ([0, 8, 16, 24], "4 in 1", 24),
        ([0, 100, 140, 155], "2.2", 155),
        ([0, 160, 200, 235, 275], "3.3", 275),
        ([0, 400, 600, 760, 910], "4 decreasing", 910),
    ],
)
def test_each_dispersion_frame_rule(times, rule, when):
    alerts = dp.dispersion_frames(points(times, 2000)).alerts
    assert alerts[alerts["rule"] == rule]["time"].tolist() == [when]


def test_predictions_are_scored():
    rows = [
        ("a", "error", 10, 10),
        ("a", "error", 10.5, 10.5),
        ("a", "outage", 40.5, 41),
        ("b", "error", 5, 5),
        ("b", "error", 5.2, 5.2),
        ("b", "outage", 900, 901),
    ]
    found = dp.dispersion_frames(
        dp.Trace(pd.DataFrame(rows, columns=["component", "event", "start", "end"]), until=1000)
    )
    assert (found.hits, found.misses, found.false_alarms, found["lead_time"].value) == (1, 1, 1, 30)
    assert dp.dispersion_frames(points([0, 500, 1000], 2000)).alerts.empty


def test_symptoms_and_super_events():
    starts = np.array([100, 105, 110, 3000, 3004, 6000, 6002])
    noise, kinds = poisson(1, 300), np.random.default_rng(2).choice(list("pqrs"), 300)
    trace = points(
        np.concatenate([starts, starts + 0.01, noise]),
        8400,
        type=["bus"] * 7 + ["cache"] * 7 + list(kinds),
    )
    found = dp.symptoms(trace)
    assert found.events["groups"].tolist() == [3, 2, 2]
    assert found.super_events[["events", "symptoms"]].to_numpy().tolist() == [
        [3, [{"bus", "cache"}]]
    ]
    covers(
        [
            dp.symptoms(points(poisson(seed, 300), 8400, type=kinds)).groups.empty
            for seed in range(40)
        ]
    )


def test_calibration_recovers_a_system_and_allows_what_if():
    unit = dp.Component(
        "x", failure=dp.Weibull(shape=2, scale=300), repair=dp.LogNormal(mu=1, sigma=1)
    )
    result = dp.calibrate(traced(dp.System(dp.Series("s", unit.copies(20))), 8000), runs=20)
    near(result.life.best.parameters["shape"], 2)
    near(result.repair.best.parameters["sigma"], 1)
    assert result.ranking.set_index("model").loc["renewal", "factor"] < 1.2
    faster = result.build("renewal", k=1, population=1, repair=dp.Constant(value=1))
    near(dp.estimate(faster, "unavailability"), 1 / (1 + result.life.distribution.mean))


def test_calibration_prefers_bursts_where_there_are_bursts():
    units = dp.Component("x", repair=dp.LogNormal(mu=1, sigma=1)).copies(40)
    bursts = dp.BurstInjector("b", units, interval=E(mean=60), sizes={1: 2, 8: 1}, spread=0.05)
    factors = dp.calibrate(
        traced(dp.System(dp.Series("s", units), injectors=[bursts]), 2e4), runs=10
    ).ranking.set_index("model")
    assert (factors.loc["bursts"] < factors.loc["renewal"]).all()


@pytest.mark.parametrize("start", [0, 480_000])
def test_the_suggested_window_joins_all_the_gaps_of_its_length(start):
    starts = [start + day * 24 + second / 3600 for day in range(50) for second in range(3)]
    trace = dp.Trace(
        pd.DataFrame({"start": starts, "event": "error"}), since=start, until=start + 1200
    )
    assert len(dp.coalesce(trace, window=dp.coalescing_curve(trace).suggested).records) == 50
