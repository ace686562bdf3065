"""Arrivals that come at the wrong time, and whether the offsets or time zero are to blame.

Both move the direct wave and the floor alike. They bend the other reflections differently, so only under the true one
do the data predict their multiples.
"""

from dataclasses import dataclass

import numpy as np

from opdemult.core.amplitude import local_power
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.spectrum import Spectrum
from opdemult.estimates.floor import CLEAR, PEAK
from opdemult.estimates.near_traces import NEAR, PULSE, NearTraces
from opdemult.estimates.trial import FEWEST, PRODUCT, trial_primaries
from opdemult.estimates.water import COHERENT
from opdemult.geometry.sea import Sea

LATE, REACH = 0.75, 8.0  # The periods by which an arrival must be off, and within which it is looked for.
STRONG = 0.3  # Of the traces' peaks, which the floor reaches even beside the direct wave.
RECORD = 50.0  # The periods after the second multiple that a trial takes in.
# In dB: what a remedy must gain, and what the prediction must then take, for the beds to be flat enough to judge by.
EARNED, EXPLAINED = 0.6, 1.5


@dataclass(frozen=True)
class Lateness:
    """A floor's `vertical` time in s, and the `shift` in m or the `delay` in s that puts the arrivals on time."""

    gather: Gather
    near: NearTraces
    vertical: float
    shift: float
    delay: float

    @classmethod
    def of(cls, gather: Gather, near: NearTraces) -> "Lateness | None":
        """Time the direct wave, or else the floor against its echo. Return None if they are on time or do not show."""
        period, lead = near.period, PEAK[0] * near.period
        if len(near.offset) < FEWEST or near.start > near.nearest:
            return None
        peak, semblance = near.direct_wave()
        if semblance > COHERENT and abs(peak - lead) < LATE * period:
            return None
        if near.echoes.max() < CLEAR:
            return None
        vertical, x = near.lags[near.echoes.argmax()], np.abs(near.offset[: NEAR * 3 // 4, None]) / near.velocity
        trials = period * np.arange(-REACH, REACH, 0.05)

        def strongest(times: np.ndarray, among: np.ndarray | bool = True) -> float:
            size = np.abs(near.along(times + lead)) * among
            return float(trials[(size / (size.max(axis=1, keepdims=True) + 1e-30)).mean(axis=0).argmax()])

        delay, across = peak - lead, x[0, 0] + abs(peak - lead)
        if semblance > COHERENT and np.hypot(vertical, across) - across > 2 * PULSE * period:
            floor = strongest(np.hypot(vertical, x) + trials, np.abs(trials) < abs(delay) + period)
            # A dip bends the reflections as a shift does, but a shift delays the floor less than the direct wave.
            shifted = np.mean(np.hypot(vertical, x + delay) - np.hypot(vertical, x))
            shift = delay * (abs(floor - shifted) < abs(floor - delay))
        else:
            delay, shift = strongest(np.hypot(vertical, x) + trials), strongest(np.hypot(vertical, x + trials))
            # An echo that stands out by chance points to a time when nothing much arrives.
            size = np.abs(near.along(np.broadcast_to(near.gather.time, (len(x), gather.n_samples))))
            if np.abs(near.along(np.hypot(vertical, x) + delay + lead)).sum() < STRONG * size.max(axis=1).sum():
                return None
        is_off = LATE * period < abs(delay) < REACH * period
        return cls(gather, near, vertical, max(shift, -x[0, 0]) * near.velocity, delay) if is_off else None

    def left(self, trials: list[tuple[float, float]]) -> list[float]:
        """Return the level in dB that a prediction leaves under each shift of the offsets and time zero."""
        near, distance = self.near, np.abs(require_offsets(self.gather))
        # The wide angles and the late times cost the most, and say the least.
        length = 3 * self.vertical + RECORD * near.period
        rows = np.flatnonzero(distance <= max(near.velocity * length / 2, np.abs(near.offset).max()))
        some = self.gather[rows][:, : max(np.searchsorted(self.gather.time, length), 2)].recorded
        first = np.hypot(2 * self.vertical, 1.15 * distance[rows, None] / near.velocity)
        power = local_power(some.data, [3, 10 * near.period / some.dt])
        weight = (some.time > first) * (some.time < some.time[-1] - 4 * near.period) / np.sqrt(power + 1e-300)
        spectrum, whole = Spectrum.of(some.data, some.dt), np.abs(weight * some.data).sum()

        def level(shift: float, zero: float) -> float:
            sea = Sea(near.velocity * self.vertical / 2, near.velocity, zero, True, 0.0)
            rest = trial_primaries(some.with_offset(np.maximum(distance[rows] + shift, 0)), sea, spectrum, PRODUCT)
            return float(20 * np.log10(np.abs(weight * rest.data).sum() / whole))

        return [level(*trial) if whole else 0.0 for trial in trials]


def remedy(shots: list[Lateness | None], zero: float, *, shift: bool, delay: bool) -> tuple[float, float]:
    """Return the shift in m and the time zero in s that the multiples bear out, or else none and `zero`.

    Only what is allowed is tried, and only if most `shots` are late or early.
    """
    if 2 * len(late := [shot for shot in shots if shot]) <= len(shots):
        return 0.0, zero
    by, when = np.median([(shot.shift, shot.delay) for shot in late], axis=0).tolist()
    trials = [(0.0, zero), *[(round(by, 1), 0.0)] * shift, *[(0.0, when)] * delay]
    levels = np.mean([shot.left(trials) for shot in late[:: -(-len(late) // 3)]], axis=0)
    best = int(levels.argmin())
    return trials[best if levels[best] < min(levels[0] - EARNED, -EXPLAINED) else 0]
