"""Filters that multiply a spectrum."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from opdemult.core import arrays
from opdemult.core.arrays import Array
from opdemult.operators.base import Operator

CACHED = 2**17  # The padded samples that are filtered at a time. Spectra of a whole line would be five times as slow.


class FourierFilter(Operator):
    """Multiply by a `response` over the frequencies of `n_fft` samples, and cut the traces to the length of `dimsd`.

    With `n_wavenumbers`, the traces are padded to so many and transformed too. The adjoint multiplies by the conjugate.
    """

    def __init__(
        self,
        dims: Sequence[int],
        response: Array,
        n_fft: int,
        *,
        n_wavenumbers: int = 0,
        dimsd: Sequence[int] | None = None,
        dtype: DTypeLike,
    ) -> None:
        super().__init__(dims, dims if dimsd is None else dimsd, dtype=dtype)
        self._n_fft, self._n_wavenumbers, self._holds_tensors = n_fft, n_wavenumbers, arrays.is_tensor(response)
        self._response = response if self._holds_tensors else arrays.like(response, np.empty(0, self.dtype))

    def plain_forward(self, model: Array) -> Array:
        """Filter."""
        return self._filter(model, arrays.constant(self._response, model), self.dimsd[-1])

    def plain_backward(self, data: Array) -> Array:
        """Filter with time reversed."""
        return self._filter(data, arrays.conj(arrays.constant(self._response, data)), self.dims[-1])

    def _filter(self, traces: Array, response: Array, n_samples: int) -> Array:
        if arrays.is_tensor(traces) or response.ndim > 1 or self._n_wavenumbers:
            return self._periods(traces, response)[..., :n_samples]
        rows = traces.reshape(-1, traces.shape[-1])
        out = np.empty((len(rows), n_samples), traces.dtype)
        for some in arrays.blocks(len(rows), 1, CACHED // self._n_fft):
            out[some] = self._periods(rows[some], response)[:, :n_samples]
        return out.reshape(*traces.shape[:-1], n_samples)

    def _periods(self, traces: Array, response: Array) -> Array:
        spectrum = arrays.rfft(traces, self._n_fft)
        if not self._n_wavenumbers:
            return arrays.irfft(arrays.weighted(spectrum, response), self._n_fft)
        spectrum = arrays.weighted(arrays.fft(spectrum, self._n_wavenumbers, -2), response)
        return arrays.irfft(arrays.ifft(spectrum, -2)[..., : traces.shape[-2], :], self._n_fft)
