"""IBM hexadecimal floats. segyio's converter assumes a normalised fraction, which many recorders do not write.

A word is a sign, a power of 16 in excess 64, and a 24-bit fraction. The kernels work on whole records, whose samples
are their last columns, and reverse the bytes on the way, so that a trace is passed over only once.
"""

import numpy as np

from opdemult.kernels.jit import kernel


@kernel
def _reversed(word: np.uint32) -> np.uint32:
    return np.uint32((word << 24) | ((word & 0xFF00) << 8) | ((word >> 8) & 0xFF00) | (word >> 24))


@kernel
def decode_ibm(records: np.ndarray, swap: bool, data: np.ndarray) -> None:
    """Fill `data` with the values of the records' 32-bit words."""
    for row in range(len(data)):
        words, values = records[row, -data.shape[1] :], data[row]
        for index in range(len(values)):
            word = _reversed(words[index]) if swap else words[index]
            # The sign and the value of one unit of the fraction, put together as the bits of a float64.
            top = np.uint32((word & 0x80000000) | ((4 * ((word >> 24) & 0x7F) + 743) << 20))
            values[index] = np.int32(word & 0xFFFFFF) * np.uint64(np.uint64(top) << np.uint64(32)).view(np.float64)


@kernel
def encode_ibm(bits: np.ndarray, swap: bool, records: np.ndarray) -> None:
    """Fill the records with the nearest words to float32 values, given as their bits. Subnormals become zero."""
    for row in range(len(bits)):
        words, values = records[row, -bits.shape[1] :], bits[row]
        for index in range(len(values)):
            value = values[index]
            binary = np.uint32((value >> 23) & 0xFF)
            shift = np.uint32((2 - binary) & 3)
            # Rounding cannot carry: it happens only when the shift has cleared the fraction's top bit.
            fraction = np.uint32(np.uint32((((value & 0x7FFFFF) | 0x800000) << 1) >> shift) + 1) >> 1
            word = (
                np.uint32((value & 0x80000000) | (((binary + 133) >> 2) << 24) | fraction) if binary else np.uint32(0)
            )
            words[index] = _reversed(word) if swap else word
