"""The one estimator of the sea."""

from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.errors import quietly, warn
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.outliers import edited
from opdemult.core.shots import Shots
from opdemult.core.spectrum import Spectrum
from opdemult.estimates.design_shots import DesignShots
from opdemult.estimates.peg_leg_floor import floor_from_peg_legs
from opdemult.estimates.sea_floor import estimate_water
from opdemult.estimates.trial import estimate_spreading, trial_of_gather
from opdemult.geometry.aperture import Aperture
from opdemult.geometry.choose_grid import choose_grid, too_few_shots
from opdemult.geometry.sea import Sea

SAMPLED_SHOTS = 16  # From along a line, for its spectrum and its grid.


def estimate_sea(data: Gather | ShotLine | Shots, *, sea: Sea | None = None) -> Sea:
    r"""Measure the sea from whatever a record has: headers, the direct wave, the floor's reflection and its multiples.

    Parameters
    ----------
    data : Gather, ShotLine or Shots
        Data before normal moveout. The direct wave, its bubble and swell may be present.
    sea : Sea, optional
        What is known already. Only its fields that are None are measured.

    Returns
    -------
    Sea
        With a depth of zero if nothing shows water.

    Notes
    -----
    The events on the nearest traces are picked with their slopes. After :math:`n` bounces on a floor with the vertical
    time :math:`T`, a wave in the water arrives at :math:`t_0 + \sqrt{(n T)^2 + x^2 / c^2}`. Each :math:`T` and time
    zero :math:`t_0` gets the sum of some logarithmic odds: that the direct wave, the floor and two multiples are among
    those events, that the cepstrum has a trough at the lag :math:`T`, and that the headers ``swdep`` and ``gwdep``
    agree. A line takes the likeliest path through its shots, and the picks are migrated up-dip. The first multiple
    shows how late the wavelet peaks. Where a line's gap or its direct wave hides the floor, the depths are then moved
    so that the peg-legs on both sides are subtracted best.

    The water's velocity comes from the moveout of the floor's reflection and of the direct wave. A line source, and
    then gains of :math:`t` and :math:`t^2`, replace a point source only if they predict the multiples better, unless
    the direct wave falls as that of either source does.

    References
    ----------
    Bogert, Healy and Tukey (1963), The quefrency alanysis of time series for echoes, Symposium on Time Series Analysis.

    Examples
    --------
    >>> sea = od.processing.estimate_sea(od.synthetic.crowded_gather(water_depth=200, n_samples=300)[0])
    >>> round(sea.water_depth, -1), sea.point_source
    (200.0, True)
    """
    checks.instance("data", data, Gather, ShotLine, Shots)
    data = edited(data, offsets=True) if isinstance(data, Gather) else data
    return whole_sea(data, Sea.of(sea), *sampled(data))


def pick_water_depth(data: Gather | ShotLine | Shots, *, water_velocity: float | None = None) -> Any:
    """Find the depth of the sea floor, as `estimate_sea` does.

    Parameters
    ----------
    data : Gather, ShotLine or Shots
        Marine data before normal moveout.
    water_velocity : float, optional
        In m/s. By default it is measured.

    Returns
    -------
    float or (numpy.ndarray, numpy.ndarray)
        The depth in m for a gather, or the pair (x, depth) for a line. Under receivers beyond the first or last pick,
        the floor keeps its dip for three water depths.

    Warns
    -----
    QualityWarning
        If nothing shows water, as on land.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot(100 + 25.0 * np.arange(24))
    >>> round(od.processing.pick_water_depth(shot), -1)
    200.0
    """
    checks.instance("data", data, Gather, ShotLine, Shots)
    known = Sea(water_velocity=water_velocity)
    if (sea := estimate_water(data, known)).is_land:
        if (sea := estimate_water(data, known, marine=True)).is_land:
            raise ValueError("every trace is dead, so there is no sea floor to pick; give water_depth yourself")
        warn(
            "there may be no sea floor: nothing has the water's moveout or a clear echo; check it, or give water_depth"
        )
    return sea.water_depth


def sampled(data: Gather | ShotLine | Shots) -> tuple[Any, Spectrum]:
    """Return what stands for the data in an estimate, which of a line is a few of its shots, and its spectrum."""
    if not isinstance(data, Gather):
        with quietly():
            data = edited(Shots.of(data).sample(SAMPLED_SHOTS))
    return data, Spectrum.of(data.data, data.dt)


def whole_sea(
    data: Gather | ShotLine | Shots,
    given: Sea,
    sample: Any,
    spectrum: Spectrum,
    marine: bool = False,
    picked: bool = False,
) -> Sea:
    """Return the sea with all that was not given, for data that have been `sampled` and may be known to be `marine`.

    A given depth that was only `picked` on the near traces is still refined.
    """
    sea = with_spreading(data, estimate_water(data, given, marine=marine), sample, spectrum)
    is_settled = (given.water_depth is not None and not picked) or isinstance(data, Gather)
    return sea if is_settled else floor_from_peg_legs(Shots.of(data), sea, spectrum)  # type: ignore[arg-type]


def with_spreading(data: Gather | ShotLine | Shots, sea: Sea, sample: Any, spectrum: Spectrum) -> Sea:
    """Return the sea with its spreading, which a line shows on a few design shots."""
    if sea.point_source is not None or sea.is_land or not sample.data.any():
        return estimate_spreading(sample, sea, spectrum)
    if isinstance(data, Gather):
        return trial_of_gather(data, sea, spectrum)[1].sea
    shots = Shots.of(data)
    fresnel = sea.velocity * (max(shots.time[-1], 0) * spectrum.period) ** 0.5
    longest = int((np.abs(sample.offset) * sample.live.any(axis=-1)).sum(axis=1).argmax())
    alone = sample[longest], Sea.of(sea, water_depth=float(sea.floor(sample.source_x[longest])))
    # A sum over less than a Fresnel zone loses late multiples, as a wrong spreading would.
    if too_few_shots(shots) or np.ptp(shots.source_x) < fresnel:
        found = estimate_spreading(*alone, spectrum)
    else:
        found = estimate_spreading(trial_line(shots, sea, sample, spectrum), sea, spectrum, alone)
    return Sea.of(sea, **found.settings("point_source", "gain_power"))


def trial_line(shots: Shots, sea: Sea, sample: ShotLine, spectrum: Spectrum) -> ShotLine:
    """Return the near channels of the shortest run of shots that predicts its own multiples."""
    positions, band = (shots.source_x, shots.receiver_x), (0.0, 1 / spectrum.period)
    grid = choose_grid(sample, None, velocity=sea.velocity, spectrum=spectrum, band=band, positions=positions)
    design = DesignShots.of(shots, Aperture.of(grid, shots.offset, shots.time[-1], sea.velocity, spectrum.period), 1)
    with quietly():
        return edited(design.read(shots))
