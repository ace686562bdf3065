"""What a recording does to each trace: a gain, a delay, and the source's bubble."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, DTypeLike

from opdemult.core.spectrum import fft_length, phasor
from opdemult.operators.filters.fourier import FourierFilter


class TraceFilter(FourierFilter):
    """Scale each trace by its `gain`, make it `delay` samples later, and convolve it with `echoes` from lag zero.

    With a `power` of -1 it undoes all that.
    """

    def __init__(
        self,
        dims: Sequence[int],
        *,
        gain: ArrayLike = 1.0,
        delay: ArrayLike = 0.0,
        echoes: ArrayLike = (1.0,),
        power: int = 1,
        dtype: DTypeLike = "float32",
    ) -> None:
        # Echoes, and their inverse, die away within a trace's length.
        size = fft_length(dims[-1], dims[-1] if np.size(echoes) > 1 else np.abs(delay).max() + 16)
        turn = phasor(np.multiply.outer(delay, -2 * np.pi * power * scipy.fft.rfftfreq(size)).astype(dtype))
        scale, echo = np.asarray(gain, dtype)[..., None], scipy.fft.rfft(np.asarray(echoes, dtype), size)
        super().__init__(dims, turn * scale**power * echo**power, size, dtype=dtype)
