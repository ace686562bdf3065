"""A gather as an image or as wiggles."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.survey import Survey
from opdemult.core.time_gain import TimeGain
from opdemult.geometry.binning import shot_numbers
from opdemult.geometry.survey_cables import shot_picture
from opdemult.plot import canvas

MOST_WIGGLES = 150  # More than this merge into black.


def gather(
    gather: Gather | ShotLine | Survey,
    *,
    style: str = "image",
    power: float | None = None,
    clip: float | None = None,
    axis: str | None = None,
    shot: int | None = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """Draw a gather, with time downward and positive amplitudes dark.

    Parameters
    ----------
    gather : Gather, ShotLine or Survey
        The traces. A survey's shot is drawn cable after cable.
    style : {"image", "wiggle"}, optional
        Grey levels, or wiggles with their peaks filled. Wiggles are thinned to at most 150 traces.
    power : float, optional
        Gain the picture by this power of time, which is noted in its corner. By default it is the power, from 0 to 4,
        that evens out the amplitudes; with a `clip` it is 0.
    clip : float, optional
        The amplitude, after the gain, at which the picture saturates. By default the 99th percentile.
    axis : {"offset", "trace"}, optional
        The horizontal axis. By default each trace stands at its offset, and gaps are blank. Trace numbers, from 0,
        are used where offsets are absent, repeat, or are those of a split spread without their signs.
    shot : int, optional
        The index of the shot to draw from a line or a survey, in the order of position. By default the middle one.
    ax : matplotlib.axes.Axes, optional
        {ax}
    title : str, optional
        A title.

    Returns
    -------
    matplotlib.axes.Axes
        The axes. ``ax.figure.savefig(path)`` writes the picture, with or without a display.

    Examples
    --------
    >>> traces = od.Gather(np.eye(20, 100), dt=0.004, offset=25 * np.arange(20))
    >>> od.plot.gather(traces, style="wiggle").get_xlabel()
    'Offset (m)'
    """
    traces = one_gather(gather, shot)
    checks.choice("style", style, ("image", "wiggle"))
    position, name = horizontal_axis(traces, axis)
    gain = canvas.gain_for(traces, power=power, clip=clip)
    traces = gained(traces, gain)
    level = canvas.clip_level(traces.data, clip)
    ax = canvas.axes_or_new(ax)
    if style == "image":
        canvas.image(ax, traces.data, position, traces.time, cmap="gray_r", vmin=-level, vmax=level)
    else:
        _wiggles(ax, traces, position, level)
    canvas.label(ax, name, "Time (s)", title)
    canvas.note_gain(ax, gain)
    return ax


def gained(gather: Gather, gain: TimeGain) -> Gather:
    """Return a gather with a gain, in double precision so that none overflows."""
    return gather.with_data(gather.data * gain(gather.time))


def side_by_side(
    axes: Sequence[Axes],
    parts: Sequence[Gather],
    titles: Iterable[str],
    gain: TimeGain,
    clip: float | None,
    **style: Any,
) -> None:
    """Draw gathers at one gain and clip, which by default is that of the first."""
    level = canvas.clip_level(gained(parts[0], gain).data, clip)
    for ax, part, title in zip(axes, parts, titles):
        gather(gained(part, gain), clip=level, ax=ax, title=title, **style)
    canvas.note_gain(axes[0], gain)
    for ax in axes[1:]:
        ax.set_ylabel("")


def one_gather(data: Gather | ShotLine | Survey, shot: int | None) -> Gather:
    """Return a gather as it is, or one shot of a line or a survey."""
    if isinstance(data, Gather):
        if shot is not None:
            raise ValueError(f"shot={shot!r} picks a shot from a ShotLine, but this is one Gather; leave it out")
        return data
    if not isinstance(data, ShotLine | Survey):
        raise TypeError(
            f"expected a Gather or a ShotLine, not {type(data).__name__}; wrap an array as Gather(array, dt=...), "
            "and draw a Separation with plot.separation"
        )
    number = shot_numbers(data.source.T) if isinstance(data, Survey) else np.arange(data.shape[0])
    n_shots = int(number.max()) + 1
    index = n_shots // 2 if shot is None else checks.count("shot", shot, minimum=-n_shots)
    if index >= n_shots:
        raise ValueError(f"shot must be an index under {n_shots}, the number of shots, not {index}")
    if isinstance(data, Survey):
        return shot_picture(data, number == index % n_shots)
    return Gather(data.data[index], dt=data.dt, offset=data.offset[index], t0=data.t0, live=data.live[index])


def horizontal_axis(gather: Gather, axis: str | None) -> tuple[np.ndarray, str]:
    """Return where each trace stands, and the axis label."""
    checks.choice("axis", axis, (None, "offset", "trace"))
    offset = gather.offset
    if axis == "offset" and offset is None:
        raise ValueError("axis='offset' needs offsets, but the gather has none; use axis='trace'")
    if offset is None or axis == "trace" or (axis is None and _overlaps(offset)):
        return np.arange(gather.n_traces, dtype=float), "Trace"
    return offset, "Offset (m)"


def _overlaps(offset: np.ndarray) -> bool:
    """Tell whether drawing by offset would hide traces, or interleave the two sides of a split spread."""
    if len(np.unique(offset)) < 0.95 * len(offset):
        return True
    distance = np.abs(offset)
    nearest = int(distance.argmin())
    sides = -np.diff(distance[: nearest + 1]), np.diff(distance[nearest:])
    return offset.min() * offset.max() >= 0 and all(len(side) > 2 and np.mean(side > 0) > 0.9 for side in sides)


def _wiggles(ax: Axes, gather: Gather, position: np.ndarray, level: float) -> None:
    shown = np.argsort(position, kind="stable")[:: -(-gather.n_traces // MOST_WIGGLES)]
    base = position[shown, None]
    steps = np.diff(np.unique(base))
    spacing = np.median(steps) if steps.size else 1.0
    swing = np.clip(gather.data[shown] / level, -1, 1) * spacing
    time = np.broadcast_to(gather.time, swing.shape)
    ax.add_collection(LineCollection(list(np.stack([base + swing, time], axis=-1)), colors="black", linewidths=0.4))
    ends = ((0, 0), (1, 1))
    peaks = np.stack([base + np.pad(np.maximum(swing, 0), ends), np.pad(time, ends, mode="edge")], axis=-1)
    ax.add_collection(PolyCollection(list(peaks), facecolors="black", linewidths=0))
    ax.set_xlim(base[0, 0] - 1.5 * spacing, base[-1, 0] + 1.5 * spacing)
    ax.set_ylim(gather.time[-1] + gather.dt / 2, gather.t0 - gather.dt / 2)
