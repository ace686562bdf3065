"""Where and when the gun fired: whether a wrong layback or a gun delay explains the waves in the water better.

Both move the direct wave and a shallow floor alike. They bend the other reflections differently, so where the near
traces leave a doubt, the multiples are predicted under each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from opdemult.core.amplitude import local_power
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.spectrum import Spectrum
from opdemult.estimates.marine import is_borne_out
from opdemult.estimates.near_traces import NEAR, PULSE, NearTraces
from opdemult.estimates.trial import FEWEST, PRODUCT, trial_primaries
from opdemult.estimates.water_waves import LEAD, LEAD_ERROR, WaterWaves, timing
from opdemult.geometry.sea import Sea

REACH, STEP = 8.0, 1 / 8  # In periods: how far a shift or an early gun is looked for, and how finely.
LEAST = 0.5  # The periods of a shift that the wavelet's own delay hides.
SHIFTS = STEP * np.arange(-REACH / STEP, REACH / STEP + 1)
NONE = SHIFTS.size // 2
LATE, EARLY, MOVED = 3.0, 5.5, 4.0  # Logarithmic odds against a gun that fired late or early, and against a shift.
AGAINST = np.select([SHIFTS == 0, np.abs(SHIFTS) < LEAST], [0, np.inf], MOVED + np.log1p(np.abs(SHIFTS)))
TIE = 1.0  # Logarithmic odds that decide nothing.
ECHOES = 3  # The strongest are tried with both faults at once.
TRIALS, RECORD = 8, 50.0  # The most predictions, and the periods after the second multiple that each takes in.
EXPLAINED, WORTH = 2.0, 10.0  # The dB that a prediction takes over flat beds, and the logarithmic odds of all that.


@dataclass(frozen=True)
class Origins:
    """For each of the `SHIFTS`, how well it `fits`, with the likeliest time `zero` and `vertical` time in s."""

    fits: np.ndarray
    zero: np.ndarray
    vertical: np.ndarray

    @classmethod
    def of(cls, waves: WaterWaves, zero: float | None, *, moves: bool = True) -> "Origins":
        """Fit one gather, whose time `zero` may be known, and whose cable `moves` or is known to be in its place."""
        near, period, known = waves.near, waves.near.period, zero or 0.0
        stride = max(int(STEP * period / near.lags[1]), 1)
        lags, echoes, across = near.lags[::stride], waves.echoes[::stride], near.nearest + period * SHIFTS
        is_top = (echoes == scipy.ndimage.maximum_filter1d(echoes, round(1 / STEP))) & (echoes > 0)
        is_echo = scipy.ndimage.binary_dilation(is_top & (echoes >= np.sort(echoes * is_top)[-ECHOES:][0]))
        rows, tried = np.flatnonzero((SHIFTS == 0) | moves & (across > 0)), [np.empty((3, 0), int)]
        for floor in waves.floors:
            since = near.events.time[floor] - known - LEAD * period
            some = np.s_[: np.searchsorted(lags, since + REACH * period)]
            late = (since - np.sqrt(lags[some] ** 2 + across[rows, None] ** 2)) / period
            is_free = (rows == NONE)[:, None] | is_echo[some]
            row, column = np.nonzero((np.abs(late) < 3 * LEAD_ERROR) | is_free & (late > -REACH))
            tried.append(np.array([np.full(row.size, floor), rows[row], column]))
        floor, row, column = np.hstack(tried)
        (odds, peak), hidden = waves.seen(floor, lags[column], across[row]), waves.unseen(lags, known)
        odds, peak = np.r_[odds, hidden.max()], np.r_[peak, known + LEAD * period]
        row, vertical, fired = np.r_[row, NONE], lags[np.r_[column, hidden.argmax()]], peak - LEAD * period
        on_time = timing(peak - known, period)
        delayed = -np.where(fired > 0, LATE, EARLY) - np.log1p(np.abs(fired) / period) if zero is None else on_time
        if zero is None:  # A gun that is far too early shows by what comes before the direct wave is due.
            delayed -= np.maximum(min(near.events.first - near.nearest, 0) - fired - PULSE * period, 0) * 2 / period
        odds += np.maximum(on_time, delayed)
        table, order = np.full((3, SHIFTS.size), [[-1e3], [known], [0]]), np.argsort(odds)  # The best is written last.
        table[:, row[order]] = np.array([odds, np.where(delayed > on_time, fired, known), vertical])[:, order]
        return cls(*table)

    @classmethod
    def pooled(cls, shots: Sequence["Origins"]) -> "Origins":
        """Return what some shots say together. They share their errors of timing, so many are no surer than one."""
        fits = np.mean([np.maximum(each.fits, each.fits.max() - 4 * MOVED) for each in shots], axis=0)
        zero = np.quantile([each.zero for each in shots], 0.5, axis=0, method="lower")
        return cls(fits, zero, shots[len(shots) // 2].vertical)

    @property
    def odds(self) -> np.ndarray:
        """The logarithmic odds of each shift."""
        return self.fits - AGAINST

    def remainder(self) -> float:
        """Return the periods of shift that are left after a correction."""
        fits = self.fits - 0.5 * (2 * SHIFTS / LEAST) ** 2
        return float(np.average(SHIFTS, weights=np.exp(fits - fits.max())))


def firing_time(shots: Sequence[NearTraces]) -> float:
    """Return when the gun fired, in s: zero, unless the waves in the water clearly say otherwise."""
    zero = 0.0
    for _ in range(2):  # The echoes are sharper once time zero is nearly right.
        found = [Origins.of(WaterWaves(near.retimed(zero)), None, moves=False) for near in shots]
        if not (more := float(Origins.pooled(found).zero[NONE])):
            break
        zero += more
    is_shown = zero and 2 * sum(is_borne_out(near, near.retimed(zero)) for near in shots) >= len(shots)
    return zero if is_shown else 0.0


def likeliest_shift(origins: Origins, gather: Callable[[], Gather], near: NearTraces) -> tuple[float, float]:
    """Return the shift in periods, and time zero in s. The shift is NaN if an early gun would do as well.

    A `gather` is read, and its multiples are predicted, only if some shift explains the waves better than none.
    """
    odds, zero, tried = origins.odds, origins.zero, [NONE]
    if np.delete(odds, NONE).max() + MOVED < odds[NONE] + TIE / 2:
        return 0.0, zero[NONE]
    for number in np.argsort(-odds)[: np.count_nonzero(odds > odds.max() - 1.5 * MOVED)]:
        if len(tried) < TRIALS and np.abs(SHIFTS[tried] - SHIFTS[number]).min() >= LEAST:
            tried = sorted([*tried, int(number)])
    taken = _trial(gather(), near, origins.vertical[odds.argmax()])
    gains = np.array([taken(SHIFTS[each], zero[each], origins.vertical[each]) for each in tried])
    # Over structure a prediction for flat beds takes little, and what it takes says little.
    most = max(gains.max(), 1e-9)
    odds = odds + WORTH * min(most / EXPLAINED, 1) ** 2 * np.interp(SHIFTS, SHIFTS[tried], gains) / most
    best = int(np.where(SHIFTS == 0, -np.inf, odds).argmax())
    if abs(odds[best] - odds[NONE]) < TIE and zero[NONE] < min(zero[best], 0):
        return np.nan, zero[NONE]
    if odds[best] < odds[NONE]:
        return 0.0, zero[NONE]
    weights = np.exp(odds - odds[best]) * (np.abs(SHIFTS - SHIFTS[best]) < LEAST)
    return float(np.average(SHIFTS, weights=weights)), zero[best]


def _trial(gather: Gather, near: NearTraces, vertical: float) -> Callable[[float, float, float], float]:
    """Return a function of a shift in periods, time zero and the floor's time: the dB that a prediction takes."""
    period, distance = near.period, np.abs(require_offsets(gather))
    # The wide angles and the late times cost the most, and say the least.
    length = 3 * vertical + RECORD * period
    rows = np.flatnonzero(distance <= max(near.velocity * length / 2, np.sort(distance)[: 2 * NEAR][-1]))
    some = gather[rows][:, : max(np.searchsorted(gather.time, length), 2)].recorded
    if not some.data.any() or np.unique(distance[rows]).size < FEWEST:
        return lambda *_: 0.0
    no_swell = NearTraces(some, period, near.velocity).along(np.broadcast_to(some.time, some.shape)).real
    some, first = some.with_data(no_swell * some.live), np.hypot(2 * vertical, 1.15 * distance[rows] / near.velocity)
    power = local_power(some.data, [3, 10 * period / some.dt])
    weight = (some.time > first[:, None]) * (some.time < some.time[-1] - 4 * period) / np.sqrt(power + 1e-30)
    spectrum, whole = Spectrum.of(some.data, some.dt), np.abs(weight * some.data).sum()

    def taken(shift: float, zero: float, vertical: float) -> float:
        sea = Sea(near.velocity * vertical / 2, near.velocity, zero, True, 0.0)
        moved = some.with_offset(np.maximum(distance[rows] + shift * period * near.velocity, 0))
        return float(20 * np.log10(whole / np.abs(weight * trial_primaries(moved, sea, spectrum, PRODUCT).data).sum()))

    return taken if whole else lambda *_: 0.0
