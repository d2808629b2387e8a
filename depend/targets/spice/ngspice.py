"""One transient analysis by ngspice, with or without a current pulse."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from depend.errors import InputError, SolverError
from depend.stats.distribution import Floats

_ANALYSES = re.compile(
    r"\*#|\.(tran|op|dc|ac|noise|print|plot|save|probe|meas|measure|four|end)\b", re.IGNORECASE
)
_CONTROL = re.compile(
    r"^\s*\.control\b.*?^\s*\.endc\b[^\n]*", re.IGNORECASE | re.MULTILINE | re.DOTALL
)
_NUMBER = re.compile(r"([\d.]+(?:e[-+]?\d+)?)([fpnum]?)s?", re.IGNORECASE)
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
NODE = re.compile(r"[\w.]+")
_POINTS, _PATIENCE, _TAIL = 1000, 300, 12  # the pulse ends after `_TAIL` times its fall


class Pulse(NamedTuple):
    """The current goes as exp(-t / fall) - exp(-t / rise). A positive `charge` raises the node."""

    node: str
    time: float
    charge: float
    rise: float
    fall: float

    def source(self) -> str:
        """As straight pieces, whose corners the simulator cannot step over, with exactly that charge."""
        times = np.append(0, np.geomspace(self.rise / 10, _TAIL * self.fall, 60))
        shape = np.append((np.exp(-times / self.fall) - np.exp(-times / self.rise))[:-1], 0)
        currents = self.charge * shape / (np.diff(times) @ (shape[1:] + shape[:-1]) / 2)
        corners = " ".join(
            f"{self.time + t:.12e} {current:.9e}" for t, current in zip(times, currents)
        )
        return f"Istrike 0 {self.node} PWL({corners})"


class Deck:
    """A netlist without its own analyses and control blocks. `until` is the end of its ``.tran``."""

    def __init__(self, text: str, folder: Path, name: str) -> None:
        if not shutil.which("ngspice"):
            raise InputError(
                "injection into transistors needs ngspice on the path: apt install ngspice, brew install "
                "ngspice, or see https://ngspice.sourceforge.io"
            )
        self._folder, self._name = folder, name
        title, _, body = text.partition("\n")
        lines = [
            line.strip() for line in re.sub(r"\n\s*\+", " ", _CONTROL.sub("", body)).splitlines()
        ]
        self._lines = [f"* {title}", *(line for line in lines if not _ANALYSES.match(line))]
        words = next(
            (line.lower().split() for line in lines if line.lower().startswith(".tran")), []
        )
        end = _NUMBER.fullmatch(words[2]) if len(words) > 2 else None
        self.until = float(end[1]) * _PREFIXES[end[2]] if end else None
        self._start = " uic" * ("uic" in words)

    def run(
        self, until: float, nodes: Sequence[str] | None, pulse: Pulse | None = None
    ) -> tuple[Floats, dict[str, Floats]]:
        """The times, and the voltages of `nodes`, or of all."""
        with tempfile.TemporaryDirectory() as name:
            deck, raw, step = Path(name) / "deck.cir", Path(name) / "deck.raw", until / _POINTS
            saved = [f".save {' '.join(f'v({node})' for node in nodes)}"] if nodes else []
            own = [
                *([pulse.source()] if pulse else []),
                *saved,
                f".tran {step:g} {until:.12g} 0 {step:g}{self._start}",
                ".end",
            ]
            deck.write_text(
                "\n".join([*self._lines, ".options filetype=binary", *own, ""]), encoding="utf-8"
            )
            command = ["ngspice", "-n", "-b", "-r", str(raw), str(deck)]
            try:
                done = subprocess.run(
                    command,
                    cwd=self._folder,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    text=True,
                    errors="replace",
                    timeout=_PATIENCE,
                )
            except subprocess.TimeoutExpired:
                raise SolverError(
                    f"ngspice had not finished {self._name} after {_PATIENCE} s"
                ) from None
            head, _, body = (raw.read_bytes() if raw.exists() else b"").partition(b"Binary:\n")
        names = re.findall(r"^\t\d+\t(\S+)\t", head.decode(errors="replace"), re.MULTILINE)
        values = np.frombuffer(body).reshape(-1, len(names) or 1).T
        if not values.size or values[0, -1] < 0.999 * until:
            said = " ".join(done.stderr.split())[:300]
            struck = f" with {pulse.charge:g} C at {pulse.node}" if pulse else ""
            raise (SolverError if pulse else InputError)(
                f"ngspice could not simulate {self._name}{struck}: {said}"
            )
        return values[0], {
            name[2:-1]: row
            for name, row in zip(names, values)
            if name.startswith("v(") and "#" not in name
        }
