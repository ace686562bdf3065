"""The contributions to one trace's surface multiples, by which a 3-D aperture is judged."""

from typing import Any

from matplotlib.axes import Axes

from opdemult.core.survey import Survey
from opdemult.plot.gathers import gather
from opdemult.processing.contributions import multiple_contributions


def contributions(survey: Survey, trace: int, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw where across the line the multiples of one trace bounce. Every apex should lie well inside the picture.

    Parameters
    ----------
    survey : Survey
        The recorded data.
    trace : int
        The index of the trace.
    ax : matplotlib.axes.Axes, optional
        {ax}
    **options
        Those of `processing.multiple_contributions`, such as ``aperture``.

    Examples
    --------
    >>> survey, _ = od.synthetic.streamer_survey(n_lines=1, n_shots=6, n_channels=6, n_samples=80)
    >>> od.plot.contributions(survey, 70, aperture=200).get_xlabel()
    'Bounce point across the line (m)'
    """
    rows = multiple_contributions(survey, trace, **options)
    ax = gather(rows, power=2, axis="offset", ax=ax, title=f"Contributions to trace {trace}")
    ax.axvline(0, color="tab:orange", linewidth=0.8, linestyle="--")
    ax.set_xlabel("Bounce point across the line (m)")
    return ax
