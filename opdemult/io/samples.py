"""SEG-Y's sample formats, from bytes to floats and back."""

from typing import NamedTuple

import numpy as np


class SampleFormat(NamedTuple):
    """A way to store samples."""

    name: str
    kind: str  # NumPy's letter for it
    size: int


IBM, IEEE, DOUBLE = 1, 5, 6
FORMATS = {
    IBM: SampleFormat("ibm", "u", 4),
    2: SampleFormat("int32", "i", 4),
    3: SampleFormat("int16", "i", 2),
    IEEE: SampleFormat("float32", "f", 4),
    DOUBLE: SampleFormat("float64", "f", 8),
    7: SampleFormat("int24", "i", 3),
    8: SampleFormat("int8", "i", 1),
    9: SampleFormat("int64", "i", 8),
    10: SampleFormat("uint32", "u", 4),
    11: SampleFormat("uint16", "u", 2),
    12: SampleFormat("uint64", "u", 8),
    15: SampleFormat("uint24", "u", 3),
    16: SampleFormat("uint8", "u", 1),
}
CODES = {entry.name: code for code, entry in FORMATS.items()}
FLOATS = (IBM, IEEE, DOUBLE)


def decode_samples(stored: np.ndarray, code: int, order: str) -> np.ndarray:
    """Return the floats that rows of bytes hold."""
    _, kind, size = FORMATS[code]
    if size == 3:
        # With a zero byte below it, the number is an ordinary 32-bit one that is 256 times too large.
        wide = np.zeros((len(stored), stored.shape[1] // 3, 4), np.uint8)
        wide[..., slice(0, 3) if order == ">" else slice(1, 4)] = stored.reshape(len(stored), -1, 3)
        return (wide.view(f"{order}{kind}4")[..., 0] >> 8).astype(np.float32)
    values = stored.view(f"{order}{kind}{size}")
    if code != IBM:
        return values.astype(np.float64 if code == DOUBLE else np.float32)
    from opdemult.io.ibm import STEP, decode_ibm

    data = np.empty(values.shape, np.float32)
    decode_ibm(values.astype(np.uint32).ravel(), STEP, data.ravel())
    return data


def encode_samples(data: np.ndarray, stored: np.ndarray, code: int, order: str) -> None:
    """Fill rows of bytes with samples in one of the `FLOATS`."""
    _, kind, size = FORMATS[code]
    if data.itemsize > size and (peak := np.abs(data).max()) > np.finfo(np.float32).max:
        raise ValueError(f"the samples reach {peak:g}, beyond the range of 32-bit floats; scale them down")
    if code == IBM:
        from opdemult.io.ibm import encode_ibm

        bits = np.ascontiguousarray(data, np.float32).view(np.uint32)
        data = np.empty(data.shape, np.uint32)
        encode_ibm(bits.ravel(), data.ravel())
    stored.view(f"{order}{kind}{size}")[...] = data
