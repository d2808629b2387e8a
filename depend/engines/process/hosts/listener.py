"""What ``create_server`` returns."""

import asyncio
import contextvars
import socket
from typing import Any

from depend.engines.process.hosts.addresses import Address, StandIn
from depend.engines.process.hosts.tcp import Connection


class Listener(asyncio.AbstractServer):
    remote, is_readable = None, False

    def __init__(self, loop: Any, factory: Any, address: Address) -> None:
        self._loop, self._factory, self.address = loop, factory, address
        self.context = contextvars.copy_context()
        self._is_serving, self._closed = False, asyncio.Event()
        self._connections: dict[Connection, None] = {}
        self._idle = asyncio.Event()
        self._idle.set()

    @property
    def sockets(self) -> tuple[StandIn, ...]:
        return () if self._closed.is_set() else (StandIn(socket.SOCK_STREAM, self),)

    def listen(self) -> None:
        if not self._is_serving and not self._loop.fiber.is_dead:
            self._loop.host.addresses.take(socket.SOCK_STREAM, self.address, self)
            self._is_serving = True

    def accept(self, connection: Connection) -> None:
        if not self._is_serving:
            connection.abort()
            return
        self._connections[connection] = None
        self._idle.clear()
        connection.start(self._factory())

    def forget(self, connection: Connection) -> None:
        self._connections.pop(connection, None)
        if not self._connections:
            self._idle.set()

    def close(self) -> None:
        if self._is_serving and not self._loop.fiber.is_dead:
            del self._loop.host.addresses.ports[socket.SOCK_STREAM, self.address[1]]
        self._is_serving = False
        self._closed.set()

    def close_clients(self) -> None:
        for connection in list(self._connections):
            connection.close()

    def abort_clients(self) -> None:
        for connection in list(self._connections):
            connection.abort()

    def get_loop(self) -> Any:
        return self._loop

    def is_serving(self) -> bool:
        return self._is_serving

    async def start_serving(self) -> None:
        self.listen()

    async def serve_forever(self) -> None:
        self.listen()
        try:
            await self._closed.wait()
        finally:
            self.close()
        raise asyncio.CancelledError

    async def wait_closed(self) -> None:
        """As in the Python that is running: from 3.12 on, it also waits for the connections to end."""
        await self._closed.wait()
        if hasattr(asyncio, "eager_task_factory"):
            await self._idle.wait()
