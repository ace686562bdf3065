"""Finding a file's format, byte order and trace length from its bytes.

segyio is told these things, and trusts what it is told. Here a reading is accepted only if it accounts for every
byte of the file and finds trace headers where it expects them.
"""

import re

import numpy as np

from opdemult.core.errors import warn
from opdemult.io.fields import HEADER_SIZE
from opdemult.io.file_header import BASIC_SIZE
from opdemult.io.layout import Layout
from opdemult.io.segy_detection import next_file, segy_layout, segy_order
from opdemult.io.trace_spacing import CutOff, ReadAt, cut_off, headers_repeat, is_text, sample_count

LABEL_SIZE = 128  # of the label that a tape's copy starts with
SEG_D = re.compile(r"....[089]0(15|2[24]|3[68]|4[248]|58|80).{12}\d{12}")  # in hexadecimal: the format, then the date


def detect(read_at: ReadAt, size: int, code: int | None, *, allow_cut: bool) -> list[tuple[Layout, int, int]]:
    """Return the layout, the first trace's byte and the number of traces of a file, or of each that is joined in it.

    `code` is the sample format, if the user knows it better than a SEG-Y header. A ValueError says what is wrong.
    """
    if recorder := _recorder_format(read_at(0, BASIC_SIZE)):
        try:
            layout, n_traces = _detect(read_at, size, code)
        except ValueError:
            raise ValueError(f"it is {recorder}, which is not read; convert it to SEG-Y or SU") from None
        return [(layout, layout.position(0), n_traces)]  # The first bytes of SU are anything.
    start = LABEL_SIZE * bool(re.match(rb"[ \d]{4}SY\d\.\d", read_at(0, 9)))
    found: list[tuple[Layout, int, int]] = []
    while not found or start < size:

        def rest(position: int, count: int, start: int = start) -> bytes:
            return read_at(start + position, count)

        length = size - start
        try:
            layout, n_traces = _detect(rest, length, code)
        except CutOff as cut:
            if (join := next_file(rest, length, cut.layout)) is not None:
                layout, n_traces = _detect(rest, length := join, code)
            elif allow_cut and cut.whole > 0:
                layout, n_traces = _detect(rest, cut.layout.position(cut.whole), code, cut=True)
                warn(f"the file is cut off; its {n_traces} whole traces are read")
            else:
                raise
        found.append((layout, start + layout.position(0), n_traces))
        start += length
    return found


def _recorder_format(head: bytes) -> str | None:
    """Return the name of the field format that some bytes start like."""
    if head[:2] in (b"\x55\x3a", b"\x3a\x55"):
        return "SEG-2"
    if re.match(rb"[ \d]{4}SD\d\.\d", head) or (SEG_D.match(head[:16].hex()) and any(head[11:13])):
        return "SEG-D"
    return None


def _detect(read_at: ReadAt, size: int, code: int | None, *, cut: bool = False) -> tuple[Layout, int]:
    if size == 0:
        raise ValueError("the file is empty")
    candidates = su_layouts(read_at)
    whole = [su for su in candidates if size % su.trace_size == 0 and headers_repeat(read_at, su, size)]
    head = read_at(0, BASIC_SIZE)
    order = segy_order(read_at, code)
    # Headers that repeat are better evidence than the two bytes of a SEG-Y format code. A lone trace is not.
    if order and not any(size > su.trace_size for su in whole):
        like_su = any(repeats(read_at, su) and repeats(read_at, su, 2) for su in candidates)
        try:
            if not like_su:
                return segy_layout(read_at, size, head, order, code, cut)
        except ValueError:
            if not whole and not any(repeats(read_at, su) for su in candidates):
                raise
    if whole:
        layout = likeliest(read_at, whole)
        return layout, size // layout.trace_size
    for layout in candidates:
        if repeats(read_at, layout):
            raise cut_off(layout, size, "SU")
    raise ValueError(_diagnosis(head, size, candidates))


def su_layouts(read_at: ReadAt) -> list[Layout]:
    """Return the readings, one for each byte order, of what may be an SU trace header."""
    header = read_at(0, HEADER_SIZE)
    if len(header) < HEADER_SIZE or is_text(header):
        return []
    return [Layout(order, count) for order in "<>" if (count := sample_count(read_at, 0, order))]


def repeats(read_at: ReadAt, layout: Layout, count: int = 1) -> bool:
    """Say whether another trace header follows where so many traces end."""
    return sample_count(read_at, count * layout.trace_size, layout.order) == layout.n_samples


def likeliest(read_at: ReadAt, layouts: list[Layout]) -> Layout:
    """Choose between byte orders that both fit, as they do for 257, 514 or 1028 samples."""

    def disorder(layout: Layout) -> float:
        # Swapped bytes make small header values large, and scatter the samples' exponents at random.
        record = read_at(0, layout.trace_size)
        header = np.frombuffer(record, layout.fields, 1)[0]
        bits = sum(abs(int(header[name])).bit_length() for name in header.dtype.names or ())
        words = np.frombuffer(record, layout.order + "u4", (len(record) - HEADER_SIZE) // 4, HEADER_SIZE)
        exponents = (words[words != 0] >> 23 & 0xFF).astype(int)
        jumps = np.log2(1 + np.abs(np.diff(exponents))).sum() + 8 * np.count_nonzero((exponents + 8) % 256 < 16)
        return bits + jumps - 8 * (header["dt"] % 25 == 0)

    return min(layouts, key=disorder) if len(layouts) > 1 else layouts[0]


def _diagnosis(head: bytes, size: int, candidates: list[Layout]) -> str:
    if head.startswith(b"\x93NUMPY") or (head.startswith(b"PK\3\4") and b".npy" in head[:256]):
        return (
            "it holds NumPy arrays, not SEG-Y or SU; load them with numpy.load and make an od.Gather(data, dt=..., "
            "offset=...), which od.io.write saves as a file"
        )
    for magic, what in ((b"\x1f\x8b", "gzip"), (b"PK\3\4", "zip"), (b"BZh", "bzip2"), (b"\xfd7zXZ", "xz")):
        if head.startswith(magic):
            return f"it is a {what} archive, not SEG-Y or SU; unpack it first"
    if head[:1] in (b"C", b"\xc3") and head[80:81] == head[:1]:
        if size < BASIC_SIZE:
            return f"it is cut off within its SEG-Y file headers, after {size} of {BASIC_SIZE} bytes"
        return (
            f"it starts like SEG-Y, but its sample format code (bytes 3225-3226: 0x{head[3224:3226].hex()}) is "
            "unknown; state the format with sample_format= (--sample-format)"
        )
    if not candidates:
        return "it is neither SEG-Y nor SU"
    return "it is neither SEG-Y nor SU, or it is SU that is cut off near its start or has traces of varying length"
