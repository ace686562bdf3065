"""A velocity spectrum with its picks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from opdemult.core import checks
from opdemult.core.amplitude import local_power
from opdemult.core.gather import Gather
from opdemult.core.panel import Panel
from opdemult.core.velocity import Velocity
from opdemult.operators.radon.hyperbolic import VELOCITY_LABEL
from opdemult.plot import panels
from opdemult.processing.velocity.picking import Corridor, corridor_limits, spectrum_strength
from opdemult.processing.velocity.spectra import ETA_LABEL, semblance

PICK_COLOURS = ("tab:red", "white", "tab:orange", "tab:pink", "tab:cyan")
GAIN_TIME = 0.5  # s; the half-width over which amplitudes are balanced
GAIN_RANGE = 1e-6  # Quieter times than this fraction of the strongest power are left quiet.
MAX_STRETCH = 0.6  # Of a corrected gather in a picture. A spectrum takes half as much.


def velocity_spectrum(
    panel: Panel,
    *,
    picks: Velocity | Mapping[str, Velocity] | None = None,
    corridor: Corridor = None,
    clip: float | None = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """Draw semblance, an eta scan or a velocity stack, with picks on top.

    A velocity stack is drawn as its magnitude, balanced in time. `panel` draws its true amplitudes.

    Parameters
    ----------
    panel : Panel
        From `processing.semblance`, `processing.eta_scan` or `velocity_stack`.
    picks : Velocity or dict of str to Velocity, optional
        A function to draw, or several with their names for the legend. On an eta scan their ``eta`` is drawn.
    corridor : (low, high), optional
        The picker's corridor, drawn dashed.
    clip : float, optional
        The value at which the colours saturate. Give the same one to spectra that are to be compared.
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
    >>> event = od.synthetic.Event(0.5, velocity=2000)
    >>> gather = od.synthetic.event_gather([event], np.arange(0, 1000, 100), n_samples=250, dt=0.004)
    >>> spectrum = od.processing.semblance(gather, velocity=(1500, 3000))
    >>> od.plot.velocity_spectrum(spectrum, picks=od.processing.pick_velocity(spectrum)).get_xlabel()
    'Velocity (m/s)'
    """
    if checks.instance("panel", panel, Panel).label not in (VELOCITY_LABEL, ETA_LABEL):
        raise ValueError(f"panel must be a velocity spectrum or an eta scan, not {panel!r}; use plot.panel")
    named = picks if isinstance(picks, Mapping) else {} if picks is None else {"": picks}
    for function in named.values():
        checks.instance("picks", function, Velocity)
    sides = () if corridor is None else corridor_limits(corridor, panel.time)

    ax = panels.panel(replace(panel, data=spectrum_strength(panel)), clip=clip, ax=ax, title=title)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for side in sides:
        ax.plot(side, panel.time, "--", color="white", linewidth=0.8)
    for index, (name, function) in enumerate(named.items()):
        value, colour = function if panel.label == VELOCITY_LABEL else function.eta_at, PICK_COLOURS[index % 5]
        ax.plot(value(panel.time), panel.time, color=colour, linewidth=1, label=name or None)
        ax.plot(value(function.time), function.time, "o", color=colour, markerfacecolor="none", markersize=6)
    if any(named):
        ax.legend(loc="upper right", facecolor="0.7")
    ax.set(**limits)
    return ax


def balanced_spectrum(gather: Gather, scan: tuple[float, ...]) -> Panel:
    """Return the semblance of traces that are evened out first, so that strong events hide no others."""
    level = np.sqrt(local_power(gather.data, (1, GAIN_TIME / 2 / gather.dt), gather.live))
    even = gather.with_data(gather.data / (level + (GAIN_RANGE * level.max() or 1)))
    return semblance(even, velocity=scan, max_stretch=MAX_STRETCH / 2)
