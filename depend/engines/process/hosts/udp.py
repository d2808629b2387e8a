"""Datagrams, each of which is one message of the model's network."""

import asyncio
import errno
import socket
from typing import Any, NamedTuple

from depend.engines.process.hosts.addresses import Address, StandIn, os_error

_HEADER, _LARGEST = 28, 65_507  # bytes


class _Datagram(NamedTuple):
    hosts: Any
    source: Address
    destination: Address
    node: str

    def delivered(self, payload: bytes, faults: Any) -> None:
        host = self.hosts.known.get(self.node)
        payload = payload if isinstance(payload, bytes) else b""  # an empty one has no bit to flip
        if endpoint := host and host.addresses.endpoint(socket.SOCK_DGRAM, self.destination):
            endpoint.receive(payload, self.source)

    def lost(self) -> None:
        pass

    def describe(self, payload: bytes) -> str:
        return f"to port {self.destination[1]}: {payload!r:.70}"


class Datagrams(asyncio.DatagramTransport):
    def __init__(self, loop: Any, protocol: Any, address: Address, remote: Address | None) -> None:
        super().__init__({"sockname": address, "peername": remote})
        self._extra["socket"] = StandIn(socket.SOCK_DGRAM, self)  # type: ignore[attr-defined]
        self._loop, self._protocol, self.address, self.remote = loop, protocol, address, remote
        self._is_closed = self.is_readable = False
        loop.host.addresses.take(socket.SOCK_DGRAM, address, self)

    def sendto(self, data: Any, addr: Any = None) -> None:
        payload, host = bytes(memoryview(data)), self._loop.host
        if addr is None and self.remote is None:
            raise ValueError("an endpoint with no remote_addr needs an address to send to")
        if self.is_closing():
            return
        try:
            destination = host.addresses.remote(addr or self.remote)
            if len(payload) > _LARGEST:
                raise os_error(errno.EMSGSIZE)
        except OSError as error:
            self._protocol.error_received(error)
            return
        source, node = (
            host.addresses.seen_from(destination[0], self.address[1]),
            host.node_at(destination),
        )
        host.send(node, payload, _HEADER, _Datagram(host.hosts, source, destination, node))

    def receive(self, payload: bytes, source: Address) -> None:
        if self.remote in (None, source):
            self._loop.call_now(self._hand_over, payload, source)

    def _hand_over(self, payload: bytes, source: Address) -> None:
        if not self._is_closed:
            self._protocol.datagram_received(payload, source)

    def close(self) -> None:
        if not self.is_closing():
            del self._loop.host.addresses.ports[socket.SOCK_DGRAM, self.address[1]]
            self._loop.call_soon(self._protocol.connection_lost, None)
        self._is_closed = True

    abort = close

    def is_closing(self) -> bool:
        return self._is_closed or self._loop.fiber.is_dead

    def get_protocol(self) -> Any:
        return self._protocol

    def set_protocol(self, protocol: Any) -> None:
        self._protocol = protocol

    def get_write_buffer_size(self) -> int:
        return 0

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        pass
