"""How many traces each common midpoint has."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.survey import Survey
from opdemult.geometry.bin_grid import BinGrid
from opdemult.plot import canvas
from opdemult.plot.survey_maps import fold_map
from opdemult.processing.binning import bin_midpoints


def fold(data: ShotLine | Survey | Gather | ArrayLike, *, ax: Axes | None = None, title: str | None = None) -> Axes:
    """Draw the number of live traces in each CMP.

    Parameters
    ----------
    data : ShotLine, Survey, Gather or array_like
        Traces, which are binned if their ``cdp`` header is empty, or the CMP number of each trace. A survey gives a
        map of all its traces on a fitted grid.
    ax : matplotlib.axes.Axes, optional
        {ax}
    title : str, optional
        A title.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> line = od.ShotLine(np.ones((2, 2, 50)), dt=0.004, source_x=[0, 50], receiver_x=[100, 150])
    >>> od.plot.fold(line).patches[0].get_data().values
    array([1, 2, 1])
    """
    if isinstance(data, Survey):
        grid = BinGrid.fit(data.source, data.receiver)
        return fold_map(grid, *np.unique(grid.numbers(data.midpoint.T), return_counts=True), ax, title)
    if isinstance(data, Gather | ShotLine):
        traces = data if np.any(data.headers.get("cdp", 0)) else bin_midpoints(data)
        data = traces.headers["cdp"][traces.live.any(axis=-1)]
    cdp, count = np.unique(checks.vector("the CMP numbers", np.ravel(data)), return_counts=True)
    step = np.median(np.diff(cdp)) if cdp.size > 1 else 1
    gaps = np.flatnonzero(np.diff(cdp) > step) + 1
    edges = np.append(np.insert(cdp, gaps, cdp[gaps - 1] + step), cdp[-1] + step) - step / 2
    ax = canvas.axes_or_new(ax, (8.0, 3.0))
    ax.stairs(np.insert(count, gaps, 0), edges, fill=True)
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    canvas.label(ax, "CMP", "Fold", title)
    return ax
