"""A counter behind a lease, in plain asyncio: a client that pauses past its lease loses an update.

Each of two clients takes the lease, reads the counter, works, and writes it back. If the first is
paused meanwhile, as by a long garbage collection, the second gets the lease and reads the same value.
With `fencing` the store refuses a token that is older than one it has seen. Use `depend estimate`.
"""

import asyncio
import contextlib
import itertools

import depend as dp
from components import Link, Network
from faultmodels import Pause

HORIZON = 120
RUNS = 300


async def service(lease: float, fencing: bool, counter: dict[str, int]) -> None:
    lock, tokens, released = asyncio.Lock(), itertools.count(1), dict[int, asyncio.Event]()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async with lock:
            released[token := next(tokens)] = asyncio.Event()
            counter["token"] = token
            writer.write(b"%d\n" % counter["value"])
            writing = asyncio.create_task(store(token, reader, writer))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(released[token].wait(), lease)
        await writing

    async def store(token: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        value = int(await reader.readline())
        is_stale = fencing and token < counter["token"]
        if not is_stale:
            counter["value"] = value
        writer.write(b"stale\n" if is_stale else b"ok\n")
        writer.close()
        released[token].set()

    async with await asyncio.start_server(serve, "0.0.0.0", 7000) as server:
        await server.serve_forever()


async def increment(work: float) -> bool:
    reader, writer = await asyncio.open_connection("service", 7000)
    value = int(await reader.readline())
    await asyncio.sleep(work)
    writer.write(b"%d\n" % (value + 1))
    answer = await reader.readline()
    writer.close()
    return answer == b"ok\n"


def build(
    lease: float = 10.0,
    work: float = 0.1,
    pause: float = 10.0,
    pause_every: float = 30 * 86400.0,
    fencing: bool = False,
) -> dp.System:
    """Times are in seconds. Pauses have the mean length `pause`."""
    clients = dp.Component("alice"), dp.Component("bob")
    links = {("service", c.name): Link(f"to {c.name}", delay=1e-5) for c in clients}
    network = Network("network", ["service", *clients], links)

    async def client(run: dp.Run, counter: dict[str, int], start: float) -> None:
        await asyncio.sleep(start)
        if await increment(work):
            counter["acknowledged"] += 1
        if counter["acknowledged"] > counter["value"]:
            run.fail(cause="lost update")

    def start(run: dp.Run) -> dp.Process:
        counter = {"value": 0, "token": 0, "acknowledged": 0}
        run.spawn(lambda _: service(lease, fencing, counter), on="service")
        for k, host in enumerate(clients):
            run.spawn(client, counter, k * work / 2, on=host)
        yield from ()

    stall = Pause(duration=dp.Exponential(mean=pause))
    pauses = dp.Injector(
        "pause", clients[:1], interval=dp.Exponential(mean=pause_every), fault=stall
    )
    return dp.System(
        network, injectors=[pauses], processes=[start], name="lease lock", time_unit="s"
    )
