"""AVO intercept and gradient against time, and against each other."""

import numpy as np
from matplotlib.figure import Figure

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.plot import canvas
from opdemult.qc import AVO

USABLE = 0.4  # Of the usual range of squared sines. The gradient over less is wild, and would set the scale.


def avo(fit: AVO, *, power: float | None = None, title: str | None = None) -> Figure:
    """Draw intercept and gradient against time and as a crossplot, with those before a separation in grey.

    Parameters
    ----------
    fit : qc.AVO
        What `qc.avo` returned. Times with an unusually narrow range of angles are left blank.
    power : float, optional
        {plot_power}
    title : str, optional
        A title over the whole figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> gather, _, velocity = od.synthetic.crowded_gather(water_depth=150, n_samples=200)
    >>> [ax.get_xlabel() for ax in od.plot.avo(od.qc.avo(gather, velocity=velocity)).axes]
    ['Intercept', 'Gradient', 'Intercept']
    """
    checks.instance("fit", fit, AVO)
    power = None if power is None else checks.number("power", power)
    figure = canvas.new_figure((10.0, 6.0))
    draw_avo(figure, fit, power)
    if title is not None:
        figure.suptitle(title)
    return figure


def draw_avo(figure: Figure, fit: AVO, power: float | None) -> None:
    """Fill an empty figure."""
    first = Gather((fit.before or fit).intercept[None], dt=fit.time[1] - fit.time[0], t0=fit.time[0])
    gain = canvas.gain_for(first, power=power)
    reach = np.ptp(np.sin(np.radians(fit.angles)) ** 2, axis=0)
    usual = np.median(reach[reach > 0]) if reach.any() else 0
    scale = np.where(reach > USABLE * usual, gain(fit.time), np.nan)
    left, middle, right = figure.subplots(1, 3, width_ratios=(1, 1, 1.8))
    middle.sharey(left)
    for name, each, colour in ("Before", fit.before, "0.65"), ("After", fit, "tab:blue"):
        if each is not None:
            left.plot(scale * each.intercept, fit.time, color=colour, linewidth=0.8)
            middle.plot(scale * each.gradient, fit.time, color=colour, linewidth=0.8)
            right.plot(scale * each.intercept, scale * each.gradient, ".", color=colour, markersize=3, label=name)
    left.set_ylim(fit.time[-1], fit.time[0])
    canvas.label(left, "Intercept", "Time (s)", None)
    canvas.label(middle, "Gradient", "", None)
    canvas.label(right, "Intercept", "Gradient", None)
    middle.tick_params(labelleft=False)
    canvas.note_gain(left, gain)
    for ax in figure.axes:
        ax.ticklabel_format(scilimits=(-2, 4), useMathText=True)
    if fit.before is not None:
        right.legend(markerscale=3)
