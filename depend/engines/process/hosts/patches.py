"""Redirecting the standard library for as long as a run lasts.

Each replacement looks at `active`, which belongs to one thread, and otherwise calls the original. So
other threads, and DEPEND itself between two events, see no change.
"""

import functools
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from depend.errors import OUR_PACKAGES, InputError

Function = Callable[..., Any]
_INHERITED = object()
_NEVER_ON_A_HOST = {*sys.stdlib_module_names, *OUR_PACKAGES, "numpy", "scipy", "numba", "pandas"}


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

    A module that says ``from time import monotonic`` has a name of its own, which is replaced too.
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
        self._aliases: dict[tuple[int, str], tuple[dict[str, Any], str]] = {}
        self._scanned: set[str] = set()
        self._modules = 0

    def hold(self) -> None:
        with self._lock:
            self._holders += 1
            if self._holders == 1:
                # What stands there now is put back, so a test's own mock is not lost.
                self._before = [
                    vars(owner).get(name, _INHERITED) for owner, name, _ in self._places
                ]
                for owner, name, replacement in self._places:
                    setattr(owner, name, replacement)
                self._set_aliases(1)

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                for (owner, name, _), before in zip(self._places, self._before):
                    if before is _INHERITED:
                        delattr(owner, name)
                    else:
                        setattr(owner, name, before)
                self._set_aliases(0)

    def _set_aliases(self, which: int) -> None:
        """To the originals, with 0, or to the replacements, with 1."""
        if len(sys.modules) != self._modules:
            self._modules, fresh = len(sys.modules), sys.modules.keys() - self._scanned
            self._scanned |= fresh
            for name in (name for name in fresh if name.split(".")[0] not in _NEVER_ON_A_HOST):
                self._scan(sys.modules.get(name))
        self._scan(sys.modules.get("__main__"))  # a notebook gains names at any time
        for names, name in self._aliases.values():
            if (pair := self._by_identity.get(id(names.get(name)))) is not None:
                names[name] = pair[which]

    def _scan(self, module: Any) -> None:
        if isinstance(module, type(sys)):
            names = object.__getattribute__(module, "__dict__")  # without waking a lazy module
            for name, value in list(names.items()):
                if id(value) in self._by_identity:
                    self._aliases[id(names), name] = names, name
