"""Surface-related multiple elimination: prediction and adaptive subtraction in turn."""

from typing import Any, Literal

from numpy.typing import ArrayLike

from opdemult.core.gather import Gather
from opdemult.core.ghosts import Ghosts
from opdemult.core.line import ShotLine
from opdemult.core.outliers import edited
from opdemult.core.sea_floor import WaterDepth
from opdemult.core.separation import Data, Separation
from opdemult.core.shots import Shots
from opdemult.core.start_time import StartTime, start_times
from opdemult.core.survey import Survey
from opdemult.core.velocity import VelocityLike
from opdemult.estimates.shot_statics import ShotStatics
from opdemult.estimates.surface import surface_settings
from opdemult.estimates.surface_model import as_seen
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.sea import Sea
from opdemult.methods.chosen import chosen
from opdemult.methods.editing import with_trace_editing
from opdemult.methods.surface.inputs import require_inputs
from opdemult.methods.surface.long_lines import design_filters, remove_over_line, shots_to_clean
from opdemult.methods.surface.passes import Passes, Subtract
from opdemult.methods.surface.result import separation
from opdemult.methods.surface.surveys import survey_srme
from opdemult.operators.wavefield.prediction import Terms
from opdemult.operators.wavefield.surface import Wavelet
from opdemult.schemes.matching import Solver

GATHER_PASSES, LINE_PASSES, SURVEY_PASSES = 6, 5, 2


