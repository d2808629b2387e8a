"""TCP over the model's network: each segment is one message, numbered so that order is kept.

Acknowledgements are not sent, which halves the messages. The network tells the sender of each loss or
delay by a fault instead, and it sends again when its timer would have run out.
The timers are Linux's defaults.
"""

import asyncio
import contextvars
import errno
import socket
from collections import deque
from typing import Any

from depend.engines.process.hosts.addresses import Address, StandIn, os_error

_SEGMENT, _HEADER = 1460, 40  # bytes
_IN_KERNELS, _HIGH_WATER = 2**17, 2**16  # bytes that a writer gets rid of, and that then pause it
_FIRST_TIMEOUT, _LONGEST_TIMEOUT, _RETRIES = 0.2, 120.0, 15  # seconds, for data
_CONNECT_TIMEOUT, _CONNECT_RETRIES = 1.0, 6
SYN, OPEN, DATA, FIN, RESET = "SYN", "ACK", "data", "FIN", "RST"


class Segment:
    """A connection's segments have `numbers` from 0, which is its part of the handshake."""

    __slots__ = (
        "data",
        "has_arrived",
        "is_timed",
        "kind",
        "number",
        "sender",
        "sent",
        "target",
        "tries",
    )

    def __init__(
        self, kind: str, sender: "Connection", number: int = -1, data: bytes = b""
    ) -> None:
        self.kind, self.sender, self.target = kind, sender, sender.peer
        self.number, self.data, self.tries, self.sent = number, data, 0, 0.0
        self.has_arrived = self.is_timed = False

    def delivered(self, payload: bytes, faults: Any) -> None:
        if faults and payload != (self.data or b"\0"):  # the checksum discards it
            for fault in faults:
                fault.mark("detected", "masked")
            self.lost()
        elif self.kind == SYN:
            self.sender.knock()
        else:
            assert self.target is not None
            self.target.receive(self)

    def lost(self) -> None:
        if self.number >= 0 and not self.is_timed:
            self.is_timed = True
            self.sender.send_again(self)

    def describe(self, payload: bytes) -> str:
        again = " again" * (self.tries > 0)
        return f"{self.data!r:.70}{again}" if self.data else f"{self.kind}{again}"


class _Refusal:
    """The reset with which a host answers a segment for a connection that it does not have."""

    def __init__(self, asker: "Connection") -> None:
        self._asker = asker

    def delivered(self, payload: bytes, faults: Any) -> None:
        self._asker.break_off(errno.ECONNRESET if self._asker.is_open else errno.ECONNREFUSED)

    def lost(self) -> None:
        pass

    def describe(self, payload: bytes) -> str:
        return RESET


