"""The faults that a `Memory` makes for itself."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import depend as dp
from faultmodels import BitFlip


@dataclass(frozen=True, kw_only=True)
class MultiBitUpset(dp.FaultModel):
    """Neighbouring cells of a row flip. A row holds `interleave` words, bit by bit in turn."""

    sizes: Mapping[int, float]
    interleave: int

    has_few_choices = True

    @property
    def wide_share(self) -> float:
        """That of the upsets which flip two cells of one word."""
        wide = sum(weight for size, weight in self.sizes.items() if size > self.interleave)
        return wide / sum(self.sizes.values())

    def strike(self, fault: dp.Fault) -> None:
        words, sizes = fault.state, [size for size, weight in self.sizes.items() if weight]
        address = fault.pick(range(words.size), towards=words._at_risk)
        bit = fault.random.randrange(words.stored_bits)
        self._flip(fault, address, bit, self._size(fault, sizes))

    def strike_in_row(self, fault: dp.Fault, row: int, is_wide: bool) -> None:
        """`row` is the address of its first word."""
        random = fault.random
        sizes = {n: weight for n, weight in self.sizes.items() if (n > self.interleave) == is_wide}
        (size,) = random.choices(list(sizes), list(sizes.values()))
        address = row + random.randrange(self.interleave)
        self._flip(fault, address, random.randrange(fault.state.stored_bits), size)

    def _flip(self, fault: dp.Fault, address: int, first_bit: int, size: int) -> None:
        words = fault.state
        row, cells = address - address % self.interleave, self.interleave * words.stored_bits
        first = first_bit * self.interleave + address - row
        masks: dict[int, int] = {}
        for cell in range(first, first + size):
            bit, word = divmod(cell % cells, self.interleave)
            masks[row + word] = masks.get(row + word, 0) | 1 << bit
        for place, mask in masks.items():
            words.damage(place, mask.__xor__, fault)

    def _size(self, fault: dp.Fault, sizes: list[int]) -> int:
        """By one yes or no after another, so that `estimate` can steer to a rare size."""
        for k, size in enumerate(sizes[:-1]):
            rest = sum(self.sizes[other] for other in sizes[k + 1 :])
            stream = f"{fault.target.name} upset of {size}"
            if not fault.run.chance(rest / (rest + self.sizes[size]), stream):
                return size
        return sizes[-1]


@dataclass(frozen=True, kw_only=True)
class SecondUpset(dp.FaultModel):
    """Upsets at `row_rate` in each row, with only those played that share a row or are wide.

    Without a multi-bit `upset` they are single flips, and a row is one word. A row's second upset, a
    time t after it was last made clean, has the density r² t exp(-r t). Pairs arrive at r² times the
    scrub `interval` for each row, and are thinned to that. The `wide_share` of the arrivals are wide.
    """

    row_rate: float
    interval: float
    upset: MultiBitUpset | None
    wide_share: float

    has_few_choices = True

    def strike(self, fault: dp.Fault) -> None:
        words, run, random = fault.state, fault.run, fault.random
        width = self.upset.interleave if self.upset else 1
        row = random.randrange(words.size // width) * width
        if self.upset and run.chance(self.wide_share, f"{fault.target.name} upset is wide"):
            return self.upset.strike_in_row(fault, row, is_wide=True)
        since = min(run.now % self.interval, run.now - words._restored_at)
        is_struck = any(row <= address < row + width for address in words.latent)
        # The hazard, given that the row has had fewer than two.
        if is_struck or random.random() * self.interval * (1 + self.row_rate * since) >= since:
            return fault.mark("overwritten")

        def flip(_: object = None) -> None:
            if self.upset:
                self.upset.strike_in_row(fault, row, is_wide=False)
            else:
                words.damage(row, lambda w: BitFlip().corrupt(w, words.stored_bits, random), fault)

        scrubbed, time = (math.floor(run.now / self.interval) + 1) * self.interval, run.now
        flip()
        flip()
        while (time := time + random.expovariate(self.row_rate)) < scrubbed:
            run.env.timeout(time - run.now).callbacks.append(flip)
        return None
