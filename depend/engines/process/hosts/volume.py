"""A file system in memory, which knows what has reached the disk and what has not.

As in ext4, syncing a file makes its contents durable, and its creation too. A rename or a removal is
durable only once the folder has been synced. In a crash, each change that is not durable has its own
fate, so a later one may outlive an earlier one.
"""

import errno
from collections.abc import Callable, Iterator
from random import Random
from typing import Any, NamedTuple

from depend.engines.process.hosts.addresses import os_error

SECTOR = 512  # bytes
_TICK = 1e-6  # seconds
_ALL_LOST = 1 / 3  # the share of crashes that keep nothing unsynced


class File:
    changed = 0.0  # in seconds of the wall clock

    def __init__(self, number: int) -> None:
        self.number, self.data, self.durable = number, bytearray(), bytearray()
        self.unsynced: list[tuple[int, bytes | None]] = []  # a place, and None to truncate there


class Folder:
    changed = 0.0

    def __init__(self, number: int) -> None:
        self.number = number
        self.entries: dict[str, File | Folder] = {}
        self.durable: dict[str, File | Folder] = {}


Node = File | Folder
Place = tuple[Folder, str]


class _Move(NamedTuple):
    """A creation, which has no `source`; a removal, which has no `target`; or a rename, which is atomic."""

    node: Node
    source: Place | None
    target: Place | None

    @property
    def places(self) -> set[Place]:
        return {place for place in (self.source, self.target) if place}

    def make_durable(self) -> None:
        if self.source and self.source[0].durable.get(self.source[1]) is self.node:
            del self.source[0].durable[self.source[1]]
        if self.target:
            self.target[0].durable[self.target[1]] = self.node


def _apply(data: bytearray, offset: int, piece: bytes | None) -> None:
    data += bytes(max(offset - len(data), 0))
    data[offset : len(data) if piece is None else offset + len(piece)] = piece or b""


class Volume:
    """What `Run.mount` returns. Ordinary file calls reach it under `path`. `crashes` counts those."""

    def __init__(self, path: str, device: Any, now: Callable[[], float]) -> None:
        self._now, self._latest = now, now()
        self.path, self.device, self.crashes = path, device, 0
        self._nodes, self.root, self.used = 1, Folder(1), 0
        self._moves: list[_Move] = []
        self._stamp(self.root)

    def _stamp(self, node: Node) -> Any:
        """Code takes no time, yet programs tell versions of a file apart by their times."""
        node.changed = self._latest = max(self._now(), self._latest + _TICK)
        return node

    def files(self) -> list[File]:
        """All of them, in a fixed order. Each has its `data`, and what of that is `durable`."""
        return list(dict.fromkeys(node for node in self.under(self.root) if isinstance(node, File)))

    def under(self, folder: Folder) -> Iterator[Node]:
        for _, node in sorted(folder.entries.items()):
            yield node
            yield from self.under(node) if isinstance(node, Folder) else ()

    def place(self, path: str) -> Place:
        *folders, name = path[len(self.path) :].split("/")
        folder: Node | None = self.root
        for part in folders[1:]:
            folder = folder.entries.get(part) if isinstance(folder, Folder) else folder
        if not isinstance(folder, Folder):
            raise os_error(errno.ENOENT if folder is None else errno.ENOTDIR, path)
        return folder, name

    def find(self, path: str) -> Node | None:
        folder, name = self.place(path)
        return folder.entries.get(name) if name else self.root

    def new(self, kind: type[Node]) -> Any:
        self._nodes += 1
        return self._stamp(kind(self._nodes))

    def move(self, node: Node, source: Place | None, target: Place | None) -> None:
        if source:
            del source[0].entries[source[1]]
        if target:
            replaced, target[0].entries[target[1]] = target[0].entries.get(target[1]), node
        gone = replaced if target else node
        self.used -= len(gone.data) if isinstance(gone, File) else 0
        self._moves.append(_Move(node, source, target))

    def write(self, file: File, offset: int, piece: bytes | None) -> int:
        """Return how many bytes fitted. With no `piece`, the file is truncated or extended to `offset`."""
        self.device.check()
        capacity, size = self.device.capacity, len(file.data)
        if capacity is not None:
            room = size + max(capacity - self.used, 0) - offset
            if room < 0 or (piece and not room):
                raise os_error(errno.ENOSPC)
            piece = piece and piece[:room]
        _apply(self._stamp(file).data, offset, piece)
        self.used += len(file.data) - size
        file.unsynced.append((offset, piece))
        self.device.written(
            file, offset, max(size, offset) if piece is None else offset + len(piece)
        )
        return len(piece or b"")

    def sync(self, node: Node) -> None:
        if isinstance(node, File):
            for change in node.unsynced:
                _apply(node.durable, *change)
            node.unsynced.clear()
        # From the latest back: a change needs the creation of its folder, and earlier uses of its name.
        nodes, places, needed = {node}, set[Place](), list[_Move]()
        for move in reversed(self._moves):
            is_within = any(folder is node for folder, _ in move.places)
            if is_within or move.places & places or (move.node in nodes and move.source is None):
                needed.append(move)
                places |= move.places
                nodes |= {folder for folder, _ in move.places}
        for move in reversed(needed):
            move.make_durable()
            self._moves.remove(move)

    def crash(self, random: Random | None) -> None:
        """Lose what was not synced: all of it, or with a generator, some."""
        self.crashes += 1
        files = [*self.files(), *(move.node for move in self._moves if isinstance(move.node, File))]
        has_changes = self._moves or any(file.unsynced for file in files)
        if random is not None and has_changes and random.random() >= _ALL_LOST:
            for move in self._moves:
                if random.random() < 0.5:
                    move.make_durable()
            for file in dict.fromkeys(files):
                for offset, piece in file.unsynced:
                    for change in _surviving(offset, piece, random):
                        _apply(file.durable, *change)
        self._moves.clear()
        self._recover(self.root, {self.root})
        self.used = sum(len(file.data) for file in self.files())

    def _recover(self, folder: Folder, seen: set[Folder]) -> None:
        """A folder that half-kept renames have put in two places stays in the first, as after fsck."""
        for name, node in list(folder.durable.items()):
            if isinstance(node, File):
                node.data, node.unsynced = node.durable.copy(), []
            elif node in seen:
                del folder.durable[name]
            else:
                seen.add(node)
                self._recover(node, seen)
        folder.entries = dict(folder.durable)


def _surviving(offset: int, piece: bytes | None, random: Random) -> list[tuple[int, bytes | None]]:
    """A write is lost, whole or torn, each as often. Torn, it keeps some sectors, or a part of its one."""
    fate = random.randrange(3)
    if fate < 2 or not piece:
        return [(offset, piece)] if fate else []
    edges = [0, *range(SECTOR - offset % SECTOR, len(piece), SECTOR), len(piece)]
    if len(edges) == 2:
        return [(offset, piece[: random.randrange(len(piece))])]
    return [(offset + a, piece[a:b]) for a, b in zip(edges, edges[1:]) if random.random() < 0.5]
