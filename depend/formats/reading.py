"""`read_model`."""

from pathlib import Path
from typing import Any

from depend._util.files import FilePath
from depend._util.garbage import uncollected
from depend.errors import InputError
from depend.formats.galileo.tree import read_galileo
from depend.formats.openpsa.tree import read_openpsa
from depend.formats.prism.model import read_prism
from depend.model.system import System

_READERS = {".dft": read_galileo, ".xml": read_openpsa, ".prism": read_prism, ".sm": read_prism}


def is_model_file(path: FilePath) -> bool:
    return Path(path).suffix.lower() in _READERS


def read_model(path: FilePath, /, **constants: Any) -> System:
    """Read a fault tree or a PRISM model as a system.

    Parameters
    ----------
    path : path
        The file. Its suffix gives the format: ``.dft`` is Galileo, ``.xml`` is Open-PSA, and
        ``.prism`` or ``.sm`` is a PRISM CTMC.
    **constants
        Values for PRISM's constants, Open-PSA's parameters and house events, or Galileo's
        parameters.

    Returns
    -------
    System
        The model, with its times in hours. If other tools would give the file another meaning,
        there is a `DependWarning`.

    Raises
    ------
    InputError
        If the file is wrong or uses what is not supported. The message gives the line.

    Examples
    --------
    >>> import depend as dp
    >>> from pathlib import Path
    >>> _ = Path("pair.dft").write_text("toplevel T; T and A B; A lambda=0.01; B lambda=0.01;")
    >>> round(dp.solve(dp.read_model("pair.dft"), "mttf"))
    150
    """
    if not isinstance(path, str | Path) or not is_model_file(path):
        raise InputError(
            f"cannot tell the format of {str(path)!r:.200}: its name must end in {', '.join(_READERS)}"
        )
    with uncollected():
        return _READERS[Path(path).suffix.lower()](Path(path), constants)
