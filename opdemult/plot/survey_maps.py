"""Where the traces of a 3-D survey lie, and which offsets and azimuths they have."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.survey import Survey
from opdemult.geometry.bin_grid import BinGrid
from opdemult.plot import canvas

MOST_POINTS = 20_000


def layout(survey: Survey, *, ax: Axes | None = None, title: str | None = None) -> Axes:
    """Draw a map of the sources and the midpoints, with the receivers of one shot. No samples are read.

    Parameters
    ----------
    survey : Survey
        The traces.
    ax : matplotlib.axes.Axes, optional
        {ax}
    title : str, optional
        A title.

    Examples
    --------
    >>> od.plot.layout(od.synthetic.streamer_survey(n_shots=4, n_samples=20)[0]).get_xlabel()
    'x (m)'
    """
    count = checks.instance("survey", survey, Survey).n_traces
    some = np.random.default_rng(0).choice(count, min(count, MOST_POINTS), replace=False)
    shot = (survey.source == survey.source[count // 2]).all(axis=1)
    ax = canvas.axes_or_new(ax, (7.0, 5.0))
    _dots(ax, survey.midpoint[some], s=2, color="0.75", label="Midpoints")
    _dots(ax, np.unique(survey.source[some], axis=0), s=6, color="tab:red", label="Sources")
    _dots(ax, survey.receiver[shot], s=6, color="tab:blue", label="One shot's receivers")
    _dots(ax, survey.source[count // 2], s=90, marker="*", color="black")
    ax.legend(loc="upper right", fontsize="small", markerscale=2)
    return _as_map(ax, title)


def azimuths(data: Survey | Gather, *, ax: Axes | None = None, title: str | None = None) -> Axes:
    """Draw how many traces have each offset and azimuth, as a map of the receivers around their source.

    Parameters
    ----------
    data : Survey or Gather
        Traces with offsets and azimuths.
    ax : matplotlib.axes.Axes, optional
        {ax}
    title : str, optional
        A title.

    Examples
    --------
    >>> od.plot.azimuths(od.synthetic.streamer_survey(n_shots=4, n_samples=20)[0]).get_xlabel()
    'Offset east (m)'
    """
    checks.instance("data", data, Survey, Gather)
    if data.azimuth is None or data.offset is None:
        raise ValueError("the gather has no azimuths or no offsets; the readers take both from the coordinates")
    distance, angle = np.abs(data.offset), np.radians(data.azimuth)
    far, ax = 1.05 * distance.max() or 1.0, canvas.axes_or_new(ax, (6.0, 5.0))
    cells = ax.hexbin(distance * np.sin(angle), distance * np.cos(angle), gridsize=48, extent=(-far, far) * 2, mincnt=1)
    cells.set_clim(vmin=0)
    ax.figure.colorbar(cells, ax=ax, label="Traces")
    turn = np.linspace(0, 2 * np.pi, 121)
    for radius in distance.max() * np.array([0.5, 1]):
        ax.plot(radius * np.sin(turn), radius * np.cos(turn), color="0.7", linewidth=0.6)
    ax.set_aspect("equal")
    canvas.label(ax, "Offset east (m)", "Offset north (m)", title)
    return ax


def fold_map(grid: BinGrid, cdp: np.ndarray, count: np.ndarray, ax: Axes | None, title: str | None) -> Axes:
    """Draw the number of traces in some bins of a grid."""
    fold = np.zeros(grid.n_inlines * grid.n_crosslines + 1)
    fold[cdp] = count
    image = np.ma.masked_equal(fold[1:].reshape(grid.n_inlines, -1), 0)
    ax, extent = canvas.axes_or_new(ax, (8.0, 4.0)), (0.5, grid.n_crosslines + 0.5, 0.5, grid.n_inlines + 0.5)
    ax.figure.colorbar(ax.imshow(image, origin="lower", extent=extent, aspect="auto", vmin=0), ax=ax, label="Fold")
    canvas.label(ax, "Crossline", "Inline", title)
    return ax


def _as_map(ax: Axes, title: str | None) -> Axes:
    ax.set_aspect("equal", adjustable="datalim")
    ax.ticklabel_format(useOffset=False, style="plain")
    canvas.label(ax, "x (m)", "y (m)", title)
    return ax


def _dots(ax: Axes, points: np.ndarray, **style: Any) -> None:
    ax.scatter(points[..., 0], points[..., 1], **style)
