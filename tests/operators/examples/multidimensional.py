import numpy as np

import opdemult as od

RNG = np.random.default_rng(0)
DENSE, BANDED = RNG.standard_normal((4, 6, 21)), RNG.standard_normal((70, 5, 12))


def convolution(kernel, **options):
    return lambda dtype: od.operators.MultidimensionalConvolution(kernel, dt=0.004, dx=12.5, dtype=dtype, **options)


def blur(frequency, wavenumber):
    return 1 / (1 + 1j * frequency * wavenumber**2)


EXAMPLES = {
    "dense convolution": convolution(DENSE, shots=slice(3), t0=0.01),
    "banded convolution": convolution(BANDED, banded=True, band=(10, 90), wavenumber_filter=blur),
    "part of a banded convolution": convolution(BANDED, banded=True, shots=slice(1, 9)),
}
