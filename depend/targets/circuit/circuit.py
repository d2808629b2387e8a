"""A gate-level circuit as the target of an experiment."""

import itertools
import re
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from depend._util import checks
from depend._util.files import FilePath
from depend.errors import InputError
from depend.model.dictionary import HARMLESS, FaultDictionary
from depend.targets import target
from depend.targets.circuit import logic, netlist, verilog
from depend.targets.target import Fate, Inject, Place, Target, text_of

if TYPE_CHECKING:
    import pandas as pd

_KINDS = ("stuck-at", "transient", "upset")
_RESET = re.compile(r"(.*_)?[an]?(rst|reset)_?[nb]?(_.*)?", re.IGNORECASE)
_MOST_BITS = 2**31


class Circuit(Target):
    r"""A logic circuit as an injection target, driven by one input vector in each cycle.

    Flip-flops start at zero, or as the Verilog says. Verilog needs the extra ``verilog``.

    Parameters
    ----------
    source : path
        An ISCAS ``.bench`` netlist or a Verilog design: a path, or the text itself.
    vectors : int or path or array_like, default 1024
        A number of random vectors, rows of 0 and 1 in the order of the inputs, or a file of such
        rows.
    faults : str, default "stuck-at"
        "stuck-at" (on stems and branches, with equivalent faults collapsed), "transient" (a gate or
        flip-flop inverted for one cycle) or "upset" (only a flip-flop).
    alarms : list of str, optional
        The outputs that detect errors. An earlier wrong value on another is a silent corruption. By
        default any wrong output is a detection, as on a tester.
    name : str, optional
        Its name in results.
    top : str, optional
        The top module of a Verilog design.
    hold : dict, optional
        Inputs to keep at 0 or 1 in random vectors, such as a reset.
    cell : FaultDictionary, optional
        The fault dictionary of one cell. A fault is then a strike on a cell, which inverts it only
        in the share of cases that caused an error there.

    Examples
    --------
    >>> import depend as dp
    >>> gate = dp.Circuit("INPUT(a)\nINPUT(b)\nOUTPUT(y)\ny = AND(a, b)", vectors=[[0, 1], [1, 1]])
    >>> gate.golden_run()["y"].tolist()
    [0, 1]
    """

    _step, _exact = "cycle", True

    def __init__(
        self,
        source: FilePath,
        *,
        vectors: int | FilePath | ArrayLike = 1024,
        faults: str = "stuck-at",
        alarms: Sequence[str] | None = None,
        name: str | None = None,
        top: str | None = None,
        hold: Mapping[str, int] | None = None,
        cell: FaultDictionary | None = None,
    ) -> None:
        is_text = isinstance(source, str) and "\n" in source
        self.name = name or ("circuit" if is_text else Path(source).stem)
        text, place = (str(source), self.name) if is_text else (text_of(source), str(source))
        self._is_verilog = (
            bool(re.search(r"^[^#]*\bendmodule\b", text, re.MULTILINE))
            if is_text
            else Path(source).suffix.lower() in (".v", ".sv")
        )
        checks.unused("on a .bench netlist", top=top and not self._is_verilog)
        self._net = (
            verilog.synthesised(text, place, top)
            if self._is_verilog
            else netlist.parse(text, place)
        )
        self.faults = checks.choice("kind of fault", faults, _KINDS)
        named = [alarms] if isinstance(alarms, str) else alarms
        self.alarms = (
            None
            if named is None
            else [checks.choice("output", a, self._net.outputs) for a in named]
        )
        self._tested = alarms is None
        self.inputs = [self._net.names[line] for line in self._net.inputs]
        self.outputs = list(self._net.outputs)
        self._given = None if isinstance(vectors, Integral | float) else self._rows(vectors)
        self.hold = {
            checks.choice("input", key, self.inputs): checks.whole(key, x, 0, 1)
            for key, x in (hold or {}).items()
        }
        if hold and self._given is not None:
            raise InputError("hold= is for random vectors; given ones say what each input is")
        if cell is not None and (faults == "stuck-at" or not isinstance(cell, FaultDictionary)):
            raise InputError(
                'cell= takes a FaultDictionary, and goes with faults="transient" or "upset"'
            )
        harmful = (
            [weight for outcome, weight in cell.outcomes.items() if outcome not in HARMLESS]
            if cell
            else []
        )
        self._inverting = sum(harmful) / sum(cell.outcomes.values()) if cell else 1.0
        self.vectors = checks.whole("vectors", vectors if self._given is None else len(self._given))
        if self.vectors * (len(self.inputs) + 8 * len(self._net.of_kind(netlist.DFF))) > _MOST_BITS:
            raise InputError(f"{self.vectors:,} vectors are too many to hold for {self.name!r}")
        self._pins = [pin for pin in self.outputs if pin not in (self.alarms or ())] + (
            self.alarms or []
        )
        stems = (
            x
            for x, kind in enumerate(self._net.kinds)
            if (kind == netlist.DFF if faults == "upset" else kind != netlist.INPUT)
            and x not in self._net.branches
        )
        self._sites = (
            self._net.collapsed() if faults == "stuck-at" else [(x, logic.INVERT) for x in stems]
        )

    def _rows(self, vectors: Any) -> Any:
        source, numbered = "vectors", None
        if isinstance(vectors, str | Path):
            lines = (line.split("#")[0] for line in text_of(vectors).splitlines())
            source, numbered = (
                f"{vectors} line",
                [(n, line) for n, line in enumerate(lines, 1) if line.strip(" \t,;")],
            )
        rows = []
        for number, row in enumerate(vectors, 1) if numbered is None else numbered:
            bits = (
                [c for c in row if c not in " \t,;"]
                if isinstance(row, str)
                else [str(int(b)) if b in (0, 1) else b for b in row]
            )
            if len(bits) != len(self.inputs) or not set(bits) <= {"0", "1"}:
                raise InputError(
                    f"{source} {number}: expected {len(self.inputs)} bits, got {row!r:.80}"
                )
            rows.append([bit == "1" for bit in bits])
        return np.array(rows, dtype=bool)

    def _facts(self) -> dict[str, int]:
        if self.faults == "stuck-at":
            return {"faults": 2 * len(self._net.names), "collapsed": len(self._sites)}
        return {}

    def _survey(self, seed: int) -> tuple[list[Place], int]:
        names = self._net.names
        if self.faults == "stuck-at":
            return [
                Place(names[line], f"stuck-at-{value}", 1) for line, value in self._sites
            ], self.vectors
        share, rest = self._inverting, (1 - self._inverting) * self.vectors
        inverted = [
            Place(names[line], self.faults, self.vectors * bool(share), share)
            for line, _ in self._sites
        ]
        return inverted + [
            place._replace(faults=1, weight=rest) for place in inverted if rest
        ], self.vectors

    def _doubts(self) -> list[str]:
        free = [name for name in self.inputs if _RESET.fullmatch(name) and name not in self.hold]
        doubt = (
            f"{', '.join(free)} looks like a reset, yet is driven at random: give hold= (--hold)."
        )
        return [doubt] if free and self._is_verilog and self._given is None else []

    def golden_run(self, *, seed: int = 1) -> "pd.DataFrame":
        """Simulate the circuit with no fault.

        Parameters
        ----------
        seed : int, default 1
            The seed of all random draws. The same seed gives the same result.

        Returns
        -------
        DataFrame
            The inputs and outputs in each cycle, before the clock's edge.
        """
        import pandas as pd

        vectors, pins = (
            self._packed(checks.whole("seed", seed, 0)),
            np.zeros((self.vectors, len(self._pins)), np.uint8),
        )
        self._simulator(vectors, pins)
        inputs = np.unpackbits(vectors.view(np.uint8), axis=1, bitorder="little")[
            :, : self.vectors
        ].T
        columns = dict(zip(self.inputs, inputs.T)) | dict(zip(self._pins, pins.T))
        return pd.DataFrame(columns, dtype=int).rename_axis("cycle")

    def _packed(self, seed: int) -> Any:
        """The vectors, 64 to a word, with a row for each input."""
        words = -(-self.vectors // 64)
        if self._given is None:
            drawn = np.random.default_rng(seed).bit_generator.random_raw((words, len(self.inputs)))
            packed = drawn.view(np.int64).T.copy()
            for name, value in self.hold.items():
                packed[self.inputs.index(name)] = -value
            return packed
        padded = np.zeros((len(self.inputs), 64 * words), bool)
        padded[:, : self.vectors] = self._given.T
        return np.packbits(padded, axis=1, bitorder="little").view("<i8")

    def _simulator(self, vectors: Any, shown: Any) -> tuple[logic.Logic, Any]:
        """The kernels' arrays and the golden states. The golden pins go into `shown`, if it has rows."""
        net, size = self._net, len(self._net.names)
        flops = net.of_kind(netlist.DFF)
        first = [0, *itertools.accumulate(map(len, net.sources))]
        pins = [net.outputs[pin] for pin in self._pins]
        lists = (
            net.kinds,
            first,
            [s for sources in net.sources for s in sources],
            net.inputs,
            flops,
            pins,
        )
        scratch = (np.zeros(shape, np.int64) for shape in (size, size, (size, 3), size))
        fields: list[Any] = [np.array(x, np.int64) for x in lists]
        arrays = logic.Logic._make([*fields, len(pins) - len(self.alarms or ()), *scratch])
        states = np.zeros((self.vectors, len(flops)), np.uint8)
        states[0] = [net.names[flop] in net.ones for flop in flops]
        if flops or len(shown):
            logic.golden_states(arrays, vectors, states, shown)
        return arrays, states

    def _injector(self, seed: int) -> Inject:
        vectors, flops = self._packed(seed), self._net.of_kind(netlist.DFF)
        arrays, states = self._simulator(vectors, np.zeros((0, 0), np.uint8))
        nothing = dict.fromkeys(("latch_errors", "pin_errors"), (0,) * logic.ORDERS)

        def inject(chosen: Sequence[tuple[int, int]]) -> list[Fate]:
            real = [fault for fault in chosen if fault[0] < len(self._sites)]
            fates = iter(inverted(real) if real else ())
            harmless = Fate(target.NOT_ACTIVATED, 0, detail="no error left the cell", more=nothing)
            return [next(fates) if place < len(self._sites) else harmless for place, _ in chosen]

        def inverted(chosen: Sequence[tuple[int, int]]) -> list[Fate]:
            faults = np.array([(*self._sites[place], cycle) for place, cycle in chosen], np.int64)
            found = np.zeros((len(faults), logic.FOUND), np.int64)
            found[:, : logic.PATTERN] = found[:, logic.CLEARED] = -1
            if self.faults == "stuck-at" and not flops:
                logic.stuck_in_combinational(arrays, vectors, self.vectors, faults, found)
            else:
                for group in np.array_split(
                    np.argsort(faults[:, logic.CYCLE]), -(-len(faults) // 64)
                ):
                    logic.by_cycle(arrays, vectors, states, faults[group], part := found[group])
                    found[group] = part
            return [
                self._fate(fault, row, flops) for fault, row in zip(faults.tolist(), found.tolist())
            ]

        return inject

    def _fate(self, fault: list[int], found: list[int], flops: list[int]) -> Fate:
        activated, wrong, alarm, latch, pin, pattern, cleared = found[: logic.LATCH_ERRORS]
        latches, pins = found[logic.LATCH_ERRORS : logic.PIN_ERRORS], found[logic.PIN_ERRORS :]
        ended = None
        if alarm >= 0 and not 0 <= wrong < alarm:
            outcome, ended = target.DETECTED, alarm
        elif wrong >= 0:
            outcome, ended = target.DETECTED if self.alarms is None else target.SILENT, wrong
        elif activated < 0:
            outcome = target.NOT_ACTIVATED
        elif any(latches) and cleared >= 0:
            outcome, ended = target.OVERWRITTEN, cleared
        else:
            outcome = target.MASKED
        path = [self._net.names[flops[latch]]] if latch >= 0 else []
        path += [f"pin {self._pins[pin]}"] if pin >= 0 else []
        more = (
            {"latch_errors": tuple(latches), "pin_errors": tuple(pins)}
            if self.faults != "stuck-at"
            else {}
        )
        began = activated if activated >= 0 and outcome != target.OVERWRITTEN else None
        return Fate(outcome, fault[logic.CYCLE], began, ended, "", tuple(path), pattern, more)

    def __repr__(self) -> str:
        return f"<Circuit {self.name!r}: {len(self.inputs)} inputs, {len(self.outputs)} outputs>"
