"""Checks on a part's settings, which name the part and quote the value."""

import math
import warnings
from collections.abc import Callable, Collection
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

import depend as dp

# Marks a field that a release lacked, so that its default leaves a stored campaign's fingerprint alone.
ADDED = {"added": True}


def require(part: Any, field: str, wanted: str, test: Callable[[Any], bool]) -> None:
    if not test(value := getattr(part, field)):
        raise dp.InputError(f"{field}= of {part.name!r} must be {wanted}, got {value!r}")


def one_of(part: Any, field: str, choices: Collection[Any]) -> None:
    require(part, field, f"one of {', '.join(map(repr, choices))}", lambda x: x in choices)


def positive(part: Any, *fields: str) -> None:
    """None passes, for a setting that may be left out."""
    for field in fields:
        require(
            part,
            field,
            "positive",
            lambda x: x is None or (isinstance(x, Real) and 0 < float(x) < math.inf),
        )


def count(part: Any, field: str, most: float = math.inf) -> None:
    wanted = "a positive integer" if most == math.inf else f"an integer from 1 to {most}"
    require(part, field, wanted, lambda x: isinstance(x, Integral) and 1 <= int(x) <= most)


def probability(part: Any, field: str) -> None:
    require(part, field, "between 0 and 1", lambda x: isinstance(x, Real) and 0 <= float(x) <= 1)


def time(part: Any, *fields: str) -> None:
    """Turn each field that is not None into a distribution. A number, or "30 s", is a fixed time."""
    for field in fields:
        if isinstance(value := getattr(part, field), str | timedelta):
            value = dp.Constant(value)
        elif isinstance(value, Real):
            require(part, field, "a time of zero or more", lambda x: 0 <= x < math.inf)
            value = dp.Constant(value=float(value))
        if value is not None:
            object.__setattr__(part, field, dp.as_distribution(f"{field}= of {part.name!r}", value))


def unused(part: Any, why: str, **given: object) -> None:
    """Warn of each setting whose flag is true."""
    for field, is_given in given.items():
        if is_given:
            message = f"{field}= of {part.name!r} has no effect {why}."
            warnings.warn(message, dp.DependWarning, stacklevel=5)
