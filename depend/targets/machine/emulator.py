"""One function of an image, called again and again on one emulator."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from depend.errors import InputError
from depend.targets.machine.architectures import Architecture
from depend.targets.machine.image import EXECUTE, READ, WRITE, Image

PAGE, STACK = 4096, 16384
RETURNED, HALTED = "returned", "halted"
_FREE = 0x7000_0000  # from where to look for room for the stack and the arguments
_TRAPS = {
    "UNMAPPED": "bad address",
    "PROT": "protected address",
    "UNALIGNED": "unaligned access",
    "INSN_INVALID": "invalid instruction",
    "EXCEPTION": "processor exception",
}


class Call(NamedTuple):
    """An argument is a number, or bytes to point to. Reaching one of `detectors` ends a run."""

    function: str
    arguments: Sequence[int | bytes]
    detectors: Sequence[str]


class Stopped(Exception):
    """The run has ended: it `RETURNED`, `HALTED`, reached a detector, or met a trap."""

    def __init__(self, how: str, is_trap: bool = False) -> None:
        self.how, self.is_trap = how, is_trap


class Emulator:
    """`regions` names the stack and the arguments. `on_access` hears each load and store before it."""

    def __init__(
        self,
        image: Image,
        cpu: Architecture,
        call: Call,
        on_access: Callable[[bool, int, int], None] | None = None,
    ) -> None:
        import unicorn

        self.cpu, self.uc, self._error = cpu, unicorn.Uc(*cpu.emulator), unicorn.UcError
        if (
            cpu.bits == 64
        ):  # or the top bits of an address would be ignored, where a processor traps
            self.uc.ctl_set_tlb_mode(unicorn.UC_TLB_VIRTUAL)  # type: ignore[attr-defined]
        self.regions: dict[str, range] = {}
        self._rights: dict[int, int] = {}
        self._load(image, call)
        self._ends = {image.symbol(name).address: name for name in call.detectors} | {
            self._return: RETURNED
        }
        self.uc.ctl_exits_enabled(True)
        self.uc.ctl_set_exits(list(self._ends))
        self.entry = self.pc = image.symbol(call.function).address
        self._context, self._counter = self.uc.context_save(), ctypes.c_int64()
        self._fresh = [
            (start, bytes(self.uc.mem_read(start, size)), rights)
            for start, size, rights in self._spans()
            if rights & WRITE
        ]
        self._patched: list[tuple[int, bytes]] = []
        _count_instructions(self.uc, self._counter)
        if on_access:
            kinds = unicorn.UC_HOOK_MEM_READ | unicorn.UC_HOOK_MEM_WRITE
            self.uc.hook_add(
                kinds,
                lambda _, kind, address, size, *__: on_access(
                    kind == unicorn.UC_MEM_WRITE, address, size
                ),
            )

    def _load(self, image: Image, call: Call) -> None:
        cpu, uc = self.cpu, self.uc
        if len(call.arguments) > len(cpu.arguments):
            raise InputError(
                f"on {cpu.name} a function can be given at most {len(cpu.arguments)} arguments"
            )
        contents = [(one.address, one.content) for one in image.segments] + image.patches
        for address, content, rights in image.segments:
            self._allow(address, len(content), rights)
        self._return, values = self._room(PAGE, READ | EXECUTE), list(call.arguments)
        stack = self._room(STACK, READ | WRITE)
        self.regions["stack"] = range(stack, stack + STACK)
        for k, value in enumerate(values):
            if isinstance(value, bytes):
                values[k] = address = self._room(len(value), READ | WRITE)
                self.regions[f"argument {k + 1}"] = range(address, address + len(value))
                contents.append((address, value))
        given = {cpu.stack: stack + STACK - 16, **dict(zip(cpu.arguments, values))}
        if cpu.link:
            given[cpu.link] = self._return | cpu.thumb
        else:
            from unicorn.x86_const import UC_X86_REG_FS_BASE

            given[cpu.stack] = top = stack + STACK - 24
            contents.append((top, self._return.to_bytes(8, "little")))
            uc.reg_write(
                UC_X86_REG_FS_BASE, self._room(PAGE, READ)
            )  # for a stack protector's canary
        if "gp" in cpu.registers and "__global_pointer$" in image.symbols:
            given["gp"] = image.symbols["__global_pointer$"].address
        for span in self._spans():
            uc.mem_map(*span)
        for address, content in contents:
            uc.mem_write(address, content)
        for name, value in given.items():
            uc.reg_write(cpu.registers[name], int(value) % 2**cpu.bits)

    def _allow(self, address: int, size: int, rights: int) -> None:
        for page in range(address // PAGE, (address + max(size, 1) - 1) // PAGE + 1):
            self._rights[page] = self._rights.get(page, 0) | rights

    def _room(self, size: int, rights: int) -> int:
        """With nothing on either side, so that overrunning it traps."""
        address = _FREE
        while any(
            page in self._rights
            for page in range(address // PAGE - 1, (address + size) // PAGE + 2)
        ):
            address += 16 * PAGE
        self._allow(address, size, rights)
        return address

    def _spans(self) -> list[tuple[int, int, int]]:
        spans: list[tuple[int, int, int]] = []
        for page, rights in sorted(self._rights.items()):
            if spans and sum(spans[-1][:2]) == page * PAGE and spans[-1][2] == rights:
                spans[-1] = (spans[-1][0], spans[-1][1] + PAGE, rights)
            else:
                spans.append((page * PAGE, PAGE, rights))
        return spans

    @property
    def count(self) -> int:
        """The instructions begun since the call."""
        return self._counter.value

    def rights(self, address: int) -> int:
        return self._rights.get(address // PAGE, 0)

    def restart(self) -> None:
        self.uc.context_restore(self._context)
        while self._patched:
            self._store(*self._patched.pop())
        for address, content, _ in self._fresh:
            self._store(address, content)
        self.pc, self._counter.value = self.entry, 0

    def read(self, address: int, size: int) -> int:
        return int.from_bytes(self.uc.mem_read(address, size), "little")

    def write(self, address: int, size: int, value: int) -> None:
        """It reaches code and constants too, until the next restart."""
        if not self.rights(address) & WRITE:
            self._patched.append((address, bytes(self.uc.mem_read(address, size))))
        self._store(address, value.to_bytes(size, "little"))

    def _store(self, address: int, content: bytes) -> None:
        self.uc.mem_write(address, content)
        if self.rights(address) & EXECUTE:
            self.uc.ctl_remove_cache(address, address + len(content))

    def run(self, instructions: int) -> None:
        """Go on for so many, or to the end of an IT block. It raises `Stopped` if the run ends."""
        if instructions > 0 and self.pc not in self._ends:
            wanted = self.count + instructions
            try:
                self.uc.emu_start(self.pc | self.cpu.thumb, 0, 0, instructions)
            except self._error as error:
                raise Stopped(
                    next((said for key, said in _TRAPS.items() if key in str(error)), "trap"), True
                ) from None
            self.pc = self.uc.reg_read(self.cpu.pc)
            if self.pc not in self._ends and self.count < wanted:
                raise Stopped(HALTED)
        if self.pc in self._ends:
            raise Stopped(self._ends[self.pc])


def _count_instructions(uc: Any, counter: ctypes.c_int64) -> None:
    """Unicorn keeps its own count private, and a hook in Python would cost a hundred instructions' time."""
    import unicorn
    from unicorn.unicorn_py3.unicorn import uclib

    handle, everywhere = ctypes.c_size_t(), (ctypes.c_uint64(1), ctypes.c_uint64(0))
    callback = ctypes.c_void_p(_counting().address)
    uclib.uc_hook_add(
        uc._uch,
        ctypes.byref(handle),
        unicorn.UC_HOOK_CODE,
        callback,
        ctypes.byref(counter),
        *everywhere,
    )


@functools.cache
def _counting() -> Any:
    import numba
    from numba import types

    def count(engine: Any, address: int, size: int, total: Any) -> None:
        total[0] += 1

    return numba.cfunc(
        types.void(types.voidptr, types.uint64, types.uint32, types.CPointer(types.int64))
    )(count)
