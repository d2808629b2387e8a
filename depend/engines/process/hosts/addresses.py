"""A host's name and ports. A node's name is its address too."""

import errno
import itertools
import os
import socket
from typing import Any

from depend.engines.process.hosts.patches import refuse

Address = tuple[str, int]
ANY, LOOPBACK = "0.0.0.0", "127.0.0.1"
_OWN_NAMES = {
    "": ANY,
    "::": ANY,
    ANY: ANY,
    "localhost": LOOPBACK,
    "::1": LOOPBACK,
    LOOPBACK: LOOPBACK,
}
_FIRST_EPHEMERAL, _LAST_PORT = 32768, 65535


def os_error(number: int, *names: Any) -> OSError:
    """Python picks the subclass, such as `ConnectionResetError`, by the number."""
    return OSError(number, os.strerror(number), *names)


class Addresses:
    """`networks` are the states of those that the host is a node of."""

    def __init__(self, name: str, networks: list[Any]) -> None:
        self.own, self._networks = name or "localhost", networks
        self.bound: dict[socket.socket, Address] = {}
        self.ports: dict[tuple[int, int], Any] = {}  # the endpoint at each type of socket and port
        self._ephemeral = itertools.count()

    def network_to(self, node: str) -> Any:
        return next((network for network in self._networks if node in network), None)

    def resolve(self, name: str | bytes | None) -> str:
        """URLs make names lower case, so case does not count."""
        name = name.decode() if isinstance(name, bytes) else name or ""
        if name == self.own or self.network_to(name):
            return name
        if name in _OWN_NAMES:
            return _OWN_NAMES[name]
        for node in (self.own, *(node for network in self._networks for node in network.nodes)):
            if node.lower() == name.lower():
                return node
        raise socket.gaierror(
            socket.EAI_NONAME, f"no node of this host's network is named {name!r}"
        )

    def info(
        self, host: Any, port: Any, family: int = 0, type: int = 0, proto: int = 0, flags: int = 0
    ) -> list[tuple[Any, ...]]:
        address = self.resolve(host), int(port or 0)
        kinds = {socket.SOCK_STREAM: socket.IPPROTO_TCP, socket.SOCK_DGRAM: socket.IPPROTO_UDP}
        return [
            (socket.AF_INET, kind, kinds[kind], "", address) for kind in kinds if type in (0, kind)
        ]

    def local(self, address: Any) -> Address:
        """What binding to an address gives. Port 0 stands for a free one."""
        if not isinstance(address, tuple):
            refuse("a Unix socket", "use a port")
        name = self.resolve(address[0])
        if name not in (self.own, ANY, LOOPBACK):
            raise os_error(errno.EADDRNOTAVAIL, name)
        return name, int(address[1] or 0) or self._free_port()

    def _free_port(self) -> int:
        taken = {port for _, port in self.ports}
        for count in itertools.islice(self._ephemeral, len(taken) + 1):
            if (port := _FIRST_EPHEMERAL + count % (_LAST_PORT - _FIRST_EPHEMERAL)) not in taken:
                return port
        raise os_error(errno.EADDRINUSE)

    def remote(self, address: Any) -> Address:
        name = self.resolve(address[0])
        return LOOPBACK if name == ANY else name, int(address[1])

    def seen_from(self, destination: str, port: int) -> Address:
        return LOOPBACK if destination == LOOPBACK else self.own, port

    def take(self, kind: int, address: Address, endpoint: Any) -> None:
        if (kind, address[1]) in self.ports:
            raise os_error(errno.EADDRINUSE, f"{address[0]}:{address[1]}")
        self.ports[kind, address[1]] = endpoint

    def endpoint(self, kind: int, address: Address) -> Any:
        """The one that a packet for this address reaches, if any."""
        found = self.ports.get((kind, address[1]))
        is_hidden = found is not None and found.address[0] == LOOPBACK != address[0]
        return None if is_hidden else found


class StandIn:
    """What ``get_extra_info("socket")`` gives. Libraries set options on it, and poll it."""

    family, proto = socket.AF_INET, 0
    _never_readable: tuple[int, int] | None = None

    def __init__(self, kind: int, endpoint: Any) -> None:
        self.type, self._endpoint = kind, endpoint

    def getsockname(self) -> Address:
        return self._endpoint.address

    def getpeername(self) -> Address:
        if self._endpoint.remote is None:
            raise os_error(errno.ENOTCONN)
        return self._endpoint.remote

    def setsockopt(self, *_: Any) -> None:
        pass

    def getsockopt(self, *_: Any) -> int:
        return 0

    def fileno(self) -> int:
        """A pool polls an idle connection to see whether its peer has closed it. -1 says so."""
        if StandIn._never_readable is None:
            StandIn._never_readable = os.pipe()
        return -1 if self._endpoint.is_readable else StandIn._never_readable[0]
