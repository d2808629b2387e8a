"""The models of the stored files in `fixtures/version-1` and `fixtures/release-0.2.0`.

A campaign's fingerprint holds the text of its processes, so never edit them.
"""

import depend as dp
from components import CPU, NMR, Link, Memory, Server
from faultmodels import BitFlip, MessageLoss, WrongValue

OPTIONS = {"horizon": 50, "seed": 3, "runs": 4}


def with_processes():
    cpu = CPU("cpu", failure=dp.Weibull(shape=2, scale=40), repair=dp.Constant(value=2))
    link, memory = Link("link", delay=0.1), Memory("ram", size=4, code="secded", scrub_interval=9)

    def ping(run: dp.Run) -> dp.Process:
        while True:
            yield run.env.timeout(run.draw(dp.Exponential(mean=3), "gap"))
            run[link].send(run.random("payload").random())
            run.record("up", run.is_up(system[cpu.name]))

    injectors = [
        dp.Injector("upset", [memory], interval=dp.Exponential(mean=9), fault=BitFlip()),
        dp.ScheduledInjector("loss", [link], times=[5, 20], fault=MessageLoss()),
    ]
    system = dp.System(
        dp.Series("all", [cpu, memory]), parts=[link], injectors=injectors, processes=[ping]
    )
    return system


class Alternating(dp.Injector):
    def declare(self, net, strikes):
        net.activity(self.name, self.interval, effects=strikes[0], kind="failure")

    def process(self, run):
        yield run.env.timeout(7)
        run.fail(self.targets[1], cause="planned")


def with_a_subclass():
    units = dp.Component("x", repair=dp.Constant(value=30)).copies(2)
    injector = Alternating("hit", units, interval=dp.Exponential(mean=10))
    return dp.System(dp.Parallel("pair", units), injectors=[injector])


BUILDS = [with_processes, with_a_subclass]


def with_a_voter():
    cpus = CPU("cpu", failure=dp.Exponential(mean=400), repair=dp.Constant(value=3)).copies(3)
    triplex = NMR("triplex", cpus)

    def control(run):
        while True:
            yield run[triplex].execute(1.0, lambda cpu: 42)

    errors = dp.Injector("error", cpus, interval=dp.Exponential(mean=6), fault=WrongValue())
    return dp.System(triplex, injectors=[errors], processes=[control])


def with_maintenance():
    life = dp.Weibull(shape=2, scale=30)
    units = dp.Component("pump", failure=life, repair=dp.Exponential(mean=8)).copies(2)
    policies = [
        dp.AgeReplacement("by age", units[:1], age=15, duration=4),
        dp.BlockReplacement("by date", units[1:], interval=17, duration=4),
    ]
    return dp.System(dp.Parallel("pair", units), maintenance=policies)


def with_many_spares():
    unit = dp.Component("u", failure=dp.Exponential(mean=200), repair=dp.Exponential(mean=20))
    return dp.System(Server("s", unit.copies(40), k=36, policy="cold"))


def with_rare_faults():
    """Its failing runs hold forced activities and forced results of `run.chance`."""
    unit = dp.Component("unit", failure=dp.Exponential(mean=1e5), repair=dp.Exponential(mean=5))
    units = unit.copies(2)

    def check(run):
        while True:
            yield run.env.timeout(run.draw(dp.Exponential(mean=2), "gap"))
            if not run.is_up(units[0]) and run.chance(1e-4, "takeover"):
                run.fail(cause="no takeover")

    return dp.System(dp.Parallel("pair", units), processes=[check])


def with_a_score():
    """Its failing runs hold splits."""

    def walk(run):
        for height in range(1, 7):
            yield run.env.timeout(1)
            if run.random("step").getrandbits(2):
                return
            run.score(height)
        run.fail(cause="top")

    return dp.System(dp.Component("part"), processes=[walk])


BUILDS_0_2 = [*BUILDS, with_a_voter, with_maintenance, with_many_spares]
ESTIMATED_0_2 = [with_rare_faults, with_a_score]
