"""Systems whose answers are known from elsewhere. The tests and the benchmarks share them."""

import random

import depend as dp
from components import Server
from scenarios import database, disk_array

E = dp.Exponential

# k, n, unit MTTF, MTTR and horizon; then unreliability, MTTF and unavailability, from the
# birth-death chain at 60 digits.
A = {
    "A1": ((2, 3, 1e3, 10, 1000), (0.0550554494603, 17500, 5.88003562952e-4)),
    "A2": ((2, 3, 1e6, 1, 1000), (5.99397004222e-9, 1.666675e11, 5.999988e-12)),
    "A3": ((17, 20, 1e6, 24, 87600), (1.40572385343e-10, 6.2265429867e14, 3.85752083706e-14)),
    "A4": ((16, 20, 1e5, 2, 876000), (2.6057477997e-12, 3.3617681626e17, 5.95294047966e-18)),
    "A5": ((4, 8, 1e6, 1, 10), (4.04112101476e-26, 1.4881130954e26, 6.71996639993e-27)),
}
B = 3.49782856224e-6
MEASURES = ("unreliability", "mttf", "unavailability")


def group(k, n, mttf, mttr, name="unit", crew=1):
    unit = dp.Component(
        name,
        failure=E(mean=mttf),
        repair=E(mean=mttr) if mttr else None,
        crew=dp.RepairCrew(f"{name} crew", crew) if crew and mttr else None,
    )
    return dp.KofN(f"{name}s", k, unit.copies(n))


def k_of_n(*arguments, **options):
    return dp.System(group(*arguments, **options))


def unbalanced():
    """A deep group, a pair with imperfect coverage, and a rare single point of failure.

    The rates are 1e4 and more apart, and each of the three causes a like share of the failures.
    """
    pair = dp.Component("node", failure=E(rate=1e-6), repair=E(mean=1)).copies(2)
    single = dp.Component("clock", failure=E(rate=1e-10), repair=E(mean=5))
    deep = group(1, 5, 100, 0.3)
    return dp.System(dp.Series("all", [deep, Server("pair", pair, coverage=1 - 5e-5), single]))


def rare_cases():
    """Name, system, measure, horizon and true value. B is by product form; C's unavailability
    is from the means, and its failures from the renewal equation."""
    for name, ((*shape, horizon), values) in A.items():
        for measure, value in zip(MEASURES, values) if name != "A1" else ():
            yield name, k_of_n(*shape), measure, horizon, value
    yield "B", database.build(), "unavailability", None, B
    yield "C", disk_array.build(), "unavailability", None, 2.29251095924e-13
    yield "C", disk_array.build(), "failures", 43800, 1.1634e-9


# Stations a side: states; long run below premium; chance of, and time, below minimum by 2,000 h.
# The first long-run value is exact (Quantitative Verification Benchmark Set); the rest are Storm's.
D = {
    2: (276, 3.84664376372e-5, 1.15839558e-3, 4.65919241e-3),
    16: (10132, 3.54911e-4, 1.04095149e-3, 4.20709451e-3),
    64: (151060, 1.29722e-3, 1.04454e-3, None),
}

# Years (None for the long run): seconds of downtime a year, and service calls in FIT.
DEFERRED = {
    1: (74, 1890),
    5: (121, 6693),
    10: (155, 9534),
    50: (216, 13467),
    100: (226, 14037),
    None: (235, 14607),
}

# Heinz's rates between zones, per million hours; restorations an hour; availability; outages an hour.
F = {
    "hardware": (
        {11: 1074.16, 13: 537.08, 14: 1611.24, 21: 1015.2799, 31: 181.02365, 32: 181.02365,
         33: 181.02365, 41: 78.947409, 42: 157.89481},
        1.0465116, 0.99937152, 6.577134e-4,
    ),
    "software": (
        {13: 4223.5526, 14: 8447.1052, 21: 946.41403, 31: 391.33352, 32: 195.66676,
         41: 85.093564, 43: 170.18712},
        2.2297297, 0.99971739, 6.301484e-4,
    ),
    "all causes": (
        {11: 3314.1246, 12: 795.38992, 13: 265.12997, 21: 931.06773, 22: 133.00967,
         31: 341.38081, 32: 341.38081},
        2.431761825, 0.99901810, 2.387737e-3,
    ),
}  # fmt: skip


def zone_chain(rates, restoration):
    moves = {(pair // 10, pair): rate * 1e-6 for pair, rate in rates.items()}
    moves |= {(pair, pair % 10): restoration for pair in rates}
    return dp.MarkovChain(moves, down=list(rates))


# k of the GPU cluster's 400 servers: measured and independent unavailability.
H = {
    392: (0.38053181, 0.59132278),
    380: (0.13764728, 1.6729919e-4),
    368: (2.0590258e-3, 6.0649731e-12),
}

# Random vectors; then stuck-at faults, those left by collapsing, and those detected.
ISCAS = {
    "c17": (65536, 34, 22, 22),
    "c432": (65536, 864, 524, 520),
    "c880": (65536, 1760, 942, 942),
    "c6288": (8192, 12576, 7744, 7710),
}


def banded_tree(n):
    """Each of n gates takes three of six neighbouring events."""
    pick, repair = random.Random(1), dp.Exponential(mean=10)
    units = [
        dp.Component(f"u{k}", failure=dp.Exponential(mean=1e4 + k), repair=repair) for k in range(n)
    ]
    near = [[units[(k + j) % n] for j in range(6)] for k in range(n)]
    return dp.System(
        dp.Series("top", [dp.Parallel(f"g{k}", pick.sample(near[k], 3)) for k in range(n)])
    )
