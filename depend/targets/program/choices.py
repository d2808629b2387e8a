"""A fault model's random choices, such as which bit it flips, as part of the fault space."""

import math
from collections.abc import Sequence
from random import Random
from typing import Any

_MOST_CHOICES, _PROBES = 4096, 12


class Scripted(Random):
    """Its first draws are the digits of `number`, in the mixed base `radices`.

    `asked` lists the size of each draw. `strayed` says whether one was left to chance.
    """

    def __new__(cls, *_: Any) -> "Scripted":
        return super().__new__(cls)

    def __init__(self, radices: Sequence[int], number: int, seed: int) -> None:
        super().__init__()
        self._radices, self._number, self._spare = radices, number, Random(seed)
        self.asked: list[float] = []
        self.strayed = False

    def _randbelow(self, size: int) -> int:
        place = len(self.asked)
        self.asked.append(size)
        if not self.strayed and self._radices[place : place + 1] == [size]:
            self._number, digit = divmod(self._number, size)
            return digit
        self.strayed = True
        return self._spare.randrange(size)

    def getrandbits(self, bits: int) -> int:
        return self._randbelow(2**bits)

    def random(self) -> float:
        self.asked.append(math.inf)
        self.strayed = True
        return self._spare.random()

    def sample(self, population: Any, k: int, *, counts: Any = None) -> list[Any]:
        """With no rejection, so that it always makes `k` draws."""
        if counts is not None or not 0 <= k <= len(population) <= _MOST_CHOICES:
            return super().sample(population, k, counts=counts)
        left = list(population)
        return [left.pop(self._randbelow(len(left))) for _ in range(k)]


def radices_of(model: Any, width: int) -> list[int] | None:
    """The sizes of the model's draws; or None if they are too many, or depend on the word."""
    words, found = Random(0), set()
    for probe, word in enumerate(
        [0, 2**width - 1, *(words.getrandbits(width) for _ in range(_PROBES))]
    ):
        script = Scripted([], 0, probe)
        try:
            model.corrupt(word, width, script)
        except Exception:  # the run that meets it will report it
            return None
        found.add(tuple(script.asked))
    sizes = found.pop()
    return None if found or math.prod(sizes) > _MOST_CHOICES else list(map(int, sizes))


def corrupted(model: Any, word: int, positions: Sequence[int], random: Random) -> int:
    """The model sees a word made of only the bits at `positions`."""
    seen = sum((word >> bit & 1) << k for k, bit in enumerate(positions))
    change = seen ^ model.corrupt(seen, len(positions), random)
    return word ^ sum((change >> k & 1) << bit for k, bit in enumerate(positions))
