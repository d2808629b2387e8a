"""The public interface, read from the code.

`python tests/interface.py` rewrites its snapshot.
"""

import ast
import dataclasses
import functools
import inspect
from pathlib import Path

import typer

import components
import depend as dp
import faultmodels
from depend.cli import application

SNAPSHOT = Path(__file__).resolve().parent / "fixtures" / "interface.txt"
_PROPERTIES = (property, functools.cached_property)
TYPES = ("DistributionLike", "Effect", "Interceptor", "Process", "Time")


def names():
    for package in (dp, dp.testing, components, faultmodels):
        for name in sorted(set(package.__all__) - {"testing"}):
            yield package.__name__, name, getattr(package, name)


def _ours(thing):
    return getattr(thing, "__module__", "").split(".")[0] in ("depend", "components", "faultmodels")


def _default(value):
    if callable(value) or repr(value).startswith(("<", "(<")):
        return "..."
    return f"{value:g}" if isinstance(value, float) else repr(value).replace("'", '"')


def signature(function):
    """Names, kinds and defaults. Annotations are left out, since Pythons print them differently."""
    shown = []
    for p in inspect.signature(function).parameters.values():
        if p.name == "self" or p.name.startswith("_"):
            continue
        if p.kind is p.KEYWORD_ONLY and not any(word.startswith("*") for word in shown):
            shown.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        shown.append(stars + p.name + ("" if p.default is p.empty else f"={_default(p.default)}"))
    return f"({', '.join(shown)})"


def _is_result(kind):
    made = hasattr(kind, "_summary") and kind is not dp.Trace
    return made or kind in (dp.Run, dp.Fault, dp.Builder, dp.Unit, dp.Site)


def call(name, thing):
    """How it is called. What only DEPEND makes has no public constructor."""
    if inspect.isclass(thing):
        internal = _is_result(thing) or issubclass(thing, (Exception, dp.Expression))
        if (
            internal
            or name.endswith("State")
            or inspect.isabstract(thing)
            or name in ("Words", "Job")
        ):
            return name
    return name + signature(thing)


def members(kind):
    """Each public method, property and field: its name, how it is written, its owner and its text."""
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in getattr(kind, "_fields", fields):
        if not name.startswith("_"):
            yield name, name, kind, None
    for name in sorted(set(dir(kind)) - set(getattr(kind, "_fields", fields))):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        if name.startswith("_") or not _ours(owner):
            continue
        held = getattr(kind, name)
        if isinstance(held, _PROPERTIES):
            yield name, name, owner, inspect.getdoc(held) or ""
        elif callable(held):
            yield name, name + signature(held), owner, inspect.getdoc(held) or ""


def commands():
    """Each command, with its parameters: how each is written, its default and its help."""
    for name, command in typer.main.get_command(application()).commands.items():
        rows = []
        for p in command.params:
            flag = p.opts[0] if p.opts[0].startswith("-") else p.name.upper()
            default = "" if p.default in (None, False) or p.required else _default(p.default)
            rows.append((flag, default.strip('"'), p.help or ""))
        yield name, inspect.cleandoc(command.help), rows


def snapshot():
    lines = []
    for package, name, thing in names():
        lines.append(f"{package}.{name if name in TYPES else call(name, thing)}")
        if inspect.isclass(thing):
            lines += [f"{package}.{name}.{written}" for _, written, _, _ in members(thing)]
    for name, _, rows in commands():
        lines += [f"depend {name} {flag} {default}".rstrip() for flag, default, _ in rows]
    return "\n".join(lines) + "\n"


def breaks(released, today):
    """The lines of a released snapshot that today's does not honour."""
    lines = set(today.splitlines())
    calls = {line.partition("(")[0]: line for line in lines}
    return [
        line
        for line in released.splitlines()
        if line not in lines and not _accepts(calls.get(line.partition("(")[0]), line)
    ]


def _accepts(new, old):
    """Whether every call that the signature `old` allowed means the same under `new`."""
    if new is None or "(" not in old or "(" not in new:
        return new is not None and "(" not in old
    (was_ordered, was), (ordered, now) = _parameters(old), _parameters(new)
    return (
        ordered[: len(was_ordered)] == was_ordered
        and all(name in now and default in (None, now[name]) for name, default in was.items())
        and all(default or name[0] == "*" for name, default in now.items() if name not in was)
    )


def _parameters(line):
    """The names that may be given by position, and the default of every name."""
    found = ast.parse(f"def f{line[line.index('(') :]}: pass").body[0].args
    ordered = [argument.arg for argument in found.args]
    defaults = [None] * (len(ordered) - len(found.defaults)) + found.defaults + found.kw_defaults
    names = ordered + [argument.arg for argument in found.kwonlyargs]
    stars = {mark: None for mark, held in (("*", found.vararg), ("**", found.kwarg)) if held}
    known = {name: default and ast.unparse(default) for name, default in zip(names, defaults)}
    return ordered + ["*"] * bool(found.vararg), known | stars


if __name__ == "__main__":
    SNAPSHOT.write_text(snapshot(), encoding="utf-8")
