"""The numbers inside a program's variables, as machine words."""

import pickle
import struct
import types
import zlib
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from logging import Logger
from typing import Any, NamedTuple

import numpy as np

_DEEPEST = 8
_NOT_DATA = (type, types.ModuleType, types.FunctionType, types.MethodType, Enum, Logger)
_PLAIN = (dict, list, tuple, np.ndarray, bytearray, int, float, str)
Change = Callable[[int, int], int]  # from a word and its width


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


class Attributes:
    """An object's attributes, by name, whether or not it is frozen or has slots."""

    def __init__(self, owner: Any) -> None:
        self._owner = owner

    @classmethod
    def of(cls, value: Any) -> "Attributes | None":
        """None for what is not data, such as a module, a class or a function."""
        is_data = not isinstance(value, _NOT_DATA) and (
            hasattr(value, "__dict__") or hasattr(value, "__slots__")
        )
        return cls(value) if is_data and not isinstance(value, _PLAIN) else None

    def keys(self) -> list[str]:
        slots = (getattr(kind, "__slots__", ()) for kind in type(self._owner).__mro__)
        names = [name for some in slots for name in ([some] if isinstance(some, str) else some)]
        slotted = [
            name for name in names if not name.startswith("__") and hasattr(self._owner, name)
        ]
        return [*getattr(self._owner, "__dict__", ()), *slotted]

    def __getitem__(self, name: str) -> Any:
        own = getattr(self._owner, "__dict__", {})
        return own[name] if name in own else getattr(self._owner, name)

    def __setitem__(self, name: str, value: Any) -> None:
        object.__setattr__(self._owner, name, value)


class Leaf(NamedTuple):
    """A number or a buffer that can be changed in place, with its `words` of `width` bits."""

    label: str
    holder: Any
    key: Any
    words: int
    width: int


def leaves(
    holder: Any, key: Any, bits: int, label: str = "", seen: set[int] | None = None, depth: int = 0
) -> Iterator[Leaf]:
    """Those within ``holder[key]``, each once."""
    value, seen = holder[key], set() if seen is None else seen
    if is_number(value):
        yield from (
            []
            if isinstance(holder, tuple)
            else [Leaf(label, holder, key, 1, word_of(value, bits)[1])]
        )
        return
    if id(value) in seen or depth > _DEEPEST:
        return
    seen.add(id(value))
    if isinstance(value, bytearray):
        yield Leaf(label, holder, key, len(value), 8)
    elif isinstance(value, np.ndarray):
        if value.dtype.kind in "iuf" and value.flags.writeable:
            yield Leaf(label, holder, key, value.size, 8 * value.itemsize)
    elif isinstance(value, dict | list | tuple):
        for inner in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value, inner, bits, f"{label}[{inner!r}]", seen, depth + 1)
    elif attributes := Attributes.of(value):
        for name in attributes.keys():  # noqa: SIM118
            yield from leaves(attributes, name, bits, f"{label}.{name}", seen, depth + 1)


def damage(found: Iterable[Leaf], element: int, change: Change, bits: int) -> tuple[str, str]:
    """Change word `element` of those `found`. Return the label of its array, if any, and its own."""
    for label, holder, key, words, _ in found:
        if element >= words:
            element -= words
        elif isinstance(value := holder[key], bytearray):
            value[element] = change(value[element], 8) & 0xFF
            return label, f"{label}[{element}]"
        elif isinstance(value, np.ndarray):
            at = tuple(map(int, np.unravel_index(element, value.shape)))
            value[at] = _changed(value[at], change, bits)
            return label, f"{label}{list(at)}"
        else:
            holder[key] = _changed(value, change, bits)
            return label.rpartition("[")[0] if isinstance(holder, list) else label, label
    raise IndexError(element)


def word_of(value: Any, bits: int) -> tuple[int, int]:
    """A number's bits, and how many there are."""
    if isinstance(value, np.generic):
        return int.from_bytes(value.tobytes(), "little"), 8 * value.itemsize
    if isinstance(value, float):
        return struct.unpack("<Q", struct.pack("<d", value))[0], 64
    return value % 2**bits, bits


def _changed(value: Any, change: Change, bits: int) -> Any:
    word, width = word_of(value, bits)
    new = change(word, width) % 2**width
    if isinstance(value, np.generic):
        return np.frombuffer(new.to_bytes(value.itemsize, "little"), value.dtype)[0]
    if isinstance(value, float):
        return struct.unpack("<d", struct.pack("<Q", new))[0]
    if -(2 ** (width - 1)) <= value < 2 ** (width - 1):
        return new - 2**width * (new >> width - 1)
    return value ^ word ^ new


def digest(value: Any, within: frozenset[int] = frozenset()) -> Any:
    """Something small that is equal for equal data. Objects that are not data count as alike."""
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float | np.generic):
        return value.tobytes() if isinstance(value, np.generic) else struct.pack("<d", value)
    if isinstance(value, np.ndarray):
        return None if value.dtype.hasobject else zlib.crc32(value.tobytes())
    if isinstance(value, bytes | bytearray):
        return zlib.crc32(value)
    if id(value) in within or len(within) > 2 * _DEEPEST:
        return None
    if isinstance(value, list | tuple | dict):
        items: Any = value.items() if isinstance(value, dict) else value
    elif attributes := Attributes.of(value):
        items = map(attributes.__getitem__, attributes.keys())
    else:
        return None
    inner = within | {id(value)}
    return hash(repr([digest(item, inner) for item in items]))


def same(one: Any, other: Any, tolerance: float = 0.0) -> bool:
    """Whether two results are equal, to a relative `tolerance`, with NaN equal to itself."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(
            same(one[key], other[key], tolerance) for key in one
        )
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(same(a, b, tolerance) for a, b in zip(one, other))
    if tolerance and np.asarray(one).dtype.kind in "iuf" and np.shape(one) == np.shape(other):
        return bool(np.allclose(other, one, tolerance, 0, equal_nan=True))
    if is_number(one) or isinstance(one, np.ndarray):
        return np.shape(one) == np.shape(other) and bool(
            np.all((one == other) | ((one != one) & (other != other)))
        )
    return bool(np.all(one == other)) or pickle.dumps(one) == pickle.dumps(other)


def difference(one: Any, other: Any, bits: int) -> int:
    """The bits by which the first wrong number of a result differs, or 0 if there is none."""
    if is_number(one) and is_number(other):
        return word_of(one, bits)[0] ^ word_of(other, bits)[0]
    if isinstance(one, np.ndarray | list | tuple) and isinstance(other, np.ndarray | list | tuple):
        pairs = zip(*(x.ravel() if isinstance(x, np.ndarray) else x for x in (one, other)))
        return next((found for a, b in pairs if (found := difference(a, b, bits))), 0)
    return 0
