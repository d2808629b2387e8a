"""What a release offered still works, and what it wrote still opens."""

import inspect
import json
import shutil
from pathlib import Path

import features
import interface
import pandas as pd
import pytest
import stored_models
import typer

import depend as dp
from components import Server
from depend.engines.rare.replay import names
from depend.execution.fingerprint import fingerprint
from depend.model.system import as_translated, corrections_since
from scenarios import tmr

STORED = Path(__file__).parents[1] / "fixtures" / "version-1"
SECOND = STORED.with_name("release-0.2.0")
# What release 0.2.0 itself gave for the models of `stored_models`.
RECORDED = json.loads((SECOND / "recorded.json").read_text("utf-8"))


def test_the_snapshot_is_that_of_the_code():
    assert interface.snapshot() == interface.SNAPSHOT.read_text(encoding="utf-8")


def test_every_flag_has_help():
    if int(typer.__version__.split(".")[1]) < 20:
        pytest.skip("an old Typer loses the help of arguments under a new Click")
    assert [row for *_, rows in interface.commands() for row in rows if not row[2]] == []


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_the_interface_includes_the_released_one(release):
    released = STORED.with_name(f"interface-{release}.txt").read_text("utf-8")
    assert interface.breaks(released, interface.snapshot()) == []


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        ("depend.f(a, b=1, *, c=2)", False),
        ("depend.f(a, b=1, d=0, *, e=3, c=2)", False),
        ("depend.f(a=0, b=1, c=2)", False),
        ("depend.g(a, b=1, *, c=2)", True),
        ("depend.f(b=1, a=0, *, c=2)", True),
        ("depend.f(a, *, b=1, c=2)", True),
        ("depend.f(a, b=5, *, c=2)", True),
        ("depend.f(a, b=1)", True),
        ("depend.f(a, b=1, *, c=2, e)", True),
        ("depend.f", True),
    ],
)
def test_a_break_is_told_from_an_addition(today, broken):
    assert bool(interface.breaks("depend.f(a, b=1, *, c=2)", today)) == broken


def test_every_public_name_is_documented():
    for _, name, thing in interface.names():
        if inspect.isclass(thing):
            assert not thing.__doc__.startswith(f"{name}("), name
            assert [m for m, _, _, doc in interface.members(thing) if doc == ""] == [], name
        elif inspect.isfunction(thing):
            assert thing.__doc__, name


def test_a_trace_of_version_1():
    trace = dp.Trace.load(STORED / "trace.parquet")
    assert (trace.since, trace.until, trace.population, trace.runs) == (1, 100, 5, 2)
    assert (trace.components, trace.weights.tolist()) == (("007", "b"), [0.5, 2])
    assert (trace.entries, trace.notes, trace.warnings) == (4, ("a note",), ("a warning",))
    assert trace.origin == pd.Timestamp("2024-03-01", tz="Europe/Paris")
    assert trace.records.astype(object).to_numpy().tolist() == [
        [0, "007", "outage", "disk", 2.0, 3.5, False, 2, -1, 0.0, "x"],
        [1, "b", "injected", "flip", 4.0, 4.0, False, 1, 0, 1.5, "y"],
        [1, "b", "outage", "", 90.0, 100.0, True, 1, -1, 0.0, "z"],
    ]


def test_a_campaign_of_version_1_opens_and_extends(tmp_path):
    folder = shutil.copytree(STORED / "campaign", tmp_path / "campaign")
    stored = dp.load_campaign(folder)
    assert (stored.runs, stored.horizon, stored.seed, stored.partial) == (20, 1000, 7, False)
    outages = stored.trace.records.query("event == 'system_outage'")
    assert stored["failures"].value == pytest.approx(len(outages) / 20) != 0
    system, options = tmr.build(mttf=200), {"horizon": 1000, "seed": 7, "runs": 50, "trace": True}
    extended, fresh = dp.simulate(system, out=folder, **options), dp.simulate(system, **options)
    assert extended["interval_unavailability"].value == pytest.approx(
        fresh["interval_unavailability"].value
    )


@pytest.mark.parametrize("build", stored_models.BUILDS, ids=lambda build: build.__name__)
def test_a_campaign_of_version_1_with_behaviour_extends(build, tmp_path):
    folder = shutil.copytree(STORED / build.__name__, tmp_path / "campaign")
    options = stored_models.OPTIONS | {"runs": 12}
    assert dp.load_campaign(folder).runs == stored_models.OPTIONS["runs"]
    extended, fresh = dp.simulate(build(), out=folder, **options), dp.simulate(build(), **options)
    assert extended.measures == fresh.measures
    assert extended["failures"].value > 0


def test_a_fault_dictionary_of_version_1():
    found = dp.FaultDictionary.load(STORED / "dictionary.json")
    assert found.outcomes == {"masked": 0.7, "detected": 0.2, "silent corruption": 0.1}
    assert (found.patterns, found.source) == ({1: 3.0, 0x80: 1.0}, "adder")


def test_a_later_version_is_refused(tmp_path):
    later = json.loads((STORED / "dictionary.json").read_text()) | {"version": 99}
    (tmp_path / "later.json").write_text(json.dumps(later))
    with pytest.raises(dp.InputError, match="99"):
        dp.FaultDictionary.load(tmp_path / "later.json")


