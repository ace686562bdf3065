"""The samples that a fit is judged on, and how much each of them counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opdemult.core import arrays
from opdemult.core.amplitude import smoothed
from opdemult.kernels.interpolation import SINC, SLOPE, TAPS, interpolate_delayed

WINDOW = (7.0, 7.0)  # The half-widths, in periods and in traces, that give a power to about a fifth.
EVENT = (1.5, 8.0)  # Those that still part the primaries, so that a fit can learn in the quiet between them.
BLOCK_PERIODS = 3.0  # Errors that lie further apart in time are unrelated.
WEIGHTS = np.array([SINC, SLOPE], np.float32)


@dataclass(frozen=True, eq=False)
class Misfit:
    """A table of samples, with a row for each zero-offset time and a column for each of a few neighbouring traces.

    `trace` and `position` say where each lies in the data, as a flat index and in samples. `period` is the dominant
    one in rows. `flat` holds the shapes that a primary can have along each row, as (n_rows, n_terms, n_columns).
    """

    trace: np.ndarray
    position: np.ndarray
    live: np.ndarray
    n_samples: int
    period: float
    flat: np.ndarray
    flat_weight: float = 0.4  # How much an event with the primaries' moveout counts.

    @cached_property
    def traces(self) -> np.ndarray:
        """The flat indices of the traces that it reads."""
        return np.flatnonzero(np.bincount(self.trace.ravel()))

    @property
    def block(self) -> int:
        """How many rows have related errors."""
        return max(round(BLOCK_PERIODS * self.period), 1)

    def sampled(self, array: np.ndarray, *, slope: bool = False) -> np.ndarray:
        """Return the table of an array in the data's shape, or of its `slope` from one sample to the next."""
        return self.delayed(array.reshape(-1, self.n_samples)[self.traces], np.zeros(1, int), slope=slope)[..., 0]

    def delayed(self, traces: np.ndarray, lags: np.ndarray, *, slope: bool = False) -> np.ndarray:
        """Return tables of the `traces` at each of some lags, along a last axis. The traces may have margins."""
        margin = (traces.shape[1] - self.n_samples) // 2
        more = max(TAPS + int(np.abs(lags).max()) - margin, 0)
        padded = np.zeros((len(traces), traces.shape[1] + 2 * more), np.float32)
        padded[:, more : more + traces.shape[1]] = traces
        tables, (row, position) = np.empty((self.live.size, lags.size), np.float32), self._places
        interpolate_delayed(padded, row, position, lags - margin - more, WEIGHTS[int(slope)], tables)
        return tables.reshape(*self.live.shape, lags.size)

    def power(self, table: np.ndarray) -> np.ndarray:
        """Return the local mean square of a table's live samples."""
        return self._smoothed(np.square(table * self.live, dtype=float)) / self._share

    def weight(self, power: np.ndarray) -> np.ndarray:
        """Return the weights that bring a power to one. They are zero in the mute, and level off 90 dB down."""
        return (self.live / np.sqrt(power + max(1e-9 * power.max(initial=0) or 1, 1e-70))).astype(np.float32)

    def level(self, array: np.ndarray) -> float:
        """Return the mean level in dB of an array's samples, with its flat events played down."""
        table = self.weighted(self.sampled(array)[..., None], None)[..., 0]
        power = self.power(table)[self.live]
        return float(10 * np.log10(power + 1e-9 * power.max() + 1e-300).mean()) if power.size else 0.0

    def unflat(self, data: np.ndarray, *parts: np.ndarray) -> list[float]:
        """Return the energy of each part of the data that is not flat, and so no primary, under an even gain."""
        power = self.power(self.sampled(data))
        weight = self.weight(np.maximum.accumulate(power[::-1])[::-1] + 1e-3 * power.max(initial=0))
        tables = self.weighted(np.stack([self.sampled(part) for part in parts], axis=-1), weight, 0)
        return np.einsum("tnp,tnp->p", tables, tables, dtype=float).tolist()

    def basis(self, weight: np.ndarray) -> np.ndarray:
        """Return the weighted flat events, orthonormal along each row."""
        events = self.flat * (weight / np.maximum(weight.max(axis=1, keepdims=True), 1e-30))[:, None]
        least = 1e-6 * np.einsum("tn,tn->t", events[:, 0], events[:, 0]) + 1e-30  # Early times have few traces.
        for count in range(events.shape[1]):
            event, earlier = events[:, count], events[:, :count]
            event -= np.einsum("tin,ti->tn", earlier, np.einsum("tin,tn->ti", earlier, event))
            event /= np.sqrt(np.einsum("tn,tn->t", event, event) + least)[:, None]
        return events.astype(np.float32, copy=False)

    def weighted(self, tables: np.ndarray, weight: np.ndarray | None, flat_weight: float | None = None) -> np.ndarray:
        """Weigh tables that have one more axis at the end, evenly by default, and play down their flat events.

        A hundred coefficients can fit some of the primaries by chance. Those are flat, so the filters learn from the
        multiples that moveout can tell from primaries, and then serve for those that it cannot.
        """
        tables = tables * (self.live if weight is None else weight)[..., None]
        if self.flat.size:
            taken = 1 - (self.flat_weight if flat_weight is None else flat_weight)
            basis = self._even_basis if weight is None else self.basis(weight)
            for rows in arrays.blocks(len(tables), 64 * tables[0].size):  # Each stays in the cache.
                tables[rows] -= basis[rows].transpose(0, 2, 1) @ (taken * (basis[rows] @ tables[rows]))
        return tables

    @cached_property
    def _even_basis(self) -> np.ndarray:
        return self.basis(self.live.astype(np.float32))

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        row = np.where(self.live, np.searchsorted(self.traces, self.trace), -1)
        return row.ravel(), self.position.astype(float).ravel()

    @cached_property
    def _share(self) -> np.ndarray:
        return np.maximum(self._smoothed(self.live.astype(float)), 0.1)

    def _smoothed(self, values: np.ndarray) -> np.ndarray:
        return smoothed(values, (EVENT[0] * self.period, EVENT[1]))
