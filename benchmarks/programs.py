"""The cost of asyncio on a host, against simloop, which needs Python 3.12."""

import asyncio
import platform
import sys
from functools import partial

from common import best, table

import depend as dp
from components import Link, Network

_DELAY = 1e-3


async def _sleeps(count):
    for _ in range(count):
        await asyncio.sleep(1)


async def _echo():
    async def serve(reader, writer):
        while line := await reader.readline():
            writer.write(line)
        writer.close()

    await asyncio.start_server(serve, "0.0.0.0", 7)


async def _round_trips(count):
    await asyncio.sleep(1)
    reader, writer = await asyncio.open_connection("server", 7)
    for _ in range(count):
        writer.write(b"ping\n")
        assert await reader.readline() == b"ping\n"
    writer.close()


def _ours(program, count):
    network = Network(
        "net", ["server", "client"], {("server", "client"): Link("link", delay=_DELAY)}
    )

    async def client(run):
        await program(count)
        run.record("done", 1)

    def start(run):
        run.spawn(lambda _: _echo(), on="server")
        run.spawn(client, on="client")
        yield from ()

    system = dp.System(network, processes=[start], time_unit="s")
    assert dp.simulate(system, horizon=2 * count, runs=1)["done"].value == 1


def _simloop(program, count):
    from simloop import SimLoop

    async def main():
        loop.net.set_defaults(latency=(_DELAY, _DELAY))
        await loop.net.host("server").create_task(_echo())
        await loop.net.host("client").create_task(program(count))
        await asyncio.sleep(1)

    loop = SimLoop(seed=1)
    loop.run_until_complete(main())
    loop.close()


def programs(count=20_000):
    if sys.version_info < (3, 12):
        sys.exit("simloop needs Python 3.12 or later")
    rows = []
    for name, program in (("a round trip on a stream", _round_trips), ("`asyncio.sleep`", _sleeps)):
        found = best([partial(loop, program, count) for loop in (_ours, _simloop)], rounds=5)
        ours, theirs = (1e6 * seconds / count for seconds, _ in found)
        rows.append((name, ours, theirs, ours / theirs))
    title = f"One run of {count:,} of each, with its start, on Python {platform.python_version()}:"
    return table(title, ["Work", "µs", "simloop, µs", "Ratio"], rows)
