"""Bit flips in the registers and data of a small C program, bare and with two kinds of protection.

`duplicated` works out its result twice. `checked` compares its data with a copy, and then waits before it
uses them: its coverage is better than the bare program's, yet more faults make it fail. The source is
firmware/filter.c. It needs the extra "machine".
"""

from pathlib import Path

import depend as dp

INJECTIONS = "all"


def build(processor: str = "cortex-m") -> dict[str, dp.MachineCode]:
    """`processor` is cortex-m, risc-v or x86-64."""
    path = Path(__file__).parent / "firmware" / f"{processor}.elf"
    return {
        name: dp.MachineCode(path, name, detectors=["alarm"])
        for name in ("plain", "duplicated", "checked")
    }
