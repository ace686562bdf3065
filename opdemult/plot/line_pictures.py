"""A line's geometry, velocities and stacks, and one gather through the steps of a flow."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.sea_floor import WaterDepth, as_sea_floor
from opdemult.core.shots import Shots
from opdemult.core.traces import require_same_sampling
from opdemult.core.velocity import Velocity, VelocityField
from opdemult.plot import canvas
from opdemult.plot.gathers import gained, one_gather, side_by_side

MOST_SHOTS = 60  # More cannot be told apart.


def geometry(
    line: ShotLine | Shots, *, water_depth: WaterDepth | None = None, ax: Axes | None = None, title: str | None = None
) -> Axes:
    """Draw where the shots and their receivers lie along a line, and the sea floor under them.

    Parameters
    ----------
    line : ShotLine or Shots
        The line. Of a long one, only some shots are drawn.
    water_depth : float or (array_like, array_like), optional
        In m: one depth, or the pair (x, depth).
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
    >>> od.plot.geometry(line, water_depth=80).get_ylabel()
    'Shot'
    """
    checks.instance("line", line, ShotLine, Shots)
    ax, shots = canvas.axes_or_new(ax, (8.0, 3.5)), np.arange(0, line.shape[0], -(-line.shape[0] // MOST_SHOTS))
    receivers = np.broadcast_to(line.receiver_x, line.shape[:2])[shots]
    ax.plot(receivers.ravel(), np.repeat(shots + 1, line.shape[1]), ".", markersize=1, color="0.6", label="Receivers")
    ax.plot(line.source_x[shots], shots + 1, ".", markersize=4, color="C3", label="Shots")
    canvas.label(ax, "Position along the line (m)", "Shot", title)
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.legend(loc="upper left", markerscale=3)
    if water_depth is not None:
        x, below = np.linspace(*ax.get_xlim(), 500), ax.twinx()
        below.plot(x, depth := as_sea_floor(water_depth)(x), color="C0")
        below.set_ylim(1.15 * depth.max(), 0)
        below.set_ylabel("Water depth (m)", color="C0")
    return ax


def velocity_field(velocity: Velocity | VelocityField, *, ax: Axes | None = None, title: str | None = None) -> Axes:
    """Draw stacking velocities: a field in colour, with a mark at each picked CMP, or one function as a curve.

    Parameters
    ----------
    velocity : Velocity or VelocityField
        The velocities.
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
    >>> od.plot.velocity_field(od.Velocity([0, 2], [1500, 2500])).get_xlabel()
    'Velocity (m/s)'
    """
    checks.instance("velocity", velocity, Velocity, VelocityField)
    field = velocity if isinstance(velocity, VelocityField) else VelocityField({0: velocity})
    ax, picked = canvas.axes_or_new(ax, (8.0, 4.5)), list(field.functions)
    time = np.linspace(0, max(function.time[-1] for function in field.functions.values()) or 1, 200)
    if len(picked) == 1:
        ax.plot(field.at(0)(time), time)
        ax.set_ylim(time[-1], 0)
        canvas.label(ax, "Velocity (m/s)", "Time (s)", title)
        return ax
    cdp = np.linspace(picked[0], picked[-1], 200)
    image = canvas.image(ax, np.array([field.at(number)(time) for number in cdp]), cdp, time, cmap="viridis")
    ax.plot(picked, np.zeros(len(picked)), "v", color="white", markersize=7)
    ax.figure.colorbar(image, ax=ax, label="Velocity (m/s)")
    canvas.label(ax, "CMP", "Time (s)", title)
    return ax


def stacks(before: Gather, after: Gather, *, power: float | None = None, title: str | None = None) -> Figure:
    """Draw a stack before and after, and their difference, at one scale.

    Parameters
    ----------
    before, after : Gather
        The sections, as `processing.stack` makes them from a line.
    power : float, optional
        {plot_power}
    title : str, optional
        A title.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> section = od.Gather(np.eye(20, 50), dt=0.004)
    >>> [ax.get_title() for ax in od.plot.stacks(section, section / 2).axes]
    ['Before', 'After', 'Difference']
    """
    require_same_sampling("after", checks.instance("after", after, Gather), checks.instance("before", before, Gather))
    gain = canvas.gain_for(before, power=power)
    sections = {"Before": before.data, "After": after.data, "Difference": before.data - after.data}
    numbered = np.ptp(after.headers.get("cdp", 0)) > 0
    position = after.headers["cdp"] if numbered else np.arange(after.n_traces)
    clip = canvas.clip_level(before.data * gain(after.time), None, 98)
    figure = canvas.new_figure((14, 6.5))
    axes = figure.subplots(1, 3, sharey=True)
    for (name, section), ax in zip(sections.items(), axes):
        canvas.image(ax, section * gain(after.time), position, after.time, cmap="gray_r", vmin=-clip, vmax=clip)
        canvas.label(ax, "CMP" if numbered else "Trace", "Time (s)", name)
        ax.label_outer()
    canvas.note_gain(axes[0], gain)
    if title is not None:
        figure.suptitle(title)
    return figure


def steps(
    stages: Mapping[str, Gather | ShotLine],
    *,
    power: float | None = None,
    shot: int | None = None,
    title: str | None = None,
) -> Figure:
    """Draw one gather after each step of a flow, side by side and at one scale.

    Parameters
    ----------
    stages : mapping of str to Gather or ShotLine
        The data under the name of each step.
    power : float, optional
        {plot_power}
    shot : int, optional
        Which shot of a line. By default the middle one.
    title : str, optional
        A title.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot([100, 200, 300])
    >>> len(od.plot.steps({"Input": shot, "Half": shot / 2}).axes)
    2
    """
    if not checks.instance("stages", stages, Mapping):  # type: ignore[type-abstract]
        raise ValueError("stages is empty; give the data under the name of each step")
    shown = [one_gather(data, shot) for data in stages.values()]
    gain = canvas.gain_for(shown[len(shown) // 2], power=power)  # Swell and the direct wave may rule the first.
    clip = float(np.median([canvas.clip_level(gained(each, gain).data, None, 98) for each in shown]))
    figure = canvas.new_figure((min(1 + 3 * len(shown), 15), 6.5))
    side_by_side(figure.subplots(1, len(shown), sharey=True, squeeze=False)[0], shown, stages, gain, clip)
    if title is not None:
        figure.suptitle(title)
    return figure
