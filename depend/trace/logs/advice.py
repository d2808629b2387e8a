"""Advice in the reader's own terms: flags on the command line, and arguments in Python.

Messages are written with flags, and `worded` turns those into arguments as they leave `read_log`.
"""

import json
import re
import shlex
from contextvars import ContextVar

from depend.trace.events import KINDS
from depend.trace.logs.sheet import flag

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
_FLAG = re.compile(rf"(?<![\w'\"=-])--([a-z]+(?:-[a-z]+)*)(?: ({'|'.join(KINDS)}|none|file)\b)?")


def options(**given: str) -> str:
    """Options with their values, ready to be copied."""
    if ON_COMMAND_LINE.get():
        return shlex.join(word for name, value in given.items() for word in (flag(name), value))
    quoted = {name: json.dumps(value, ensure_ascii=False) for name, value in given.items()}
    return ", ".join(f"{name}={value}" for name, value in quoted.items())


def worded(message: str) -> str:
    if ON_COMMAND_LINE.get():
        return message
    return _FLAG.sub(_as_argument, message.replace("--coalesce 0", "coalesce(trace, window=0)"))


def _as_argument(found: re.Match[str]) -> str:
    name, value = found[1].replace("-", "_"), found[2]
    return f'{name}="{value}"' if value else f"`{name}`"
