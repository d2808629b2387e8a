"""What `open` and the `os` module do with a path or a descriptor of a simulated disk."""

import builtins
import contextlib
import errno
import functools
import glob
import importlib
import io
import itertools
import os
import posixpath
import stat
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import quote

from depend.engines.process.hosts.addresses import os_error
from depend.engines.process.hosts.clock import EPOCH
from depend.engines.process.hosts.handles import Handle, is_cut_off
from depend.engines.process.hosts.patches import Function, Patches, active, refuse
from depend.engines.process.hosts.volume import File, Folder, Node, Volume

# Nothing can be made under a device, so a call that is not redirected fails, and harms no real file.
_ROOT = "/dev/null/disks/"
_FCNTL = importlib.import_module("fcntl") if os.name == "posix" else None
_FIRST_DESCRIPTOR = 2**30  # far beyond any real one
_LARGE = 2**40  # the bytes of a disk that was given no capacity
_FLAGS = {
    "r": 0,
    "w": os.O_CREAT | os.O_TRUNC,
    "a": os.O_CREAT | os.O_APPEND,
    "x": os.O_CREAT | os.O_EXCL,
}


class _Entry:
    """As ``os.scandir`` gives them."""

    def __init__(self, folder: str, name: str, node: Node) -> None:
        self.name, self.path, self._node = name, posixpath.join(folder, name), node

    def is_dir(self, follow_symlinks: bool = True) -> bool:
        return isinstance(self._node, Folder)

    def is_file(self, follow_symlinks: bool = True) -> bool:
        return isinstance(self._node, File)

    def is_symlink(self) -> bool:
        return False

    is_junction = is_symlink

    def stat(self, follow_symlinks: bool = True) -> os.stat_result:
        return _status(self._node)

    def __fspath__(self) -> str:
        return self.path


class _Listing(contextlib.AbstractContextManager["_Listing"], Iterator[_Entry]):
    def __init__(self, entries: list[_Entry]) -> None:
        self._entries = iter(entries)

    def __next__(self) -> _Entry:
        return next(self._entries)

    def close(self, *_: object) -> None:
        pass

    __exit__ = close


def _status(node: Node) -> os.stat_result:
    mode, size = (
        (stat.S_IFREG | 0o644, len(node.data))
        if isinstance(node, File)
        else (stat.S_IFDIR | 0o755, 0)
    )
    units = {"": node.changed, "_ns": round(node.changed * 1e9)}
    times = {f"st_{kind}time{unit}": time for kind in "amc" for unit, time in units.items()}
    return os.stat_result(
        (mode, node.number, 0, 1, 0, 0, size, *[int(node.changed)] * 3),
        times | {"st_blksize": 4096},
    )


