"""An open file of a `Volume`."""

import errno
import io
import os
from typing import Any

from depend.engines.process.hosts.addresses import os_error
from depend.engines.process.hosts.patches import active
from depend.engines.process.hosts.volume import File, Node, Volume


def is_cut_off(volume: Volume) -> bool:
    """Whether the calling code can change nothing, since it, or the disk's host, has crashed."""
    return (active.fiber is not None and active.fiber.is_dead) or not volume.device.is_powered


class Handle(io.RawIOBase):
    """One of a crashed program may still be flushed, but that reaches nothing.

    One that has outlived a failure of the disk gives EIO, until the file is opened again.
    """

    def __init__(
        self, files: Any, volume: Volume, node: Node, flags: int, name: Any, number: int
    ) -> None:
        self._files, self.volume, self.node, self._flags = files, volume, node, flags
        self.name, self._number, self._position = name, number, 0
        self._crashes, self._fiber = volume.crashes, active.fiber
        self.mode = (
            "rb+" if self.readable() and self.writable() else "wb" if self.writable() else "rb"
        )

    def _is_lost(self) -> bool:
        """Whether its program has crashed. If only the disk did, the program must hear of it."""
        is_orphan = self._files.is_closed or (self._fiber is not None and self._fiber.is_dead)
        if is_orphan or is_cut_off(self.volume):
            return True
        if self._crashes != self.volume.crashes:
            raise os_error(errno.EIO, self.name)
        return False

    def _file(self, is_allowed: bool) -> File:
        if not isinstance(self.node, File):
            raise os_error(errno.EISDIR, self.name)
        if not is_allowed:
            raise os_error(errno.EBADF)
        return self.node

    def readable(self) -> bool:
        return not self._flags & os.O_WRONLY

    def writable(self) -> bool:
        return bool(self._flags & (os.O_WRONLY | os.O_RDWR))

    def seekable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._number

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, len(self._file(True).data))[whence]
        if position < 0:
            raise os_error(errno.EINVAL)
        self._position = position
        return position

    def read_at(self, count: int, offset: int) -> bytes:
        file = self._file(self.readable())
        if offset < len(file.data) and not self._is_lost():
            self._files.wait(self.volume)
            self._is_lost()
        return self.volume.device.read(file, offset, bytes(file.data[offset : offset + count]))

    def readinto(self, buffer: Any) -> int:
        data = self.read_at(len(buffer), self._position)
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def readall(self) -> bytes:
        data = b""
        while piece := self.read_at(len(self._file(True).data), self._position):
            data += piece
            self._position += len(piece)
        return data

    def write_at(self, data: Any, offset: int) -> int:
        file, piece = self._file(self.writable()), bytes(data)
        if self._is_lost() or not piece:
            return len(piece)
        count = self.volume.write(file, offset, piece)
        if self._flags & (getattr(os, "O_SYNC", 0) | getattr(os, "O_DSYNC", 0)):
            self.sync()
        return count

    def write(self, data: Any) -> int:
        if self._flags & os.O_APPEND:
            self.seek(0, os.SEEK_END)
        count = self.write_at(data, self._position)
        self._position += count
        return count

    def truncate(self, size: int | None = None) -> int:
        file, size = self._file(self.writable()), self._position if size is None else size
        if not self._is_lost() and size != len(file.data):
            self.volume.write(file, size, None)
        return size

    def sync(self) -> None:
        """The data is durable only when the disk's time is over."""
        if not self._is_lost():
            self._files.wait(self.volume)
        if not self._is_lost():
            self.volume.sync(self.node)

    def duplicate(self) -> "Handle":
        """One that can be closed without closing this."""
        twin = Handle(self._files, self.volume, self.node, self._flags, self.name, self._number)
        twin._position = self._position
        return twin

    def close(self) -> None:
        if self._files.handles.get(self._number) is self:
            del self._files.handles[self._number]
        super().close()
