"""A Radon panel or a velocity spectrum, with its cut."""

import numpy as np
from matplotlib.axes import Axes

from opdemult.core import checks
from opdemult.core.panel import Panel
from opdemult.plot import canvas

CUT_COLOUR = "tab:red"
FOCUSED_PERCENTILE = 99.8  # A panel gathers its energy into far fewer samples than a gather does.
BINS = 50  # For a parameter whose values are scattered.


def panel(
    panel: Panel,
    *,
    clip: float | None = None,
    ax: Axes | None = None,
    title: str | None = None,
    parameter: int | tuple[int, int] = 0,
) -> Axes:
    """Draw a panel, with time downward. Its noise mask, if it has one, is tinted red and outlined at one half.

    Parameters
    ----------
    panel : Panel
        A separation's ``panel``, or a velocity spectrum. One without negative values is drawn in colour, from zero.
    clip : float, optional
        The amplitude at which the picture saturates. By default the 99.8th percentile of the absolute amplitudes.
    ax : matplotlib.axes.Axes, optional
        {ax}
    title : str, optional
        A title.
    parameter : int or (int, int), optional
        Where curves have several parameters, the one to draw against time; see `Panel.along`. A pair draws a map of
        the two instead, coloured by the RMS amplitude over all times.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> moveout, time = np.linspace(-0.1, 0.3, 21), 0.004 * np.arange(100)
    >>> od.plot.panel(od.Panel(np.eye(21, 100), moveout, time, "Moveout (s)")).get_xlabel()
    'Moveout (s)'
    """
    checks.instance("panel", panel, Panel)
    if isinstance(parameter, tuple | list):
        return _draw_map(panel, parameter, clip, ax, title)
    places = panel.along(parameter).curves
    is_scattered = panel.curves.ndim > 1 and len(places) > 2 and np.diff(places).max() > 3 * np.diff(places).min()
    panel = panel.along(parameter, step=np.ptp(places) / min(BINS, len(places)) if is_scattered else None)
    values = np.abs(panel.data) if np.iscomplexobj(panel.data) else panel.data
    level = canvas.clip_level(values, clip, FOCUSED_PERCENTILE)
    ax = canvas.axes_or_new(ax)
    if values.min() >= 0 and values.any():
        canvas.image(ax, values, panel.curves, panel.time, cmap="viridis", vmin=0, vmax=level)
    else:
        canvas.image(ax, values, panel.curves, panel.time, cmap="gray_r", vmin=-level, vmax=level)
    draw_cut(ax, panel)
    canvas.label(ax, panel.label, "Time (s)", title)
    if np.abs(panel.curves).max() < 0.01:  # Slownesses in s/m.
        ax.ticklabel_format(axis="x", scilimits=(-3, -3), useMathText=True)
    return ax


def _draw_map(panel: Panel, pair: tuple[int, int], clip: float | None, ax: Axes | None, title: str | None) -> Axes:
    if len(set(pair)) != 2 or not set(pair) <= set(range(len(panel.labels))):
        raise ValueError(f"parameter must be two of the panel's {len(panel.labels)}, counted from 0, not {pair}")
    points, group = np.unique(panel.curves[:, list(pair)], axis=0, return_inverse=True)
    strength = np.sqrt(np.bincount(group.ravel(), np.square(np.abs(panel.data), dtype=float).mean(axis=1)))
    order, ax = np.argsort(strength), canvas.axes_or_new(ax)
    level = canvas.clip_level(strength, clip, FOCUSED_PERCENTILE)
    ax.scatter(points[order, 0], points[order, 1], c=strength[order], cmap="viridis", vmin=0, vmax=level)
    ax.set(xlabel=panel.labels[pair[0]], ylabel=panel.labels[pair[1]], title=title or "")
    ax.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    return ax


def draw_cut(ax: Axes, panel: Panel) -> None:
    """Tint and outline the part of a panel of one parameter that went to the noise."""
    mask = np.broadcast_to(0 if panel.noise_mask is None else panel.noise_mask, panel.data.shape).astype(float)
    if min(mask.shape) < 2 or mask.max() <= 0.5:
        return
    order = np.argsort(panel.curves)
    grid = panel.curves[order], panel.time, mask[order].T
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.contourf(*grid, levels=[0.5, mask.max() + 1], colors=CUT_COLOUR, alpha=0.1)
    if mask.min() < 0.5:
        ax.contour(*grid, levels=[0.5], colors=CUT_COLOUR, linewidths=1.2)
    ax.set(**limits)
