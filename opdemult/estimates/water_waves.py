"""The direct wave, the floor's reflection and its multiples, fitted together on the nearest traces.

After n bounces a wave peaks at ``peak + hypot(n * vertical, across)``, where `across` is the true offset over the
water's velocity and `peak` is when the wavelet peaks at the source. One score says how well any such three times
explain the events, so the depth, time zero and the layback are all read from it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from opdemult.estimates.events import RISE
from opdemult.estimates.near_traces import NEAR, PULSE, NearTraces
from opdemult.geometry.sea import WATER_RANGE

LEAD, LEAD_ERROR = 0.4, 0.35  # The periods from a wavelet's arrival to its envelope's peak.
# Logarithmic odds: for true headers, for a floor that should show and does not, and for one of the wrong moveout.
HEADER, UNSEEN, ASTRAY = 6.0, -4.0, -8.0
CLEAR = 3.0  # The odds, or the deviations of an echo, that are evidence by themselves.
SURE = 10.0  # The odds of water that no one event gives, whatever its slope.
# Errors in periods: of the time from the floor to a multiple, and to the direct wave, which has a wavelet of its own.
TIME_ERROR, DIRECT_ERROR = 0.15, 0.25
PRECRITICAL = 0.6  # The sine of the widest angle at which a floor reflects with no change of phase.
PHASE_ERROR, ADVANCE = 0.04, 0.12  # In periods across the traces: the error of a phase, and its gain at wider angles.
GENTLE, UNEVEN = 0.05, 0.01  # Sines: a usual dip, and how much that differs between two bounces.
CANDIDATES = 3


@dataclass(frozen=True, eq=False)
class WaterWaves:
    """The fit to one gather, with its echoes unless it only `listens` to the events.

    On a line, the shots show the `tilt` that a dip adds to the floor's slope, and many give that slope more `weight`.
    """

    near: NearTraces
    tilt: float | None = None
    weight: float = 1.0
    listens: bool = True

    @property
    def echoes(self) -> np.ndarray:
        """Those of the traces, if they count."""
        return self.near.echoes if self.listens else 0 * self.near.lags

    @cached_property
    def floors(self) -> np.ndarray:
        """The numbers of the few events that could be the floor, with the likeliest first."""
        order = np.argsort(-self._own)[:CANDIDATES]
        return order[self._own[order] > self._own.max(initial=-np.inf) - RISE]

    @cached_property
    def odds(self) -> np.ndarray:
        """The logarithmic odds of each of the `lags` as the vertical time, for true offsets and times."""
        near, odds = self.near, self.unseen(self.near.lags)
        on_time = timing(near.events.time[self.floors, None] - np.hypot(near.lags, near.nearest), near.period)
        row, column = np.nonzero(on_time > -2 * SURE)
        np.maximum.at(
            odds, column, self.seen(self.floors[row], near.lags[column], near.nearest)[0] + on_time[row, column]
        )
        return odds

    def seen(self, floor: np.ndarray, vertical: np.ndarray, across: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the logarithmic odds that an event is a floor's reflection, and when the wavelet then peaked."""
        events, (slope, variance, by_dip), tilt = self.near.events, self._slope(vertical, across), self.tilt or 0.0
        peak, left = events.time[floor] - np.hypot(vertical, across), events.slope[floor] - slope - tilt
        doubt = (by_dip * GENTLE) ** 2 if self.tilt is None else (tilt / 3) ** 2 + UNEVEN**2
        dip = (tilt + left * doubt / (variance + doubt)) / (by_dip + 1e-9)
        fit = np.maximum(_fit(left**2 / (variance + doubt)), ASTRAY)
        grazes = (events.slope[floor] > PRECRITICAL) & (fit > ASTRAY / 2)
        odds = self._own[floor] + self.weight * fit + self._echo(vertical, grazes)
        return odds + self._others(vertical, across, peak, dip, floor), peak

    def unseen(self, vertical: np.ndarray, zero: float = 0.0) -> np.ndarray:
        """Return the logarithmic odds of a floor whose reflection is none of the events."""
        near, period = self.near, self.near.period
        arrival, first = zero + np.hypot(vertical, near.nearest), near.events.first
        is_hidden = arrival < max(near.start, zero + near.nearest) + (PULSE - LEAD) * period
        if np.isfinite(first):  # A clear first event can cover only a floor that grazes at about its time.
            grazes = near.events.slope[near.events.nearest(np.array(first))] > PRECRITICAL
            is_hidden &= (arrival < near.start) | grazes & (arrival > first - PULSE * period)
        trust = is_hidden | np.isinf(first) & (vertical < 2 * near.nearest)
        odds = np.where(is_hidden, 1, UNSEEN) + self._echo(vertical, trust)
        odds -= np.log1p(vertical / period)  # Among more lags, more echoes stand out by chance.
        # A wavelet has faint echoes of its own, so a floor within it needs a clear echo or its own reflection.
        odds -= CLEAR * (vertical < PULSE * period) * (np.interp(vertical, near.lags, self.echoes) < CLEAR)
        return odds + self._others(vertical, near.nearest, zero + LEAD * period, 0.0, None)

    @cached_property
    def _own(self) -> np.ndarray:
        """The water is silent, so an event that barely rises out of those before it is a bed under a hidden floor."""
        events = self.near.events
        return events.rise + events.size - 1.5 * np.maximum(CLEAR - events.rise, 0)

    def _echo(self, vertical: np.ndarray, trust: Any) -> np.ndarray:
        """Return the odds from the echo. Cyclic beds can echo more clearly than any sea.

        So the clearest count in full only on `trust`, where a floor is hidden or grazes and has little else to show.
        """
        echo = np.interp(vertical, self.near.lags, self.echoes)
        excess = np.maximum(echo - 2 * CLEAR, 0)
        return echo - (1 - trust) * (excess - np.log1p(excess))

    def _others(self, vertical: np.ndarray, across: Any, peak: Any, dip: Any, floor: np.ndarray | None) -> np.ndarray:
        """Return what the headers, the direct wave and two multiples add to the odds of a floor."""
        near, events, period = self.near, self.near.events, self.near.period
        odds, slack = np.interp(vertical, near.lags, self._by_lag), LEAD_ERROR * (floor is None)
        if not events.time.size:
            return odds

        def match(time: Any, error: float, slope: Any, variance: Any) -> tuple[np.ndarray, np.ndarray]:
            found = events.nearest(time)
            misfit = ((events.time[found] - time) / period) ** 2 / (error**2 + slack**2)
            return found, _fit(misfit + (events.slope[found] - slope) ** 2 / variance)

        found, fit = match(peak + across, DIRECT_ERROR, 1, events.slope_error**2)
        odds = odds + np.maximum(self._as_direct[found] + fit, 0) * (found != floor)
        odds -= CLEAR * (events.first < peak + across - period)  # Nothing comes before the direct wave.
        last, reflection = floor, peak + np.hypot(vertical, across)
        for order in 2, 3:  # Later multiples are no stronger than the beds.
            time, (slope, variance, by_dip) = (
                peak + np.hypot(order * vertical, across),
                self._slope(order * vertical, across),
            )
            found, fit = match(time, TIME_ERROR, slope + order * by_dip * dip, variance + (order * UNEVEN) ** 2)
            # Close behind a floor that grazes, a multiple rises as a floor would out of the direct wave. Where a mute
            # has taken the floor, the first is mostly the strongest event that is left.
            worth = np.maximum(
                events.prominence[found],
                (events.rise + events.size)[found] * ((floor is not None) & (time - reflection < PULSE * period)),
            )
            worth = np.maximum(worth, (RISE + 2 * events.size[found]) * ((order == 2) & (reflection < near.start)))
            odds, last = odds + np.maximum(worth + fit, 0) * (found != last), found
        return odds

    @cached_property
    def _as_direct(self) -> np.ndarray:
        """The rise of the events that could be the direct wave. A mute may leave only its tail or its bubble."""
        near, begins = self.near, self.near.gather.time[self.near.gather.live[:NEAR].argmax(axis=1)]
        return near.events.rise * (near.events.time > begins[0] + PULSE * near.period if np.ptp(begins) else 1)

    @cached_property
    def _by_lag(self) -> np.ndarray:
        near, vertical = self.near, self.near.lags
        odds = 0 * vertical
        if stated := header_time(near):
            chosen = HEADER + np.log1p(vertical[-1] / near.period)  # The headers name one of so many distinct times.
            odds += chosen * np.exp(-0.5 * ((vertical - stated) / (near.period / 2 + 0.03 * stated)) ** 2)
        return np.where(vertical > 0.75 * near.period, odds, -1e3)

    def _slope(self, vertical: np.ndarray, across: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a reflection's slope, its variance, and how it changes with the sine of a dip."""
        aperture = self.near.events.aperture + 1e-9
        path = (np.sqrt(vertical**2 + across**2) + np.sqrt(vertical**2 + (across + aperture) ** 2)) / 2
        sine, cycle = (across + aperture / 2) / path, self.near.period / aperture
        advance = ADVANCE * np.clip((sine - PRECRITICAL) / 0.2, 0, 1) * np.minimum(vertical / self.near.period / 2, 1)
        variance = (WATER_RANGE / 2 * sine) ** 2 + (PHASE_ERROR**2 + (advance / 2) ** 2) * cycle**2
        return sine - advance * min(cycle, 0.25), variance, vertical / path


def timing(delay: np.ndarray, period: float) -> np.ndarray:
    """Return the logarithmic odds that a wavelet peaks so many s after its arrival."""
    return -0.5 * ((delay / period - LEAD) / LEAD_ERROR) ** 2


def header_time(near: NearTraces) -> float:
    """Return the vertical time in s that the headers give, or zero if they give none that the record could hold."""
    depths = np.concatenate([np.ravel(near.gather.headers.get(name, 0)) for name in ("swdep", "gwdep")]).astype(float)
    time = 2 * float(np.median(depths[depths > 0])) / near.velocity if (depths > 0).any() else 0.0
    return time if time < near.gather.time[-1] else 0.0


def _fit(misfit: np.ndarray) -> np.ndarray:
    """Return the logarithmic odds of a squared error in deviations. Student's law allows for a stray event."""
    return -3 * np.log1p(misfit / 6)
