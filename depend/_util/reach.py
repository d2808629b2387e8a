"""Reachability in a graph that is given by a function."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

T = TypeVar("T", bound=Hashable)


def closure(starts: Iterable[T], following: Callable[[T], Iterable[T]]) -> set[T]:
    """`starts`, and all that can be reached from them."""
    seen, waiting = set[T](), list(starts)
    while waiting:
        if (one := waiting.pop()) not in seen:
            seen.add(one)
            waiting += following(one)
    return seen
