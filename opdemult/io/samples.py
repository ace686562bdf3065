"""SEG-Y's sample formats, from bytes to floats and back."""

import sys
from typing import NamedTuple

import numpy as np

from opdemult.core.traces import read_only

NATIVE = "<" if sys.byteorder == "little" else ">"


class SampleFormat(NamedTuple):
    """A way to store samples."""

    name: str
    kind: str  # NumPy's letter for it
    size: int


IBM, INT32, IEEE, DOUBLE = 1, 2, 5, 6
FORMATS = {
    IBM: SampleFormat("ibm", "u", 4),
    INT32: SampleFormat("int32", "i", 4),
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
FEWEST_WORDS, MOST_WORDS = 500, 20_000  # that the format is judged by
CLEARLY_WHITER = 0.3  # Chance moves the `_whiteness` of the fewest words by a fifth of this.


def decode_samples(records: np.ndarray, n_samples: int, code: int, order: str) -> np.ndarray:
    """Return the floats that rows of bytes end with."""
    _, kind, size = FORMATS[code]
    if code == IBM:
        from opdemult.io.ibm import decode_ibm

        data = np.empty((len(records), n_samples), np.float32)
        decode_ibm(np.require(records, requirements=["C", "A", "W"]).view(np.uint32), order != NATIVE, data)
        return data
    stored = records[:, -n_samples * size :]
    if size == 3:
        # With a zero byte below it, the number is an ordinary 32-bit one that is 256 times too large.
        wide = np.zeros((len(records), n_samples, 4), np.uint8)
        wide[..., slice(0, 3) if order == ">" else slice(1, 4)] = stored.reshape(len(records), -1, 3)
        return (wide.view(f"{order}{kind}4")[..., 0] >> 8).astype(np.float32)
    return stored.view(f"{order}{kind}{size}").astype(np.float64 if code == DOUBLE else np.float32)


def true_format(records: np.ndarray, n_samples: int, stated: int, code: int, order: str) -> int:
    """Return the format of some samples: the `stated` one, or else the only one of the size of `code` that fits."""
    if FORMATS[code].size != 4 or code not in (IBM, IEEE, INT32):
        return code
    words = records[:, -4 * n_samples :].view(order + "u4")
    fitting = _fitting_formats(words[:, :: 1 + words.size // MOST_WORDS])
    if scattered := fitting != [INT32] and _scatter(words[:, : 2 + MOST_WORDS // 4 // len(words)]):
        fitting = [INT32]
    if stated == IBM and fitting == [IEEE]:
        # An IBM fraction need not be normalised, so bits cannot disprove that label. The wrong reading whitens a wave.
        ibm, ieee = (_whiteness(decode_samples(records, n_samples, each, order)) for each in (IBM, IEEE))
        if ibm > ieee + CLEARLY_WHITER:
            return IEEE
        if ieee > ibm + CLEARLY_WHITER:
            return IBM
        raise ValueError(
            "its samples are labelled ibm, but look like float32; state which with sample_format= (--sample-format)"
        )
    if stated in fitting:
        return stated
    if len(fitting) == 1 and not scattered:
        return fitting[0]
    label = f"are labelled {FORMATS[stated].name}, but" if stated in FORMATS else f"have the format code {stated}, and"
    kinds = " or ".join(FORMATS[each].name for each in fitting) + ", or floats in the other byte order" * scattered
    raise ValueError(f"its samples {label} look like {kinds}; state which with sample_format= (--sample-format)")


def _whiteness(traces: np.ndarray) -> float:
    """Return the log of the geometric over the arithmetic mean of the traces' spectra."""
    traces = np.nan_to_num(traces[traces.any(axis=1)]).astype(float) * np.hamming(traces.shape[1])
    power = np.abs(np.fft.rfft(traces / np.abs(traces).max(axis=1, keepdims=True))) ** 2 + 1e-14
    return float(np.mean(np.log(power / power.mean(axis=1, keepdims=True))))


def _fitting_formats(words: np.ndarray) -> list[int]:
    """Return the formats that words of four bytes could have the bits of.

    IBM and IEEE floats decode as each other to plausible wiggles. An IBM fraction as a rule starts with a hexadecimal
    digit other than zero, and most often with one. In IEEE floats those four bits are zero in a twelfth, and one less
    often.
    """
    # Most integers leave the top byte to their sign. Floats keep their exponent there.
    size = np.abs(words[words << 1 != 0].astype(np.uint32).view(np.int32).astype(np.int64))
    if size.size and np.mean(size < 2**24) > 0.9:
        return [INT32]
    integers = [] if size.size >= 20 and size.min() > 2**27 and np.ptp(size) else [INT32]
    words = np.unique(words[words & 0xFFFFFF != 0])  # A value that repeats is no further evidence.
    if words.size < FEWEST_WORDS or np.ptp(words >> 24 & 0x7F) < 2:
        return [IEEE, IBM, *integers]
    zero, one = (np.mean(words >> 20 & 0xF == digit) for digit in (0, 1))
    return [IEEE] * bool(zero) + [IBM] * (not (0.04 < zero < 0.14 and one < 0.14)) + integers


def _scatter(words: np.ndarray) -> bool:
    """Say whether exponents leap up and down between samples, as those of no wave do, even one that dies away."""
    exponent = (words >> 24 & 0x7F).astype(np.int16)
    steps = np.diff(exponent)
    set_three = (words[:, :-2] << 1 != 0) & (words[:, 1:-1] << 1 != 0) & (words[:, 2:] << 1 != 0)
    # Twelve steps are over seven powers of ten, which is all that a float resolves.
    leaps = (np.minimum(np.abs(steps[:, 1:]), np.abs(steps[:, :-1])) > 12) & (steps[:, 1:] * steps[:, :-1] < 0)
    return bool(set_three.sum() >= 20 and leaps[set_three].mean() > 0.2)


def encode_samples(data: np.ndarray, records: np.ndarray, code: int, order: str) -> None:
    """Fill the ends of rows of bytes with samples in one of the `FLOATS`."""
    size = FORMATS[code].size
    if data.itemsize > size and (peak := np.abs(data).max()) > np.finfo(np.float32).max:
        raise ValueError(f"the samples reach {peak:g}, beyond the range of 32-bit floats; scale them down")
    if data.itemsize > size and 0 < peak < np.finfo(np.float32).tiny:
        raise ValueError(f"the samples reach only {peak:g}, which 32-bit floats lose; scale them up")
    if code == IBM:
        from opdemult.io.ibm import encode_ibm

        bits = read_only(np.ascontiguousarray(data, np.float32).view(np.uint32))
        encode_ibm(bits, order != NATIVE, records.view(np.uint32))
    else:
        records[:, -data.shape[1] * size :].view(f"{order}f{size}")[...] = data
