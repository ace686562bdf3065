"""Before, after and difference, side by side at one gain."""

from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.panel import Panel
from opdemult.core.separation import Separation
from opdemult.core.time_gain import TimeGain
from opdemult.plot import canvas, gathers, panels


def separation(
    result: Separation,
    *,
    style: str = "image",
    power: float | None = None,
    clip: float | None = None,
    axis: str | None = None,
    shot: int | None = None,
    panel: bool = True,
    labels: tuple[str, str] = ("Signal", "Noise"),
    title: str | None = None,
) -> Figure:
    """Draw the input, the panel if there is one, the signal and the noise. The three gathers share one gain and clip.

    Parameters
    ----------
    result : Separation
        What a method returned, for a `Gather` or a `ShotLine`.
    style : {"image", "wiggle"}, optional
        How the gathers are drawn; see `gather`.
    power : float, optional
        {plot_power}
    clip : float, optional
        The amplitude at which the gathers saturate. By default the 99th percentile of the input's.
    axis : {"offset", "trace"}, optional
        The horizontal axis; see `gather`.
    shot : int, optional
        The index of the shot to draw from a line or a survey. By default the middle one.
    panel : bool, optional
        False leaves the panel out, and does not compute it.
    labels : pair of str, optional
        The titles of the signal and of the noise, such as ``("Primaries", "Multiples")``.
    title : str, optional
        A title over the whole figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, whose axes zoom together in time. ``savefig(path)`` writes it, with or without a display.

    Examples
    --------
    >>> gather = od.Gather(np.eye(20, 100), dt=0.004)
    >>> figure = od.plot.separation(od.Separation.from_noise(gather, 0.2 * gather.data))
    >>> [ax.get_title() for ax in figure.axes]
    ['Input', 'Signal', 'Noise']
    """
    checks.instance("result", result, Separation)
    checks.choice("style", style, ("image", "wiggle"))
    if isinstance(labels, str) or len(labels) != 2:
        raise ValueError(f"labels must be two titles, for the signal and the noise, not {labels!r}")
    parts = three_gathers(result, shot)
    gathers.horizontal_axis(parts[0], axis)  # Bad options are refused before a figure is opened.
    gain = canvas.gain_for(parts[0], power=power, clip=clip)
    level = canvas.clip_level(gathers.gained(parts[0], gain).data, clip)
    model = result.panel if panel else None
    figure = canvas.new_figure((3.4 * (3 + (model is not None)) + 0.6, 6.5))
    draw_separation(figure, parts, model, gain, level, labels, style=style, axis=axis)
    if title is not None:
        figure.suptitle(title)
    return figure


def three_gathers(result: Separation, shot: int | None) -> list[Gather]:
    """Return the input, the signal and the noise of a gather, or of one shot."""
    signal, noise = gathers.one_gather(result.signal, shot), gathers.one_gather(result.noise, shot)
    return [signal.with_data(signal.data + noise.data), signal, noise]


def draw_separation(
    figure: Figure,
    parts: list[Gather],
    panel: Panel | None,
    gain: TimeGain,
    clip: float | None = None,
    labels: tuple[str, str] = ("Signal", "Noise"),
    **style: Any,
) -> None:
    """Fill an empty figure."""
    axes = list(figure.subplots(1, 3 + (panel is not None), sharey=True))
    if panel is not None:
        panels.panel(replace(panel, data=panel.data * gain(panel.time)), ax=axes.pop(1), title="Panel").set_ylabel("")
    gathers.side_by_side(axes, parts, ("Input", *labels), gain, clip, **style)
    for ax in axes[1:]:
        ax.sharex(axes[0])
