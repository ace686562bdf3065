"""Stacking velocities that follow the primaries, with nothing given but the data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.amplitude import smoothed
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.line import ShotLine
from opdemult.core.outliers import edited
from opdemult.core.panel import Panel
from opdemult.core.sea_floor import WaterDepth
from opdemult.core.shots import Shots
from opdemult.core.spectrum import Spectrum, dominant_period
from opdemult.core.velocity import Velocity, VelocityField
from opdemult.estimates.correction import is_corrected
from opdemult.estimates.dips import CHANCE, MAX_STRETCH, PROBED, SCAN_STEP, balanced, dip_spectrum, may_dip
from opdemult.estimates.misfits import by_distance, flat_misfit
from opdemult.estimates.sea_floor import depth_at, depth_by_cdp, estimate_water
from opdemult.estimates.surface_model import STATICS_TERMS
from opdemult.estimates.trend import ROCK, Layers, primary_trend
from opdemult.estimates.trial import trial_primaries
from opdemult.geometry.arrivals import PULSE
from opdemult.geometry.sea import Sea
from opdemult.processing.velocity.picking import NoTrend
from opdemult.processing.velocity.spectra import FEWEST_TRACES, TIMES_PER_PERIOD, log_odds
from opdemult.schemes.elimination import Fit
from opdemult.schemes.statics import evened

MOST_LOCATIONS = 100
FULL = 0.8  # Of the usual fold.
MOST_TRACES = 40  # More add nothing to a velocity spectrum.
NARROW = 0.15  # The most stretch beside fast rock, where rays bend far more.
BESIDE = 5  # The trial velocities on either side of a trend whose events bear it out.
SEEN = 3.0  # The least `_evidence` of true picks.
REPICKS, UNEVEN = 3, 0.05  # Statics of under so many periods cost a stack less than a tenth of its power.


def estimate_velocity(
    data: Gather | ShotLine | Shots,
    *,
    sea: Sea | None = None,
    water_depth: WaterDepth | None = None,
    water_velocity: float | None = None,
    predict: bool = True,
) -> Any:
    r"""Estimate the stacking velocity of the primaries, among multiples that may be far stronger.

    Parameters
    ----------
    data : Gather, ShotLine or Shots
        A CMP gather before normal moveout, or a line, of which CMPs half a fold apart are analysed.
    sea : Sea, optional
        What is known of the water. The rest is measured.
    water_depth : float or (array_like, array_like), optional
        In m, or zero on land. Data that show no sea floor are taken to be from land.
    water_velocity : float, optional
        In m/s.
    predict : bool, optional
        At sea, first subtract a quick prediction of the surface multiples. Turn it off after `srme`.

    Returns
    -------
    Velocity or VelocityField
        A function for a gather. For a line, functions that vary smoothly along it.

    Raises
    ------
    TooFewTraces
        If there are under eight traces, no event is coherent, or the gather has had normal moveout.

    Notes
    -----
    The picks follow the best path through the `semblance`, from the top down. The primaries above say where their
    multiples lie, and those places are left out. The picks are fitted with layers of the velocities :math:`v_k`, which
    grow as in compacting sediments where no primary shows:

    .. math:: V^2(t)\, t = \sum_k v_k^2\, \Delta t_k .

    References
    ----------
    Taner and Koehler (1969), Velocity spectra: digital computer derivation and applications of velocity functions,
    Geophysics 34.

    Examples
    --------
    >>> gather, _, truth = od.synthetic.crowded_gather(water_depth=200, n_samples=300)
    >>> bool(abs(od.processing.estimate_velocity(gather)(1.0) / truth(1.0) - 1) < 0.02)
    True
    """
    checks.instance("data", data, Gather, ShotLine, Shots)
    sea = Sea.of(sea, water_depth=water_depth, water_velocity=water_velocity)
    if isinstance(data, Gather):
        return analyse(uncorrected(data), sea, predict=predict)[0]
    shots, sea = Shots.of(data), estimate_water(data, sea)
    cdp, fold = np.unique(shots.keys("cdp"), return_counts=True)
    pick = partial(_picks, replace(sea, water_depth=None), depth_by_cdp(shots, sea), predict)
    found = shots.collect_gathers(pick, only=cdp[locations(fold)].tolist(), label="velocities")
    if not found:
        raise NoTrend("no CMP of the line has enough traces with coherent events to show a velocity")
    return smooth_field({number: Velocity(*picks) for number, picks in found.items()})


def uncorrected(gather: Gather) -> Gather:
    """Return a gather unless it has had normal moveout. Its flat events would be picked as the fastest rock."""
    require_offsets(gather, min_traces=FEWEST_TRACES)
    usable = edited(gather, offsets=True)
    if is_corrected(usable, dominant_period(usable.data, usable.dt)):
        raise NoTrend("its primaries are flat, so it has had normal moveout, and that must be undone first")
    return gather


def analyse(gather: Gather, sea: Sea, *, predict: bool = True) -> tuple[Velocity, Panel]:
    """Return a gather's velocity, and the spectrum that it was picked on."""
    require_offsets(gather, min_traces=FEWEST_TRACES)
    gather = edited(gather, offsets=True)
    spectrum, sea = Spectrum.of(gather.data, gather.dt), estimate_water(gather, sea)
    if predict and sea.floor_time:
        primaries = trial_primaries(gather, Sea.of(Sea(point_source=True), **vars(sea)), spectrum)
        return require_trend(primaries, sea, spectrum.period, gather)
    return require_trend(gather, sea, spectrum.period)


