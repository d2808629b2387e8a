"""What an ELF file holds: memory, symbols and source lines."""

import bisect
import io
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from depend._util import checks
from depend._util.files import reason
from depend.errors import InputError

MAX_BYTES = 2**26
READ, WRITE, EXECUTE = 1, 2, 4
_BASE = 0x40_0000  # of a position-independent executable
_RELATIVE = {"EM_X86_64": 8, "EM_ARM": 23, "EM_RISCV": 3}
_FLOAT = 4  # DWARF's encoding


class Segment(NamedTuple):
    address: int
    content: bytes
    rights: int


class Symbol(NamedTuple):
    address: int
    size: int
    is_code: bool


class Image:
    """`data` has the address and size of each section of data. `results` has the size in bytes of
    each function's result, or None if that is not an integer."""

    def __init__(self, path: Path) -> None:
        from elftools.elf.elffile import ELFFile

        try:
            self._read(ELFFile(io.BytesIO(path.read_bytes())), path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {reason(error)}") from None
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{path} is not a sound ELF file: {error}") from None
        self._sorted = sorted(
            (one.address, one.size, name) for name, one in self.symbols.items() if one.size
        )

    def _read(self, elf: Any, path: Path) -> None:
        if elf["e_type"] not in ("ET_EXEC", "ET_DYN") or not elf.little_endian:
            raise InputError(f"{path} must be a linked, little-endian executable")
        self.machine, self.bits, base = (
            elf["e_machine"],
            elf.elfclass,
            _BASE * (elf["e_type"] == "ET_DYN"),
        )
        loaded = [one for one in elf.iter_segments("PT_LOAD") if one["p_memsz"]]
        if sum(one["p_memsz"] for one in loaded) > MAX_BYTES:
            raise InputError(f"{path} needs over {MAX_BYTES // 2**20} MiB of memory")
        self.segments = [
            Segment(
                base + one["p_vaddr"],
                one.data().ljust(one["p_memsz"], b"\0"),
                READ | one["p_flags"] & 2 | EXECUTE * (one["p_flags"] & 1),
            )
            for one in loaded
        ]
        self.patches = [
            (base + one["r_offset"], (base + one["r_addend"]).to_bytes(self.bits // 8, "little"))
            for section in elf.iter_sections("SHT_RELA")
            for one in section.iter_relocations()
            if base and one["r_info_type"] == _RELATIVE.get(self.machine)
        ]
        self.data = [
            (base + one["sh_addr"], one["sh_size"])
            for one in elf.iter_sections()
            if one.name.startswith((".data", ".bss", ".rodata", ".sdata", ".sbss", ".srodata"))
        ]
        self.symbols: dict[str, Symbol] = {}
        for table in elf.iter_sections("SHT_SYMTAB"):
            for one in table.iter_symbols():
                if (
                    one.name
                    and one["st_shndx"] != "SHN_UNDEF"
                    and one["st_info"]["type"] != "STT_FILE"
                ):
                    is_code = one["st_info"]["type"] == "STT_FUNC"
                    thumb = is_code and self.machine == "EM_ARM"
                    self.symbols[one.name] = Symbol(
                        base + one["st_value"] & ~thumb.real, one["st_size"], is_code
                    )
        self._lines: list[tuple[int, str]] = []
        self.results: dict[str, int | None] = {}
        for unit in (
            elf.get_dwarf_info().iter_CUs() if elf.get_section_by_name(".debug_info") else ()
        ):
            self._lines += ((base + address, line) for address, line in _lines_of(unit))
            self.results |= _results_of(unit)
        self._lines.sort(key=lambda pair: (pair[0], bool(pair[1])))

    def symbol(self, name: str) -> Symbol:
        return self.symbols[
            checks.choice("symbol", name, [one for one in self.symbols if one[0] not in "$."])
        ]

    def name_at(self, address: int) -> tuple[str, int] | None:
        """The symbol that holds it, and its offset there."""
        place = bisect.bisect_right(self._sorted, (address + 1,)) - 1
        start, size, name = self._sorted[place] if place >= 0 else (0, 0, "")
        return (name, address - start) if address < start + size else None

    def line_at(self, address: int) -> str:
        place = bisect.bisect_right(self._lines, address, key=lambda pair: pair[0]) - 1
        return self._lines[place][1] if place >= 0 else ""


def _lines_of(unit: Any) -> list[tuple[int, str]]:
    if (program := unit.dwarfinfo.line_program_for_CU(unit)) is None:
        return []
    states = [entry.state for entry in program.get_entries() if entry.state]
    files = [PurePosixPath(one.name.decode(errors="replace")).name for one in program["file_entry"]]
    first = int(program["version"] < 5)
    return [
        (one.address, "" if one.end_sequence else f"{files[one.file - first]}:{one.line}")
        for one in states
    ]


def _results_of(unit: Any) -> dict[str, int | None]:
    found = {}
    for entry in unit.get_top_DIE().iter_children():
        if (
            entry.tag == "DW_TAG_subprogram"
            and "DW_AT_name" in entry.attributes
            and unit["version"] > 1
        ):
            kind = entry
            while "DW_AT_type" in kind.attributes and "DW_AT_byte_size" not in kind.attributes:
                kind = kind.get_DIE_from_attribute("DW_AT_type")
            size, encoding = (
                getattr(kind.attributes.get(f"DW_AT_{key}"), "value", 0)
                for key in ("byte_size", "encoding")
            )
            whole = encoding != _FLOAT and kind.tag not in (
                "DW_TAG_structure_type",
                "DW_TAG_union_type",
            )
            found[entry.attributes["DW_AT_name"].value.decode(errors="replace")] = (
                size if whole else None
            )
    return found
