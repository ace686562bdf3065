"""The ridges of a velocity spectrum, and picks along them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.ndimage

from opdemult.core.panel import Panel
from opdemult.processing.velocity.picking import best_path, vertex

PICK_ERROR = 0.005  # Of a good pick, as a fraction.
RESOLVED = 0.06  # Velocities that differ by this fraction are those of different events.
CHANCE = 0.06  # The most semblance that is put down to noise. A higher background comes from lack of moveout.


@dataclass(frozen=True, eq=False)
class Ridges:
    """Semblance at `speeds` that rise in equal ratios, and at times a period apart. Picks lie after `start`."""

    time: np.ndarray
    speeds: np.ndarray
    values: np.ndarray
    possible: np.ndarray
    background: np.ndarray
    start: float

    @classmethod
    def of(cls, spectrum: Panel, period: float, fastest: Callable[[np.ndarray], np.ndarray], top: float) -> "Ridges":
        """Take what lies below the time `top`, and is no faster than the `fastest` velocity at each time."""
        stride = max(round(period / (spectrum.time[1] - spectrum.time[0])), 1)
        time, speeds = spectrum.time[::stride], spectrum.curves
        values = scipy.ndimage.gaussian_filter1d(spectrum.data.astype(float), stride / 2)[:, ::stride]
        possible = speeds[:, None] <= fastest(time)
        values *= possible & (time > top - period)
        # Any velocity gets some semblance, by chance or for lack of moveout.
        ordered = np.sort(np.where(possible, values, np.inf), axis=0)
        background = np.nan_to_num(ordered[possible.sum(axis=0) // 2, np.arange(time.size)], posinf=0)
        return cls(time, speeds, values, possible, background, top + period)

    @cached_property
    def strength(self) -> np.ndarray:
        """The semblance above the background."""
        return np.maximum(self.values - self.background, 0)

    @property
    def apart(self) -> int:
        """How many rows part two events."""
        return round(RESOLVED / np.log(self.speeds[1] / self.speeds[0]))

    def picks(self, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the velocity, the trust and the relative error at each time, along the path through most strength."""
        path, values = best_path(np.where(self.possible, 2 * allowed, -1), np.log(self.speeds)), self.values
        columns, every = np.arange(self.time.size), np.arange(self.speeds.size)[:, None]
        # The path cuts corners, so each pick is the top of the ridge beside it, or of a wide one that it runs on.
        reach = (np.abs(every - path) <= self.apart // 2) | _joined(values >= 0.95 * values[path, columns], path)
        rows = np.where(reach, values, -1).argmax(axis=0)
        top = values[rows, columns]
        is_top = top == scipy.ndimage.maximum_filter1d(values, 3, axis=0, mode="constant", cval=np.inf)[rows, columns]
        is_top &= (np.abs(rows - path) <= self.apart // 2) | (values[path, columns] > top / 2)
        trust = np.maximum(allowed[rows, columns] - np.minimum(3 * self.background, CHANCE), 0)
        picks = np.interp(vertex(values, rows, columns), every[:, 0], self.speeds)
        # A ridge is as uncertain as it is wide.
        width = _joined(values > 0.8 * top, rows).sum(axis=0) * RESOLVED / self.apart
        return picks, trust * is_top * (self.time > self.start), np.clip(width / 4, PICK_ERROR, RESOLVED / 4)


def _joined(marked: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the run of marked rows in each column that holds one of the `rows`."""
    runs = np.cumsum(~marked, axis=0)
    return marked & (runs == runs[rows, np.arange(rows.size)])
