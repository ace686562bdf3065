"""Short filters that change with slowness, fitted jointly to several predictions and shared by many gathers."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.fft

from opdemult.core import checks
from opdemult.core.amplitude import local_power
from opdemult.core.errors import warn
from opdemult.core.limits import memory_limit
from opdemult.core.spectrum import fft_length
from opdemult.core.subsets import spread
from opdemult.core.threads import run_in_blocks
from opdemult.geometry.grid import Grid
from opdemult.geometry.water_model import WaterModel
from opdemult.methods.subtraction.significance import is_significant
from opdemult.operators.base import Operator
from opdemult.operators.wavefield.prediction import Predicted
from opdemult.schemes.matching import Solver, fit_filters
from opdemult.schemes.misfit import Misfit

# The filters are smooth in slowness, so they reach only a few traces and samples beyond a gather.
PADDING = (24, 48)
LENGTH = 1.25  # Periods
OWN_LAGS = np.arange(-1, 2)  # Three taps scale a wavelet, turn its phase and tilt its spectrum, as an angle does.
FIT_GATHERS, FIT_SAMPLES = 32, 50_000  # Neighbours say much the same, so a fit takes no more than these.
PATCH = 16  # Traces that lie further apart than this have unrelated errors.
L1_PASSES = 5
SIGNIFICANT = 0.1  # So few coefficients cannot explain this share of the balanced data by chance.


@dataclass(frozen=True)
class Matching:
    """The options of `water_layer_demultiple` that shape its filters."""

    length: float | None
    n_slownesses: int
    separate_sides: bool
    window_length: float | None
    norm: str
    solver: Solver | None

    def check(self, data: Any) -> None:
        """Require the options to suit the data's time axis."""
        duration, window = data.n_samples * data.dt, self.window_length
        if checks.number("length", self.length or 0, minimum=0) > duration:
            raise ValueError(f"length={self.length:g} s is longer than the traces; give it in seconds")
        shortest = 4 * max(self.length or 0, data.dt)
        if window is not None and not shortest <= checks.positive("window_length", window) <= duration:
            raise ValueError(
                f"window_length={window:g} must lie between 4 filter lengths and the record's {duration:g} s"
            )
        checks.count("n_slownesses", self.n_slownesses)
        checks.choice("norm", self.norm, ("l1", "l2"))
        if self.solver is not None and not callable(self.solver):
            raise TypeError(f"solver must be a function, as those of od.solvers are, not {self.solver!r}")

    def with_length(self, period: float, data: Any) -> "Matching":
        """Return it with the length that suits a dominant period in s, unless it has one."""
        longest = (self.window_length or data.n_samples * data.dt) / 4
        return replace(self, length=min(LENGTH * period, longest)) if self.length is None else self

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of its fields that are settings."""
        return {name: value for name, value in vars(self).items() if name != "solver"}


class SlownessFilters(Operator):
    """From filters (n_windows, n_terms, n_slownesses, n_taps) to the sum of the filtered terms, in the wanted gathers.

    The terms are (n_terms, n_gathers, n_traces, n_samples), and are overwritten. The slownesses are even from zero to
    the water's, and filters are blended linearly between them and between windows.

    A plane wave's slowness is its wavenumber over its frequency, so the filters are applied in f-k. Unlike a trip to
    tau-p and back this loses nothing: where all the filters agree, it is a plain convolution.
    """

    def __init__(
        self, terms: np.ndarray, wanted: np.ndarray, grid: Grid, water: WaterModel, matching: Matching
    ) -> None:
        if len(terms) == 3 and not matching.separate_sides:
            terms[1] += terms[0]
            terms = terms[1:]
        self._terms, self._wanted, self._matching = terms, np.flatnonzero(wanted), matching
        (n_traces, n_samples), dt = terms.shape[2:], grid.data.dt
        self._stride = stride = max(int(0.5 / (dt * water.spectrum.top)), 1)  # Closer taps could not be told apart.
        half = min(round((matching.length or 0) / (2 * dt * stride)), max(n_samples // stride - 1, 0) // 2)
        self._common, self._period = stride * np.arange(-half, half + 1), water.spectrum.period / dt
        span = 2 * (half + OWN_LAGS[-1]) * stride + 1
        n_windows = 1 if matching.window_length is None else round(2 * n_samples * dt / matching.window_length) + 1
        super().__init__((n_windows, len(terms), matching.n_slownesses, span), terms.shape[1:], dtype=terms.dtype)
        self._padded = fft_length(n_traces, PADDING[0], real=False), fft_length(n_samples, PADDING[1] + span)
        wavenumber, frequency = (
            scipy.fft.fftfreq(self._padded[0], grid.spacing),
            scipy.fft.rfftfreq(self._padded[1], dt),
        )
        sine = np.abs(wavenumber)[:, None] * water.sea.velocity / np.maximum(frequency, 1e-9)
        self._blend = _hats(sine, matching.n_slownesses)
        self._windows = _hats(np.linspace(0, 1, n_samples), n_windows)
        self._lags = np.arange(span) - span // 2

    def forward(self, model: np.ndarray) -> np.ndarray:
        """Filter each plane wave of each term, and add up."""
        responses = np.einsum("wpsf,skf->wpkf", self._transfer(model, self._lags), self._blend)
        matched = np.zeros(self.dimsd, self.dtype)

        def filter_gathers(start: int, stop: int) -> None:
            for gather in self._wanted[start:stop]:
                waves = self._split(self._terms[:, gather])
                for window, response in zip(self._windows, responses):
                    matched[gather] += window * self._join(np.sum(waves * response, axis=0))

        run_in_blocks(filter_gathers, self._wanted.size, work=200 * self._wanted.size * matched[0].size)
        return matched

    def backward(self, data: np.ndarray) -> np.ndarray:
        """Correlate the data with each slowness of each term."""
        products = np.zeros((*self.dims[:2], *self._blend.shape[1:]), complex)
        for gather in self._wanted:
            windowed = self._split(self._windows[:, None] * data[gather])
            products += windowed[:, None] * self._split(self._terms[:, gather]).conj()
        spectra = np.einsum("wpkf,skf->wpsf", products, self._blend) / self._padded[0]
        return scipy.fft.irfft(spectra, self._padded[1])[..., self._lags]

    def fit(self, data: np.ndarray, live: np.ndarray) -> np.ndarray:
        """Return the filters that leave the least of the live samples of the data.

        Each is one filter for all slownesses, which takes up an error in depth, convolved with a few taps of its own.
        Full filters at each slowness would have the freedom to fit primaries.
        """
        filters, counts = np.zeros(self.dims, self.dtype), live.any(axis=-1).sum(axis=-1)
        if not counts.any():
            return filters
        full = np.flatnonzero(counts >= counts.max() / 4)
        chosen = full[spread(full.size, FIT_GATHERS)]
        columns = len(self._terms) * max(self._common.size, OWN_LAGS.size * len(self._blend))
        most = min(FIT_SAMPLES, int(memory_limit()) // (64 * columns))
        rows, misfit = _patches(live[chosen], self._stride, self._period, most)
        passes = L1_PASSES if self._matching.norm == "l1" else 0
        match = partial(fit_filters, misfit=misfit, solver=self._matching.solver, l1_passes=passes, significance=0)

        def thin(gathers: np.ndarray) -> np.ndarray:
            return gathers.reshape(-1, gathers.shape[-1])[rows]

        target, terms = thin(data[chosen]), Predicted([thin(term[chosen]) for term in self._terms])
        each = [self._common] * len(self._terms)
        common = match(target, terms, each)
        left = target - terms.filtered(common)
        used = thin(live[chosen])
        is_plain = _explained(target, left, used, self._period) > SIGNIFICANT  # A few clean events defeat any test.
        if not is_plain and not _is_significant(target, terms, each, misfit, used):
            warn(
                "the fit of the water-layer terms is not significant, so nothing is removed; check water_depth, "
                "and that the direct wave is gone and the moveout is not corrected"
            )
            return filters
        bands, lags = [], np.arange(self._common[0], self._common[-1] + 1)
        for term, taps in zip(self._terms, common):
            waves = self._split(term[chosen]) * self._transfer(taps, lags)
            bands += [thin(self._join(waves * blend)) for blend in self._blend]
        for index, share in enumerate(np.sqrt(self._windows)):
            own = match(
                share * left, Predicted([share * band for band in bands]), [self._stride * OWN_LAGS] * len(bands)
            )
            own[:, own.shape[1] // 2] += 1
            for (term, slowness), taps in zip(np.ndindex(self.dims[1:3]), own):
                filters[index, term, slowness] = np.convolve(common[term], taps)
        return filters

    def _split(self, gathers: np.ndarray) -> np.ndarray:
        return scipy.fft.rfft2(gathers, self._padded)

    def _join(self, waves: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft2(waves, self._padded)[..., : self.dimsd[1], : self.dimsd[2]]

    def _transfer(self, filters: np.ndarray, lags: np.ndarray) -> np.ndarray:
        delays = np.exp(-2j * np.pi * np.outer(lags, scipy.fft.rfftfreq(self._padded[1])))
        return (filters @ delays).astype(np.result_type(self.dtype, np.complex64))


def _hats(position: np.ndarray, count: int) -> np.ndarray:
    """Return triangles that sum to one, centred evenly from 0 to 1."""
    return np.array([np.interp(position, np.linspace(0, 1, count), row) for row in np.eye(count)], np.float32)


def _patches(live: np.ndarray, stride: int, period: float, most: int) -> tuple[np.ndarray, Misfit]:
    """Return traces with about so many samples, `stride` apart, and the misfit of those alone in narrow patches."""
    live = live.reshape(-1, live.shape[-1])
    alive, samples = np.flatnonzero(live.any(axis=1)), np.arange(0, live.shape[1], stride)
    rows = alive[spread(alive.size, most // samples.size + 1)]
    width = min(PATCH, rows.size)
    starts = np.linspace(0, rows.size - width, round(rows.size / width)).astype(int)
    tables = np.broadcast_arrays(starts[:, None, None] + np.arange(width), samples[:, None])
    trace, position = (table.reshape(-1, width) for table in tables)
    no_events = np.zeros((len(trace), 0, width))
    return rows, Misfit(trace, position, live[rows[trace], position], live.shape[1], period / stride, no_events)


def _explained(data: np.ndarray, left: np.ndarray, live: np.ndarray, period: float) -> float:
    """Return the share of the energy that a fit takes away, once the record's decay is evened out."""
    power = local_power(data, (PATCH / 2, 7 * period), live)
    weight = live / (power + 1e-9 * (power.max() or 1))
    before, after = (np.vdot(weight, np.square(part, dtype=float)) for part in (data, left))
    return float(1 - after / before) if before else 0.0


def _is_significant(
    data: np.ndarray, terms: Predicted, lags: list[np.ndarray], misfit: Misfit, live: np.ndarray
) -> bool:
    """Ask that the terms explain held-out samples, and beat null lags, since beds correlate a little at any lag."""
    stands_out = is_significant(data, terms.arrays[0], live, int(lags[0][-1]))
    return stands_out and bool(fit_filters(data, terms, lags, misfit, data).any())
