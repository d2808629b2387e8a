"""The manual as a site that needs no network: `sphinx-build docs site`."""

import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import depend
from depend.cli import application

project = "DEPEND"
release = depend.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

html_theme = "furo"
html_title = f"DEPEND {release}"
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}  # for 100 columns
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
smartquotes = False  # names in quotes are copied into code

default_role = "py:obj"
add_module_names = False
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_default_options = {
    "members": True,
    # Members are shown where they are inherited, but for those of these bases.
    "inherited-members": "Part,Group,Component,FaultModel,FaultSource,Distribution,Net,Expression,"
    "Words,Result,Drawable,SemiMarkov,Event,BaseException,tuple",
}

commands = application()  # Typer's generator of Markdown reads it from this file
_COMMANDS = "<!-- commands -->"
_FILE = re.compile(r'^```(\w+) title="(.+)"$', re.MULTILINE)


def _prepare(app: Sphinx, page: str, source: list[str]) -> None:
    """Caption the blocks that are files, and add the commands' own help to their page."""
    source[0] = _FILE.sub(r"```{code-block} \1\n:caption: \2\n", source[0])
    if _COMMANDS in source[0]:
        typer = [sys.executable, "-m", "typer", "--app", "commands", str(Path(__file__))]
        text = subprocess.check_output([*typer, "utils", "docs", "--name", "depend"], text=True)
        source[0] = source[0].replace(_COMMANDS, text[text.index("\n## ") :])


def _inline_math(writer: Any, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _block_math(writer: Any, node: nodes.math_block) -> None:
    writer.body.append(convert(node.astext(), display="block"))
    raise nodes.SkipNode


def _constructor(app: Sphinx, what: str, name: str, thing: Any, *_: Any) -> tuple[str, str] | None:
    """A class that only DEPEND makes describes no parameters, and is shown with none."""
    return ("", "") if what == "class" and "Parameters\n" not in thing.__doc__ else None


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_inline_math, None), (_block_math, None))
    app.connect("source-read", _prepare)
    app.connect("autodoc-process-signature", _constructor)
    for language in ("bench", "csv", "dft", "prism"):
        app.add_lexer(language, TextLexer)
