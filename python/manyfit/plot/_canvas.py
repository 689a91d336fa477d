"""What the plots share in drawing. Matplotlib is imported only once there is something to draw."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from manyfit._base.extras import needs_extra
from manyfit._base.options import describe
from manyfit._base.types import Floats, Integers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "linestyle": "--", "zorder": 1}
BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
_DRAWN_IN_FULL = 20_000
_CELLS = 400  # along each axis: a cell is smaller than a marker
EXTREMES = 2_000


def axes(ax: Any) -> "Axes":
    with needs_extra("plot"):
        from matplotlib.axes import Axes
    if ax is None:
        return _new_figure().add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, or None for a new figure; got {describe(ax)}")
    return ax


def figure_for_panels(figure: Any) -> "FigureBase":
    with needs_extra("plot"):
        from matplotlib.figure import FigureBase
    if figure is None:
        return _new_figure(figsize=(8, 6.4))
    if not isinstance(figure, FigureBase):
        raise TypeError(f"figure must be a Matplotlib figure, or None for a new one; got {describe(figure)}")
    return figure


def _new_figure(**options: Any) -> "FigureBase":
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained", **options)


def literal(name: Any) -> str:
    """Matplotlib reads text between dollar signs as mathematics, and hides a label that starts with an underscore."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def dots(ax: "Axes", x: Floats, y: Floats, **style: Any) -> None:
    """The finite points, less those of a large cloud that others would hide."""
    finite = np.isfinite(x) & np.isfinite(y)
    x, y = x[finite], y[finite]
    if len(x) > _DRAWN_IN_FULL:
        kept = _visible(x, y)
        x, y = x[kept], y[kept]
    size = 4 if len(x) < 1_000 else 2.5
    look: dict[str, Any] = {"marker": "o", "markersize": size, "markeredgewidth": 0, "color": "C0"}
    ax.plot(x, y, linestyle="none", rasterized=len(x) > 5_000, **look | style)


def _visible(x: Floats, y: Floats) -> Integers:
    """A point from each occupied cell of a grid, and the extremes of both coordinates."""
    owner = np.full((_CELLS + 1) ** 2, -1)
    owner[_cell(x) * (_CELLS + 1) + _cell(y)] = np.arange(len(x))
    ends = [largest(sign * values, EXTREMES) for values in (x, y) for sign in (1, -1)]
    return np.unique(np.concatenate([owner[owner >= 0], *ends]))


def _cell(values: Floats) -> Integers:
    low, high = values.min(), values.max()
    return np.asarray((values - low) / (high - low or 1) * _CELLS).astype(np.int64)


def largest(values: Floats, count: int) -> Integers:
    """The places of the largest values that are not NaN, in descending order."""
    count = min(count, len(values))
    if count == 0:
        return np.zeros(0, np.int64)
    places = np.argpartition(-values, count - 1)[:count]
    places = places[np.argsort(-values[places], kind="stable")]
    return np.asarray(places[~np.isnan(values[places])])


def name_points(ax: "Axes", x: Floats, y: Floats, places: Integers, name: Callable[[int], Any]) -> None:
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    across, up = (x[places] - left) / (right - left), (y[places] - bottom) / (top - bottom)
    for rank, place in enumerate(places):
        side = -1 if across[rank] > 0.5 else 1  # towards the middle, to stay inside the frame
        neighbours = np.sum((abs(across[:rank] - across[rank]) < 0.2) & (abs(up[:rank] - up[rank]) < 0.04))
        ax.annotate(
            literal(name(int(place))),
            (x[place], y[place]),
            xytext=(side * (10 if neighbours else 4), (-11 if up[rank] > 0.5 else 11) * neighbours),
            textcoords="offset points",
            horizontalalignment="left" if side > 0 else "right",
            verticalalignment="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0} if neighbours else None,
        )


def whole_ticks(ax: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
