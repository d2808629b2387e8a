"""Two hosts on one link, for the tests of asyncio programs."""

import asyncio

from support import C

import depend as dp
from components import Disk, Link, Network


class Pair:
    """`play` runs programs on "server" and "client", and returns the campaign."""

    def __init__(self, disk=None, time_unit="s", **link):
        self.server, self.client = (dp.Component(n, repair=C("1 s")) for n in ("server", "client"))
        self.link, self.time_unit = Link("link", **{"delay": "10 ms"} | link), time_unit
        self.network = Network("net", [self.server, self.client], {("server", "client"): self.link})
        self.disks = [] if disk is None else [Disk("disk", host=self.server, **disk)]

    def system(self, server=None, client=None, injectors=(), **options):
        def start(run):
            for program, host in ((server, self.server), (client, self.client)):
                if program:
                    run.spawn(program, on=host, **options)
            yield from ()

        return dp.System(
            self.network,
            parts=self.disks,
            injectors=injectors,
            processes=[start],
            time_unit=self.time_unit,
        )

    def play(
        self,
        server=None,
        client=None,
        injectors=(),
        horizon="100 s",
        runs=1,
        warns=False,
        **options,
    ):
        found = dp.simulate(
            self.system(server, client, injectors, **options),
            horizon=horizon,
            runs=runs,
            trace=True,
        )
        assert warns or not [text for text in found.warnings if "exception" in text]
        return found


def now():
    return round(asyncio.get_running_loop().time(), 9)


async def echo(run):
    async def serve(reader, writer):
        try:
            while data := await reader.read(2**16):
                writer.write(data)
                await writer.drain()
        except ConnectionError:
            pass
        finally:
            writer.close()

    await asyncio.start_server(serve, "0.0.0.0", 7)
