"""Wrong majorities, and replicas that are lanes of a CPU, a memory and a link."""

import math

import numpy as np
import pytest
from support import C, E, at, near, run_once, spans

import depend as dp
import faultmodels as fm
from components import CPU, NMR, Link, Memory, Voter
from faultmodels import BitFlip, Crash, MessageLoss, StuckAt

PLUS_ONE = fm.WrongValue(change=lambda value, random: value + 1)


def voted(cpus, injectors, compute=lambda cpu: 42, **options):
    nmr, votes = NMR("nmr", cpus, **options), []

    def control(run):
        votes.append((yield run[nmr].execute(1.0, compute)))

    result = run_once(nmr, control, 2, injectors=injectors)
    return votes[0], result


@pytest.mark.parametrize(
    ("count", "wrong", "down"),
    [(3, 1, 0), (3, 2, 0), (3, 3, 0), (3, 2, 1), (2, 2, 0), (5, 2, 0), (5, 5, 0), (5, 3, 2)],
)
def test_the_group_fails_just_if_the_vote_is_wrong(count, wrong, down):
    cpus = CPU("cpu").copies(count)
    errors = [at(0.5, cpu, PLUS_ONE) for cpu in cpus[:wrong]]
    crashes = [at(0.1, cpu, fm.Crash()) for cpu in cpus[count - down :]]
    vote, result = voted(cpus, errors + crashes)
    is_wrong = 2 * wrong > count
    assert (vote.value, result["unreliability"].value) == (42 + is_wrong, is_wrong)
    assert ("masked" in set(result.trace.records["event"])) != is_wrong


def test_common_mode_errors_at_their_rate():
    cpus = CPU("cpu", repair=C(value=0.01)).copies(3)
    nmr = NMR("nmr", cpus)

    def control(run):
        while True:
            yield run[nmr].execute(1.0, lambda cpu: 42)

    shock = dp.CommonCauseInjector(
        "shock", cpus, interval=E(rate=0.01), probability=0.9, fault=PLUS_ONE
    )
    found = dp.simulate(
        dp.System(nmr, injectors=[shock], processes=[control]), horizon=20, runs=600
    )
    near(found["unreliability"], -math.expm1(-0.972 * 0.01 * 20))


@pytest.mark.parametrize(("bits", "fails"), [((9, 9, 9), 1), ((0, 1, 2), 0)])
def test_errors_in_every_replica_that_the_computation_may_mask(bits, fails):
    cpus = CPU("cpu").copies(3)
    flips = [at(0.5, cpu, fm.BitFlip(address=0, bit=bit)) for cpu, bit in zip(cpus, bits)]
    vote, result = voted(cpus, flips, lambda cpu: cpu.registers.read(0) > 100)
    assert (vote.value, result["unreliability"].value) == (bool(fails), fails)


def test_a_unanimous_error_within_the_tolerance_is_none():
    cpus = CPU("cpu").copies(3)
    _, result = voted(cpus, [at(0.5, cpu, PLUS_ONE) for cpu in cpus], voter=Voter("v", tolerance=2))
    assert result["unreliability"].value == 0


def test_no_majority_leaves_the_healthy_cpu_on():
    cpus = CPU("cpu").copies(3)
    minus_one = fm.WrongValue(change=lambda value, random: value - 1)
    vote, result = voted(cpus, [at(0.5, cpus[0], PLUS_ONE), at(0.5, cpus[2], minus_one)])
    assert not vote.agreed
    assert [name for name, *_ in spans(result)] == ["cpu[0]", "cpu[2]"]


def counting_in_lanes(faults, code="none"):
    """Each lane counts in its memory, once an hour."""
    parts = {
        "cpu": CPU("cpu", repair=C(value=2.5)).copies(3),
        "ram": Memory("ram", size=2, code=code, repair=C(value=2.5)).copies(3),
        "bus": Link("bus", delay=0.25).copies(3),
    }
    lanes = [dp.Series(f"lane {k}", lane) for k, lane in enumerate(zip(*parts.values()))]
    nmr, values = NMR("nmr", lanes), []

    def count(cpu):
        cpu.memory.write(0, cpu.memory.read(0) + 1)
        return cpu.memory.read(0)

    def program(run):
        for _ in range(9):
            values.append((yield run[nmr].execute(0.75, count)).value)

    injectors = [at(time, parts[kind][k], fault) for time, kind, k, fault in faults]
    return run_once(nmr, program, injectors=injectors), values


