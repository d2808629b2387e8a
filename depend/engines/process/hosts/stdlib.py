"""What `time`, `random`, `uuid` and `socket` do while a host's code runs, and what is refused."""

import _thread
import asyncio
import os
import random
import socket
import subprocess
import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any

from depend.engines.process.hosts.clock import EPOCH
from depend.engines.process.hosts.fiber import Fiber
from depend.engines.process.hosts.patches import EXITING, Function, Patches, on_a_host, refuse
from depend.engines.process.hosts.tcp import Connection

_REAL: dict[str, Function] = {
    name: getattr(time, name) for name in ("gmtime", "localtime", "ctime")
}
_strftime, _seed, _uuid1 = time.strftime, random.Random.seed, uuid.uuid1
_as_completed = asyncio.as_completed
_GLOBAL = random.random.__self__  # type: ignore[attr-defined]
_THREADS = "call the function itself, or use asyncio's tasks"


def _wall(fiber: Fiber) -> float:
    clock = fiber.host.clock
    return EPOCH + clock.wall() * clock.seconds_a_unit


def _monotonic(fiber: Fiber) -> float:
    return fiber.host.clock.monotonic()


def _in_nanoseconds(read: Callable[[Fiber], float]) -> Function:
    return lambda fiber: round(read(fiber) * 1e9)


def _of_now(name: str) -> Function:
    return lambda fiber, when=None: _REAL[name](_wall(fiber) if when is None else when)


def _formatted(fiber: Fiber, pattern: str, when: Any = None) -> str:
    return _strftime(pattern, when or _REAL["localtime"](_wall(fiber)))


def _sleep(fiber: Fiber, seconds: float) -> None:
    if seconds < 0:
        raise ValueError("sleep length must be non-negative")
    clock = fiber.host.clock
    fiber.block(seconds / clock.seconds_a_unit / clock.rate)


def _seeded(fiber: Fiber, generator: random.Random, a: Any = None, version: int = 2) -> None:
    """A generator that is given no seed takes one from the run."""
    _seed(generator, fiber.host.entropy(16) if a is None else a, version)


def _time_based_uuid(
    fiber: Fiber, node: int | None = None, clock_seq: int | None = None
) -> uuid.UUID:
    vars(uuid)["_last_timestamp"] = None  # it would carry over from one run to the next
    drawn = int.from_bytes(fiber.host.entropy(8))
    return _uuid1(
        drawn >> 16 if node is None else node, drawn % 2**14 if clock_seq is None else clock_seq
    )


def _refusing(what: str, instead: str = "") -> Function:
    return lambda *_, **__: refuse(what, instead)


def _bind(fiber: Fiber, sock: socket.socket, address: Any) -> None:
    """The real socket stays unbound. It only stands for the address, until the loop is given it."""
    fiber.host.addresses.bound[sock] = fiber.host.addresses.local(address)


def _socket_name(fiber: Fiber, sock: socket.socket) -> Any:
    return fiber.host.addresses.bound.get(sock, ("0.0.0.0", 0))


def _in_order(_: Fiber, awaitables: Any, **named: Any) -> Any:
    """asyncio would start them in the order of a set, which follows their places in memory."""
    return _as_completed([asyncio.ensure_future(x) for x in dict.fromkeys(awaitables)], **named)


def _by_number(fiber: Fiber, clock: int) -> float:
    return _wall(fiber) if clock == time.CLOCK_REALTIME else _monotonic(fiber)


def _hash_of_writer(real: Function) -> Function:
    """A set of a host's writers then has one order in every replay."""

    def of(writer: Any) -> int:
        transport = getattr(writer, "_transport", None)
        return hash(transport) if isinstance(transport, Connection) else real(writer)

    return of


_CLOCKS: dict[str, Function] = {"time": _wall, "monotonic": _monotonic, "perf_counter": _monotonic}
_BLOCKING = _refusing("a blocking socket", "use asyncio's streams, protocols or datagrams")
_SIMULATED: dict[tuple[Any, str], Function] = {
    **{(time, name): read for name, read in _CLOCKS.items()},
    **{(time, f"{name}_ns"): _in_nanoseconds(read) for name, read in _CLOCKS.items()},
    **{(time, name): _of_now(name) for name in _REAL},
    (time, "strftime"): _formatted,
    (time, "clock_gettime"): _by_number,
    (time, "clock_gettime_ns"): lambda fiber, clock: round(_by_number(fiber, clock) * 1e9),
    (asyncio, "as_completed"): _in_order,
    (asyncio, "run"): _refusing("asyncio.run on a host", "spawn the coroutine itself"),
    (tempfile, "_get_candidate_names"): lambda _: vars(tempfile)["_RandomNameSequence"](),
    (os, "_exit"): _refusing("a program's exit", EXITING),
    (time, "sleep"): _sleep,
    # The module's other functions are methods of the global generator, and call these two.
    **{(x, "random"): lambda fiber: fiber.host.random().random() for x in (random, _GLOBAL)},
    **{(x, "getrandbits"): lambda f, k: f.host.random().getrandbits(k) for x in (random, _GLOBAL)},
    (random, "gauss"): lambda fiber, *given, **named: fiber.host.random().gauss(*given, **named),
    (random, "seed"): lambda fiber, *given, **named: fiber.host.random().seed(*given, **named),
    (random.Random, "seed"): _seeded,
    (random, "_urandom"): lambda fiber, count: fiber.host.entropy(count),
    (os, "urandom"): lambda fiber, count: fiber.host.entropy(count),
    (uuid, "uuid1"): _time_based_uuid,
    (socket, "gethostname"): lambda fiber: fiber.host.addresses.own,
    (socket, "gethostbyname"): lambda fiber, name: fiber.host.addresses.resolve(name),
    (socket, "gethostbyaddr"): lambda fiber, name: (fiber.host.addresses.resolve(name), [], [name]),
    (socket, "getaddrinfo"): lambda fiber, *given, **named: fiber.host.addresses.info(
        *given, **named
    ),
    (socket.socket, "bind"): _bind,
    (socket.socket, "listen"): lambda *_: None,
    (socket.socket, "getsockname"): _socket_name,
    **{
        (socket.socket, name): _BLOCKING
        for name in ("connect", "connect_ex", "accept", "sendto", "sendmsg", "recvfrom")
    },
    (threading.Thread, "start"): _refusing("a real thread", _THREADS),
    (_thread, "start_new_thread"): _refusing("a real thread", _THREADS),
    (subprocess.Popen, "_execute_child"): _refusing("a subprocess"),
    **{(os, name): _refusing("a subprocess") for name in ("fork", "system", "posix_spawn")},
}
PATCHES = Patches(
    {place: on_a_host(simulated) for place, simulated in _SIMULATED.items()}
    | {(asyncio.StreamWriter, "__hash__"): _hash_of_writer}
)
