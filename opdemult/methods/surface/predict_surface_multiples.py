"""Prediction of surface-related multiples from the data alone."""

from functools import partial
from typing import Any

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.ghosts import Ghosts
from opdemult.core.limits import require_memory
from opdemult.core.line import ShotLine
from opdemult.core.outliers import edited
from opdemult.core.separation import Data
from opdemult.core.shots import Shots
from opdemult.core.survey import Survey
from opdemult.estimates.sea import sampled, with_spreading
from opdemult.estimates.sea_floor import estimate_water
from opdemult.geometry.aperture import Aperture
from opdemult.geometry.choose_grid import choose_grid
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.marine_checks import floor_time, holds_multiples, warn_of_aliasing, warn_of_gap
from opdemult.geometry.sea import Sea
from opdemult.geometry.survey_plan import SurveyPlan
from opdemult.methods.surface.inputs import require_inputs
from opdemult.methods.surface.long_lines import blocks_for, shots_near
from opdemult.operators.wavefield.surface import Wavelet
from opdemult.operators.wavefield.surface_multiples import SurfaceMultiples, whole_band
from opdemult.operators.wavefield.survey_multiples import predict


def predict_surface_multiples(
    line: Data,
    *,
    sea: Sea | None = None,
    ghosts: Ghosts | None = None,
    point_source: bool | None = None,
    water_velocity: float | None = None,
    primaries: Data | None = None,
    wavelet: Wavelet = None,
    band: tuple[float, float] | None = None,
    grid: LineGrid | float | None = None,
    at: Any = None,
    aperture: float | tuple[float, float] | None = None,
) -> Data:
    r"""Predict every multiple that bounces at the sea surface, by convolving the data with themselves.

    Parameters
    ----------
    line : ShotLine, Gather, Shots or Survey
        A marine line without its direct wave. A single gather is taken to lie over flat layers. `Shots` are taken
        block by block. A `Survey` has point sources, and is done in 3-D with `operators.SurveyMultiples`.
    sea : Sea, optional
        What is known of the water. Unless `point_source` is given, the rest is measured.
    ghosts : {True, "one", False}, optional
        {ghosts}
    point_source : bool, optional
        {point_source}
    water_velocity : float, optional
        In m/s.
    primaries : ShotLine, Gather or Survey, optional
        An estimate of the primaries. By default the data, which overstates multiples of order :math:`n` by :math:`n`.
    wavelet : Gather or array_like, optional
        What a perfect reflector would return to a vertical plane wave, ghosts included: one trace with its ``t0``, or
        an odd number of samples with time zero in the middle.
    band : (float, float), optional
        The frequencies to predict, in Hz. By default all that the data hold.
    grid : LineGrid or float, optional
        {surface_grid}
    at : slice or array_like of bool, optional
        {at}
    aperture : float or pair of float, optional
        {survey_aperture}

    Returns
    -------
    ShotLine, Gather or Survey
        The multiples in the recorded geometry. With `wavelet` they have their true sign and size. Without it they
        carry the wavelet twice, and are for `adaptive_subtract` or `pattern_separate`.

    Notes
    -----
    This is `operators.SurfaceMultiples` of the data, applied to the primaries.

    References
    ----------
    Verschuur, Berkhout and Wapenaar (1992), Adaptive surface-related multiple elimination, Geophysics 57.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot(12.5 * np.arange(60))
    >>> multiples = od.predict_surface_multiples(shot)
    >>> round(float(shot.time[np.abs(multiples.data[0]).argmax()]), 1)
    0.5
    """
    first = require_inputs(line, primaries, at, aperture)
    sea = Sea.of(sea, ghosts=ghosts, point_source=point_source, water_velocity=water_velocity)
    if isinstance(line, Survey):
        if wavelet is not None:
            raise ValueError("wavelet cannot be given for a 3-D survey, where the filter is always fitted")
        plan = SurveyPlan(line, Sea.of(sea, point_source=True), at=at, band=band, grid=grid, aperture=aperture)  # type: ignore[arg-type]
        targets: Any = line[plan.targets]
        return targets.with_data(predict(plan, (first or line).samples) * targets.live)

    data: Any = line if isinstance(line, Shots) else edited(line, offsets=True)
    sample, spectrum = sampled(data)
    if sea.point_source is None:
        sea = with_spreading(data, estimate_water(data, sea, marine=True), sample, spectrum)
    time = sea.floor_time or floor_time(sample, sea.velocity)
    holds_multiples(sample, time)
    warn_of_gap(sample, sea.velocity * time / 2, "srme makes up for that")
    options: dict[str, Any] = {"sea": sea, "wavelet": wavelet, "band": band, "grid": grid}
    if not isinstance(data, Gather):  # All parts of a line share these.
        positions, used = (data.source_x, data.receiver_x), checks.band(band or whole_band(spectrum), data.dt)
        nodes = choose_grid(sample, grid, velocity=sea.velocity, spectrum=spectrum, band=used, positions=positions)
        warn_of_aliasing(spectrum, used, nodes.spacing, sea.velocity)
        reach = Aperture.of(nodes, data.offset, data.time[-1], sea.velocity, spectrum.period)
    if at is None and not isinstance(data, Shots):
        require_memory(3 * data.data.nbytes, f"predict_surface_multiples of {line}", "use process_line")
        return line.with_data(SurfaceMultiples(data, **options) @ (first or data).data)
    some_shots = partial(_at_shots, options | {"grid": nodes, "band": used, "spectrum": spectrum}, reach)
    if isinstance(data, Shots):
        return data.map(some_shots, *[first] * (first is not None), **blocks_for(data, reach, "prediction"))  # type: ignore[return-value]
    return some_shots(data, first, own=at)


def _at_shots(options: dict[str, Any], aperture: Aperture, line: ShotLine, primaries: Any = None, *, own: Any) -> Any:
    data = edited(line)
    wanted, near = shots_near(data, own, aperture)
    multiples = SurfaceMultiples(data[near], beside=data, **options) @ (primaries or data).data[near]
    return line[wanted].with_data(multiples[wanted[near]])