class Files:
    """The volumes and the open files of one run. Each public method stands for the `os` function."""

    def __init__(self, run: Any) -> None:
        self._run, self.is_closed = run, False
        self._volumes: dict[str, Volume] = {}
        self.handles: dict[int, Handle] = {}
        self._numbers = itertools.count(_FIRST_DESCRIPTOR)

    def mount(self, name: str, device: Any) -> Volume:
        folder = quote(name, safe="[] ")
        return self._volumes.setdefault(folder, Volume(_ROOT + folder, device, self._now))

    def _now(self) -> float:
        return EPOCH + self._run.now * self._run._hosts.seconds_a_unit

    def close(self) -> None:
        self.is_closed = True
        self.handles.clear()
        PATCHES.release()

    def wait(self, volume: Volume) -> None:
        if not (time := volume.device.access()):
            return
        if active.fiber is None:
            self._run.warn(
                "A disk was used outside a process of the system or one from run.spawn, where a call "
                "cannot block. Its latency was left out there."
            )
        else:
            active.fiber.block(time)

    def resolved(self, target: Any, folder: Any = None) -> Any:
        """The handle or the plain path that `target` stands for, if it is on a simulated disk."""
        if isinstance(target, int):
            return self.handles.get(target)
        if not isinstance(target, str | bytes | os.PathLike):
            return None
        path = posixpath.join(
            self.handles[folder].name if folder in self.handles else "", os.fsdecode(target)
        )
        return posixpath.normpath(path) if f"{path}/".startswith(_ROOT) else None

    def _volume(self, path: str) -> Volume:
        if (volume := self._volumes.get(path[len(_ROOT) :].split("/")[0])) is None:
            raise os_error(errno.ENOENT, path)
        return volume

    def _node(self, target: Handle | str) -> Node:
        if isinstance(target, Handle):
            return target.node
        if f"{target}/" == _ROOT:
            return Folder(0)  # `os.makedirs` looks for the folder that holds the disks
        if (node := self._volume(target).find(target)) is None:
            raise os_error(errno.ENOENT, target)
        return node

    def _move(self, node: Node, source: str | None, target: str | None) -> None:
        volume = self._volume(source or target or "")
        places = [volume.place(path) if path else None for path in (source, target)]
        if not is_cut_off(volume):
            volume.device.check()
            volume.move(node, *places)

    def open(self, path: str, flags: int, mode: int = 0o777) -> int:
        volume = self._volume(path)
        if (node := volume.find(path)) is not None and flags & os.O_CREAT and flags & os.O_EXCL:
            raise os_error(errno.EEXIST, path)
        if node is None and flags & os.O_CREAT:
            self._move(node := volume.new(File), None, path)
        handle = Handle(self, volume, node or self._node(path), flags, path, next(self._numbers))
        if isinstance(node, Folder) and handle.writable():
            raise os_error(errno.EISDIR, path)
        if flags & os.O_TRUNC:
            handle.truncate(0)
        if flags & os.O_APPEND:
            handle.seek(0, os.SEEK_END)
        self.handles[handle.fileno()] = handle
        return handle.fileno()

    def stream(
        self,
        target: Handle | str,
        mode: str = "r",
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
        closefd: bool = True,
        opener: Any = None,
    ) -> Any:
        """The built-in ``open``."""
        if len(kinds := set(mode) & _FLAGS.keys()) != 1 or set(mode) - set("rwax+bt"):
            raise ValueError(f"invalid mode: {mode!r}")
        flags = _FLAGS[min(kinds)] | (
            os.O_RDWR if "+" in mode else 0 if "r" in mode else os.O_WRONLY
        )
        raw = (
            target
            if isinstance(target, Handle)
            else self.handles[(opener or self.open)(target, flags)]
        )
        if isinstance(raw.node, Folder):
            raise os_error(errno.EISDIR, raw.name)
        if not closefd:
            raw = raw.duplicate()
        if not buffering:
            return raw
        kind = (
            io.BufferedRandom
            if "+" in mode
            else io.BufferedReader
            if "r" in mode
            else io.BufferedWriter
        )
        buffered: Any = kind(raw, buffering if buffering > 1 else 8192)
        if "b" in mode:
            return buffered
        text = io.TextIOWrapper(buffered, encoding or "utf-8", errors, newline, buffering == 1)
        text.mode = mode  # type: ignore[misc]
        return text

    def stat(self, target: Handle | str, **_: Any) -> os.stat_result:
        return _status(self._node(target))

    def access(self, path: str, *_: Any, **__: Any) -> bool:
        return os.path.exists(path)

    def touch(self, target: Handle | str, *_: Any, **__: Any) -> None:
        """Permissions, and times that are set, are not kept."""
        self._node(target)

    def space(self, target: Handle | str) -> "os.statvfs_result":
        volume = target.volume if isinstance(target, Handle) else self._volume(target)
        whole = volume.device.capacity or _LARGE
        free = max(whole - volume.used, 0)
        return os.statvfs_result((4096, 1, whole, free, free, _LARGE, _LARGE, _LARGE, 0, 255))

    def scandir(self, target: Handle | str) -> _Listing:
        path = target.name if isinstance(target, Handle) else target
        if not isinstance(folder := self._node(target), Folder):
            raise os_error(errno.ENOTDIR, path)
        return _Listing([_Entry(path, name, node) for name, node in sorted(folder.entries.items())])

    def listdir(self, target: Handle | str) -> list[str]:
        return [entry.name for entry in self.scandir(target)]

    def mkdir(self, path: str, mode: int = 0o777) -> None:
        if self._volume(path).find(path) is not None:
            raise os_error(errno.EEXIST, path)
        self._move(self._volume(path).new(Folder), None, path)

    def rmdir(self, path: str) -> None:
        if self.listdir(path) or path == self._volume(path).path:
            raise os_error(errno.ENOTEMPTY, path)
        self._move(self._node(path), path, None)

    def unlink(self, path: str) -> None:
        if isinstance(node := self._node(path), Folder):
            raise os_error(errno.EISDIR, path)
        self._move(node, path, None)

    def replace(self, source: str, dst: Any, dst_dir_fd: int | None = None) -> None:
        target, volume, node = (
            self.resolved(dst, dst_dir_fd),
            self._volume(source),
            self._node(source),
        )
        if target is None or self._volume(target) is not volume:
            raise os_error(errno.EXDEV, source)
        if target.startswith(f"{source}/"):
            raise os_error(errno.EINVAL, source)
        if (there := volume.find(target)) is node:
            return
        if there is not None and type(there) is not type(node):
            raise os_error(errno.EISDIR if isinstance(there, Folder) else errno.ENOTDIR, target)
        if isinstance(there, Folder) and there.entries:
            raise os_error(errno.ENOTEMPTY, target)
        self._move(node, source, target)

    def truncate(self, target: Handle | str, length: int) -> None:
        if isinstance(target, Handle):
            target.truncate(length)
        else:
            with self.stream(target, "r+b", 0) as handle:
                handle.truncate(length)

    def sync_all(self) -> None:
        for volume in (volume for volume in self._volumes.values() if not is_cut_off(volume)):
            self.wait(volume)
            for node in () if is_cut_off(volume) else (volume.root, *volume.under(volume.root)):
                volume.sync(node)


