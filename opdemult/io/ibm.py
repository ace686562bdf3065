"""IBM hexadecimal floats. segyio's converter assumes a normalised fraction, which many recorders do not write."""

import numpy as np

from opdemult.kernels.jit import kernel

# The value of one unit of the 24-bit fraction, for each leading byte: a sign, and a power of 16 in excess 64.
STEP = np.outer([1.0, -1.0], 16.0 ** (np.arange(128) - 70)).ravel()


@kernel
def decode_ibm(words: np.ndarray, step: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the values of 32-bit words, given the table `STEP`."""
    for index in range(words.size):
        word = words[index]
        out[index] = np.int32(word & 0xFFFFFF) * step[word >> 24]


@kernel
def encode_ibm(bits: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the nearest IBM floats to float32 values, given as their bits. Subnormal values become zero."""
    for index in range(bits.size):
        word = np.int32(bits[index])
        binary = (word >> 23) & 0xFF
        hexadecimal = (binary + 133) >> 2
        shift = 4 * hexadecimal - binary - 130
        # Rounding cannot carry: it happens only when the shift has cleared the fraction's top bit.
        fraction = (((word & 0x7FFFFF) | 0x800000) + ((1 << shift) >> 1)) >> shift
        out[index] = ((word & 0x80000000) | (hexadecimal << 24) | fraction) if binary else 0