@pytest.mark.parametrize(
    ("kind", "fault", "code", "outage"),
    [
        ("ram", fm.BitFlip(address=0, bit=9), "none", ("cpu[1]", 2, 4.5)),
        ("ram", fm.BitFlip(address=0, bit=9), "parity", ("ram[1]", 1.75, 4.25)),
        ("ram", fm.Crash(), "none", ("ram[1]", 1.5, 4)),
        ("bus", fm.MessageCorruption(), "none", ("cpu[1]", 2, 4.5)),
        ("bus", fm.MessageLoss(), "none", ("cpu[1]", 2, 4.5)),
    ],
)
def test_a_lane_rejoins_with_a_copy_of_the_memory(kind, fault, code, outage):
    """The second fault is masked only if the first lane has the right count by then."""
    result, values = counting_in_lanes([(1.5, kind, 1, fault), (6.5, "cpu", 0, PLUS_ONE)], code)
    assert values == list(range(1, 10))
    assert spans(result) == [outage, ("cpu[0]", 7, 9.5)]
    assert result["failures"].value == 0


def test_the_same_corruption_on_every_link_is_a_failure():
    plus_one = fm.MessageCorruption(change=lambda value, random: value + 1)
    result, values = counting_in_lanes([(1.5, "bus", k, plus_one) for k in range(3)])
    assert (values[:3], result["failures"].value) == ([1, 3, 3], 1)


def test_reintegration_does_not_spread_a_correctable_error():
    flips = [
        (3.5, "ram", 0, fm.BitFlip(address=1, bit=2)),
        (6.5, "ram", 1, fm.BitFlip(address=1, bit=3)),
    ]
    result, _ = counting_in_lanes([(1.5, "cpu", 1, PLUS_ONE), *flips], "secded")
    errors = result.trace.records.query("event == 'error'")
    assert errors[["component", "type", "start"]].to_numpy().tolist() == [
        ["ram[0]", "corrected", 5]
    ]


def test_a_lane_needs_one_cpu():
    lanes = [dp.Series(f"lane {k}", CPU(f"cpu {k}").copies(2)) for k in range(3)]
    with pytest.raises(dp.DependError, match="'lane 0' has 2"):
        voted(lanes, [])


def frames(computations, injectors_on, period=1.0, expected=None, **options):
    """Three CPUs run the computations in turn, each for an hour."""
    cpus, values = CPU("cpu", repair=C(value=2)).copies(3), []
    nmr = NMR("nmr", cpus, **options)

    def program(run):
        for compute in computations:
            values.append((yield run[nmr].execute(1, compute, expected=expected)).value)
            yield run.env.timeout(period - 1)

    return run_once(nmr, program, injectors=injectors_on(cpus)), values


def flipped(count):
    return lambda cpus: [at(0.5, cpu, fm.BitFlip(address=0, bit=5)) for cpu in cpus[:count]]


def test_wrong_data_that_a_job_has_moved_is_still_wrong():
    def move(cpu):
        cpu.registers.write(1, cpu.registers.read(0))
        cpu.registers.write(0, 0)
        return 0

    result, values = frames([move, lambda cpu: cpu.registers.read(1)], flipped(2))
    assert values == [0, 32]
    assert [start for _, start, _ in spans(result, "system_outage")] == [2]


def test_an_error_that_a_vote_showed_harmless_stays_so():
    def faults(cpus):
        return [*flipped(2)(cpus), at(1.5, cpus[2], fm.Crash())]

    result, _ = frames([lambda cpu: cpu.registers.read(0) & 1] * 4, faults)
    assert result["failures"].value == 0


