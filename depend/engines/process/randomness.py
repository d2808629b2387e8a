"""The randomness that processes draw, and the points at which a sampler may steer it."""

import functools
from collections.abc import Callable
from random import Random
from typing import Any, Protocol

import numpy as np

from depend._util import checks
from depend.engines.process.interpreter import Interpreter
from depend.engines.variates import draws, streams
from depend.engines.variates.quantiles import QuantileTables
from depend.stats.composite import as_distribution
from depend.stats.discrete import Constant
from depend.stats.distribution import Distribution, DistributionLike

# Given the stream of a yes or no (None for where a fault strikes), its chance and what was drawn,
# this returns what is to happen instead, or None.
Decider = Callable[[str | None, float, bool], bool | None]

_ANY_TIME = Constant(1.0)
_FIRST_AHEAD, _MOST_AHEAD, _UNIFORMS_AHEAD = 16, 512, 64


class Tilter(Protocol):
    """Sees each uniform number and each yes or no, and may put another number or chance in its place."""

    def uniform(self, stream: str, u: float) -> float: ...

    def chance(self, stream: str, chance: float) -> float: ...

    def chanced(self, stream: str, chance: float, drawn: bool) -> None: ...


class _Stream:
    """The next draws of one distribution, to be popped. How many never changes their values."""

    __slots__ = ("ahead", "distribution", "fetched", "key", "tables", "times")

    def __init__(self, name: str) -> None:
        self.key, self.fetched, self.ahead = _key(name), 0, _FIRST_AHEAD
        self.distribution: Any = None
        self.tables: QuantileTables | None = None
        self.times: list[float] = []

    def forget(self) -> None:
        self.fetched -= len(self.times)
        self.times.clear()


class Randomness:
    def __init__(self, core: Interpreter, time_unit: str) -> None:
        self._core, self._unit = core, time_unit
        self._generators: dict[str, Random] = {}
        self._streams: dict[str, _Stream] = {}
        self._unsteered: set[str] = set()
        self._decider: Decider | None = None
        self._chanced: Callable[[str, float, bool], None] | None = None
        self._tilter: Tilter | None = None

    def draw(self, distribution: DistributionLike, stream: str) -> float:
        """Draw a time.

        Parameters
        ----------
        distribution : DistributionLike
            Its distribution.
        stream : str
            The name of the random stream.

        Returns
        -------
        float
            The time, in the system's time unit.
        """
        own = self._streams.get(stream)
        if own is not None and own.times and own.distribution is distribution:
            return own.times.pop()
        return self._draw_more(
            own or self._streams.setdefault(stream, _Stream(stream)), distribution, stream
        )

    @staticmethod
    def _load_sampler() -> None:
        """Numba reads clocks and draws names as it loads a kernel, which must not be on a host's account."""
        _times(_tables(_ANY_TIME), 0, 0, 0, 1)

    def _tilt_by(self, tilter: Tilter) -> None:
        self._tilter, self._chanced = tilter, tilter.chanced
        self.draw = self._draw_tilted  # type: ignore[method-assign]

    def _draw_tilted(self, distribution: Any, stream: str) -> float:
        time, own = Randomness.draw(self, distribution, stream), self._streams[stream]
        assert self._tilter is not None and own.tables is not None
        block, place = divmod(own.fetched - len(own.times) - 1, _UNIFORMS_AHEAD)
        u = _uniforms(self._core.key, own.key, block)[place]
        if (moved := self._tilter.uniform(stream, u)) == u:
            return time
        return draws.time_at(own.tables.rows, own.tables.knots, own.tables.index[0], moved)

    def _draw_more(self, own: _Stream, distribution: Any, stream: str) -> float:
        if distribution is not own.distribution:
            checked = as_distribution("what is drawn from", distribution)._in(self._unit)
            if (tables := _tables(checked)) is not own.tables:
                own.forget()
                own.ahead = _FIRST_AHEAD if own.tables is None else 1  # it may change at each draw
                if not isinstance(checked, Constant):
                    self._unsteered.add(stream)
            own.distribution, own.tables = distribution, tables
        if not own.times:
            own.times += _times(own.tables, self._core.key, own.key, own.fetched, own.ahead)
            own.fetched += own.ahead
            own.ahead = min(2 * own.ahead, _MOST_AHEAD)
        return own.times.pop()

    def random(self, stream: str) -> Random:
        """Get a random generator that depends only on the seed, the run and its name.

        `estimate` biases it only if a process calls `score`. For a rare yes or no, use `chance`.

        Parameters
        ----------
        stream : str
            The name of the random stream.

        Returns
        -------
        random.Random
            The generator.
        """
        self._unsteered.add(stream)
        return self._generator(stream)

    def chance(self, p: float, stream: str) -> bool:
        """Draw a yes or no. `estimate` oversamples the rarer result, so that may be very rare.

        Parameters
        ----------
        p : float
            The probability of True.
        stream : str
            The name of the random stream.

        Returns
        -------
        bool
            The result.
        """
        if type(p) is not float or not 0 <= p <= 1:
            p = checks.probability(f"the chance of {stream!r}", p)
        used = p if self._tilter is None else self._tilter.chance(stream, p)
        return self._decide(stream, p, Random.random(self._generator(stream)) < used)

    def _decide(self, stream: str, p: float, drawn: bool) -> bool:
        if self._decider is not None and (instead := self._decider(stream, p, drawn)) is not None:
            drawn = instead
        if self._chanced is not None:
            self._chanced(stream, p, drawn)
        return drawn

    def _generator(self, stream: str) -> Random:
        if stream not in self._generators:
            made = self._generators[stream] = Random(self._seed_of(stream))
            if (tilter := self._tilter) is not None:  # its other methods call this one
                made.random = lambda: tilter.uniform(stream, Random.random(made))  # type: ignore[method-assign]
        return self._generators[stream]

    def _seed_of(self, stream: str) -> int:
        return (self._core.key << 64 | _key(stream)) % 2**128

    def _reseed(self) -> None:
        """Follow a change of the run's key, also in the generators that processes already hold."""
        for name, generator in self._generators.items():
            generator.seed(self._seed_of(name))
        for own in self._streams.values():
            own.forget()
            own.ahead = min(own.ahead, _FIRST_AHEAD)


@functools.lru_cache(maxsize=1024)
def _tables(distribution: Distribution) -> QuantileTables:
    return QuantileTables([distribution])


@functools.lru_cache(maxsize=2048)  # a replay asks for the same again
def _times(tables: QuantileTables, run: int, stream: int, first: int, count: int) -> list[float]:
    out, which = np.empty((1, count)), np.array([[tables.index[0], stream]])
    draws.time_draws(tables.rows, tables.knots, which, run, first, out)
    return out[0].tolist()


@functools.lru_cache(maxsize=2048)
def _uniforms(run: int, stream: int, block: int) -> list[float]:
    draws.time_uniforms(run, stream, block * _UNIFORMS_AHEAD, out := np.empty(_UNIFORMS_AHEAD))
    return out.tolist()


@functools.lru_cache(maxsize=4096)
def _key(stream: str) -> int:
    return streams.key_of(f"stream {stream}")
