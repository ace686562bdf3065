"""SRME that also returns the primaries on the whole grid."""

from functools import partial
from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.ghosts import Ghosts
from opdemult.core.line import ShotLine
from opdemult.core.sea_floor import WaterDepth
from opdemult.core.separation import Separation
from opdemult.core.shots import Shots
from opdemult.core.start_time import StartTime
from opdemult.estimates.shot_statics import ShotStatics
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.regularization import Regularization
from opdemult.geometry.sea import KEYWORDS, Sea
from opdemult.methods.editing import with_trace_editing
from opdemult.methods.surface.srme import srme
from opdemult.operators.wavefield.surface_multiples import spreading


@with_trace_editing(unless=lambda given: bool(given.keys() & {"primaries", "at"}))
def closed_loop_srme(
    line: ShotLine,
    *,
    sea: Sea | None = None,
    water_depth: WaterDepth | None = None,
    water_velocity: float | None = None,
    time_zero: float | None = None,
    point_source: bool | None = None,
    gain_power: float | None = None,
    ghosts: Ghosts | None = None,
    primaries: ShotLine | None = None,
    passes: int | None = None,
    tolerance: float = 0.003,
    length: float | None = None,
    band: tuple[float, float] | None = None,
    grid: LineGrid | float | None = None,
    statics: ShotStatics | bool = True,
    at: Any = None,
    start_time: StartTime = None,
    progress: bool = False,
) -> Separation[ShotLine]:
    """Remove the surface multiples as `srme` does, and return the primaries on the grid too, with the gap filled.

    The passes of `srme` close the loop themselves: they invert the multiples for the floor's depth, and for its part in
    the near-offset gap. The signal is theirs.

    Parameters
    ----------
    line : ShotLine or Shots
        A marine line without its direct wave. `Shots` are taken block by block, and only their signal is returned.
    sea, water_depth, water_velocity, time_zero, point_source, gain_power, ghosts : optional
        As in `srme`.
    primaries, passes, tolerance, length, band, grid, statics, at, start_time, progress : optional
        As in `srme`.

    Returns
    -------
    Separation
        ``model`` holds the primaries without their statics, on the `processing.Regularization` of the signal with the
        grid ``settings["grid"]``. It is made on first use. The noise is not linear in it, so there is no
        ``noise_operator``. The ``solution`` is that of `srme`.

    Notes
    -----
    The other side of each shot follows by reciprocity, and the gap by moveout from the nearest primaries. The floor's
    fitted response is not added. Multiples fix only the sum of what it predicts on the source's and the receiver's
    side, and either part alone may be far from the floor's reflection.

    References
    ----------
    Berkhout and Verschuur (1997), Estimation of multiple scattering by iterative inversion, Part I, Geophysics 62.

    Examples
    --------
    >>> shots = 20.0 * np.arange(30)
    >>> cable = shots[:, None] - 200 - 20.0 * np.arange(15)
    >>> line = od.synthetic.layered_line(shots, cable, n_samples=90, dt=0.008, peak=15)
    >>> od.closed_loop_srme(line, passes=2).model.shape
    (78, 49, 90)
    """
    checks.instance("line", line, ShotLine, Shots)
    sea = Sea.of(sea, water_depth=water_depth, water_velocity=water_velocity, time_zero=time_zero)
    sea = Sea.of(sea, point_source=point_source, gain_power=gain_power, ghosts=ghosts)
    options: dict[str, Any] = {"passes": passes, "tolerance": tolerance, "length": length, "band": band, "grid": grid}
    options |= {"statics": statics, "at": at, "start_time": start_time}
    result = srme(line, sea=sea, primaries=primaries, progress=progress, **options)
    if isinstance(line, Shots):
        return result
    settings = {name: value for name, value in result.settings.items() if name in (*KEYWORDS, *options)}
    solution: Any = result.solution
    sea = Sea.of(sea, **{name: settings[name] for name in KEYWORDS})
    model = partial(_on_grid, result.signal, sea, settings["grid"], solution.statics)
    return Separation(result.signal, result.noise, model=model, solution=solution, settings=settings)


def _on_grid(signal: ShotLine, sea: Sea, grid: LineGrid, statics: ShotStatics | None) -> np.ndarray:
    """Return the primaries on the grid. Moveout needs them timed from the shot, and with a line source's spreading."""
    line = signal.recorded.with_t0(signal.t0 - (sea.time_zero or 0))
    for operator in None if statics is None else statics.operator(line, -1), spreading(line, sea):
        line = line if operator is None else line.with_data(operator @ line.data)
    regular = Regularization(line, grid=grid, water_velocity=sea.velocity).line
    return regular.data if (back := spreading(regular, sea, -1)) is None else back @ regular.data
