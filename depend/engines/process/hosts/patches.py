"""Redirecting the standard library for as long as a run lasts.

Each replacement looks at `active`, which belongs to one thread, and otherwise calls the original. So
other threads, and DEPEND itself between two events, see no change.
"""

import functools
import sys
import threading
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

from depend.engines.process.hosts.captures import Capture, captures
from depend.errors import InputError

Function = Callable[..., Any]
_INHERITED = object()
_MOST_SEARCHES = 5  # for one system
EXITING = "return, or take the host down with run.fail(host)"


class _Active(threading.local):
    """The `fiber` whose code is running, if any, and the `files` of this thread's run."""

    fiber: Any = None
    files: Any = None


active = _Active()


def refuse(what: str, instead: str = "") -> NoReturn:
    """Stop the run, even if the program catches the error."""
    error = InputError(f"{what} cannot be simulated{instead and ': '}{instead}")
    if active.fiber is not None:
        active.fiber.fatal = active.fiber.fatal or error
    raise error


def on_a_host(simulated: Function) -> Callable[[Function], Function]:
    """Make a replacement that calls ``simulated(fiber, ...)`` while a host's code runs."""

    def replace(real: Function) -> Function:
        @functools.wraps(real)
        def call(*arguments: Any, **named: Any) -> Any:
            if (fiber := active.fiber) is None:
                return real(*arguments, **named)
            return simulated(fiber, *arguments, **named)

        return call

    return replace


class Patches:
    """Replacements that stay in place while any run, in any thread, holds them.

    Where a program has kept one of the functions, it is replaced too.
    """

    def __init__(self, table: Mapping[tuple[Any, str], Callable[[Function], Function]]) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._places: list[tuple[Any, str, Function]] = []
        self._by_identity: dict[int, tuple[Function, Function]] = {}
        for (owner, name), replace in table.items():
            if (real := getattr(owner, name, None)) is not None:
                pair = self._by_identity.get(id(real)) or (real, replace(real))
                is_static = isinstance(vars(owner).get(name), staticmethod)
                self._places.append((owner, name, staticmethod(pair[1]) if is_static else pair[1]))
                self._by_identity |= {id(real): pair, id(pair[1]): pair}
        self._captures: list[Capture] = []
        self._modules = self._references = 0
        self._searches = WeakKeyDictionary[Any, int]()
        self._functions = {
            id(one)
            for owner, name, _ in self._places
            if isinstance(owner, ModuleType)  # a method is reached through its class
            for one in self._by_identity[id(getattr(owner, name))]
        }

    def hold(self, system: Any) -> None:
        with self._lock:
            self._holders += 1
            if self._holders == 1:
                self._search_if_needed(system)
                # What stands there now is put back, so a test's own mock is not lost.
                self._before = [
                    vars(owner).get(name, _INHERITED) for owner, name, _ in self._places
                ]
                for owner, name, replacement in self._places:
                    setattr(owner, name, replacement)
                self._set_captures(1)

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                for (owner, name, _), before in zip(self._places, self._before):
                    if before is _INHERITED:
                        delattr(owner, name)
                    else:
                        setattr(owner, name, before)
                if len(sys.modules) != self._modules:  # one imported in the run has a replacement
                    self._find_captures()
                self._set_captures(0)

    def _search_if_needed(self, system: Any) -> None:
        """The search takes a tenth of a second, so is made only when something new refers to a function.

        A model whose every run leaves such a reference behind must not pay for that each time.
        """
        before, self._references = self._references, self._count_references()
        is_changed = self._references > before or len(sys.modules) != self._modules
        if is_changed and (searches := self._searches.get(system, 0)) < _MOST_SEARCHES:
            self._searches[system] = searches + 1
            self._find_captures()

    def _find_captures(self) -> None:
        self._captures = captures(self._functions)
        self._references, self._modules = self._count_references(), len(sys.modules)

    def _count_references(self) -> int:
        return sum(sys.getrefcount(real) for real, _ in self._by_identity.values())

    def _set_captures(self, which: int) -> None:
        """To the originals, with 0, or to the replacements, with 1."""
        for capture in self._captures:
            if (pair := self._by_identity.get(id(capture.read()))) is not None:
                capture.write(pair[which])
