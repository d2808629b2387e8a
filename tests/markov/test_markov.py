import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import integrate, linalg, sparse, stats
from support import C, E, exact, near, systems

import depend as dp
from depend.markov import longrun, transient
from scenarios import deferred_repair

import known

REPAIRABLE = dp.MarkovChain(
    {("up", "slow"): 0.2, ("slow", "up"): 1.0, ("slow", "down"): 0.1, ("down", "up"): 0.5},
    down=["down"],
    rewards={"work": {"up": 2, "slow": 1}},
    impulses={"calls": {("down", "up"): 3}},
)
Q = np.array([[-0.2, 0.2, 0], [1, -1.1, 0.1], [0.5, 0, -0.5]])
LIMIT = np.array([5.5, 1, 0.2]) / 6.7


def test_probabilities_and_rewards_match_the_matrix_exponential():
    assert REPAIRABLE.probabilities(at=3).tolist() == exact(linalg.expm(3 * Q)[0].tolist())
    spent = integrate.quad_vec(lambda t: linalg.expm(t * Q)[0], 0, 3)[0]
    assert REPAIRABLE.occupancy(horizon=3).tolist() == exact((spent / 3).tolist())
    assert dp.solve(REPAIRABLE, "work", horizon=3) == exact(spent @ [2, 1, 0] / 3)
    assert dp.solve(REPAIRABLE, "calls") == exact(LIMIT[2] * 0.5 * 3)


def test_frequency_duration_and_equivalent_rates():
    assert REPAIRABLE.frequencies().loc["slow"].tolist() == exact(
        [LIMIT[1], LIMIT[1] * 1.1, 1 / 1.1]
    )
    assert REPAIRABLE.equivalent_rates() == exact((0.1 / 6.5, 0.5))


def test_reward_until_failure():
    chain = dp.MarkovChain(
        {("a", "idle"): 1, ("idle", "b"): 9, ("b", "down"): 1},
        down="down",
        rewards={"r": {"a": 2, "b": 2}},
    )
    found, truth = chain.reward_until_failure("r"), stats.erlang(2, scale=2)
    assert [found.cdf(3), found.density(3), found.mean, found.variance] == exact(
        [truth.cdf(3), truth.pdf(3), 4, 8]
    )
    assert found.quantile(0.5) == exact(truth.median())


def test_reducible_and_absorbing_chains():
    chain = dp.MarkovChain(
        {("s", "dead"): 1, ("s", "a"): 3, ("a", "b"): 1, ("b", "a"): 2}, down=["dead"]
    )
    assert chain.probabilities().to_dict() == exact({"s": 0, "dead": 0.25, "a": 0.5, "b": 0.25})
    assert dp.solve(chain, "mttf") == math.inf
    assert dp.solve(REPAIRABLE.absorbing(["slow"]), "work", horizon=5) == exact(
        2 * (1 - math.exp(-1))
    )


def test_discrete_chains_periodic_or_not():
    swing = dp.DiscreteChain({("a", "b"): 1, ("b", "a"): 1}, down=["b"])
    assert (swing.probabilities(at=10**9 + 1).tolist(), swing.probabilities().tolist()) == (
        [0, 1],
        [0.5, 0.5],
    )
    assert dp.solve(swing, "interval_unavailability", horizon=3.5) == exact(1.5 / 3.5)
    decay = dp.DiscreteChain({("up", "down"): 1e-12}, down=["down"], step=2)
    assert dp.solve(decay, "unreliability", horizon=2e6) == exact(
        -math.expm1(1e6 * math.log1p(-1e-12))
    )
    assert dp.solve(decay, "mttf") == exact(2e12)


def test_a_stiff_chain_over_a_century():
    a, b, t = 1e-9, 3600.0, 876_000
    chain = dp.MarkovChain({(2, 1): 2 * a, (1, 2): b, (1, 0): a}, down=[0])
    assert dp.solve(chain, "unreliability", horizon=t) == exact(
        2 * a * a / (b + 3 * a) * (t - 1 / b)
    )


def test_the_sparse_solver_agrees_with_the_dense_once_it_has_settled():
    rates = dp.markov_chain(known.k_of_n(57, 60, 1e4, 1))._rates
    rates, start = longrun.without_exits(rates, np.arange(61) == 60), np.eye(61)[0]
    stepper = transient._Uniformization(rates)
    for ours, dense in zip(
        stepper.advance(start, 1e6), transient._Squaring(rates).advance(start, 1e6)
    ):
        assert ours == exact(dense, 1e-7)
    assert stepper.settled