class Connection(asyncio.Transport):
    """One end. `opened` gives the client the end of the handshake, and the server's has a `listener`."""

    def __init__(self, loop: Any, address: Address, remote: Address, listener: Any = None) -> None:
        super().__init__({"sockname": address, "peername": remote})
        self._extra["socket"] = StandIn(socket.SOCK_STREAM, self)  # type: ignore[attr-defined]
        self._loop, self._host, self._listener = loop, loop.host, listener
        self.address, self.remote, self._node = address, remote, loop.host.node_at(remote)
        self._hash = int.from_bytes(loop.host.entropy(4))
        self.peer: Connection | None = None
        self.opened: asyncio.Future[None] = loop.create_future()
        self._protocol: Any = None
        self._context = contextvars.Context()
        self.is_open = self._is_closed = self._is_broken = self._has_sent_end = False
        self._has_end = self._is_paused = self._is_due = self._has_paused_writer = False
        self._next_sent = self._next_wanted = self._unread = 0
        self._early: dict[int, Segment] = {}
        self._inbox: deque[bytes] = deque()  # an empty one is the end of the stream
        self._limits, self._timeout, self._began = (
            (_HIGH_WATER // 4, _HIGH_WATER),
            _FIRST_TIMEOUT,
            0.0,
        )

    def __hash__(self) -> int:
        """By the seed, and not by its place in memory, so that the order of a set replays."""
        return self._hash

    # The kernel's side, which goes on while the program is paused.

    @property
    def _is_gone(self) -> bool:
        return self._is_broken or self._loop.fiber.is_dead

    def _transmit(self, segment: Segment) -> None:
        if not self._is_gone:
            segment.sent = self._host.seconds
            self._host.send(self._node, segment.data or b"\0", _HEADER, segment)

    def _send(self, kind: str, data: bytes = b"") -> None:
        self._next_sent += 1
        self._transmit(Segment(kind, self, self._next_sent - 1, data))

    def send_again(self, segment: Segment) -> None:
        wait = min(self._timeout * 2**segment.tries, _LONGEST_TIMEOUT)
        segment.tries += 1
        if not self._is_gone:
            self._host.at(segment.sent + wait, self._time_out, segment)

    def _time_out(self, segment: Segment) -> None:
        segment.is_timed = False
        if segment.has_arrived:  # a copy that was only late
            return
        if segment.tries > _RETRIES:
            self.break_off(errno.ETIMEDOUT)
        else:
            self._transmit(segment)

    def connect(self, tries: int = 0) -> None:
        if self.is_open or self._is_gone or self._is_closed:
            return
        if tries > _CONNECT_RETRIES:
            self.break_off(errno.ETIMEDOUT)
            return
        self._began = self._host.seconds
        self._transmit(Segment(SYN, self))
        self._host.at(self._began + _CONNECT_TIMEOUT * 2**tries, self.connect, tries + 1)

    def knock(self) -> None:
        """This client's SYN has arrived."""
        if self.peer is not None and (self.is_open or not self.peer._is_gone):
            return
        host = self._host.hosts[self._node]
        if (listener := host.addresses.endpoint(socket.SOCK_STREAM, self.remote)) is None:
            host.send(self._host.name, b"\0", _HEADER, _Refusal(self))
            return
        self.peer = server = Connection(host.loop, self.remote, self.address, listener)
        server.peer, server._began = self, host.seconds
        server._send(OPEN)

    def receive(self, segment: Segment) -> None:
        if segment.kind == RESET:
            self.break_off(errno.ECONNRESET)
        elif segment.number < self._next_wanted and not self._loop.fiber.is_dead:
            pass  # a duplicate
        elif (
            self._is_gone
            or (self._is_closed and segment.kind != FIN)
            or segment.sender is not self.peer
        ):
            self._host.send(self._node, b"\0", _HEADER, _Refusal(segment.sender))
            segment.lost()
        else:
            segment.has_arrived, self._early[segment.number] = True, segment
            while (following := self._early.pop(self._next_wanted, None)) is not None:
                self._next_wanted += 1
                self._take(following)
            if self._inbox and self._protocol is not None and not (self._is_due or self._is_paused):
                self._is_due = True
                self._loop.call_now(self._hand_over, context=self._context)

    def _take(self, segment: Segment) -> None:
        if segment.kind != OPEN:
            self._inbox.append(segment.data)
            self._has_end = segment.kind == FIN
            return
        self.is_open = True
        self._timeout += self._host.seconds - self._began  # the round trip
        if self._listener is not None:
            self._loop.call_soon(self._listener.accept, self, context=self._listener.context.copy())
        else:
            self._send(OPEN)
            self._loop.call_soon(self._tell_client, None)

    def _tell_client(self, error: OSError | None) -> None:
        if not self.opened.done():
            self.opened.set_exception(error) if error else self.opened.set_result(None)

    def break_off(self, number: int) -> None:
        if self._is_gone:
            return
        self._is_broken, error = True, os_error(number, f"{self.remote[0]}:{self.remote[1]}")
        if self.is_open:
            self._loop.call_soon(self._fail, error, context=self._context)
        elif self._listener is None:
            self._loop.call_soon(self._tell_client, error)

    def _freed(self, count: int) -> None:
        """The peer's program has read so many bytes."""
        self._unread -= count
        if self._has_paused_writer and self.get_write_buffer_size() <= self._limits[0]:
            self._has_paused_writer = False
            self._loop.call_soon(self._protocol.resume_writing, context=self._context)

    # The program's side.

    def start(self, protocol: Any) -> None:
        self._protocol, self._context = protocol, contextvars.copy_context()
        self._loop.connections[self] = None
        protocol.connection_made(self)
        if self._is_broken:
            self._lose(os_error(errno.ECONNRESET))
        self._hand_over_soon()

    def _hand_over_soon(self) -> None:
        if self._inbox and not self._is_due:
            self._is_due = True
            self._loop.call_soon(self._hand_over, context=self._context)

    def _hand_over(self) -> None:
        self._is_due, inbox = False, self._inbox
        if self._is_paused or self._is_closed or not inbox:
            return
        try:
            if data := inbox.popleft():
                while inbox and inbox[0] and len(data) < _HIGH_WATER:
                    data += inbox.popleft()
                self._give(data)
            elif not self._protocol.eof_received():
                self.close()
        except Exception:
            self.abort()
            raise
        self._hand_over_soon()

    def _give(self, data: bytes) -> None:
        assert self.peer is not None
        if isinstance(self._protocol, asyncio.BufferedProtocol):
            buffer = memoryview(self._protocol.get_buffer(len(data)))
            data, rest = data[: len(buffer)], data[len(buffer) :]
            self._inbox.extendleft([rest] if rest else [])
            buffer[: len(data)] = data
            buffer.release()
            self._protocol.buffer_updated(len(data))
        else:
            self._protocol.data_received(data)
        self.peer._freed(len(data))

    def _fail(self, error: OSError) -> None:
        """What came before a reset can still be read."""
        if self._protocol is not None:
            while self._inbox and self.is_reading():
                self._hand_over()
            self._lose(error)

    def _lose(self, error: OSError | None) -> None:
        if not self._is_closed and self._protocol is not None:
            self._loop.call_soon(self._lost, error, context=self._context)
        self._is_closed = True

    def _lost(self, error: OSError | None) -> None:
        self._loop.connections.pop(self, None)
        try:
            self._protocol.connection_lost(error)
        finally:
            if self._listener is not None:
                self._listener.forget(self)

    def write(self, data: Any) -> None:
        data = data if type(data) is bytes else bytes(memoryview(data))
        if self._has_sent_end and not self._is_closed:
            raise RuntimeError("Cannot call write() after write_eof()")
        if self._is_closed:
            return
        for start in range(0, len(data), _SEGMENT):
            self._send(DATA, data[start : start + _SEGMENT])
        self._unread += len(data)
        if self._unread > _IN_KERNELS + self._limits[1] and not self._has_paused_writer:
            self._has_paused_writer = True
            self._protocol.pause_writing()

    def write_eof(self) -> None:
        if not (self._has_sent_end or self._is_closed):
            self._has_sent_end = True
            self._send(FIN)

    def close(self) -> None:
        if self.is_open:
            self.write_eof()
        self._lose(None)

    def abort(self) -> None:
        """As in Linux, closing resets the connection only if data was left unread."""
        if self.is_open and not any(self._inbox) and not self._is_gone:
            self.close()
            return
        if self.peer is not None and not self._is_closed:
            self._transmit(Segment(RESET, self))
        self._is_broken = True
        self._lose(None)

    @property
    def is_readable(self) -> bool:
        return bool(self._inbox) or self._has_end or self._is_closed or self._is_gone

    def is_closing(self) -> bool:
        return self._is_closed or self._loop.fiber.is_dead

    def can_write_eof(self) -> bool:
        return True

    def is_reading(self) -> bool:
        return not (self._is_paused or self._is_closed)

    def pause_reading(self) -> None:
        self._is_paused = True

    def resume_reading(self) -> None:
        self._is_paused = False
        self._hand_over_soon()

    def get_protocol(self) -> Any:
        return self._protocol

    def set_protocol(self, protocol: Any) -> None:
        self._protocol = protocol

    def get_write_buffer_size(self) -> int:
        return max(self._unread - _IN_KERNELS, 0)

    def get_write_buffer_limits(self) -> tuple[int, int]:
        return self._limits

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        high = (_HIGH_WATER if low is None else 4 * low) if high is None else high
        self._limits = high // 4 if low is None else low, high
