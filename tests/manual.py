"""The manual's code blocks. `python tests/manual.py [PAGE...]` rewrites their outputs and pictures.

A block with a title is a file. A `python` block runs in its page's one namespace. An `sh` block
holds `depend` commands, and a `shell` block is not run. A `text` block shows what the block before it
printed, and an image shows the figure that it drew.
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SETUP = "python3 -m venv .venv && "  # .ci/run runs the README's two commands that begin so
_BLOCK = re.compile(
    r'^```(?P<language>[\w{}-]*)(?: title="(?P<file>.+)"| .+)?\n(?P<text>(?s:.*?))^```$'
    r"|^!\[[^]]+\]\((?P<picture>.+)\)$",
    re.MULTILINE,
)
_DPI = 110
_COLOURS = 128


def outputs(page):
    """Run a page in the current folder. Yield each output or picture, with what was printed or drawn."""
    names, printed = {"__name__": "manual"}, ""
    for block in _BLOCK.finditer(page.read_text(encoding="utf-8")):
        language, code = block["language"], block["text"]
        if block["picture"] and page == PAGES[0]:
            continue  # the README borrows a guide's
        if block["picture"]:
            assert plt.get_fignums(), f"nothing draws {block['picture']}"
            yield block, plt.gcf()
            plt.close("all")
        elif block["file"]:
            Path(block["file"]).write_text(code, encoding="utf-8")
        elif language == "text":
            yield block, "".join(line.rstrip() + "\n" for line in printed.splitlines())
        elif language != "shell" and "{" not in language and not code.startswith(SETUP):
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                {"python": exec, "sh": _commands}[language](code, names)
            printed = stream.getvalue()
    plt.close("all")


def _save(figure, path):
    """As a PNG with a palette, which is a third of the size."""
    figure.savefig(data := io.BytesIO(), dpi=_DPI)
    Image.open(data).convert("RGB").quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )


def _commands(code, _):
    from depend.cli import main

    saved = sys.argv
    try:
        for line in code.splitlines():
            sys.argv = shlex.split(line)
            assert sys.argv[0] == "depend", line
            try:
                main()
            except SystemExit as ended:
                assert not ended.code, line
    finally:
        sys.argv = saved


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            sys.path.append(folder)
            found = list(outputs(page))
        text = page.read_text(encoding="utf-8")
        for block, made in reversed(found):
            if block["picture"]:
                _save(made, page.parent / block["picture"])
            else:
                text = text[: block.start("text")] + made + text[block.end("text") :]
        page.write_text(text, encoding="utf-8")
