"""The public interface, read from the code.

`python tests/interface.py` rewrites the Python and command references, and the snapshot.
"""

import ast
import dataclasses
import functools
import inspect
import re
from pathlib import Path

import typer

import components
import depend as dp
import faultmodels
from depend.cli import application

ROOT = Path(__file__).resolve().parents[1]
_PROPERTIES = (property, functools.cached_property)
_SECTIONS = {
    "depend.model": "Models",
    "depend.formats": "Models",
    "depend.stats": "Distributions",
    "depend._util": "Units",
    "depend.engines": "Behaviour and biasing",
    "depend.studies": "Studies",
    "depend.markov": "Analytical models",
    "depend.trace": "Traces",
    "depend.measure": "Estimators",
    "depend.targets": "Injection targets",
    "depend.report": "Reports",
    "depend.errors": "Errors",
    "components": "Components",
    "faultmodels": "Fault models",
}
TYPES = {
    "DistributionLike": "",
    "Time": "",
    "Effect": "The type of what an activity does, such as `variable.set(1)`.",
    "Process": "The type of the generator that a process function returns.",
    "Interceptor": "The type of a fault's hook on values that pass through a part.",
}
_COMMON = ("plot", "to_frame", "to_dict", "to_csv")


def names():
    for package in (dp, components, faultmodels):
        for name in sorted(package.__all__):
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


def _text(doc):
    return re.sub(r"``(.+?)``", r"`\1`", doc, flags=re.DOTALL)


def _entry(name, thing):
    if name in TYPES:
        return f"### {name}\n\n{TYPES[name]}\n"
    written = call(name, thing)
    parts = [
        f"### {name}",
        *([f"`{written}`"] if written != name else []),
        _text(inspect.getdoc(thing)),
    ]
    if inspect.isclass(thing):
        public = {held for _, _, held in names() if inspect.isclass(held)}
        bases = [base for base in thing.__mro__[1:] if base in public]
        found = list(members(thing))
        facts = [f"Extends [{base.__name__}](#{base.__name__.lower()})." for base in bases[:1]]
        if written == name and (fields := [f"`{n}`" for n, _, _, doc in found if doc is None]):
            facts.append(f"Fields: {', '.join(fields)}.")
        own = [
            f"- `{how}`: {' '.join(_text(doc).split())}"
            for member, how, owner, doc in found
            if doc
            and not (member in _COMMON and hasattr(thing, "_summary"))
            and not any(inspect.getdoc(getattr(base, member, None)) == doc for base in bases)
        ]
        parts += filter(None, [" ".join(facts), "\n".join(own)])
    return "\n\n".join(parts) + "\n"


def python_page():
    sections = {title: [] for title in _SECTIONS.values()}
    for package, name, thing in names():
        module = thing.__module__ if _ours(thing) else package.replace("depend", "depend.model")
        if module.startswith(package):  # else it is offered again under another package
            title = next(title for key, title in _SECTIONS.items() if module.startswith(key))
            sections["Studies" if name == "Estimate" else title].append(_entry(name, thing))
    contents = ", ".join(f"[{t}](#{t.lower().replace(' ', '-')})" for t in sections)
    return f"""# Python reference

Every public name, from the docstrings. {contents}.

Components are imported from `components`, fault models from `faultmodels`, and the rest from
`depend`. Any other name or module is private. All results have `to_frame()`, `to_dict()`,
`to_csv(path)` and `plot(ax=None, kind=None)`; see [pictures and reports](../guides/reports.md). Those
with `measures` give one by name, as in `result["unreliability"]`.

""" + "\n".join(f"## {title}\n\n" + "\n".join(entries) for title, entries in sections.items())


def commands_page():
    page = """# Command reference

Exit status is 0 for success, 1 if a validation disagreed, 2 for bad input or a run that
could not go on, 3 for a fault in DEPEND itself, and 130 if interrupted. With `DEPEND_TRACEBACK=1` in
the environment an error shows its traceback.
`depend --version` prints the version, and `--help` works everywhere.
"""
    for name, about, rows in commands():
        page += (
            f"\n## depend {name}\n\n{about}\n\n| Argument | Default | Meaning |\n|---|---|---|\n"
        )
        for flag, default, text in rows:
            escaped = text.replace("|", r"\|")
            page += f"| `{flag}` | {default} | {escaped} |\n"
    return page


GENERATED = {
    "docs/reference/python.md": python_page,
    "docs/reference/commands.md": commands_page,
    "tests/fixtures/interface.txt": snapshot,
}

if __name__ == "__main__":
    for path, write in GENERATED.items():
        (ROOT / path).write_text(write(), encoding="utf-8")