def test_a_large_server_of_version_1_extends_with_its_own_draws(tmp_path):
    folder = shutil.copytree(STORED / "large_server", tmp_path / "campaign")
    units = dp.Component(
        "u", failure=dp.Exponential(mean=300), repair=dp.Exponential(mean=20)
    ).copies(40)
    system = dp.System(Server("s", units, k=36, policy="cold"))
    extended = dp.simulate(system, horizon=500, runs=30, out=folder)
    assert extended["failures"].value == pytest.approx(6.5)  # as release 0.1.0 gives it
    assert dp.simulate(system, horizon=500, runs=40, out=folder).runs == 40


def test_a_trace_of_version_2():
    trace = dp.Trace.load(STORED.parent / "version-2" / "trace.parquet")
    assert (trace.watched["end"] - trace.watched["start"]).tolist() in ([8784, 8760], [8760, 8784])
    assert dp.analyze(trace)["unavailability"].value == pytest.approx(48 / 17_544)


def test_a_campaign_whose_result_was_corrected_opens_and_says_so(tmp_path):
    folder = shutil.copytree(SECOND / "with_a_voter", tmp_path / "campaign")
    options = stored_models.OPTIONS | {"runs": 12, "trace": True, "out": folder}
    with pytest.raises(dp.InputError, match="corrected since it was stored. An NMR now"):
        dp.simulate(stored_models.with_a_voter(), **options)
    assert dp.load_campaign(folder).runs == stored_models.OPTIONS["runs"]


@pytest.mark.parametrize(
    "build",
    [build for build in stored_models.BUILDS_0_2 if build is not stored_models.with_a_voter],
    ids=lambda build: build.__name__,
)
def test_a_campaign_of_release_0_2_opens_and_extends(build, tmp_path):
    folder = shutil.copytree(SECOND / build.__name__, tmp_path / "campaign")
    stored = dp.load_campaign(folder)
    outages = stored.trace.records.query("event == 'system_outage'")
    assert stored["failures"].value == pytest.approx(len(outages) / stored_models.OPTIONS["runs"])
    extended = dp.simulate(build(), out=folder, trace=True, **stored_models.OPTIONS | {"runs": 12})
    for measure, value in RECORDED["campaigns"][build.__name__].items():
        assert extended[measure].value == pytest.approx(value)


@pytest.mark.parametrize("build", stored_models.ESTIMATED_0_2, ids=lambda build: build.__name__)
def test_run_names_of_version_1_replay(build):
    for name, time, cause in RECORDED["runs"][build.__name__]:
        told = dp.explain(build(), run=name)
        assert (told.time, told.cause) == (pytest.approx(time), cause)
        assert told.minimal.failed


def test_a_run_name_replays_where_times_round_differently():
    name, time, _ = RECORDED["runs"]["with_rare_faults"][0]
    key, number, branches, horizon = names.lineage_of(name)

    def shifted(factor):
        moved = tuple(one._replace(now=one.now * factor) for one in branches)
        return dp.explain(
            stored_models.with_rare_faults(), run=names.name_of(key, number, moved, horizon)
        )

    assert shifted(1 + 1e-14).time == pytest.approx(time)
    with pytest.raises(dp.InputError, match="does not replay"):
        shifted(1 + 1e-6)


def test_a_fault_dictionary_of_release_0_2():
    found = dp.FaultDictionary.load(SECOND / "dictionary.json")
    assert found.outcomes == {"masked": 0.5, "crash": 0.25, "silent corruption": 0.25}
    assert (found.patterns, found.source) == ({2: 1.0, 0x10: 3.0}, "counter")


def test_each_pair_of_features_has_its_released_net_or_a_correction():
    released, same = json.loads((SECOND / "fingerprints.json").read_text("utf-8")), 0
    for key, digest in released.items():
        if tuple(pair := key.split("+")) in features.MEANINGLESS:
            continue
        system = features.system_with(*pair)
        is_same = fingerprint(as_translated(system, 2, features.HORIZON)).startswith(digest)
        assert is_same or corrections_since(system, 2), key
        same += is_same
    assert same > 0.75 * len(released)


def with_a_mission():
    unit = dp.Component("unit", failure=dp.Exponential(mean=20))
    mission = dp.PhasedMission("mission", [dp.Phase("launch", 5, unit, ageing=3)])
    return dp.System(dp.Series("all", [mission, unit]))


def test_a_mission_of_release_0_2_extends_unless_the_time_after_it_counts(tmp_path):
    options = {
        "horizon": 5,
        "runs": 8,
        "out": shutil.copytree(SECOND / "mission", tmp_path / "within"),
    }
    assert dp.simulate(with_a_mission(), **options).runs == 8
    options |= {
        "horizon": 50,
        "out": shutil.copytree(SECOND / "after_a_mission", tmp_path / "after"),
    }
    with pytest.raises(
        dp.InputError, match="corrected since it was stored. Components now go on ageing"
    ):
        dp.simulate(with_a_mission(), **options)
