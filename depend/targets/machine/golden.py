"""The fault-free run, a step at a time, and when it reads and writes each register and byte."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from depend.errors import InputError
from depend.targets.machine.architectures import Architecture
from depend.targets.machine.emulator import RETURNED, Call, Emulator, Stopped
from depend.targets.machine.image import Image

MOST_STEPS = 200_000
Cell = str | int  # a register's name, or a byte's address


class Access(NamedTuple):
    is_write: bool
    address: int
    size: int


class Step(NamedTuple):
    """An instruction, or an IT block, at `pc`, after `time` others."""

    pc: int
    time: int
    accesses: list[Access]


class Golden:
    """`uses` says for each cell, by step, whether the step reads it or else replaces it.

    The `outputs`, which are spans of memory, and `registers` make the result, and count as read at the end.
    """

    def __init__(
        self, image: Image, cpu: Architecture, call: Call, outputs: Sequence[str] | None
    ) -> None:
        self.steps: list[Step] = []
        self.uses: dict[Cell, dict[int, bool]] = defaultdict(dict)
        self.fetched: set[int] = set()
        self._written: set[int] = set()
        emulator = Emulator(
            image, cpu, call, lambda *access: self.steps[-1].accesses.append(Access(*access))
        )
        self._trace(emulator, image, call.function)
        self.count, self.regions = emulator.count, emulator.regions
        self.outputs = self._outputs(image, outputs)
        size = image.results.get(call.function, cpu.bits // 8)
        if size is None and not outputs:
            raise InputError(
                f"the result of {call.function} is no integer: store it, and name it in outputs="
            )
        self._mask, self.registers = (
            2 ** (8 * (size or 0)) - 1,
            cpu.results[: -(-8 * (size or 0) // cpu.bits)],
        )
        if not (self.outputs or self.registers):
            raise InputError(
                f"{call.function} returns nothing and writes nothing, so no fault could show"
            )
        last: list[Cell] = [*self.registers, *(x for span in self.outputs for x in span)]
        for cell in last:
            self.uses[cell][len(self.steps)] = True
        self.result = self.result_of(emulator)

    def result_of(self, emulator: Emulator) -> list[int]:
        cpu = emulator.cpu
        value = sum(
            emulator.uc.reg_read(cpu.registers[name]) << k * cpu.bits
            for k, name in enumerate(self.registers)
        )
        return [
            value & self._mask,
            *(emulator.read(span.start, len(span)) for span in self.outputs),
        ]

    def _trace(self, emulator: Emulator, image: Image, name: str) -> None:
        import unicorn

        executed: list[tuple[int, int]] = []
        emulator.uc.hook_add(
            unicorn.UC_HOOK_CODE, lambda _, address, size, __: executed.append((address, size))
        )
        known: dict[tuple[int, bytes], tuple[set[str], set[str]]] = {}
        while len(self.steps) < MOST_STEPS:
            self.steps.append(step := Step(emulator.pc, emulator.count, []))
            executed.clear()
            try:
                emulator.run(1)
                ended = None
            except Stopped as stopped:
                ended = stopped
            own = [size for address, size in executed if address == step.pc]
            code = bytes(emulator.uc.mem_read(step.pc, own[0])) if own else b""
            if (ended and ended.how != RETURNED) or code == b"\x0f\x05":  # a system call on x86
                where = image.line_at(step.pc) or f"{step.pc:#x}"
                raise InputError(
                    f"with no fault, {name} stops at {where} ({ended.how if ended else 'system call'}). "
                    "It can use no operating system, shared library or device"
                )
            if (step.pc, code) not in known:
                known[step.pc, code] = emulator.cpu.uses(code, step.pc)
            length = _it_block(emulator, step.pc) if emulator.cpu.thumb else 0
            self._note(
                step, range(step.pc, step.pc + max(length, len(code))), *known[step.pc, code]
            )
            if ended:
                return
        raise InputError(f"{name} takes over {MOST_STEPS:,} instructions: give it a smaller input")

    def _note(self, step: Step, code: range, read: set[str], replaced: set[str]) -> None:
        now = len(self.steps) - 1
        self.fetched.update(code)
        cells: list[Cell] = [*code, *read, *replaced]
        for cell in cells:
            self.uses[cell][now] = cell not in replaced
        for is_write, address, size in step.accesses:
            for byte in range(address, address + size):
                self.uses[byte].setdefault(now, not is_write)
                if is_write:
                    self._written.add(byte)

    def _outputs(self, image: Image, names: Sequence[str] | None) -> list[range]:
        if names is not None:
            return [
                self.regions.get(name)
                or range((one := image.symbol(name)).address, one.address + one.size)
                for name in names
            ]
        spans: list[range] = []
        for byte in sorted(x for x in self._written if x not in self.regions["stack"]):
            start = spans.pop().start if spans and spans[-1].stop == byte else byte
            spans.append(range(start, byte + 1))
        return spans


def _it_block(emulator: Emulator, pc: int) -> int:
    """Its length in bytes, if one begins at `pc`."""
    word, length = emulator.read(pc, 2), 2
    if word >> 8 != 0xBF or not word & 15:
        return 0
    for _ in range(5 - (word & -word).bit_length()):
        length += 4 if emulator.read(pc + length, 2) >> 11 >= 0b11101 else 2
    return length