@with_trace_editing(unless=lambda given: bool(given.keys() & {"primaries", "operator", "at"}))
def srme(
    line: Data,
    *,
    sea: Sea | None = None,
    water_depth: WaterDepth | None = None,
    water_velocity: float | None = None,
    time_zero: float | None = None,
    point_source: bool | None = None,
    gain_power: float | None = None,
    ghosts: Ghosts | None = None,
    velocity: VelocityLike | None = None,
    primaries: Data | None = None,
    wavelet: Wavelet = None,
    bubble: ArrayLike | None = None,
    statics: ShotStatics | bool = True,
    terms: Terms | None = None,
    passes: int | None = None,
    tolerance: float = 0.003,
    norm: Literal["l1", "l2"] = "l1",
    length: float | None = None,
    align: bool | None = None,
    window: tuple[float, float] | None = None,
    band: tuple[float, float] | None = None,
    grid: LineGrid | float | None = None,
    aperture: float | tuple[float, float] | None = None,
    at: Any = None,
    start_time: StartTime = None,
    operator: Any = None,
    match: Subtract | None = None,
    solver: Solver | None = None,
    progress: bool = False,
) -> Separation[Data]:
    r"""Remove every multiple that bounces at the sea surface, with no model of the earth.

    Parameters
    ----------
    line : ShotLine, Gather, Shots or Survey
        A marine line without its direct wave. A single gather is taken to lie over flat layers. `Shots` are taken
        block by block, and the signal is returned as `Shots`. A `Survey` has point sources, and is done in 3-D with
        `operators.SurveyMultiples`.
    sea : Sea, optional
        {sea}
    water_depth : float or (array_like, array_like), optional
        In m: one value, or the pair (x, depth). Like the next five, it replaces that field of `sea`.
    water_velocity : float, optional
        In m/s.
    time_zero : float, optional
        {time_zero}
    point_source : bool, optional
        {point_source}
    gain_power : float, optional
        {gain_power}
    ghosts : {True, "one", False}, optional
        {ghosts}
    velocity : float, Velocity or VelocityField, optional
        The primaries' stacking velocity in m/s. It fills a gather's near offsets, and tells the fit which events to
        spare. By default it is picked, for a line on a few of its shots.
    primaries : ShotLine, Gather or Survey, optional
        A first estimate of the primaries, from a Radon demultiple for example. It saves passes.
    wavelet : Gather or array_like, optional
        The wavelet with its ghosts: one trace with its ``t0``, or an odd number of samples with time zero in the
        middle. Only its scale is then fitted. By default it is estimated.
    bubble : array_like, optional
        The air gun's echoes as a filter that starts with 1. They are taken out for the passes, and stay in the signal.
        By default they are measured.
    statics : bool or processing.ShotStatics, optional
        Allow for errors in gain and timing: of a gather's traces, or of a line's shots and channels. They stay in the
        signal. They are not estimated in a survey.
    terms : settings.Terms, optional
        How many terms of each sort the prediction has. By default a line, which costs more, has fewer than a gather.
    passes : int, optional
        The most passes: by default six for a gather, five for a line and two in a survey. Pass :math:`n` completes
        the removal of multiples of order :math:`n`. If a gather has more than three, the first three are the quick ones
        on which its velocity and its bubble are measured.
    tolerance : float, optional
        Stop when a pass changes the result by less than this fraction of the data. A survey takes all its passes.
    norm : {"l1", "l2"}, optional
        The norm of the residual that the filters minimise. L1 spares primaries that overlap multiples.
    length : float, optional
        The length in s of the filter that undoes the wavelet. By default four dominant periods.
    align : bool, optional
        End by warping the prediction onto the data, as far as that explains them. By default for a gather, whose
        prediction any dip mistimes.
    window : tuple of float, optional
        End with local corrections in windows of (traces, seconds). They absorb what a 2-D prediction misses in field
        data, at some cost to the primaries. In a survey a window spans neighbouring cables too.
    band : (float, float), optional
        The frequencies to work in, in Hz. By default all that the data hold.
    grid : LineGrid or float, optional
        {surface_grid}
    aperture : float or pair of float, optional
        {survey_aperture}
    at : slice or array_like of bool, optional
        {at}
    start_time : float, array_like or callable, optional
        {start_time}
    operator : pylops.LinearOperator, optional
        From primaries to their multiples, as `operators.SurfaceMultiples` is. It replaces all the terms.
    match : callable, optional
        ``match(data, prediction)`` returns a `Separation`, as `adaptive_subtract` does. It replaces the filters of each
        pass, and gets the data without their statics.
    solver : callable, optional
        ``solver(op, data)`` returns a `Solution`, and replaces `solvers.relevance` in the fit of the filters.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    Separation
        In the recorded geometry. Its ``solution`` is a `WaveletSolution`, whose history is the change made by each
        pass. The ``model`` holds the last filters: one for each term, or those of `align`, `window` or `match`.

    Warns
    -----
    QualityWarning
        If the band is spatially aliased. Also if the record ends before the first multiple, or the prediction explains
        nothing; the data are then returned, as are traces on which the passes diverge.

    Notes
    -----
    From :math:`P = D`, each pass predicts with `operators.SurfaceMultiples`, and sets

    .. math:: P \leftarrow D - \sum_n a_n * (P K \sin^{2n} \theta \, D) - b * Q D - c * Q P .

    The filter :math:`a_0` undoes the wavelet, and the others of its kind the ghosts' change with angle. :math:`Q` is
    one more trip through the water, which supplies what the near-offset gap hides of the floor. The filters are a
    regression, in which a term is kept as far as it explains samples that it was not fitted on. :math:`a_0` comes
    first, and the rest join it from a gather's second pass or a line's third.

    References
    ----------
    Berkhout and Verschuur (1997), Estimation of multiple scattering by iterative inversion, Part I, Geophysics 62.

    Examples
    --------
    >>> offset, earth = 100 + 12.5 * np.arange(80), {"thickness": [300, 200, 250]}
    >>> shot = od.synthetic.layered_shot(offset, **earth)
    >>> truth = od.synthetic.layered_shot(offset, free_surface=False, **earth)
    >>> od.qc.snr(truth, od.srme(shot).signal) > od.qc.snr(truth, shot) + 15
    True
    """
    first = require_inputs(line, primaries, at, aperture)
    sea = Sea.of(sea, water_depth=water_depth, water_velocity=water_velocity, time_zero=time_zero)
    sea = Sea.of(sea, point_source=point_source, gain_power=gain_power, ghosts=ghosts)
    usual = GATHER_PASSES if isinstance(line, Gather) else SURVEY_PASSES if isinstance(line, Survey) else LINE_PASSES
    align = isinstance(line, Gather) and match is None if align is None else align
    scheme = Passes(
        usual if passes is None else passes, tolerance, norm, solver, match, operator, window, align, progress
    )
    given: dict[str, Any] = {"band": band, "grid": grid, "length": length}
    if isinstance(line, Survey):
        return survey_srme(
            line, sea, scheme, first, wavelet=wavelet, at=at, aperture=aperture, start_time=start_time, **given
        )

    usable: Any = line if isinstance(line, Shots) else edited(line, offsets=True)
    given |= {"velocity": velocity, "wavelet": wavelet, "bubble": bubble, "statics": statics, "terms": terms}
    s = surface_settings(usable, sea, as_recorded=operator is not None, **given)
    if isinstance(line, Shots):
        return remove_over_line(line, s, scheme, first, start_time)

    times, (wanted, near) = start_times(line, start_time), shots_to_clean(usable, at, s)
    data, start = as_seen(usable, s), None if first is None else as_seen(first, s)  # D, and a first P
    known = design_filters(data, s, scheme, start, data.t0) if isinstance(data, ShotLine) else ()
    near = near if known or match else slice(None)  # A short line's filters are fitted on all of it.
    fit = scheme.run(data[near], s, None if start is None else start[near], data, known)  # P = D - a * (P K D)

    settings = chosen(**s.keywords, statics=statics, **scheme.keywords, start_time=times)
    settings |= {} if at is None else {"at": at}
    times = None if times is None else times[wanted]
    own = (line, slice(None)) if at is None else (line[wanted], wanted[near])  # type: ignore[index]
    return separation(own[0], data[near], s, scheme, fit, own[1], start_time=times, settings=settings)