def require_trend(gather: Gather, sea: Sea, period: float, recorded: Gather | None = None) -> tuple[Velocity, Panel]:
    """Return `pick_trend`, if an event bears it out."""
    trend, panel = pick_trend(gather, sea, period, recorded)
    if trend is None:
        raise NoTrend(
            f"no reflection is coherent along a hyperbola of {panel.curves[0]:.0f} to {panel.curves[-1]:.0f} m/s. "
            "Noise, statics or steep dips may hide them; give velocity, or corrected after normal moveout"
        )
    return trend, panel


def pick_trend(
    gather: Gather, sea: Sea, period: float, recorded: Gather | None = None
) -> tuple[Velocity | None, Panel]:
    """Return the primaries' velocity, if an event bears one out, and the spectrum. Times count from the shot.

    The gather is what a trial prediction left of the one that was `recorded`, if that is known.
    """
    is_raw = recorded is not None and np.array_equal(gather.data, recorded.data)
    alive = gather.live.any(axis=1) | ~gather.live.any()
    gather = gather[by_distance(gather, alive, min(MOST_TRACES, alive.sum()))].with_t0(gather.t0 - (sea.time_zero or 0))
    picked = _picked(gather, sea, period, is_raw, dips=False)
    # Where no hyperbola fits at all, the beds may be folded too, and the crest of a fold is as slow as a multiple.
    if dips := picked[1] and may_dip(gather, bool(sea.floor_time) and not is_raw):
        picked = _picked(gather, sea, period, is_raw, dips)

    def refined(gather: Gather, fit: Fit) -> Fit | None:
        """Return the traces with better statics, or None if those would hardly change."""
        new: Any = evened(fit, flat_misfit(gather, picked[0], period, STATICS_TERMS), period / gather.dt)
        change = new.statics - (0 if fit.statics is None else fit.statics)
        return new if change[1].std() * gather.dt >= UNEVEN * period else None

    few, fit = gather[:: max(gather.n_traces // PROBED, 1)], Fit(gather.data)
    # Statics bend the picks, and poor picks hide some of the statics.
    for _ in range(REPICKS if few.data.any() and refined(few, Fit(few.data)) else 0):
        if (better := refined(gather, fit)) is None:
            break
        fit, picked = better, _picked(gather.with_data(better.data), sea, period, is_raw, dips)
    return picked[0] if picked[1] else None, picked[2]


def _picked(gather: Gather, sea: Sea, period: float, is_raw: bool, dips: bool) -> tuple[Velocity, bool, Panel]:
    level = balanced(gather, period)
    speeds = np.exp(np.arange(np.log(0.95 * sea.velocity if sea.floor_time else ROCK[0]), np.log(ROCK[1]), SCAN_STEP))
    panel, fold = dip_spectrum(level, speeds, period, MAX_STRETCH, dips)
    # Earlier, only fast curves have enough traces inside the stretch mute, and they would win for that alone.
    reach = np.sort(np.abs(require_offsets(gather)))[:FEWEST_TRACES][-1] * bool(sea.floor_time)
    # At the record's end, likewise, only they stay within it.
    is_whole = (panel.time > reach / (1.2 * sea.velocity)) & (panel.time < gather.time[-1] - PULSE * period)
    layers = Layers.under(sea.floor_time, gather.time[-1], sea.velocity, period)
    trend = primary_trend(replace(panel, data=panel.data * is_whole), layers, is_raw)
    is_seen = _evidence(panel, fold * is_whole * (panel.time > sea.floor_time - period), trend) > SEEN
    if is_seen and (is_bent := layers.around_fast_rock(trend, panel.time)).any():
        narrow = dip_spectrum(level, speeds, period, NARROW, dips)[0]
        panel = replace(panel, data=np.where(is_bent, narrow.data, panel.data))
        trend = primary_trend(replace(panel, data=panel.data * is_whole), layers.for_fast_rock(), is_raw)
    return trend, is_seen, panel


def _evidence(panel: Panel, fold: np.ndarray, trend: Velocity) -> float:
    """Return how far the events on a trend stand above chance, summed over periods. Few traces agree by chance."""
    rows = panel.curves.searchsorted(trend(panel.time)) + np.arange(-BESIDE, BESIDE + 1)[:, None]
    semblance, fold = (np.take_along_axis(each, rows.clip(0, len(each) - 1), 0) for each in (panel.data, fold))
    odds = smoothed(log_odds(semblance, fold), [TIMES_PER_PERIOD]).max(axis=0)
    return float(np.maximum(odds - CHANCE, 0).sum() / TIMES_PER_PERIOD)


def locations(fold: np.ndarray, step: int | None = None) -> list[int]:
    """Return the indices of the CMPs to analyse: full ones, so close that their spreads overlap by most."""
    # At a line's ends the near or the far offsets are missing, and those CMPs show too little of the moveout.
    full = np.flatnonzero(fold >= FULL * np.quantile(fold[2 * fold >= fold.max()], 0.75))
    step = step or max(min(int(fold.max()) // 2, len(full) // 5), -(-len(full) // MOST_LOCATIONS), 1)
    return full[(len(full) - 1) % step // 2 :: step].tolist()


def smooth_field(functions: Mapping[int, Velocity]) -> VelocityField:
    """Smooth functions along a line. A trend survives, also at the ends, and a function that went astray does not."""
    cdp = np.array(sorted(functions))
    if len(cdp) < 3:
        return VelocityField(functions)
    smoothed = {}
    for index, number in enumerate(cdp):
        near = cdp[max(min(index - 2, len(cdp) - 5), 0) :][:5]
        own = functions[number]
        table, distance = np.log([functions[other](own.time) for other in near]), (near - number)[:, None]
        # Theil and Sen's line, and then a mean of what lies close to it.
        first, second = np.triu_indices(len(near), 1)
        level = table - distance * np.median((table[second] - table[first]) / (distance[second] - distance[first]), 0)
        centre = np.median(level, axis=0)
        reach = 2 * np.median(np.abs(level - centre), axis=0)
        weight = 1 / (1 + np.abs(np.arange(len(near)) - near.searchsorted(number)))
        mean = np.average(np.clip(level, centre - reach, centre + reach), axis=0, weights=weight)
        smoothed[int(number)] = Velocity(own.time, np.exp(mean).round(1))
    return VelocityField(smoothed)


def _picks(sea: Sea, depths: Mapping[int, float], predict: bool, gather: Gather) -> tuple[np.ndarray, np.ndarray]:
    function = analyse(gather, Sea.of(sea, water_depth=depth_at(gather, depths)), predict=predict)[0]
    return function.time, function.velocity
