"""A Radon panel or a velocity spectrum, with its cut."""

import numpy as np
from matplotlib.axes import Axes

from opdemult.core import checks
from opdemult.core.panel import Panel
from opdemult.plot import canvas

CUT_COLOUR = "tab:red"
FOCUSED_PERCENTILE = 99.8  # A panel gathers its energy into far fewer samples than a gather does.


def panel(panel: Panel, *, clip: float | None = None, ax: Axes | None = None, title: str | None = None) -> Axes:
    """Draw a panel, with time downward. Its noise mask, if it has one, is tinted red and outlined at one half.

    Parameters
    ----------
    panel : Panel
        A separation's ``panel``, or a velocity spectrum. One without negative values is drawn in colour, from zero.
    clip : float, optional
        The amplitude at which the picture saturates. By default the 99.8th percentile of the absolute amplitudes.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.
    title : str, optional
        A title.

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
    values = np.abs(panel.data) if np.iscomplexobj(panel.data) else panel.data
    level = canvas.clip_level(values, clip, FOCUSED_PERCENTILE)
    ax = canvas.axes_or_new(ax)
    if values.min() >= 0 and values.any():
        canvas.image(ax, values, panel.curves, panel.time, cmap="viridis", vmin=0, vmax=level)
    else:
        canvas.image(ax, values, panel.curves, panel.time, cmap="gray_r", vmin=-level, vmax=level)
    if panel.noise_mask is not None:
        _draw_cut(ax, panel, np.broadcast_to(panel.noise_mask, values.shape).astype(float))
    canvas.label(ax, panel.label, "Time (s)", title)
    if np.abs(panel.curves).max() < 0.01:  # Slownesses in s/m.
        ax.ticklabel_format(axis="x", scilimits=(-3, -3), useMathText=True)
    return ax


def _draw_cut(ax: Axes, panel: Panel, mask: np.ndarray) -> None:
    if min(mask.shape) < 2 or mask.max() <= 0.5:
        return
    order = np.argsort(panel.curves)
    grid = panel.curves[order], panel.time, mask[order].T
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.contourf(*grid, levels=[0.5, mask.max() + 1], colors=CUT_COLOUR, alpha=0.1)
    if mask.min() < 0.5:
        ax.contour(*grid, levels=[0.5], colors=CUT_COLOUR, linewidths=1.2)
    ax.set(**limits)
