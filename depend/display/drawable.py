"""The `plot` method, and the register of pictures by type.

Drawing is presentation, and lives in a layer above. That layer registers its pictures here.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from depend._util import checks
from depend.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Pictures = dict[str, Callable[[Any], Any]]
SIZE = (7.0, 4.0)

# Each is called before a picture is looked up, so that the drawing code loads only if it is used.
loaders: list[Callable[[], object]] = []


@functools.singledispatch
def _registered(subject: object) -> Pictures:
    return {}


def register(kind: type, pictures: Callable[[Any], Pictures]) -> None:
    """Say which pictures a type and its subclasses have."""
    _registered.register(kind, pictures)


def pictures_of(subject: object) -> Pictures:
    """What draws each picture on an axes, the most telling first."""
    for load in loaders:
        load()
    return _registered(subject)


class Drawable:
    def plot(self, ax: "Axes | None" = None, *, kind: str | None = None) -> "Axes":
        """Draw one picture.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new figure.
        kind : str, optional
            Which picture; by default the most telling. A wrong one gets an error that lists them.

        Returns
        -------
        matplotlib.axes.Axes
            The axes.
        """
        if not (pictures := pictures_of(self)):
            raise InputError(f"a {type(self).__name__} has no picture")
        picture = pictures[checks.choice("kind of picture", kind or next(iter(pictures)), pictures)]
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(figsize=SIZE, layout="constrained")
        picture(ax)
        return ax