@pytest.mark.parametrize(("mask", "failures"), [(1, 0), (32, 1)])
def test_the_expected_result_decides(mask, failures):
    result, _ = frames([lambda cpu: cpu.registers.read(0) & mask], flipped(3), expected=0)
    assert result["failures"].value == failures


def test_a_job_that_missed_its_vote_does_not_run_after_the_repair():
    def count(cpu):
        cpu.registers.write(0, cpu.registers.read(0) + 1)
        return cpu.registers.read(0)

    def crashes(cpus):
        return [at(1.5, cpus[0], fm.Crash()), at(6.5, cpus[1], fm.Crash())]

    result, values = frames([count] * 8, crashes, period=1.2)
    assert (values, result["failures"].value) == (list(range(1, 9)), 0)


def test_dictionaries_of_arrays_are_compared():
    _, values = frames([lambda cpu: {"u": np.ones(2)}], flipped(0))
    assert values[0]["u"].tolist() == [1, 1]


def test_a_cpu_that_is_back_before_the_vote_is_not_shut_off_as_late():
    result, _ = frames(
        [lambda cpu: 1] * 3, lambda cpus: [at(0.2, cpus[0], fm.Crash(duration=C(0.5)))]
    )
    assert spans(result) == [("cpu[0]", 0.2, 0.7)]


def lanes_under(faults, horizon=9, shut_off=True, pause=0):
    """Three lanes that count, one a frame. Each fault is a kind of part, a lane, a time and a model."""
    reboot = dp.Constant(1.5)
    parts = {
        "cpu": CPU("cpu", repair=reboot).copies(3),
        "ram": Memory("ram", size=4, repair=dp.Constant(1000)).copies(3),
        "link": Link("link", repair=reboot).copies(3),
    }
    lanes = [dp.Series(f"lane {k}", own) for k, own in enumerate(zip(*parts.values()))]
    group, votes = NMR("nmr", lanes, shut_off=shut_off), []

    def count(cpu):
        cpu.memory.write(0, cpu.memory.read(0) + 1)
        return cpu.memory.read(0)

    def control(run):
        while True:
            votes.append((yield run[group].execute(1, count)))
            yield run.env.timeout(pause)

    injectors = [at(time, parts[kind][k], fault) for kind, k, time, fault in faults]
    return run_once(group, control, horizon, injectors=injectors), votes


def down_for(time):
    return Crash(duration=dp.Constant(time))


def test_a_reboot_does_not_cure_a_stuck_bit():
    _, votes = lanes_under([("ram", 0, 0.5, StuckAt(address=0, bit=6, value=1))])
    assert [k for k, vote in enumerate(votes) if vote.dissenters] == [0, 3, 6]


@pytest.mark.parametrize("wrong", [0, 1])
def test_a_lane_does_not_copy_one_that_was_outvoted(wrong):
    faults = [("ram", wrong, 0.5, BitFlip(address=0, bit=4)), ("cpu", 2, 1.1, down_for(0.1))]
    result, votes = lanes_under(faults, shut_off=False, pause=1)
    assert [vote.value for vote in votes] == [1, 2, 3, 4, 5]
    assert result["failures"].value == 0


def test_when_all_lanes_have_been_down_the_newest_state_counts():
    faults = [
        ("cpu", 0, 0.5, down_for(4)),
        ("link", 1, 4.1, down_for(0.5)),
        ("link", 2, 4.2, down_for(0.5)),
    ]
    result, votes = lanes_under(faults)
    values = [vote.value for vote in votes if vote.agreed]
    assert values == list(range(1, len(values) + 1)) and len(values) > 4
    assert result["failures"].value == 1  # the outage, and not again each job that it spoilt


@pytest.mark.parametrize(("kind", "fault"), [("cpu", down_for(0.05)), ("link", MessageLoss())])
def test_faults_that_keep_two_lanes_from_a_vote_are_blamed(kind, fault):
    result, _ = lanes_under([(kind, 0, 0.2, fault), (kind, 1, 0.6, fault)], horizon=1.2)
    assert result["failures"].value == 1
    assert "failed" in dp.fault_report(result.trace).faults["outcome"].tolist()
