"""From transients in a circuit's gates, through a fault dictionary, to the failure of a triplex.

The circuit is an accumulator whose register is guarded by a parity bit. The experiment finds what
share of transients is masked, detected or silent. In the triplex a detected one costs its CPU a
short retry, and a silent one gets the CPU outvoted and shut off until it is reintegrated.
"""

import depend as dp
from components import CPU, NMR
from faultmodels import Crash

HORIZON = 8760
RUNS = 20_000


def accumulator(
    bits: int, faults: str = "transient", cell: dp.FaultDictionary | None = None
) -> dp.Circuit:
    """It adds its input to a register, and shows the register while `show` is high."""
    lines = ["INPUT(show)", "INPUT(c0)", "OUTPUT(alarm)"]
    for i in range(bits):
        lines += [
            f"INPUT(x{i})",
            f"OUTPUT(y{i})",
            f"r{i} = DFF(s{i})",
            f"half{i} = XOR(x{i}, r{i})",
            f"s{i} = XOR(half{i}, c{i})",
            f"y{i} = AND(r{i}, show)",
        ]
        if i < bits - 1:
            lines += [
                f"g{i} = AND(x{i}, r{i})",
                f"p{i} = AND(half{i}, c{i})",
                f"c{i + 1} = OR(g{i}, p{i})",
            ]
    sums, held = (", ".join(f"{name}{i}" for i in range(bits)) for name in "sr")
    lines += [f"odd = XOR({sums})", "parity = DFF(odd)", f"alarm = XOR(parity, {held})"]
    return dp.Circuit(
        "\n".join(lines),
        vectors=128,
        faults=faults,
        cell=cell,
        alarms=["alarm"],
        name="accumulator",
    )


def build(bits: int = 8, transients: float = 2e-3, reintegration: float = 2.0) -> dp.System:
    """`transients` is the rate of gate-level transients in each CPU, per hour."""
    effects = {"detected": Crash(duration=dp.Exponential(mean=0.01)), "silent corruption": Crash()}
    dictionary = dp.inject(accumulator(bits), injections="all").dictionary(effects=effects)
    cpus = CPU("cpu", repair=dp.Exponential(mean=reintegration)).copies(3)
    injector = dp.Injector(
        "transient", cpus, fault=dictionary, interval=dp.Exponential(rate=3 * transients)
    )
    return dp.System(NMR("triplex", cpus), injectors=[injector])
