"""Wave-equation prediction and subtraction of water-layer multiples."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, Literal

import numpy as np

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.ghosts import Ghosts
from opdemult.core.line import ShotLine
from opdemult.core.outliers import edited
from opdemult.core.parts import shot_blocks
from opdemult.core.progress import progress_bar
from opdemult.core.sea_floor import WaterDepth
from opdemult.core.separation import Data, Separation
from opdemult.core.shots import Shots
from opdemult.core.start_time import StartTime, start_times
from opdemult.geometry.grid import ALL, Block
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.sea import Sea
from opdemult.geometry.water_model import Form, Scheme, WaterModel
from opdemult.methods.chosen import chosen
from opdemult.methods.editing import with_trace_editing
from opdemult.methods.water_layer.block_gathers import BlockGathers, blocks_of
from opdemult.methods.water_layer.slowness_filters import Matching, SlownessFilters
from opdemult.methods.water_layer.water_of import water_of
from opdemult.operators.base import FunctionOperator, Operator
from opdemult.operators.wavefield.water_layer_multiples import WaterTerms, conditioning, most_shots


@with_trace_editing()
def water_layer_demultiple(
    data: Data,
    *,
    sea: Sea | None = None,
    water_depth: WaterDepth | None = None,
    water_velocity: float | None = None,
    time_zero: float | None = None,
    point_source: bool | None = None,
    gain_power: float | None = None,
    ghosts: Ghosts | None = None,
    method: Scheme = "three-term",
    form: Form = "shot",
    floor_length: float | None = None,
    grid: LineGrid | float | None = None,
    length: float | None = None,
    n_slownesses: int = 9,
    separate_sides: bool = False,
    window_length: float | None = None,
    shots_per_fit: int = 160,
    norm: Literal["l1", "l2"] = "l1",
    start_time: StartTime = None,
    progress: bool = False,
    solver: Callable[..., Any] | None = None,
) -> Separation[Data]:
    r"""Remove water-layer multiples and peg-legs of all orders, with no wavelet or reflectivity given.

    Parameters
    ----------
    data : ShotLine or Gather
        Marine data without the direct wave. A single shot or CMP gather is taken to lie over flat layers. For
        `Shots`, as `process_line` passes them, the result is the `Shots` of the signal.
    sea : Sea, optional
        {sea}
    water_depth : float or (array_like, array_like), optional
        In m below the surface: one value, or the pair (x, depth). Like the next five, it replaces that field of `sea`.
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
    method : {"three-term", "one-sided"}, optional
        Lokshtanov's scheme, or Wiggins', which leaves the source-side peg-legs.
    form : {"shot", "cmp"}, optional
        For a line: follow the floor's dips and fit by slowness in shot gathers, or take the floor as level at each
        bounce point and fit in CMP gathers. The second falls behind where the dip changes along the line.
    floor_length : float, optional
        Length in s of the mute of the floor reflection, centred on its arrival. By default 3 dominant periods.
    grid : LineGrid or float, optional
        The grid to work on, or its spacing in m. By default it is fitted to the positions, and halved if waves in the
        water would alias on it. For a gather this is the widest spacing, by default one at which they do not alias.
    length : float, optional
        Length of the filters in s. By default 1.25 dominant periods, which takes up a constant error in depth of
        about an eighth of a wavelength.
    n_slownesses : int, optional
        The number of slownesses, from zero to the water's, that have filters of their own.
    separate_sides : bool, optional
        Give the source and the receiver side a filter each, for when one is much the better sampled. By default they
        share one, since they meet the same floor; that leaves less freedom to fit primaries.
    window_length : float, optional
        Refit in overlapping windows of this length in s. By default one fit serves the whole record.
    shots_per_fit : int, optional
        About how many shots share their filters. Fewer follow a changing floor, but remove more of the primaries.
        It is lowered if so many would not fit in memory, and to the ``block`` of `process_line`.
    norm : {"l1", "l2"}, optional
        The norm of the result that the filters minimise. L1 spares primaries that overlap multiples.
    start_time : float, array_like or callable, optional
        {start_time}
    progress : bool, optional
        Show a progress bar.
    solver : callable, optional
        ``solver(op, data)`` returns a `Solution`, and replaces `solvers.relevance` in each fit of the filters.

    Returns
    -------
    Separation
        In the recorded geometry. Surface multiples between two deeper reflectors stay in the signal. The ``model``
        holds the filters, as (n_fits, n_windows, n_filters, n_slownesses, n_taps).

    Warns
    -----
    QualityWarning
        If the near-offset gap is too wide for the water depth, or the data are spatially aliased. Also if the record
        ends before the first multiple, or the terms' fit is not significant; nothing is then removed.

    Notes
    -----
    The terms :math:`m_j` of `predict_water_layer_multiples` are fitted jointly at each slowness :math:`p`:

    .. math:: f(p, \tau) = d - r_g * m_g - r_s * m_s - r_{sg} * m_{sg} .

    Terms that explain little are subtracted only if they explain samples that they were not fitted on, and do so
    better than at other lags. The filters come out near :math:`r(p)`, :math:`r(p)` and :math:`r(p)^2`. For one
    gather, with :math:`r_g = r_s`, this is Lokshtanov's Remul.

    References
    ----------
    Lokshtanov (undated), Suppression of multiples from complex sea-floor by a wave-equation approach.

    Wiggins (1988), Attenuation of complex water-bottom multiples by wave-equation-based prediction and subtraction,
    Geophysics 53.

    Examples
    --------
    >>> offset, earth = 100 + 12.5 * np.arange(80), {"thickness": [200, 400, 300]}
    >>> shot = od.synthetic.layered_shot(offset, **earth)
    >>> truth = od.synthetic.layered_shot(offset, free_surface=False, **earth)
    >>> result = od.water_layer_demultiple(shot, sea=od.Sea(water_depth=200, point_source=False))
    >>> od.qc.snr(truth, result.signal) > od.qc.snr(truth, shot) + 20
    True
    """
    checks.instance("data", data, Gather, ShotLine, Shots)
    matching = Matching(length, n_slownesses, separate_sides, window_length, norm, solver)
    matching.check(data)
    n_fits = max(round(data.shape[0] / checks.count("shots_per_fit", shots_per_fit)), 1)
    usable: Any = data if isinstance(data, Shots) else edited(data, offsets=True)
    sea = Sea.of(sea, water_depth=water_depth, water_velocity=water_velocity, time_zero=time_zero)
    sea = Sea.of(sea, point_source=point_source, gain_power=gain_power, ghosts=ghosts)
    sea, water = water_of(usable, sea, method, form, floor_length, grid)
    given = {"method": method, "form": form, "floor_length": floor_length, "grid": grid, "shots_per_fit": shots_per_fit}
    if water is None:
        if isinstance(data, Shots):
            return data
        used = chosen(**sea.settings(), **given, **matching.keywords, start_time=start_times(data, start_time))
        return Separation.from_noise(data, np.zeros_like(data.data), settings=used)
    matching = matching.with_length(water.spectrum.period, data)
    used = sea.settings() | given | matching.keywords | {"floor_length": water.floor_length, "grid": water.grid}
    separate = partial(_separate, water=water, matching=matching, start_time=start_time, used=used)
    if isinstance(data, Gather):
        return separate(data, usable, [ALL])
    size = min(-(-data.shape[0] // n_fits), most_shots(usable, water))
    if isinstance(data, Shots):

        def of_block(block: ShotLine, own: slice) -> Separation:
            return separate(block, edited(block), [own])

        return data.map(
            of_block, overlap=water.overlap, block=min(size, data.block or size), own=True, label="water layer"
        )
    return separate(data, usable, [run.shots for run in shot_blocks(usable.source_x, size, 0)], progress=progress)


def _separate(
    data: Any,
    usable: Any,
    runs: Sequence[Any],
    water: WaterModel,
    matching: Matching,
    start_time: StartTime,
    used: dict[str, Any],
    progress: bool = False,
) -> Separation:
    """Subtract ``r * terms`` from each run of shots, with the filters ``r`` that leave the least of it."""
    grid, (before, after), times = water.grid_for(usable), conditioning(usable, water), start_times(data, start_time)
    samples, live = before @ usable, usable.live if times is None else usable.live & (data.time > times[..., None])
    blocks, model, noise = blocks_of(grid, runs, water.beside), [], np.zeros(data.shape, data.dtype)

    def filtered_terms(block: Block) -> tuple[BlockGathers, SlownessFilters]:
        gathers = BlockGathers(grid, block, water)
        terms = gathers.sort(WaterTerms(grid, block, water) @ samples)
        return gathers, SlownessFilters(terms, gathers.recorded, grid, water, matching)

    for block in progress_bar(blocks, desc="fits", shown=progress):
        gathers, filtering = filtered_terms(block)
        model.append(filtering.fit(gathers.data(samples), gathers.worth_fitting(live)))
        noise += gathers.back @ filtering @ model[-1]
        del gathers, filtering  # The next block needs their memory.

    def noise_operator() -> Operator:
        return after @ _summed([gathers.back @ filtering for gathers, filtering in map(filtered_terms, blocks)])

    details = {"model": np.array(model), "noise_operator": noise_operator, "settings": chosen(**used, start_time=times)}
    return Separation.from_noise(data, after @ noise, start_time=times, where=usable.live, **details)


def _summed(parts: list[Operator]) -> Operator:
    """Return the operator that gives each part a model of its own, and adds up their data."""
    return FunctionOperator(
        lambda models: reduce(np.add, (part.forward(model) for part, model in zip(parts, models))),
        lambda data: np.array([part.backward(data) for part in parts]),
        (len(parts), *parts[0].dims),
        parts[0].dimsd,
        dtype=parts[0].dtype,
    )
