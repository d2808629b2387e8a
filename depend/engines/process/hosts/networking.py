"""The methods of an event loop that reach the outside: those that are simulated, and those refused."""

import asyncio
import socket
from typing import Any

from depend.engines.process.hosts.addresses import ANY
from depend.engines.process.hosts.listener import Listener
from depend.engines.process.hosts.patches import refuse
from depend.engines.process.hosts.tcp import Connection
from depend.engines.process.hosts.udp import Datagrams

_TLS = "use a plain connection, such as http:// or ws://"


def _refusing(what: str, instead: str = "") -> Any:
    return lambda *_, **__: refuse(what, instead)


class Networking(asyncio.BaseEventLoop):
    host: Any

    def __init__(self) -> None:
        super().__init__()
        self.connections: dict[Connection, None] = {}
        self._connected: dict[
            socket.socket, Connection
        ] = {}  # real ones, which only stand for these

    async def getaddrinfo(self, host: Any, port: Any, **options: Any) -> Any:  # type: ignore[override]
        return self.host.addresses.info(host, port, **options)

    async def getnameinfo(self, sockaddr: Any, flags: int = 0) -> tuple[str, str]:
        return self.host.addresses.resolve(sockaddr[0]), str(sockaddr[1])

    async def _connect(self, address: Any, local: Any) -> Connection:
        addresses = self.host.addresses
        remote, port = addresses.remote(address), addresses.local(local or (ANY, 0))[1]
        connection = Connection(self, addresses.seen_from(remote[0], port), remote)
        connection.connect()
        try:
            await connection.opened
        except BaseException:
            connection.abort()
            raise
        return connection

    async def sock_connect(self, sock: socket.socket, address: Any) -> None:
        if sock.type != socket.SOCK_STREAM or not isinstance(address, tuple):
            refuse("a raw socket that is not for TCP", "use create_datagram_endpoint")
        self._connected[sock] = await self._connect(
            address, self.host.addresses.bound.pop(sock, None)
        )

    async def create_connection(  # type: ignore[override]
        self, protocol_factory: Any, host: Any = None, port: Any = None, **options: Any
    ) -> tuple[Connection, Any]:
        if (sock := options.get("sock")) is not None:
            sock.close()
        if options.get("ssl"):
            refuse("TLS", _TLS)
        if sock is None:
            connection = await self._connect((host, port), options.get("local_addr"))
        elif sock in self._connected:
            connection = self._connected.pop(sock)
        else:
            refuse("a socket that this loop did not connect")
        connection.start(protocol := protocol_factory())
        return connection, protocol

    def _local(self, sock: socket.socket | None, address: Any) -> Any:
        if sock is None:
            return self.host.addresses.local(address)
        if sock not in self.host.addresses.bound:
            refuse("a socket that was not bound on this host")
        sock.close()
        return self.host.addresses.bound.pop(sock)

    async def create_server(  # type: ignore[override]
        self, protocol_factory: Any, host: Any = None, port: Any = None, **options: Any
    ) -> Listener:
        if options.get("ssl"):
            refuse("TLS", _TLS)
        name = host if isinstance(host, str) else ANY
        listener = Listener(self, protocol_factory, self._local(options.get("sock"), (name, port)))
        if options.get("start_serving", True):
            listener.listen()
        return listener

    async def create_datagram_endpoint(  # type: ignore[override]
        self, protocol_factory: Any, local_addr: Any = None, remote_addr: Any = None, **options: Any
    ) -> tuple[Datagrams, Any]:
        if self.fiber.is_dead:  # type: ignore[attr-defined]
            raise asyncio.CancelledError
        address = self._local(options.get("sock"), local_addr or (ANY, 0))
        remote = remote_addr and self.host.addresses.remote(remote_addr)
        transport = Datagrams(self, protocol := protocol_factory(), address, remote)
        protocol.connection_made(transport)
        return transport, protocol

    def add_signal_handler(self, *_: Any) -> None:  # type: ignore[override]
        """No signal ever comes."""

    def remove_signal_handler(self, sig: int) -> bool:
        return False

    start_tls = _refusing("TLS", _TLS)
    run_in_executor = _refusing(
        "a real thread, as of run_in_executor or to_thread,", "call the function itself"
    )
    subprocess_exec = subprocess_shell = _refusing("a subprocess")
    create_unix_connection = create_unix_server = _refusing("a Unix socket", "use a port")
    connect_read_pipe = connect_write_pipe = _refusing("a pipe")
    sendfile = sock_sendfile = _refusing("sendfile", "read the file and write it")
    add_reader = add_writer = sock_accept = sock_sendall = sock_sendto = _refusing(
        "a raw socket or descriptor", "use asyncio's streams, protocols or datagrams"
    )
    sock_recv = sock_recv_into = sock_recvfrom = sock_recvfrom_into = add_reader