def _on_a_disk(simulated: Function) -> Callable[[Function], Function]:
    """Make a replacement that calls ``simulated(files, handle or path, ...)`` for a simulated disk."""

    def replace(real: Function) -> Function:
        @functools.wraps(real)
        def call(*arguments: Any, **named: Any) -> Any:
            keyword = next((key for key in ("file", "path", "src", "fd") if key in named), None)
            first: Any = arguments[0] if arguments else named.get(keyword or "")
            first = first.fileno() if hasattr(first, "fileno") and real in _ON_OBJECTS else first
            files, folder = active.files, named.get("dir_fd", named.get("src_dir_fd"))
            if files is None or (target := files.resolved(first, folder)) is None:
                return real(*arguments, **named)
            taken = (keyword, "dir_fd", "src_dir_fd")
            others = {key: value for key, value in named.items() if key not in taken}
            return simulated(files, target, *arguments[1:], **others)

        return call

    return replace


def _everywhere(real: Function) -> Function:
    return lambda: real() if active.files is None else active.files.sync_all()


def _of_handle(method: Function) -> Function:
    return lambda _, handle, *arguments: method(handle, *arguments)


def _refusing(what: str) -> Function:
    return lambda *_, **__: refuse(f"{what} on a Disk")


_REFUSED = ("link", "symlink", "chdir", "dup", "readv", "posix_fallocate", "chown", "fchown")
_LOCKS = {(_FCNTL, name) for name in ("flock", "lockf", "fcntl")}
_ON_OBJECTS = [getattr(*place, None) for place in ((os, "fsync"), (os, "fdatasync"), *_LOCKS)]
_BY_NAME: dict[str, Function] = {
    "open": Files.open,
    "stat lstat fstat": Files.stat,
    "access": Files.access,
    "chmod fchmod utime": Files.touch,
    "listxattr": lambda *_, **__: [],
    "scandir": Files.scandir,
    "listdir": Files.listdir,
    "mkdir": Files.mkdir,
    "rmdir": Files.rmdir,
    "unlink remove": Files.unlink,
    "replace rename": Files.replace,
    "truncate ftruncate": Files.truncate,
    "close": _of_handle(Handle.close),
    "read": _of_handle(Handle.read),
    "write": _of_handle(Handle.write),
    "pread": _of_handle(Handle.read_at),
    "pwrite": _of_handle(Handle.write_at),
    "lseek": _of_handle(Handle.seek),
    "fsync fdatasync": _of_handle(Handle.sync),
    "writev": lambda _, handle, pieces: handle.write(b"".join(pieces)),
    "statvfs fstatvfs": Files.space,
    **{name: _refusing(f"os.{name}") for name in _REFUSED},
}
# From Python 3.13, `Path.glob` keeps these functions in a class of its own.
_KEPT_BY_GLOB = {
    (owner, name): _on_a_disk(method)
    for owner in (getattr(glob, name, object) for name in ("_Globber", "_StringGlobber"))
    for name, method in (("lstat", Files.stat), ("scandir", Files.scandir))
    if getattr(owner, name, None) is getattr(os, name)
}
PATCHES = Patches(
    {
        **{
            (os, name): _on_a_disk(method)
            for names, method in _BY_NAME.items()
            for name in names.split()
        },
        **{(module, "open"): _on_a_disk(Files.stream) for module in (builtins, io)},
        (os, "sync"): _everywhere,
        **dict.fromkeys(_LOCKS, _on_a_disk(_refusing("a lock"))),
        **_KEPT_BY_GLOB,
    }
)
