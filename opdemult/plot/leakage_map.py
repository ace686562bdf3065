"""Where signal and noise resemble each other, beside the two."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from opdemult.core import checks
from opdemult.core.separation import Separation
from opdemult.plot import canvas, gathers
from opdemult.qc import local_similarity


def leakage(
    result: Separation,
    *,
    window: tuple[float, float] | None = None,
    clip: float | None = None,
    axis: str | None = None,
    shot: int | None = None,
    title: str | None = None,
) -> Figure:
    """Draw the signal, the noise and their leakage map, which is bright where an event is split between them.

    Parameters
    ----------
    result : Separation
        What a method returned, for a `Gather` or a `ShotLine`.
    window : tuple of float, optional
        The size of the neighbourhood in (traces, seconds); see `opdemult.qc.leakage`.
    clip : float, optional
        The amplitude at which the gathers saturate. By default the 99th percentile of the input's.
    axis : {"offset", "trace"}, optional
        The horizontal axis; see `gather`.
    shot : int, optional
        The index of the shot to draw from a `ShotLine`. By default the middle one.
    title : str, optional
        A title over the whole figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, whose axes zoom together.

    Examples
    --------
    >>> gather = od.Gather(np.eye(20, 100), dt=0.004)
    >>> figure = od.plot.leakage(od.Separation.from_noise(gather, 0.2 * gather.data))
    >>> [ax.get_title() for ax in figure.axes[:3]]
    ['Signal', 'Noise', 'Leakage']
    """
    checks.instance("result", result, Separation)
    signal, noise = gathers.one_gather(result.signal, shot), gathers.one_gather(result.noise, shot)
    position, name = gathers.horizontal_axis(signal, axis)
    similarity = local_similarity(signal, noise, window=window)
    level = canvas.clip_level(signal.data + noise.data, clip)

    figure, axes = plt.subplots(1, 3, sharex=True, sharey=True, figsize=(11.5, 6.5), layout="constrained")
    for ax, part, label in zip(axes, (signal, noise), ("Signal", "Noise")):
        gathers.gather(part, clip=level, axis=axis, ax=ax, title=label)
    image = canvas.image(axes[2], similarity, position, signal.time, cmap="inferno", vmin=0, vmax=1)
    canvas.label(axes[2], name, "", "Leakage")
    axes[1].set_ylabel("")
    figure.colorbar(image, ax=axes[2], label="Local similarity")
    if title is not None:
        figure.suptitle(title)
    return figure
