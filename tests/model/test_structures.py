"""Phases, graphs, shared loads and common causes, against enumeration and closed forms."""

import math
import random

import networkx as nx
import pytest

import depend as dp
from depend.model.system import lowered

E = dp.Exponential


def is_up(system, broken):
    values = []
    for node in lowered(system).nodes:
        total = sum(weight * values[x] for x, weight in node.terms)
        own = node.initial or node.name.removesuffix(" broken") in broken
        values.append(int(node.low <= total <= node.high if node.terms else own))
    node, wanted = lowered(system).up
    return values[node] == wanted


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_connectivity_is_that_of_networkx(seed, directed):
    rng = random.Random(seed)
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    graph.add_edges_from(
        [
            *nx.cycle_graph(9, nx.DiGraph).edges,
            *((rng.randrange(9), rng.randrange(9)) for _ in range(12)),
        ]
    )
    terminals = rng.sample(range(9), rng.choice([2, 3, 9]))
    group = dp.Connected(
        "g", graph, terminals, link=dp.Component("link"), node=dp.Component("node")
    )
    system, seen = dp.System(group), set()
    for _ in range(150):
        broken = {
            part.name
            for part in group.children()
            if rng.random() < (0.3 if "link" in part.name else 0.04)
        }
        left = graph.__class__([(a, b) for a, b, link in group.edges if link.name not in broken])
        left.add_nodes_from(graph)
        left.remove_nodes_from(k for k in graph if f"node[{k}]" in broken)
        expected = all(t in left for t in terminals) and all(
            nx.has_path(left, terminals[0], t) for t in terminals
        )
        assert is_up(system, broken) == expected
        seen.add(expected)
    assert seen == {True, False}


def test_a_bridge_of_its_own_parts():
    a, b, c, d, e = dp.Component("link", failure=E(mean=9), repair=E(mean=1)).copies(5)
    edges = [("s", 1, a), ("s", 2, b), (1, 2, c), (1, "t", d), (2, "t", e)]
    p = 0.9
    found = dp.solve(dp.System(dp.Connected("bridge", edges, ["s", "t"])), "availability")
    assert found == pytest.approx(2 * p**2 + 2 * p**3 - 5 * p**4 + 2 * p**5)
    with pytest.raises(dp.InputError, match="no path"):
        dp.Connected("apart", [(1, 2, a), (3, 4, b)], [1, 4])
    with pytest.raises(dp.InputError, match="unknown node"):
        dp.Connected("typo", edges, ["s", "x"])


def mission(first="10 h", **options):
    a, b = dp.Component("a", failure=E(mean="100 h")), dp.Component("b", failure=E(mean="300 h"))
    phases = [
        dp.Phase("cruise", first, dp.Parallel("either", [a, b])),
        dp.Phase("land", "2 h", a, ageing={a: 5}),
    ]
    return dp.PhasedMission("flight", phases, **options)


@pytest.mark.parametrize("unit", ["h", "min"])
def test_a_failure_that_did_not_matter_ends_the_mission_in_the_next_phase(unit):
    flight = mission()
    system, lost = dp.System(flight, time_unit=unit), -math.expm1(-0.2)
    for horizon in (flight.duration, "50 h"):
        assert dp.solve(system, "unreliability", horizon=horizon) == pytest.approx(lost)
    assert dp.solve(system, "point_unavailability", horizon=flight.duration) == pytest.approx(lost)
    assert dp.solve(system, "unreliability", horizon="9 h") == pytest.approx(
        math.expm1(-0.09) * math.expm1(-0.03)
    )
    found = dp.simulate(system, horizon=flight.duration)["unreliability"]
    assert abs(found.value - lost) < 4 * found.stderr


def test_missions_repeat_and_phases_may_be_random():
    assert dp.solve(dp.System(mission(repeat=True)), "reliability", horizon=36) == pytest.approx(
        math.exp(-0.6)
    )
    found = dp.simulate(dp.System(mission(E(mean=10))), horizon=500, runs=40_000)["reliability"]
    assert abs(found.value - math.exp(-0.1) / 1.1) < 4 * found.stderr


def test_repairs_wait_for_a_phase_that_has_them():
    part = dp.Component("a", failure=E(mean=50), repair=E(mean=2))
    phases = [
        dp.Phase("out", 10, part, repairable=False),
        dp.Phase("home", 3, None, ageing=0),
        dp.Phase("again", 1, part, ageing=0),
    ]
    found = dp.solve(dp.System(dp.PhasedMission("m", phases)), "point_unavailability", horizon=13)
    assert found == pytest.approx(-math.expm1(-0.2) * math.exp(-1.5))


def test_a_rare_loss_of_a_mission_is_estimated():
    units = dp.Component("a", failure=E(rate=1e-6)).copies(3)
    phases = [
        dp.Phase("cruise", 100, dp.Parallel("any", units)),
        dp.Phase("land", 1, dp.KofN("two", 2, units), ageing=50),
    ]
    found = dp.estimate(dp.System(dp.PhasedMission("m", phases)), "unreliability", horizon=101)
    assert found.converged and abs(found.value - 3 * 1.5e-4**2) < 4 * found.stderr


@pytest.mark.parametrize(
    ("load", "mttf"),
    [
        ({}, 100),
        ({"exponent": 2}, 100 * (1 / 3 + 2 / 9 + 1 / 9)),
        ({"ageing": {3: 1, 2: 1, 1: 10}}, 100 * (1 / 3 + 1 / 2 + 1 / 10)),
    ],
)
def test_survivors_of_a_shared_load_fail_sooner(load, mttf):
    units = dp.Component("u", failure=E(mean=100)).copies(3)
    assert dp.solve(dp.System(dp.LoadSharing("g", 1, units, **load)), "mttf") == pytest.approx(mttf)


def test_the_beta_factor_keeps_each_total_rate():
    a, b = dp.Component("a", failure=E(rate=0.01)), dp.Component("b", failure=E(rate=0.03))
    common = [dp.BetaFactor("common", [a, b], beta=0.2)]
    assert dp.solve(dp.System(b, parts=[a], injectors=common), "mttf") == pytest.approx(1 / 0.03)
    both = dp.System(dp.Parallel("p", [a, b]), injectors=common)
    assert dp.solve(both, "mttf") == pytest.approx(1 / 0.01 + 1 / 0.03 - 1 / 0.038)
