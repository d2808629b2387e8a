"""A call with the wrong arguments gets an error that shows the call that was meant."""

import difflib
import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any

from depend.errors import OUR_PACKAGES, InputError

# What users write, and for each the parameter that they mean, with how to give it.
_MEANT = {
    **dict.fromkeys(("mtbf", "mttf"), (("failure", "Exponential(mean={})"), ("mean", "{}"))),
    "mttr": (("repair", "Exponential(mean={})"), ("mean", "{}")),
    "failure_rate": (("failure", "Exponential(rate={})"), ("rate", "{}")),
    "repair_rate": (("repair", "Exponential(rate={})"), ("rate", "{}")),
    "rate": (("interval", "Exponential(rate={})"), ("failure", "Exponential(rate={})")),
    **dict.fromkeys(("until", "time", "duration", "mission_time", "t"), (("horizon", "{}"),)),
    **dict.fromkeys(("n", "trials", "replications", "samples"), (("runs", "{}"),)),
    "beta": (("shape", "{}"),),
    "eta": (("scale", "{}"),),
}


class CallError(InputError, TypeError):
    """The arguments do not fit the function."""


def with_hints(thing: Any) -> Any:
    """Make a call with the wrong arguments raise an `InputError` that shows the call that was meant.

    Parameters
    ----------
    thing : callable
        A function, which is wrapped where it is defined; or a class of DEPEND's libraries.

    Returns
    -------
    callable
        The wrapped function, or the same class.

    Examples
    --------
    >>> import depend as dp
    >>> dp.with_hints(dp.Component) is dp.Component
    True
    """
    if inspect.isfunction(thing) and not hasattr(thing, "_has_hints"):
        thing = _wrapped(thing, lambda _: thing.__name__, 0)
        setattr(sys.modules[thing.__module__], thing.__name__, thing)  # so that it pickles by name
    elif (
        inspect.isclass(thing)
        and not issubclass(thing, BaseException)
        and "_graph" not in dir(thing)
    ):
        # Expressions are left out: users do not construct them, and a net makes very many.
        owner: Any = next(base for base in thing.__mro__ if "__init__" in vars(base))
        if owner.__module__.split(".")[0] in OUR_PACKAGES and not hasattr(
            owner.__init__, "_has_hints"
        ):
            owner.__init__ = _wrapped(owner.__init__, lambda given: type(given[0]).__name__, 1)
    return thing


def _wrapped(function: Callable[..., Any], name_of: Callable[[Any], str], skipped: int) -> Any:
    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        try:
            return function(*arguments, **named)
        except TypeError:
            signature = inspect.signature(function)
            try:
                signature.bind(*arguments, **named)
            except TypeError as misfit:
                parameters = list(signature.parameters.values())[skipped:]
                message = _hint(name_of(arguments), parameters, arguments[skipped:], named, misfit)
                raise CallError(message) from None
            raise

    call._has_hints = True  # type: ignore[attr-defined]
    return call


def _hint(
    name: str,
    parameters: list[inspect.Parameter],
    arguments: tuple[Any, ...],
    named: dict[str, Any],
    misfit: TypeError,
) -> str:
    known = [p.name for p in parameters if not p.name.startswith("_")]
    ordered = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    given = [_shown(value, word) for value, word in zip(arguments, ordered)]
    kept = [f"{key}={_shown(value, '...')}" for key, value in named.items() if key in known]

    def written(*more: str) -> str:
        return f"{name}({', '.join([*given, *more, *kept])})"

    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    if unknown := [key for key in named if key not in known and not takes_any]:
        meant = [_meant(key, named[key], known) for key in unknown]
        if all(meant):
            return f"{name} takes no {unknown[0]}=. Write {written(*meant)}"
        return f"{name} takes no {unknown[meant.index('')]}=. It takes {', '.join(known)}"
    free = [p for p in parameters if p.kind is p.KEYWORD_ONLY and p.name not in named]
    needed = [p.name for p in free if p.default is p.empty]
    if extra := [_shown(value, "...") for value in arguments[len(ordered) :]]:
        names = list(dict.fromkeys([*needed, *(p.name for p in free)]))
        if len(names) >= len(extra):
            ways = [names[:1], names[1:2]] if len(extra) == 1 and not needed else [names]
            missing = [f"{key}=..." for key in needed[len(extra) :]]
            calls = (written(*map("{}={}".format, way, extra), *missing) for way in ways if way)
            return f"{name} needs its arguments named. Write {' or '.join(calls)}"
    elif needed and len(arguments) + sum(key in named for key in ordered) >= len(ordered):
        return f"{name} needs {needed[0]}=. Write {written(*(f'{key}=...' for key in needed))}"
    return f"{name}: {misfit}. It takes {', '.join(known)}"


def _meant(key: str, value: Any, known: list[str]) -> str:
    for parameter, form in _MEANT.get(key.lower(), ()):
        if parameter in known:
            return f"{parameter}={form.format(_shown(value, '...'))}"
    near = difflib.get_close_matches(key, known, n=1)
    return f"{near[0]}={_shown(value, '...')}" if near else ""


def _shown(value: Any, otherwise: str) -> str:
    return (
        repr(value) if isinstance(value, int | float | str) and len(repr(value)) < 40 else otherwise
    )
