"""The exceptions DEPEND raises on purpose. The command prints them without a traceback."""

import sys
import traceback
import warnings

OUR_PACKAGES = ("depend", "components", "faultmodels")
UNHANDLED = "An exception that nobody handled"  # how the warning of one begins
_LIBRARIES = (*OUR_PACKAGES, "simpy", "numpy", "scipy", "pandas")


class DependError(Exception):
    """Base of every error that DEPEND raises on purpose."""


class InputError(DependError, ValueError):
    """A model, argument or file is not acceptable. The message names the cause and the place."""


class NotMarkovianError(InputError):
    """The model has no Markov chain. The message names the part responsible."""


class SolverError(DependError):
    """A numerical method could not give a trustworthy answer within its limits."""


class RunError(DependError):
    """A run stopped: the model broke one of its own rules, or a user's process raised."""

    def __init__(
        self, message: str, run: int | None = None, time: float | None = None, seed: int = 0
    ) -> None:
        super().__init__(message, run, time, seed)
        self.message, self.run, self.time, self.seed = message, run, time, seed

    def __str__(self) -> str:
        if self.run is None:
            return self.message
        return (
            f"run {self.run} stopped at time {self.time:g}: {self.message}\n"
            f"Replay it with seed={self.seed}, first_run={self.run}, runs=1."
        )


class DependWarning(UserWarning):
    """A reason for care that has no result to carry it, such as an argument with no effect."""


def warn(message: str) -> None:
    """Give a `DependWarning` at the line of the user's own code."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_globals.get("__name__", "").split(".")[0] in OUR_PACKAGES
        or frame.f_code.co_filename == "<string>"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DependWarning, stacklevel=level)


def describe(error: BaseException) -> str:
    """An exception in one line, with the innermost place in the user's own code."""
    if isinstance(error, RunError):
        return error.message
    text = str(error) if isinstance(error, DependError) else f"{type(error).__name__}: {error}"
    place = ""
    cause: BaseException | None = error
    while cause is not None:  # SimPy raises a copy of what a process raised
        for frame, line in traceback.walk_tb(cause.__traceback__):
            package = frame.f_globals.get("__name__", "").split(".")[0]
            if (
                package not in (*_LIBRARIES, *sys.stdlib_module_names)
                and frame.f_code.co_filename != "<string>"
            ):
                place = f" (in {frame.f_code.co_name}, {frame.f_code.co_filename} line {line})"
        cause = cause.__cause__ if type(cause.__cause__) is type(cause) else None
    return text + place
