"""Finding where a program has kept a function of the standard library for later.

``from time import monotonic``, ``def __init__(self, timer=time.monotonic)`` and
``field(default_factory=time.time)`` each keep the real clock, which redirecting `time` would miss.
"""

import gc
import sys
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from functools import cache, partial
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from depend.errors import OUR_PACKAGES

_LIBRARIES = {*sys.stdlib_module_names, *OUR_PACKAGES, "numpy", "scipy", "numba", "pandas"}
_NEVER_ON_A_HOST = _LIBRARIES - {"bz2", "tarfile", "sched"}  # these keep `open` or a clock


class Capture(NamedTuple):
    read: Callable[[], Any]
    write: Callable[[Any], object]


def captures(functions: Container[int]) -> list[Capture]:
    """The names, attributes, defaults and closures that hold a function with one of these ids."""
    found: list[Capture] = []
    modules = {id(module): module for module in list(sys.modules.values())}
    for thing in (*modules.values(), *(x for x in gc.get_objects() if id(x) not in modules)):
        kind = type(thing)
        if kind is FunctionType:
            is_wanted = _may_run_on_a_host(thing.__globals__.get("__name__"))
            found += _of_function(thing, functions) if is_wanted else ()
        elif kind not in (dict, tuple, list):
            with suppress(AttributeError, TypeError):  # it has no attributes of its own
                found += _of_attributes(thing, functions)
    return found


def _may_run_on_a_host(module: object) -> bool:
    return not isinstance(module, str) or _is_no_library(module)


@cache
def _is_no_library(module: str) -> bool:
    return module.split(".")[0] not in _NEVER_ON_A_HOST


def _of_attributes(thing: Any, functions: Container[int]) -> Iterator[Capture]:
    kind = type(thing)
    if issubclass(kind, type):
        names = type.__getattribute__(thing, "__dict__")
        if _may_run_on_a_host(names.get("__module__", "builtins")):
            for name in [name for name, x in names.items() if id(_unwrapped(x)) in functions]:
                yield Capture(partial(_of_class, thing, name), partial(_set_in_class, thing, name))
        return
    is_module = issubclass(kind, ModuleType)
    if is_module or _may_run_on_a_host(type.__getattribute__(kind, "__module__")):
        names = object.__getattribute__(thing, "__dict__")  # without waking a lazy module
        if not is_module or _may_run_on_a_host(names.get("__name__")):
            yield from _of_dictionary(names, functions)


def _of_dictionary(names: dict[str, Any], functions: Container[int]) -> Iterator[Capture]:
    for name, value in list(names.items()):
        if id(value) in functions:
            yield Capture(partial(names.get, name), partial(names.__setitem__, name))


def _of_function(function: Any, functions: Container[int]) -> Iterator[Capture]:
    yield from _of_dictionary(function.__kwdefaults__ or {}, functions)
    for place, value in enumerate(function.__defaults__ or ()):
        if id(value) in functions:
            yield Capture(
                partial(_default, function, place), partial(_set_default, function, place)
            )
    for cell in function.__closure__ or ():
        if id(_contents(cell)) in functions:
            yield Capture(partial(_contents, cell), partial(setattr, cell, "cell_contents"))


def _unwrapped(value: Any) -> Any:
    return value.__func__ if type(value) is staticmethod else value


def _of_class(kind: type, name: str) -> Any:
    return _unwrapped(vars(kind).get(name))


def _set_in_class(kind: type, name: str, function: Any) -> None:
    """A built-in function takes no ``self``, so neither may its replacement."""
    setattr(kind, name, staticmethod(function) if type(function) is FunctionType else function)


def _default(function: Any, place: int) -> Any:
    return dict(enumerate(function.__defaults__ or ())).get(place)


def _set_default(function: Any, place: int, value: Any) -> None:
    defaults = function.__defaults__
    function.__defaults__ = (*defaults[:place], value, *defaults[place + 1 :])


def _contents(cell: Any) -> Any:
    with suppress(ValueError):  # it is empty
        return cell.cell_contents
    return None