def test_an_iteration_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(longrun, "_DIRECT_WORK", 0)
    monkeypatch.setattr(longrun, "_SWEEP_WORK", 1e5)
    weak = sparse.csr_array([[0, 1, 0, 0], [1, 0, 1e-14, 0], [0, 2e-14, 0, 1], [0, 0, 1, 0]])
    with pytest.raises(dp.SolverError, match="did not converge"):
        longrun.long_run(weak, np.eye(4)[0])


@pytest.mark.parametrize("cause", known.F)
def test_heinz_rate_tables(cause):
    rates, restoration, availability, frequency = known.F[cause]
    chain = known.zone_chain(rates, restoration)
    assert dp.solve(chain, "availability") == pytest.approx(availability, abs=5e-9)
    assert chain.equivalent_rates().failure * availability == exact(frequency, 3e-7)


VAX = [
    [0, 0.891, 0.084, 0.014, 0.004, 0.002, 0.002, 0.003],
    [0.824, 0, 0.145, 0.023, 0.004, 0.003, 0.001, 0],
    [0.239, 0.594, 0, 0.118, 0.035, 0.009, 0.004, 0.001],
    [0.126, 0.211, 0.401, 0, 0.227, 0.024, 0.009, 0.003],
    [0.079, 0.147, 0.102, 0.422, 0, 0.205, 0.034, 0.011],
    [0.058, 0.115, 0.054, 0.073, 0.367, 0, 0.315, 0.018],
    [0.070, 0.081, 0.024, 0.016, 0.073, 0.406, 0, 0.331],
    [0.125, 0.104, 0, 0.021, 0.036, 0.161, 0.552, 0],
]  # fmt: skip


def test_vaxcluster_occupancies():
    holding = [22.39, 1.27, 0.40, 0.56, 1.07, 0.40, 0.73, 2.31]
    moves = {
        (i, j): (p / sum(row), C(value=holding[i]))
        for i, row in enumerate(VAX)
        for j, p in enumerate(row)
    }
    published = [0.92963, 0.05808, 0.00485, 0.00234, 0.00250, 0.00057, 0.00076, 0.00126]
    assert dp.SemiMarkov(moves).long_run()["occupancy"].tolist() == pytest.approx(
        published, abs=5e-6
    )


LIFE = dp.Weibull(shape=2, scale=10)
PROCESS = dp.SemiMarkov(
    {
        ("up", "check"): (1, LIFE),
        ("check", "up"): (0.75, C(value=1)),
        ("check", "down"): (0.25, E(mean=3)),
        ("down", "up"): (1, dp.LogNormal(mu=1, sigma=0.5)),
    },
    down=["down"],
    rewards={"work": {"up": 1}},
    impulses={"alarms": {("up", "check"): 1}},
)


def test_first_passage_is_a_geometric_sum():
    loops, spread = 3, 12  # the mean and variance of the number of false alarms
    mean = loops * (LIFE.mean + 1) + LIFE.mean + 3
    variance = loops * LIFE.variance + spread * (LIFE.mean + 1) ** 2 + LIFE.variance + 9
    assert PROCESS.first_passage("up", "down") == exact((mean, variance + mean**2))
    assert dp.solve(PROCESS, "mttf") == exact(mean)
    row, cycle = PROCESS.long_run().loc["down"], mean + math.exp(1.125)
    assert [row["recurrence"], row["entry"], row["transition"]] == exact([cycle, 1 / cycle, 1 / 9])
    assert PROCESS.first_passage("down", "down").mean == exact(cycle)


def test_a_semi_markov_process_over_time():
    lone = dp.SemiMarkov({("up", "down"): (1, LIFE)}, down=["down"], rewards={"work": {"up": 1}})
    for t in (0.01, 9):
        assert dp.solve(lone, "unreliability", horizon=t) == exact(
            stats.weibull_min(2, scale=10).cdf(t), 1e-5
        )
    assert lone.expected_reward("work", at=9) == exact(math.exp(-0.81), 1e-5)
    simulated = dp.simulate(PROCESS, horizon=40, runs=100_000)
    for name, estimate in simulated.measures.items():
        near(estimate, dp.solve(PROCESS, name, horizon=40))


def test_a_jump_in_time_is_refused_not_smoothed():
    step = dp.SemiMarkov({("up", "down"): (1, C(value=10))}, down=["down"])
    with pytest.raises(dp.SolverError, match="did not converge"):
        dp.solve(step, "unreliability", horizon=10)
    assert dp.solve(step, "unreliability", horizon=10.1) == exact(1, 1e-4)


@pytest.mark.parametrize(
    "time", [LIFE, dp.LogNormal(mu=0, sigma=1.2), dp.HypoExponential(means=[1, 4])], ids=repr
)
def test_stages_keep_the_mean_and_the_variance(time):
    chain = dp.SemiMarkov(
        {("up", "down"): (1, time)}, down=["down"], rewards={"time": {"up": 1}}
    ).stages()
    found = chain.reward_until_failure("time")
    assert (found.mean, found.variance) == exact((time.mean, time.variance))


