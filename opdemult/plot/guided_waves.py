"""A dispersion image, with the curves of a waveguide's modes."""

from itertools import count, takewhile

import numpy as np
from matplotlib.axes import Axes

from opdemult.core import checks
from opdemult.core.dispersion import Dispersion
from opdemult.core.waveguide import Waveguide
from opdemult.plot import canvas

CURVE_COLOUR = "tab:red"
CURVE_POINTS = 200


def dispersion(
    image: Dispersion, *, waveguide: Waveguide | None = None, ax: Axes | None = None, title: str | None = None
) -> Axes:
    """Draw a dispersion image, with phase velocity against frequency.

    Parameters
    ----------
    image : Dispersion
        From `processing.dispersion_image`.
    waveguide : Waveguide, optional
        Draw the phase velocity of each of its modes over the image.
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
    >>> guide = od.Waveguide(40, floor_velocity=2000)
    >>> shot = od.synthetic.guided_wave_gather(guide, np.arange(500, 1500, 25), n_samples=500)
    >>> ax = od.plot.dispersion(od.processing.dispersion_image(shot, band=(5, 60)), waveguide=guide)
    >>> len(ax.lines)
    2
    """
    checks.instance("image", image, Dispersion)
    if waveguide is not None:
        checks.instance("waveguide", waveguide, Waveguide)
    ax = canvas.axes_or_new(ax, (7.0, 4.5))
    ax.pcolormesh(image.frequency, image.velocity, image.data, cmap="gray_r", vmin=0, vmax=1, rasterized=True)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    if waveguide is not None:
        low, high = image.frequency[[0, -1]]
        for mode in takewhile(lambda mode: waveguide.cutoff(mode=mode) < high, count()):
            frequency = np.linspace(max(waveguide.cutoff(mode=mode), low), high, CURVE_POINTS)
            ax.plot(frequency, waveguide.phase_velocity(frequency, mode=mode), color=CURVE_COLOUR, linewidth=1)
    ax.set(**limits)
    canvas.label(ax, "Frequency (Hz)", "Phase velocity (m/s)", title)
    return ax
