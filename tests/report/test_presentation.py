"""A page says how it was made, and shows what the result supports."""

import re

import pytest

import depend as dp
from components import Link, Network
from scenarios import tmr


@pytest.mark.parametrize(
    ("unit", "horizon", "said"),
    [("s", 10, "down for 2.5 seconds of that time"), ("d", 365, "91.2 days of downtime a year")],
)
def test_only_a_mission_of_a_year_is_headlined_by_the_year(unit, horizon, said):
    lamp = dp.Component("lamp", failure=dp.Constant(0.75 * horizon))
    assert said in str(dp.simulate(dp.System(lamp, time_unit=unit), horizon=horizon, runs=2))


def _labels(system, kind=None):
    from matplotlib.figure import Figure

    return [text.get_text() for text in system.plot(Figure().subplots(), kind=kind).texts]


def test_a_network_is_drawn_as_its_nodes_and_links():
    nodes = dp.Component("n").copies(3)
    links = {(a.name, b.name): Link(f"{a.name}-{b.name}") for a, b in [nodes[:2], nodes[::2]]}
    network = Network("star", nodes, links)
    assert _labels(dp.System(network)) == ["", "", "n[0]", "n[1]", "n[2]"]
    inside = dp.System(dp.Series("site", [dp.Component("power"), network]))
    assert _labels(inside, "graph") == _labels(dp.System(network))
    assert {"n × 3", "n[0]-n[1]", "n[0]-n[2]"} <= set(_labels(inside))


def test_every_study_gives_its_horizon_runs_and_seed():
    options = {"horizon": 500, "runs": 300, "seed": 7}
    best = dp.optimize(tmr.build, minimize="unreliability", over={"mttr": [1, 50]}, **options)
    assert "horizon 500 h, runs 300, seed 7" in str(best)
    checked = dp.validate(tmr.build(mttf=100), **options)
    assert "Seed 7; 300 runs of 500 h, compiled engine" in str(checked)


@pytest.mark.parametrize(
    ("mttf", "drawn"),
    [(1e9, []), (30, ["Unreliability", "Unavailability", "Distribution of downtime"])],
)
def test_a_report_has_no_curve_through_nothing(mttf, drawn, tmp_path):
    dp.write_report(tmp_path / "r.html", dp.simulate(tmr.build(mttf=mttf), horizon=100, runs=500))
    assert re.findall(r'alt="(.*?)"', (tmp_path / "r.html").read_text()) == drawn


def test_copies_are_drawn_once_whatever_their_name():
    disks = dp.Component("rack[0].disk").copies(3)
    assert "rack[0].disk × 3" in _labels(dp.System(dp.Series("rack", disks)))
