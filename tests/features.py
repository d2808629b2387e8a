"""Every feature of a model, to be put on one pair of units in any combination.

A feature changes a `Draft`. With ``neutral=True`` it takes the setting at which it should change nothing.
"""

import depend as dp
from components import Server
from faultmodels import Crash, Hang

HORIZON = 120  # hours, at which several periodic events are due
MEASURES = ("unreliability", "interval_unavailability", "point_unavailability", "failures")
MEANINGLESS = [("beta factor", "mutual exclusion"), ("shocks", "mutual exclusion")]
FEATURES = {}


def hours(time):
    return f"{time} h"


def random(mean):
    return dp.Exponential(mean=hours(mean))


class Draft:
    """Each of `roots`, `parts`, `injectors` and `maintenance` is a function of the list of units."""

    def __init__(self, time_unit="h"):
        self.time_unit, self.unit = time_unit, {"failure": random(90), "repair": random(12)}
        self.roots, self.parts, self.injectors, self.maintenance = [], [], [], []

    def system(self):
        units = dp.BasicEvent("u", fails_while_down=False, **self.unit).copies(2)
        roots = [make(units) for make in self.roots]
        return dp.System(
            dp.Series("top", [dp.Parallel("pair", units), *roots]),
            parts=[make(units) for make in self.parts],
            injectors=[make(units) for make in self.injectors],
            maintenance=[make(units) for make in self.maintenance],
            time_unit=self.time_unit,
        )


def system_with(*names, neutral=(), time_unit="h", also=lambda draft: None):
    draft = Draft(time_unit)
    for name in names:
        FEATURES[name](draft, name in neutral)
    also(draft)
    return draft.system()


def feature(function):
    FEATURES[function.__name__.replace("_", " ")] = function
    return function


@feature
def cold_standby(draft, neutral):
    draft.roots.append(lambda u: Server("cold", u, policy="hot" if neutral else "cold"))


@feature
def warm_standby(draft, neutral):
    dormancy = 1 if neutral else 0.4
    draft.roots.append(lambda u: Server("warm", u, policy="warm", dormancy=dormancy))


@feature
def coverage(draft, neutral):
    options = {} if neutral else {"coverage": 0.8, "recovery": random(2)}
    draft.roots.append(lambda u: Server("covered", u, policy="degradation", **options))


@feature
def deferred_repair(draft, neutral):
    draft.roots.append(lambda u: Server("deferred", u, repair_after=1 if neutral else 2))


@feature
def load_sharing(draft, neutral):
    draft.roots.append(lambda u: dp.LoadSharing("load", 1, u, exponent=0 if neutral else 2))


@feature
def spare_gate(draft, neutral):
    draft.unit["dormancy"] = 1 if neutral else 0.3
    draft.roots.append(lambda u: dp.SpareGate("gate", u))


@feature
def repeating_phases(draft, neutral):
    def mission(units):
        either = dp.Parallel("in the cycle", units)
        hard = dp.Phase("hard", hours(10), either, ageing=1 if neutral else 3, repairable=neutral)
        return dp.PhasedMission("cycle", [dp.Phase("calm", hours(30), either), hard], repeat=True)

    draft.roots.append(mission)


@feature
def a_mission_that_ends(draft, neutral):
    def mission(units):
        ageing = 1 + 1e-11 if neutral else 4
        launch = dp.Phase("launch", hours(7), dp.Parallel("at launch", units), ageing=ageing)
        return dp.PhasedMission("mission", [launch])

    draft.roots.append(mission)


@feature
def repair_crew(draft, neutral):
    draft.unit["crew"] = dp.RepairCrew("crew", 2 if neutral else 1)


@feature
def probability(draft, neutral):
    draft.unit["probability"] = 1 - 1e-11 if neutral else 0.6


@feature
def beta_factor(draft, neutral):
    draft.injectors.append(lambda u: dp.BetaFactor("beta", u, beta=1e-11 if neutral else 0.2))


@feature
def shocks(draft, neutral):
    options = {"interval": random(200), "probability": 0 if neutral else 0.5}
    draft.injectors.append(lambda u: dp.CommonCauseInjector("shock", u, **options))


@feature
def propagation(draft, neutral):
    options = {"factor": 1 if neutral else 3, "duration": random(8)}
    draft.injectors.append(lambda u: dp.PropagatingInjector("heat", u, **options))


@feature
def drill(draft, neutral):
    times = [dp.duration(hours(500 if neutral else 60), draft.time_unit)]
    draft.injectors.append(lambda u: dp.ScheduledInjector("drill", u[:1], times=times))


@feature
def intermittent_fault(draft, neutral):
    fault = Crash(duration=random(3), dormant=random(20))
    interval = random(1e14 if neutral else 150)
    draft.injectors.append(lambda u: dp.Injector("glitch", u[1:], interval=interval, fault=fault))


@feature
def hang(draft, neutral):
    fault, interval = Hang(detection=random(2)), random(1e14 if neutral else 150)
    draft.injectors.append(lambda u: dp.Injector("hang", u[:1], interval=interval, fault=fault))


@feature
def dependency(draft, neutral):
    power = dp.BasicEvent("power", failure=random(200), repair=random(5))
    chance = 0 if neutral else 0.7
    draft.parts.append(lambda u: dp.FunctionalDependency("feed", [power, u[0]], probability=chance))


@feature
def mutual_exclusion(draft, neutral):
    never = dp.BasicEvent("never")
    draft.parts.append(lambda u: dp.MutualExclusion("one", [u[0], never if neutral else u[1]]))


@feature
def sequence_enforcer(draft, neutral):
    past = dp.HouseEvent("past", holds=True)
    draft.parts.append(lambda u: dp.SequenceEnforcer("order", [past if neutral else u[0], u[1]]))


@feature
def proof_test(draft, neutral):
    options = {"diagnostic_coverage": 1} if neutral else {"coverage": 0.9, "duration": hours(2)}
    options |= {"interval": hours(20), "staggered": True, "cost": 1}
    draft.maintenance.append(lambda u: dp.ProofTest("test", u, **options))


@feature
def inspection(draft, neutral):
    options = {"interval": hours(15), "onset": random(40), "detection": 0.7, "duration": random(1)}
    if neutral:
        options |= {"onset": random(1e-9), "detection": 0}
    draft.maintenance.append(lambda u: dp.Inspection("look", u, replacement_cost=3, **options))


@feature
def block_replacement(draft, neutral):
    options = {"interval": hours(700 if neutral else 35), "duration": hours(1), "staggered": True}
    draft.maintenance.append(lambda u: dp.BlockReplacement("block", u, cost=2, **options))


@feature
def age_replacement(draft, neutral):
    options = {"age": hours(700 if neutral else 35), "duration": random(1), "cost": 2}
    draft.maintenance.append(lambda u: dp.AgeReplacement("age", u, **options))


@feature
def imperfect_repair(draft, neutral):
    factor = 1 - 1e-11 if neutral else 0.5
    options = {"success": 1 if neutral else 0.7, "life_factor": factor, "renew_after": 2}
    draft.maintenance.append(lambda u: dp.ImperfectRepair("poor", u, **options))


@feature
def spare_stock(draft, neutral):
    lead = random(1e-3 if neutral else 20)
    options = {"size": 3 if neutral else 1, "lead_time": lead, "cost": 1}
    draft.maintenance.append(lambda u: dp.SpareStock("stock", u, **options))


@feature
def costs(draft, neutral):
    draft.maintenance.append(lambda u: dp.Costs("costs", u, failure_cost=0 if neutral else 5))