def test_the_error_of_assuming_markov():
    table = PROCESS.markov_error(horizon=5).set_index("quantity")
    assert table.loc["share of time in check bound for down", "ratio"] == exact(1.5 / 3)
    assert table.loc["unreliability", "ratio"] > 2
    assert dp.solve(PROCESS.markov(), "unavailability") == exact(
        dp.solve(PROCESS.stages(), "unavailability")
    )


@pytest.mark.parametrize("years", known.DEFERRED)
def test_deferred_repair(years):
    """The parameters are inferred from the paper's tables."""
    downtime, calls = known.DEFERRED[years]
    table = deferred_repair.model().breakdown(horizon=years and years * 8760)
    total = table.loc["total"]
    assert [round(total["yearly_downtime_s"]), round(total["service_calls"] * 1e9)] == [
        downtime,
        calls,
    ]
    if years in (5, None):
        assert [round(total["failure_fit"]), round(total["performance"], 2)] == (
            [12602, 9.83] if years else [15690, 9.47]
        )
    if years == 5:
        assert table["yearly_downtime_s"].round(1).tolist()[:2] == [99.6, 21.5]
        assert (table["service_calls"] * 1e9).round().tolist()[:2] == [1520, 5173]


def test_rates_that_depend_on_time():
    def ageing(rates, time):
        return dp.MarkovChain({("up", "down"): 2 * time / 100}, down=["down"])

    model = dp.Hierarchy({}, parent=ageing, step=0.5)
    assert dp.solve(model, "unreliability", horizon=12) == exact(1 - math.exp(-1.44))
    near(dp.simulate(model, horizon=12)["unreliability"], 1 - math.exp(-1.44))


def test_rewards_roll_up_with_coefficients_through_levels():
    inner = dp.Hierarchy({"unit": REPAIRABLE}, coefficients={"unit": {"calls": 4}}, step=1)
    outer = dp.Hierarchy({"rack": inner}, coefficients={"rack": 2}, step=1)
    assert dp.solve(outer, "calls") == exact(8 * LIMIT[2] * 1.5)
    assert dp.solve(outer, "unavailability") == exact(LIMIT[2])
    near(dp.simulate(outer, horizon=20)["failures"], dp.solve(outer, "failures", horizon=20))


def test_a_chain_simulates_into_a_trace():
    found = dp.analyze(dp.simulate(REPAIRABLE, horizon=1e5, runs=1, trace=True).trace)
    near(found["unavailability"], LIMIT[2])
    near(found["mean_repair_time"], 2)


@pytest.mark.filterwarnings("ignore:.*has no effect")
@settings(max_examples=15)
@given(system=systems(markov="exponential", most=2))
def test_storm_reads_our_export_and_agrees(tmp_path_factory, system):
    stormpy = pytest.importorskip("stormpy")
    path, chain = tmp_path_factory.mktemp("prism") / "chain.sm", dp.markov_chain(system)
    path.write_text(chain.to_prism())
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    asked = {
        "unreliability": 'P=? [F<=30 "down"]',
        "mttf": 'T=? [F "down"]',
        "unavailability": 'S=? ["down"]',
    }
    asked |= dict.fromkeys(chain._rewards, 'R{"server_capacity"}=? [C<=30]')
    model, environment = stormpy.build_model(program), stormpy.environments.sound()
    for name, text in asked.items():
        (formula,) = stormpy.parse_properties(text, program)
        theirs = stormpy.model_checking(model, formula, environment=environment)
        theirs = theirs.get_value(model.initial_states[0])
        ours = dp.solve(chain, name, horizon=30) * (30 if name in chain._rewards else 1)
        assert ours == pytest.approx(theirs, rel=1e-4, abs=1e-6), name


def test_graphviz_export_quotes_names():
    assert (
        '1 [label="say \\"hi\\"", style=filled'
        in dp.MarkovChain({("a", 'say "hi"'): 2}, down=['say "hi"']).to_dot()
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dp.MarkovChain({("a", "b"): -1}), r"rate of \('a', 'b'\) must not be negative"),
        (lambda: dp.MarkovChain({("up", "down"): 1}, down=["dwn"]), "Did you mean 'down'"),
        (lambda: dp.SemiMarkov({("a", "b"): (0.5, LIFE)}), "out of 'a' sum to 0.5"),
        (lambda: dp.DiscreteChain({("a", "b"): 0.7, ("a", "c"): 0.7}), "sum to 1.4"),
        (lambda: dp.Formula(unreliability=0.1), "function of the horizon"),
    ],
)
def test_bad_models(make, message):
    with pytest.raises(dp.InputError, match=message):
        make()
