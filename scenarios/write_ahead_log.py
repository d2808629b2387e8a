"""A store with a write-ahead log, in plain asyncio: without `fsync`, a crash loses acknowledged writes.

The store appends each entry to its log before it answers, and reads the log back after a crash. The
client checks that it still has all that it acknowledged. Compare the default with `sync=True`.
"""

import asyncio
import contextlib
import os
import zlib
from pathlib import Path

import depend as dp
from components import Disk, Link, Network

HORIZON = 30
RUNS = 200


def record(entry: bytes) -> bytes:
    return b"%s %d\n" % (entry, zlib.crc32(entry))


def recovered(log: Path) -> list[bytes]:
    """The entries up to the first torn one, at which the log is cut."""
    entries: list[bytes] = []
    for line in log.read_bytes().splitlines(keepends=True) if log.exists() else []:
        if line != record(entry := line.split(b" ")[0]):
            os.truncate(log, sum(len(record(whole)) for whole in entries))
            break
        entries.append(entry)
    return entries


async def store(log: Path, sync: bool) -> None:
    """It tells each client how many entries it has, and acknowledges each new one with the count."""
    entries = recovered(log)

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with (
            contextlib.closing(writer),
            contextlib.suppress(ConnectionError),
            log.open("ab") as file,
        ):
            writer.write(b"%d\n" % len(entries))
            while entry := (await reader.readline()).strip():
                file.write(record(entry))
                file.flush()
                if sync:
                    os.fsync(file.fileno())
                entries.append(entry)
                writer.write(b"%d\n" % len(entries))

    async with await asyncio.start_server(serve, "0.0.0.0", 7000) as server:
        await server.serve_forever()


async def client(run: dp.Run) -> None:
    acknowledged = 0
    while True:
        with contextlib.suppress(OSError, ValueError):
            reader, writer = await asyncio.wait_for(asyncio.open_connection("store", 7000), 1)
            with contextlib.closing(writer):
                while (count := int(await asyncio.wait_for(reader.readline(), 1))) >= acknowledged:
                    acknowledged = count
                    await asyncio.sleep(1)
                    writer.write(b"entry-%d\n" % count)
                run.fail(cause="an acknowledged write was lost")
                return
        await asyncio.sleep(0.5)


def build(
    sync: bool = False, mttf: float = 20.0, reboot: float = 1.0, latency: float = 0.01
) -> dp.System:
    """Times are in seconds. `latency` is that of an `fsync`."""
    node = dp.Component("store", failure=dp.Exponential(mean=mttf), repair=dp.Constant(reboot))
    disk = Disk("disk", host=node, latency=latency)
    network = Network("network", [node, "client"], {("store", "client"): Link("link", delay=1e-3)})

    def start(run: dp.Run) -> dp.Process:
        run.spawn(lambda _: store(Path(run[disk].path, "log"), sync), on=node)
        run.spawn(client, on="client")
        yield from ()

    return dp.System(
        network, parts=[disk], processes=[start], name="write-ahead log", time_unit="s"
    )
