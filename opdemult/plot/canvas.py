"""What the pictures share: figures, the gain and the clip, and images on uneven grids."""

import sys
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from opdemult.core import checks
from opdemult.core.time_gain import TimeGain
from opdemult.core.traces import Traces

CLIP_PERCENTILE = 99.0
GAP = 3.0  # A step of more than this many times its neighbours' is left blank.
FEWEST_COLUMNS = 1000


class Picture(Figure):
    """A figure that a notebook shows once, although it is both an open figure and the value of its cell."""

    _cell: int | None = None

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if (shell := _shell()) is not None:
            self._cell = shell.execution_count
            # A method _ipython_display_ would lose to what IPython registers for all figures when they are widgets.
            shell.display_formatter.ipython_display_formatter.for_type(Picture, Picture._show_once)

    def _show_once(self) -> None:
        if "inline" in plt.get_backend():
            plt.close(self)  # As pyplot.show does there. The end of the cell shows only what is still open.
        elif hasattr(self.canvas, "comm") and plt.isinteractive() and self._cell == _shell().execution_count:
            return  # Its canvas is a widget, which appears by itself.
        raise NotImplementedError  # IPython then shows it in the usual way.


def _shell() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def new_figure(size: tuple[float, float], layout: str = "constrained") -> Figure:
    """Open a figure of a size in inches."""
    return plt.figure(figsize=size, layout=layout, FigureClass=Picture)


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (5.0, 6.0)) -> Axes:
    """Return the caller's axes, or those of a new figure."""
    return new_figure(size).subplots() if ax is None else checks.instance("ax", ax, Axes)


def label(ax: Axes, horizontal: str, vertical: str, title: str | None) -> None:
    """Name the axes, with few enough ticks for a narrow picture."""
    ax.set(xlabel=horizontal, ylabel=vertical)
    ax.xaxis.set_major_locator(
        MaxNLocator(5, steps=[1, 2, 5, 10], integer=horizontal in ("Trace", "CMP"), min_n_ticks=1)
    )
    if title is not None:
        ax.set_title(title)


def gain_for(data: Traces, *, power: float | None, clip: float | None = None) -> TimeGain:
    """Return the gain for a picture. A clip is an amplitude of the data, so none is fitted where one is given."""
    return TimeGain.of(data, power=0 if power is None and clip is not None else power)


def note_gain(ax: Axes, gain: TimeGain) -> None:
    """Say in a corner which gain a picture has, if any."""
    if gain.power:
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 2}
        ax.text(
            0.03, 0.012, f"Gain $t^{{{gain.power:g}}}$", transform=ax.transAxes, va="bottom", size="small", bbox=box
        )


def clip_level(data: np.ndarray, clip: float | None, percentile: float = CLIP_PERCENTILE) -> float:
    """Return the amplitude at which a picture saturates: the caller's, or a percentile of the non-zero samples."""
    if clip is not None:
        return checks.positive("clip", clip)
    size = np.abs(data[data != 0])
    if size.size == 0:
        return 1.0
    # Noise-free synthetics are mostly the vanishing tails of wavelets, which would set a clip of nearly nothing.
    return float(np.percentile(size[size >= 1e-6 * size.max()], percentile))


def image(ax: Axes, data: np.ndarray, position: np.ndarray, time: np.ndarray, **style: Any) -> AxesImage:
    """Draw one column for each row of `data` at its position, in any order and spacing, with time downward."""
    shown, left, right = pixels(data, position)
    half = (time[1] - time[0]) / 2 if len(time) > 1 else 0.002
    extent = (left, right, time[-1] + half, time[0] - half)
    return ax.imshow(shown, extent=extent, aspect="auto", origin="upper", **style)


def pixels(data: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return the array that `image` draws, and its left and right edges."""
    order = np.argsort(position, kind="stable")
    columns, left, right = _columns(position[order])
    shown = data[order[columns]].T
    return np.ma.masked_array(shown, np.broadcast_to(columns < 0, shown.shape)), left, right


def _columns(position: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return the row nearest each column of an even grid, or -1 in a gap, and the grid's two edges.

    An uneven mesh would do the same, but it draws far more slowly and is not smoothed when it shrinks.
    """
    steps = np.diff(position)
    if not steps.any():
        return np.arange(len(position)), position[0] - 0.5, position[0] + 0.5
    if np.ptp(steps) <= 0.1 * steps.mean():
        return np.arange(len(position)), position[0] - steps.mean() / 2, position[-1] + steps.mean() / 2
    padded = np.pad(steps, 1, mode="reflect")
    usual = np.maximum(np.minimum(padded[:-2], padded[2:]), np.median(steps[steps > 0]))
    reach = np.where(steps > GAP * usual, usual, steps) / 2
    starts, stops = position - np.r_[reach[0], reach], position + np.r_[reach, reach[-1]]
    edges = np.linspace(starts[0], stops[-1], max(FEWEST_COLUMNS, 2 * len(position)) + 1)
    centres = (edges[:-1] + edges[1:]) / 2
    nearest = np.searchsorted(starts, centres, side="right") - 1
    return np.where(centres <= stops[nearest], nearest, -1), starts[0], stops[-1]
