"""Whole studies in a user's terms, each against an answer from elsewhere."""

import math

import pytest
from scipy import integrate, stats

import depend as dp


def test_a_safety_function_of_three_subsystems_is_near_the_formulas_of_iec_61508():
    groups, causes, tests, expected = [], [], [], 0.0
    for name, k, n, rate, covered, beta in [
        ("transmitter", 2, 3, 2.5e-6, 0.9, 0.1),
        ("logic", 1, 2, 5e-7, 0.99, 0.02),
        ("valve", 1, 2, 2.5e-6, 0.6, 0.1),
    ]:
        life, repair = dp.Exponential(rate=rate), dp.Exponential(mean=8)
        channels = dp.Component(name, failure=life, repair=repair).copies(n)
        groups.append(dp.KofN(f"{name}s", k, channels))
        causes.append(dp.BetaFactor(f"{name} cause", channels, beta=beta))
        tests.append(
            dp.ProofTest(f"{name} test", channels, interval="1 y", diagnostic_coverage=covered)
        )
        channel, group = ((1 - covered) * 8760 / part + 8 for part in (2, 3))
        expected += n * (n - 1) * ((1 - beta) * rate) ** 2 * channel * group + beta * rate * channel
    system = dp.System(dp.Series("function", groups), injectors=causes, maintenance=tests)
    # The standard's formulas are of first order in the rate times the interval, which is 1% here.
    assert dp.solve(system, "unavailability") == pytest.approx(expected, rel=0.01)


def test_a_battery_that_bridges_to_a_generator():
    cut, net = stats.lognorm(1.5, scale=0.1), dp.Net()
    out, runs, flat = net.flag("mains out"), net.flag("generator runs"), net.flag("battery flat")
    starts = [(0.9996, [runs.set(1)]), (0.0004, [])]
    net.activity(
        "cut", dp.Exponential(rate="3/y"), guard=~out, effects=[out.set(1)], outcomes=starts
    )
    net.activity("back", cut, guard=out, effects=[out.set(0), runs.set(0), flat.set(0)])
    net.activity("drains", dp.Constant("15 min"), guard=out & ~runs & ~flat, effects=[flat.set(1)])
    found = dp.estimate(dp.System(net, up=~flat), "unavailability")
    renewal_reward = 0.0004 * integrate.quad(cut.sf, 0.25, math.inf)[0] / (2920 + cut.mean())
    assert found.converged and abs(found.value - renewal_reward) < 4 * found.stderr
