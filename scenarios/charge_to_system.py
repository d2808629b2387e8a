"""From a particle's charge in a latch, through an accumulator, to the failure of a triplex.

ngspice finds which strikes flip the latch. The gate level finds which flips are detected, and which give a
wrong output first. In the triplex a detected one costs its CPU a retry, and a silent one gets it shut off
until it is reintegrated. It needs ngspice.
"""

import depend as dp
from components import CPU, NMR
from faultmodels import Crash
from scenarios.gate_to_system import accumulator

HORIZON = 8760
RUNS = 20_000


def latch(capacitance: float = 1e-14, supply: float = 1.8) -> dp.Transistors:
    """Two inverters that hold each other, and one that drives the output."""
    netlist = f"""A latch
.model n nmos level=1 vto=0.45 kp=250u lambda=0.05
.model p pmos level=1 vto=-0.45 kp=80u lambda=0.05
.subckt inverter in out vdd
mp out in vdd vdd p w=0.6u l=0.18u
mn out in 0 0 n w=0.3u l=0.18u
cload out 0 {capacitance:g}
.ends
vdd vdd 0 {supply:g}
x1 q qb vdd inverter
x2 qb q vdd inverter
x3 qb out vdd inverter
.ic v(q)={supply:g} v(qb)=0
.tran 2p 2n
"""
    charges = [1e-14 * 2**k for k in range(6)]
    return dp.Transistors(netlist, charges=charges, latches=["q"], name="latch")


def build(
    capacitance: float = 1e-14,
    supply: float = 1.8,
    strikes: float = 1e-3,
    reintegration: float = 2.0,
) -> dp.System:
    """`strikes` is each CPU's rate of particle strikes an hour. All its cells are as hard as the latch."""
    cell = dp.inject(latch(capacitance, supply), injections="all").dictionary()
    effects = {"detected": Crash(duration=dp.Exponential(mean=0.01)), "silent corruption": Crash()}
    circuit = dp.inject(accumulator(8, "transient", cell), injections="all").dictionary(
        effects=effects
    )
    cpus = CPU("cpu", repair=dp.Exponential(mean=reintegration)).copies(3)
    injector = dp.Injector("strike", cpus, fault=circuit, interval=dp.Exponential(rate=3 * strikes))
    return dp.System(NMR("triplex", cpus), injectors=[injector])
